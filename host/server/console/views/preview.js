// What a policy that is being edited would do with some of the cache's entries.

import { cachePath, send } from "../lib/api.js";
import { keyOf, showKey, showValue, valueIn } from "../lib/bytes.js";
import { h, render } from "../lib/dom.js";
import { afterTyping, input } from "../lib/form.js";
import { lifetime, sentence } from "../lib/format.js";
import { badge, table } from "../lib/parts.js";
import { outcome } from "./policy.js";

const VALUE_BYTES = 120;

/**
 * @param {string} cache
 * @param {() => {policy: Policy, plugin_version?: number, decode?: unknown, client_ttl?: unknown}} draft
 */
export function preview(cache, draft) {
  const prefix = input("", {
    type: "search",
    placeholder: "Keys that start with…",
    "aria-label": "Preview keys that start with",
  });
  // Enter would save the form.
  prefix.onkeydown = (event) => event.key !== "Enter" || event.ctrlKey || event.metaKey;
  const result = h("div.stack");
  const element = h(
    "section.stack",
    { "aria-label": "Preview" },
    h(
      "div.row",
      {},
      h("strong", {}, "Preview"),
      h("small", {}, "If these were written now"),
      prefix,
    ),
    result,
  );
  const showSoon = afterTyping(async (isLatest) => {
    if (!element.isConnected) return;
    /** @type {import("../lib/dom.js").Child} */
    let content;
    try {
      const reply = await send("POST", `${cachePath(cache)}/preview`, {
        ...draft(),
        prefix: prefix.value,
      });
      content = answers((await reply.json()).entries);
    } catch (error) {
      content = h("small", {}, `No preview. ${sentence(error)}`);
    }
    if (!isLatest()) return;
    render(result, content);
    element.ariaBusy = null;
  });
  function changed() {
    element.ariaBusy = "true";
    showSoon();
  }
  changed();
  return { element, changed };
}

/** @param {Previewed[]} entries */
function answers(entries) {
  if (entries.length === 0) return h("small", {}, "There are no entries to try it on.");
  const warnings = new Set(
    entries.flatMap(({ unreadable }) => (unreadable ? sentence(unreadable) : [])),
  );
  if (entries.some(({ pinned }) => pinned)) {
    warnings.add(
      "A client's TTL pins an entry, so the policy is not asked. To have it asked, set the cache's Client TTLs to shorten.",
    );
  }
  return [
    [...warnings].map((warning) => h("p.notice.warn", {}, warning)),
    table(entries, (_, index) => index, [
      { title: "Entry", cell: entry },
      {
        title: "Left now",
        kind: "tight muted extra",
        cell: ({ expires_in_ms: ms }) => lifetime(ms),
      },
      { title: "With this policy", cell: answer },
    ]),
  ];
}

/** @param {Previewed} previewed */
function entry(previewed) {
  const { decoded } = previewed;
  const value = valueIn(decoded?.seen_by_policy ? { value: decoded.json } : previewed);
  return [h("div", {}, showKey(keyOf(previewed))), h("small", {}, showValue(value, VALUE_BYTES))];
}

/** @param {Previewed} previewed */
function answer({ answers: { create }, pinned, unreadable }) {
  const why = create.failure
    ? create.logs.findLast((line) => line.failure)?.message
    : create.reason;
  return [
    h(
      "div.row",
      {},
      h("strong", {}, outcome(create.expires_in_ms)),
      pinned && badge("pinned", "accent"),
      unreadable && badge("unreadable", "warn"),
      create.failure && badge("failed", "bad"),
    ),
    why && h("small", {}, h("span.bytes", { class: create.failure ? "failure" : undefined }, why)),
  ];
}
