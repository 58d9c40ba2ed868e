// Why an entry expires when it does.

import { cachePath, dataPath, find, request } from "../lib/api.js";
import { inQuery, showKey, showValue, valueIn } from "../lib/bytes.js";
import { confirmThen, openDialog, toast } from "../lib/dialog.js";
import { h } from "../lib/dom.js";
import { button } from "../lib/form.js";
import { count, lifetime, moment, size } from "../lib/format.js";
import { indentJson } from "../lib/json.js";
import { live } from "../lib/live.js";
import { badge, empty, facts } from "../lib/parts.js";
import { editEntry } from "./entry.js";
import { verdicts } from "./policy.js";
import { purge } from "./purge.js";

const EXCERPT_BYTES = 1024;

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

  async function refresh() {
    try {
      await request("POST", `${dataPath(cache)}/refresh${query}`);
      toast("Refreshed the entry");
    } catch (error) {
      toast(error instanceof Error ? error.message : String(error), "bad");
    }
    reload();
  }

  function reload() {
    view.refresh();
    changed?.();
  }

  /** @param {string} tag */
  const purgeTag = (tag) => purge(cache, { tag }, reload);

  let asStored = false;
  function toggleLayout() {
    asStored = !asStored;
    view.refresh();
  }

  let hasOrigin = false;
  async function load() {
    const [entry, about] = await Promise.all([
      find(`${cachePath(cache)}/explain${query}`),
      find(cachePath(cache)),
    ]);
    hasOrigin = Boolean(about?.settings.origin);
    return entry;
  }

  /** @type {import("../lib/live.js").Live} */
  const view = live(shown.signal, load, (entry) =>
    entry
      ? [
          describe(entry, purgeTag, value(entry, asStored, toggleLayout)),
          h(
            "div.actions",
            {},
            hasOrigin && button("Refresh now", refresh),
            entry.state === "live" && button("Edit", () => editEntry(cache, key, reload)),
            button("Delete entry", remove, { class: "danger" }),
          ),
        ]
      : empty("This entry is gone", "It has expired, or was evicted or removed."),
  );
  const content = h("div.stack", {}, h("div.well", {}, showKey(key, Infinity)), view.element);
  const dialog = openDialog("Explain", content, { wide: true });
  dialog.addEventListener("close", () => shown.abort());
}

/** JSON is indented, unless it is wanted as stored. @param {Explanation} entry @param {boolean} asStored @param {() => void} toggle */
function value(entry, asStored, toggle) {
  if (entry.value_size === undefined) return null;
  const bytes = valueIn(entry);
  const isCut = entry.value_size > bytes.length;
  const indented = indentJson(entry.value ?? "", isCut);
  const shown = indented === null || asStored ? bytes : valueIn({ value: indented });
  return [
    h(
      "div.toolbar",
      {},
      h(
        "h3",
        {},
        "Value ",
        h("small", {}, size(entry.value_size), isCut && `, the first ${size(bytes.length)}`),
      ),
      indented !== null &&
        button("As stored", toggle, { class: "small", "aria-pressed": String(asStored) }),
    ),
    h("div.well.tall", {}, showValue(shown, Infinity), isCut && "…"),
  ];
}

/** @param {Explanation} entry @param {(tag: string) => void} purgeTag @param {import("../lib/dom.js").Child} value */
function describe(entry, purgeTag, value) {
  const { tags = [], refresh_in_ms: refreshIn } = entry;
  /** @param {string} label @param {number | undefined} ms @returns {false | [string, string]} */
  const stale = (label, ms = 0) => ms > 0 && !entry.no_stale && [label, lifetime(ms)];
  const { deadline, expires_in_ms: left, answers, decoded } = entry;
  const isLive = entry.state === "live";
  const verb = isLive ? "Expires" : "Forgotten";
  const isCut = decoded !== undefined && decoded.size > EXCERPT_BYTES;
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
        typeof refreshIn === "number" && [
          "Refresh",
          refreshIn > 0 ? `at a read after ${lifetime(refreshIn)}` : "at the next read",
        ],
        stale("Stale while refreshing", entry.stale_while_revalidate_ms),
        stale("Stale if the origin fails", entry.stale_if_error_ms),
        ["Created", moment(entry.created_at)],
        ["Last written", moment(entry.updated_at)],
        ["Last used", moment(entry.accessed_at)],
        ["Hits", count(entry.hits)],
      ]),
    ),
    tags.length > 0 && [
      h("h3", {}, "Tags ", h("small", {}, "Choose one to purge by it")),
      h(
        "div.row",
        {},
        tags.map((tag) => button(tag, () => purgeTag(tag), { class: "link" })),
      ),
    ],
    value,
    decoded && [
      h(
        "h3",
        {},
        "Decoded ",
        h(
          "small",
          {},
          `from ${decoded.formats.join(" and ")}`,
          !decoded.seen_by_policy && ", which the policy does not see",
        ),
      ),
      h(
        "div.well.tall",
        {},
        showValue(valueIn({ value: indentJson(decoded.json, isCut) ?? decoded.json }), Infinity),
        isCut && "…",
      ),
    ],
    answers && [
      h(
        "h3",
        {},
        `What ${entry.plugin ?? "the policy"} would answer now `,
        entry.plugin_version !== null && h("small", {}, `Version ${entry.plugin_version}`),
      ),
      verdicts({ ...entry, answers }),
    ],
  ];
}
