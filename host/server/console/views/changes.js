// The differences between two sets of settings.

import { h } from "../lib/dom.js";
import { maskPassword } from "../lib/format.js";
import { padded, table } from "../lib/parts.js";
import { asText, showSetting } from "./policy.js";

/** @typedef {Record<string, unknown>} Tree */

/** By names such as `policy.ttl`. A plugin's config is one setting. @param {Tree} settings @returns {[string, unknown][]} */
const flatten = (settings, within = "") =>
  Object.entries(settings).flatMap(([name, value]) =>
    value?.constructor === Object && name !== "config"
      ? flatten(/** @type {Tree} */ (value), `${within}${name}.`)
      : [/** @type {[string, unknown]} */ ([within + name, value])],
  );

/** A password is compared, but not shown. @param {Tree} before @param {Tree} after */
function compare(before, after) {
  const [old, fresh, oldShown, freshShown] = [
    before,
    after,
    maskPassword(before),
    maskPassword(after),
  ].map((settings) => new Map(flatten(settings)));
  return [...new Set([...old.keys(), ...fresh.keys()])].map((name) => ({
    name,
    before: oldShown.get(name),
    after: freshShown.get(name),
    differs: JSON.stringify(old.get(name)) !== JSON.stringify(fresh.get(name)),
  }));
}

/** A table of the settings that differ, or of `all`. @param {Tree} before @param {Tree} after */
export function beforeAndAfter(before, after, { all = false } = {}) {
  const rows = compare(before, after).filter(({ differs }) => all || differs);
  if (rows.length === 0) return padded(h("p.muted", {}, "The settings are the same."));
  /** @param {unknown} value */
  const show = (value) =>
    value === undefined ? h("span.muted", {}, "not set") : showSetting(value);
  const content = table(rows, ({ name }) => name, [
    { title: "Setting", cell: ({ name }) => h("span.bytes", {}, name) },
    { title: "Before", cell: (row) => show(row.before) },
    {
      title: "After",
      cell: (row) =>
        row.differs ? h("strong", {}, show(row.after)) : h("span.muted", {}, "the same"),
    },
  ]);
  return h("div.settings", {}, content);
}

/** A line for each setting that differs. @param {Tree} before @param {Tree} after */
export function changeList(before, after) {
  const lines = compare(before, after)
    .filter(({ differs }) => differs)
    .map((row) =>
      h(
        "li.bytes.clamped",
        {},
        `${row.name}: `,
        row.before !== undefined && [h("del", {}, asText(row.before)), " → "],
        h("ins", {}, row.after === undefined ? "not set" : asText(row.after)),
      ),
    );
  return lines.length > 0 ? h("ul.changes", {}, lines) : h("span.muted", {}, "Nothing");
}
