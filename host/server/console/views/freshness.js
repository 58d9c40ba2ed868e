// How many of a cache's hits are outdated, and how far that estimate can be trusted.

import { keyOf, showKey } from "../lib/bytes.js";
import { meter } from "../lib/charts.js";
import { h } from "../lib/dom.js";
import { count, percent, plural } from "../lib/format.js";
import { card, padded, table, tile } from "../lib/parts.js";

/** With fewer, chance alone can put an estimate ten points off. */
const ENOUGH_RELOADS = 30;
const MUCH_UNCERTAIN = 0.2;

/** @typedef {Outdated & {reloads?: number}} Estimate */

/** @param {Estimate} estimate */
export const isRough = (estimate) => roughness(estimate) !== null;

/** Why an estimate is rough, if it is. @param {Estimate} estimate */
export function roughness({ outdated_ratio, uncertain_ratio, reloads = Infinity }) {
  if (outdated_ratio === null) return null;
  if (reloads < ENOUGH_RELOADS) {
    return `The estimate is rough, as it rests on only ${plural(reloads, "reload")}.`;
  }
  if ((uncertain_ratio ?? 0) < MUCH_UNCERTAIN) return null;
  return `The estimate is rough: ${percent(uncertain_ratio)} of hits are on keys that had changed at nearly every reload, which does not show how soon they change. Under a shorter TTL it would.`;
}

/** @param {Estimate} estimate */
function tone({ outdated_ratio: ratio }) {
  if (ratio === null || ratio < 0.1) return undefined;
  return ratio > 0.5 ? "bad" : "warn";
}

/** @param {Estimate} estimate @param {string} figure The number's tag and classes. */
export function outdatedGauge(estimate, figure = "span") {
  const ratio = estimate.outdated_ratio;
  return h(
    "div",
    { class: tone(estimate) },
    h(`${figure}.toned`, {}, percent(ratio)),
    isRough(estimate) && h("small", {}, " rough"),
    meter(ratio ?? 0, 1),
  );
}

/** @param {Freshness} freshness */
export function outdatedTile(freshness) {
  const ratio = freshness.outdated_ratio;
  const basis = isRough(freshness) ? "of hits, roughly" : "of hits, estimated";
  const note = ratio === null ? "no estimate yet" : basis;
  return tile("Outdated hits", percent(ratio), note, meter(ratio ?? 0, 1), tone(freshness));
}

/** @param {Freshness} freshness */
export function freshnessCard(freshness) {
  const method = h(
    "small",
    {},
    "An outdated hit gives a value that the origin no longer has. When a key is loaded or written again after it expired, the cache sees whether its value changed. From that it estimates how fast each key changes, and applies this to the age of each hit.",
  );
  if (freshness.reloads === 0) {
    const text =
      "There is no estimate yet, as no key that the cache watches has been reloaded. A cache whose entries never expire cannot tell.";
    return card("Freshness", padded(h("p", {}, text), method));
  }
  const rows = [
    { ...freshness, hit_share: null, id: "all", label: h("strong", {}, "All keys") },
    ...freshness.prefixes.map(({ prefix, prefix_base64, ...estimate }) => ({
      ...estimate,
      id: prefix === undefined ? `b${prefix_base64}` : `t${prefix}`,
      label:
        prefix === ""
          ? h("span.muted", {}, "No prefix")
          : showKey(keyOf({ key: prefix, key_base64: prefix_base64 })),
    })),
  ];
  const content = table(rows, ({ id }) => id, [
    { title: "Prefix", cell: ({ label }) => label },
    {
      title: "Share of hits",
      kind: "number extra",
      cell: (row) => row.hit_share !== null && percent(row.hit_share),
    },
    { title: "Reloads", kind: "number extra", cell: ({ reloads }) => count(reloads) },
    { title: "Same on reload", kind: "number", cell: (row) => percent(row.unchanged_ratio) },
    { title: "Outdated hits", kind: "gauge", cell: (row) => outdatedGauge(row) },
  ]);
  const rough = roughness(freshness);
  const notes = h("footer", {}, h("div.stack", {}, rough && h("p.notice.warn", {}, rough), method));
  return card("Freshness", [content, notes], `From ${plural(freshness.reloads, "reload")}`);
}
