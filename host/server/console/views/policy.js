// A policy: its description, and its answers.

import { h } from "../lib/dom.js";
import { count, lifetime, sentence } from "../lib/format.js";
import { indentJson } from "../lib/json.js";
import { badge } from "../lib/parts.js";

/** A setting as text. @param {unknown} value */
export const asText = (value) =>
  typeof value === "string" ? value : (JSON.stringify(value) ?? "");

/** The same, with JSON indented once it is too long for a line. @param {unknown} value */
export function showSetting(value) {
  const text = asText(value);
  return h("span.bytes.clamped", {}, (text.length > 40 && indentJson(text)) || text);
}

/** The plugin and the fixed rules, in a line. @param {Policy} policy */
export function policySummary({ plugin, config: _, ...rules }) {
  const text = Object.entries(rules).map(([name, value]) => `${name} ${asText(value)}`);
  if (!plugin) return text.join(" · ") || h("span.muted", {}, "No expiry");
  return [h("a", { href: `#/plugins/${plugin}` }, plugin), text.map((rule) => ` · ${rule}`)];
}

const HOOKS = /** @type {const} */ ([
  ["create", "On create"],
  ["access", "On read"],
  ["update", "On update"],
]);

const TIMES = /** @type {const} */ ([
  ["refresh_after_ms", "Refresh after"],
  ["stale_while_revalidate_ms", "Stale while refreshing:"],
  ["stale_if_error_ms", "Stale if the origin fails:"],
]);

/** What each hook would do. @param {Answered} result */
export const verdicts = ({ answers, unreadable }) => [
  unreadable && h("p.notice.warn", {}, sentence(unreadable)),
  h(
    "div.verdicts",
    {},
    HOOKS.map(([hook, title]) => verdict(title, answers[hook])),
  ),
];

/** @param {number | null} ms */
export const outcome = (ms) =>
  ms === null ? "Never expires" : `Expires ${ms > 0 ? "in " : ""}${lifetime(ms)}`;

/** @param {string} title @param {Verdict} verdict */
function verdict(title, { answer, expires_in_ms: ms, action, failure, fuel, logs, ...requests }) {
  const times = TIMES.filter(([name]) => requests[name] !== undefined);
  const said = answer === null ? "No hook is asked" : ["Answer: ", h("code", {}, answer)];
  return h(
    "div.verdict",
    { role: "group", "aria-label": title },
    h("span.muted", {}, title),
    h(
      "div",
      {},
      h(
        "div.row",
        {},
        h("strong", {}, outcome(ms)),
        ms !== null && badge(action),
        failure && badge(failure, "bad"),
      ),
      h("small", {}, said, fuel > 0 && ` · ${count(fuel)} fuel`),
      requests.reason &&
        h("div", {}, h("small", {}, "Reason: ", h("span.bytes", {}, requests.reason))),
      times.map(([name, label]) =>
        h("div", {}, h("small", {}, `${label} ${lifetime(requests[name] ?? null)}`)),
      ),
      requests.tags &&
        h(
          "div.row",
          {},
          h("small", {}, "Tags"),
          requests.tags.map((tag) => h("code", {}, tag)),
        ),
      logs.length > 0 && logLines(logs),
    ),
  );
}

/** @param {Verdict["logs"]} lines */
export const logLines = (lines) =>
  h(
    "div.well",
    {},
    lines.map((line) => h("div.bytes", { class: line.failure && "failure" }, line.message)),
  );
