// Small charts. They are SVG, whose geometry is attributes: the page may not have inline styles.

import { h } from "./dom.js";
import { clock, count, percent } from "./format.js";

/** @param {number} part @param {number} whole */
const share = (part, whole) => (whole > 0 ? Math.min(100, (100 * part) / whole) : 0);
/** The same, but anything above zero can be seen. @param {number} part @param {number} whole */
const visibleShare = (part, whole) => (part > 0 ? Math.max(1, share(part, whole)) : 0);

/** @param {number} part @param {number} whole */
export const meter = (part, whole) =>
  h(
    "svg.meter",
    { "aria-hidden": "true" },
    h("rect", { height: "100%", width: `${visibleShare(part, whole)}%` }),
  );

/** The least round number that is at least `value`, and has a whole half. @param {number} value */
export function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(Math.max(1, value)));
  return power * ([2, 4, 6, 8].find((step) => step * power >= value) ?? 10);
}

/** @param {number} top @param {(value: number) => string} format */
const yAxis = (top, format) =>
  h(
    "div.y-axis",
    {},
    [top, top / 2, 0].map((value) => h("span", {}, format(value))),
  );

/** @typedef {{at: number, value: number | null}} Point A `null` breaks the line. */
/** @typedef {{label: string, tone: string, points: Point[]}} Series */

/**
 * Lines over the last `minutes`. All of `series` have points at the same times.
 *
 * @param {Series[]} series
 * @param {{minutes: number, top: number, format: (value: number) => string}} scale
 */
export function timeChart(series, { minutes, top, format }) {
  const span = minutes * 60_000;
  const start = Date.now() - span;
  /** @param {number} at */
  const x = (at) => Math.max(0, share(at - start, span));
  const lines = series.map(({ tone, points }) => {
    const steps = points.map(({ at, value }, index) => {
      if (value === null) return "";
      const place = `${x(at).toFixed(2)} ${(100 - share(value, top)).toFixed(2)}`;
      // `h0` draws a point that has no neighbour.
      return (points[index - 1]?.value ?? null) === null ? `M${place}h0` : `L${place}`;
    });
    return h("path.line", { class: tone, d: steps.join("") });
  });
  const readings = series[0].points.map(({ at }, index, points) => {
    const from = x(points[index - 1]?.at ?? at);
    const values = series.flatMap(({ label, points }) => {
      const { value } = points[index];
      return value === null ? [] : `${label}: ${format(value)}`;
    });
    const title = h("title", {}, [clock(at), ...values].join("\n"));
    return h("rect.reading", { x: from, width: x(at) - from, height: 100 }, title);
  });
  const name = series.map(({ label }) => label).join(" and ");
  return h(
    "figure.chart",
    { "aria-label": name },
    h(
      "figcaption.row",
      {},
      series.map(({ label, tone }) => h("span.swatch", { class: tone }, label)),
    ),
    yAxis(top, format),
    h(
      "svg.plot",
      { viewBox: "0 0 100 100", preserveAspectRatio: "none", "aria-hidden": "true" },
      h("path.grid", { d: "M0 0H100M0 50H100M0 100H100M0 0V100M50 0V100M100 0V100" }),
      lines,
      readings,
    ),
    h(
      "div.x-axis",
      {},
      [`${minutes} min ago`, `${minutes / 2} min ago`, "now"].map((text) => h("span", {}, text)),
    ),
  );
}

/** @typedef {{label: string, value: number, tone?: string}} Slice */

/** Columns, which lie down as bars on a narrow screen. @param {Slice[]} slices */
export function columns(slices) {
  const top = roundUp(Math.max(...slices.map(({ value }) => value)));
  const items = slices.map(({ label, value, tone }) => {
    const height = visibleShare(value, top);
    const rect = h("rect", { y: `${100 - height}%`, height: `${height}%`, width: "100%", rx: 3 });
    return h(
      "li",
      { class: tone },
      h("span.muted", {}, label),
      h("svg.column", { "aria-hidden": "true" }, rect),
      meter(value, top),
      h("span.amount", { class: value === 0 && "muted" }, count(value)),
    );
  });
  return h("div.histogram", {}, yAxis(top, count), h("ol.columns", {}, items));
}

/** One bar in parts, with its legend. @param {Slice[]} slices */
export function breakdown(slices) {
  const total = slices.reduce((sum, { value }) => sum + value, 0);
  let before = 0;
  const parts = slices.map(({ value, tone }) => {
    const x = `${share(before, total)}%`;
    before += value;
    return h("rect", { class: tone, x, width: `${share(value, total)}%`, height: "100%" });
  });
  const legend = slices.map(({ label, value, tone }) =>
    h(
      "li",
      { class: tone },
      h("span.swatch", {}, label),
      h("strong", {}, count(value)),
      h("small", {}, percent(total > 0 ? value / total : null)),
    ),
  );
  return [h("svg.meter.thick", { "aria-hidden": "true" }, parts), h("ul.legend", {}, legend)];
}
