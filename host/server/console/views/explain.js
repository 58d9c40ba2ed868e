// Why an entry expires when it does.

import { cachePath, dataPath, find, request } from "../lib/api.js";
import { inQuery, showKey, showValue, valueIn } from "../lib/bytes.js";
import { confirmThen, openDialog, toast } from "../lib/dialog.js";
import { h } from "../lib/dom.js";
import { button } from "../lib/form.js";
import { count, lifetime, moment, size } from "../lib/format.js";
import { live } from "../lib/live.js";
import { badge, empty, facts } from "../lib/parts.js";
import { verdicts } from "./policy.js";

/** @type {Record<string, string>} */
const SET_BY = {
  policy: "The plugin",
  rule: "The cache's fixed rule",
  caller: "A caller",
  "requested-ttl": "The TTL that a caller asked for",
};

/** @param {string} cache @param {Uint8Array} key @param {() => void} [changed] */
export function explain(cache, key, changed) {
  const shown = new AbortController();
  const query = `?key=${inQuery(key)}`;

  function remove() {
    const text = ["This removes ", showKey(key), ` from ${cache}.`];
    confirmThen({ title: "Delete this entry?", text, verb: "Delete", danger: true }, async () => {
      await request("DELETE", `${dataPath(cache)}/entries${query}`);
      dialog.close();
      toast("Deleted the entry");
      changed?.();
    });
  }

  const { element } = live(
    shown.signal,
    () => find(`${cachePath(cache)}/explain${query}`),
    (entry) =>
      entry
        ? [
            describe(entry),
            h("div.actions", {}, button("Delete entry", remove, { class: "danger" })),
          ]
        : empty("This entry is gone", "It has expired, or was evicted or removed."),
  );
  const content = h("div.stack", {}, h("div.well", {}, showKey(key, Infinity)), element);
  const dialog = openDialog("Explain", content, { wide: true });
  dialog.addEventListener("close", () => shown.abort());
}

/** @param {Explanation} entry */
function describe(entry) {
  const { deadline, expires_in_ms: left, value_size: length, answers } = entry;
  const isLive = entry.state === "live";
  const verb = isLive ? "Expires" : "Forgotten";
  const value = valueIn(entry);
  const cut = length !== undefined && length > value.length && `, the first ${size(value.length)}`;
  return [
    h(
      "div.row",
      {},
      h("strong.lead", {}, left === null ? "No deadline" : `${verb} in ${lifetime(left || 1)}`),
      isLive ? left !== null && badge(entry.action) : badge("invalidated", "warn"),
      entry.pinned && badge("pinned", "accent"),
    ),
    h(
      "div.counters",
      {},
      facts([
        ["Deadline", deadline === null ? "none" : moment(deadline)],
        ["Set by", SET_BY[entry.set_by] ?? entry.set_by],
        ["Created", moment(entry.created_at)],
        ["Last written", moment(entry.updated_at)],
        ["Last used", moment(entry.accessed_at)],
        ["Hits", count(entry.hits)],
      ]),
    ),
    length !== undefined && [
      h("h3", {}, "Value ", h("small", {}, size(length), cut)),
      h("div.well", {}, showValue(value)),
    ],
    answers && [
      h("h3", {}, `What ${entry.plugin ?? "the policy"} would answer now`),
      verdicts(answers),
    ],
  ];
}
