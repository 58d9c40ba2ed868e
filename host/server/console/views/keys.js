// The key browser.

import { dataPath, request, tagsHeader } from "../lib/api.js";
import { inQuery, keyOf, parseEscaped, showKey } from "../lib/bytes.js";
import { openDialog, toast } from "../lib/dialog.js";
import { h } from "../lib/dom.js";
import { button, field, form, input, textarea } from "../lib/form.js";
import { lifetime, plural } from "../lib/format.js";
import { live } from "../lib/live.js";
import { badge, empty, table } from "../lib/parts.js";
import { expiryIn } from "./entry.js";
import { explain } from "./explain.js";
import { purge } from "./purge.js";

const PAGE_SIZE = 50;
const TYPING_MS = 250;

/** @typedef {{keys: ListedKey[], next: string | undefined, prefix: string, cursors: string[]}} Page */

/** @param {string} name @param {AbortSignal} signal @returns {import("./cache.js").Tab} */
export function keysTab(name, signal) {
  /** The cursor of each page up to the one that is wanted. */
  let wanted = { prefix: "", cursors: ["0"] };
  /** @param {string} prefix @param {string[]} cursors */
  const go = (prefix, cursors) => {
    wanted = { prefix, cursors };
    list.refresh();
  };

  /** @returns {Promise<Page>} */
  async function load() {
    const { prefix, cursors } = wanted;
    const query = `prefix=${inQuery(parseEscaped(prefix))}&cursor=${cursors.at(-1)}&limit=${PAGE_SIZE}`;
    const text = await (await request("GET", `${dataPath(name)}/keys?${query}`)).text();
    // A cursor has 64 bits, which a number would round.
    const next = /[{,]\s*"next_cursor":\s*(\d+)/.exec(text)?.[1];
    return { keys: JSON.parse(text).keys, next, prefix, cursors };
  }

  /** @param {Page} page */
  function view({ keys, next, prefix, cursors }) {
    /** @param {string} label @param {string[] | false} to */
    const turn = (label, to) =>
      button(label, () => to && go(prefix, to), { "aria-disabled": !to && "true" });
    const paged = cursors.length > 1 || next !== undefined;
    const footer = h(
      "footer",
      {},
      h("span.muted", {}, paged && `Page ${cursors.length} · `, plural(keys.length, "key")),
      paged &&
        h(
          "div.actions",
          {},
          turn("Previous", cursors.length > 1 && cursors.slice(0, -1)),
          turn("Next", next !== undefined && [...cursors, next]),
        ),
    );
    const content = keys.length > 0 ? rows(name, keys, list.refresh) : nothing(prefix, paged);
    return h("div.card", {}, content, (paged || keys.length > 0) && footer);
  }

  /** @type {import("../lib/live.js").Live} */
  const list = live(signal, load, view, 2000);
  const label = "Filter by prefix";
  const search = input("", { type: "search", "aria-label": label, placeholder: label });
  let typing = 0;
  search.oninput = () => {
    clearTimeout(typing);
    typing = setTimeout(() => go(search.value, ["0"]), TYPING_MS);
  };
  const put = button("Put entry", () => putEntry(name, list.refresh), { class: "primary" });
  const purgeSome = button("Purge", () => purge(name, { prefix: search.value }, list.refresh));
  return {
    content: [h("div.toolbar", {}, search, h("div.actions", {}, purgeSome, put)), list.element],
  };
}

/** A key that explains itself. @param {string} cache @param {Keyed} json @param {() => void} [changed] */
export function keyButton(cache, json, changed) {
  const key = keyOf(json);
  return button(showKey(key), () => explain(cache, key, changed), { class: "link" });
}

/** @param {string} name @param {ListedKey[]} keys @param {() => void} changed */
function rows(name, keys, changed) {
  /** @param {ListedKey} listed */
  const identify = ({ key, key_base64 }) => (key === undefined ? `b${key_base64}` : `t${key}`);
  const sorted = keys.toSorted((a, b) => (identify(a) < identify(b) ? -1 : 1));
  return table(sorted, identify, [
    { title: "Key", cell: (listed) => keyButton(name, listed, changed) },
    {
      title: "Expires in",
      kind: "number tight",
      cell: (listed) =>
        listed.invalidated ? badge("invalidated", "warn") : lifetime(listed.expires_in_ms),
    },
  ]);
}

/** @param {string} prefix @param {boolean} paged */
function nothing(prefix, paged) {
  if (paged) return empty("No keys on this page", "Other pages may have some.");
  if (prefix)
    return empty("No keys match", ["None starts with ", showKey(parseEscaped(prefix)), "."]);
  return empty("This cache is empty", "Put an entry to see what the policy makes of it.");
}

/** @param {string} name @param {() => void} changed */
function putEntry(name, changed) {
  const key = input("", { class: "mono" });
  const value = textarea("", { rows: 4 });
  const ttl = input("", { placeholder: "the policy decides" });
  const tags = input("", { placeholder: "none" });

  async function submit() {
    const given = ttl.value.trim();
    const query = `key=${inQuery(parseEscaped(key.value))}${given && `&ttl=${encodeURIComponent(given)}`}`;
    const path = `${dataPath(name)}/entries?${query}`;
    const { headers } = await request("PUT", path, {
      body: value.value,
      headers: tagsHeader(tags.value),
    });
    if (headers.get("Wane-Stored") === "false") {
      throw new Error("the entry was not stored, because it expired at once");
    }
    dialog.close();
    toast(`Stored. ${expiryIn(headers)}`);
    changed();
  }

  const dialog = openDialog(
    "Put an entry",
    form("Put", submit, [
      field("Key", key, "Write any byte as \\xNN, and a backslash as \\\\"),
      field("Value", value),
      field("Time to live", ttl, "Such as 30s or never"),
      field("Tags", tags, "Separated by commas"),
    ]),
  );
}
