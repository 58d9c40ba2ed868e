// A cache's figures over the last hour.

import { roundUp, timeChart } from "../lib/charts.js";
import { h, render } from "../lib/dom.js";
import { button } from "../lib/form.js";
import { clock, count, percent, size } from "../lib/format.js";
import { areConsecutive, HISTORY_MS } from "../lib/history.js";
import { card, padded } from "../lib/parts.js";
import { between } from "../lib/traffic.js";

/** @typedef {import("../lib/history.js").Sample} Sample */

const MAX_POINTS = 120;
const RANGES = /** @type {const} */ ([
  ["5 minutes", 5],
  ["1 hour", HISTORY_MS / 60_000],
]);

/** It outlasts a visit to another view. */
let minutes = RANGES[1][1];

export function trends() {
  const element = h("div.stack");
  /** @param {Sample[]} history */
  function update(history) {
    const ranges = RANGES.map(([label, length]) => {
      const choose = () => {
        minutes = length;
        update(history);
      };
      return button(label, choose, { class: "small", "aria-pressed": String(length === minutes) });
    });
    const aside = h("div.row", {}, `Recorded by this tab since ${clock(history[0].at)}`, ranges);
    render(element, card("Over time", padded(h("div.charts", {}, charts(history))), aside));
  }
  return { element, update };
}

/** The samples in pairs, each the start and the end of a point. @param {Sample[]} history */
function periods(history) {
  const span = minutes * 60_000;
  const samples = history.filter(({ at }) => Date.now() - at <= span);
  /** @type {{from: Sample | null, to: Sample}[]} */
  const found = [];
  for (const [index, to] of samples.entries()) {
    const [previous, last] = [samples[index - 1], found.at(-1)];
    if (!previous || !areConsecutive(previous, to)) found.push({ from: null, to });
    else if (last?.from && last.to.at - last.from.at < span / MAX_POINTS) last.to = to;
    else found.push({ from: previous, to });
  }
  return found;
}

/** @param {Sample[]} history */
function charts(history) {
  const all = periods(history);
  /** @param {string} label @param {string} tone @param {(from: Sample, to: Sample) => number | null} value */
  const series = (label, tone, value) => ({
    label,
    tone,
    points: all.map(({ from, to }) => ({ at: to.at, value: from && value(from, to) })),
  });
  /** @param {import("../lib/charts.js").Series} series */
  const highest = ({ points }) => Math.max(1, ...points.map(({ value }) => value ?? 0));

  const hits = series("Hit ratio", "accent", (from, to) => between(from, to).ratio);
  const outdated = series("Outdated hits", "warn", (_, to) => to.outdated);
  const reads = series("Reads per second", "accent", (from, to) => between(from, to).perSecond);
  const memory = series("Memory", "accent", (_, to) => to.bytes);
  const room = 2 ** Math.ceil(Math.log2(Math.max(1024, highest(memory))));
  return [
    timeChart([hits, outdated], { minutes, top: 1, format: percent }),
    timeChart([reads], { minutes, top: roundUp(highest(reads)), format: count }),
    timeChart([memory], { minutes, top: room, format: size }),
  ];
}
