// The pieces that views are made of.

import { h } from "./dom.js";

/** @typedef {import("./dom.js").Child} Child */

/** @param {string} title @param {Child} [about] @param {Child} [actions] */
export const heading = (title, about, actions) =>
  h(
    "div.heading",
    {},
    h("div", {}, h("h1", {}, title), about && h("div.muted", {}, about)),
    actions && h("div.actions", {}, actions),
  );

/** @param {string} title @param {Child} content @param {Child} [aside] */
export const card = (title, content, aside) =>
  h(
    "section.card",
    { "aria-label": title, "data-key": title },
    h("header", {}, h("h2", {}, title), aside && h("div.aside", {}, aside)),
    content,
  );

/** @param {Child[]} content */
export const padded = (...content) => h("div.padded.stack", {}, content);

/** @param {string} title @param {Child} text @param {Child} [action] @param {"bad"} [tone] */
export const empty = (title, text, action, tone) =>
  h(
    "div.empty",
    { class: tone, role: tone && "alert" },
    h("strong", {}, title),
    h("p", {}, text),
    action,
  );

export const loading = () => h("p.loading", { role: "status" }, "Loading…");

/** @param {Child} text @param {string} [tone] */
export const badge = (text, tone) => h("span.badge", { class: tone }, text);

/** @param {string} label @param {Child} value @param {Child} note @param {Child} [picture] @param {string} [tone] */
export const tile = (label, value, note, picture, tone) =>
  h(
    "div.tile",
    { role: "group", "aria-label": label, class: tone },
    h("span.muted", {}, label),
    h("strong", {}, value),
    h("small", {}, note),
    picture,
  );

/** @param {([string, Child] | false)[]} pairs */
export const facts = (pairs) =>
  h(
    "dl.facts",
    {},
    pairs.map((pair) => pair && h("div", {}, h("dt", {}, pair[0]), h("dd", {}, pair[1]))),
  );

/**
 * @template Row
 * @typedef {object} Column
 * @property {string} title
 * @property {(row: Row) => Child} cell
 * @property {string} [kind] Classes: `number` aligns right, `tight` takes no spare room, and
 *   `extra` is left out on a narrow screen.
 */

/**
 * @template Row
 * @param {Row[]} rows
 * @param {(row: Row, index: number) => string | number} identify
 * @param {Column<Row>[]} columns
 */
export function table(rows, identify, columns) {
  const titles = columns.map(({ title, kind }) => h("th", { scope: "col", class: kind }, title));
  const body = rows.map((row, index) =>
    h(
      "tr",
      { "data-key": identify(row, index) },
      columns.map(({ cell, kind }) => h("td", { class: kind }, cell(row))),
    ),
  );
  return h(
    "div.table",
    {},
    h("table", {}, h("thead", {}, h("tr", {}, titles)), h("tbody", {}, body)),
  );
}
