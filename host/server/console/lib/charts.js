// Small charts. They are SVG, whose geometry is attributes: the page may not have inline styles.

import { h } from "./dom.js";
import { count, percent } from "./format.js";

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

/** @param {number[]} values Oldest first. @param {number} top */
export function sparkline(values, top) {
  const points = values.map(
    (value, index) => `${share(index, values.length - 1)} ${100 - share(value, top)}`,
  );
  const line = points.length > 1 && `M${points.join("L")}`;
  return h(
    "svg.sparkline",
    { viewBox: "0 0 100 100", preserveAspectRatio: "none", "aria-hidden": "true" },
    line && [h("path.area", { d: `${line}V100H0Z` }), h("path.line", { d: line })],
  );
}

/** @typedef {{label: string, value: number, tone?: string}} Slice */

/** Columns, which lie down as bars on a narrow screen. @param {Slice[]} slices */
export function columns(slices) {
  const top = Math.max(...slices.map(({ value }) => value));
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
  return h("ol.columns", {}, items);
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
