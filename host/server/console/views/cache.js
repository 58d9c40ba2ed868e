// One cache: its heading, its actions and its tabs.

import { cachePath, find, parseExactly, request } from "../lib/api.js";
import { confirmThen, toast } from "../lib/dialog.js";
import { h, render } from "../lib/dom.js";
import { button } from "../lib/form.js";
import { sentence } from "../lib/format.js";
import { live } from "../lib/live.js";
import { empty, heading } from "../lib/parts.js";
import { withTraffic } from "../lib/traffic.js";
import { placement } from "./caches.js";
import { eventsTab } from "./events.js";
import { keysTab } from "./keys.js";
import { overviewTab } from "./overview.js";
import { policySummary } from "./policy.js";
import { reevaluateTab } from "./reevaluate.js";
import { editSettings } from "./settings.js";
import { shadowTab } from "./shadow.js";
import { versionsTab } from "./versions.js";

/**
 * @typedef {object} Tab
 * @property {import("../lib/dom.js").Child} content
 * @property {(cache: import("../lib/traffic.js").WatchedCache) => void} [update] Gets each new description.
 */

/** @type {Map<string, {title: string, open: (name: string, signal: AbortSignal, cache: CacheInfo) => Tab}>} */
export const TABS = new Map([
  ["overview", { title: "Overview", open: overviewTab }],
  ["keys", { title: "Keys", open: keysTab }],
  ["events", { title: "Events", open: eventsTab }],
  ["shadow", { title: "Shadow", open: shadowTab }],
  ["reevaluate", { title: "Re-evaluate", open: reevaluateTab }],
  ["versions", { title: "Versions", open: versionsTab }],
]);

/** @param {string} name @param {string} current @param {AbortSignal} signal */
export function cachePage(name, current, signal) {
  const about = h("div.row.about");
  const body = h("div.stack");
  const links = [...TABS].map(([id, { title }]) =>
    h("a", { href: `#/caches/${name}/${id}`, "aria-current": id === current && "page" }, title),
  );
  const tabs = h("nav.tabs", { "aria-label": "Views of this cache" }, links);
  const settings = button("Settings", () => editSettings(name, status.refresh));
  const actions = h(
    "div.actions",
    {},
    settings,
    button("Clear", () => clear(name)),
    button("Delete", () => remove(name), { class: "danger" }),
  );

  /** @type {Tab | undefined} */
  let tab;
  const load = () =>
    find(cachePath(name), parseExactly).then((cache) => cache && withTraffic(cache));
  const status = live(signal, load, (cache) => {
    body.hidden = tabs.hidden = actions.hidden = !cache;
    render(about, cache && [placement(cache), h("span", {}, policySummary(cache.settings.policy))]);
    if (!cache) {
      const back = h("a", { href: "#/caches" }, "See all caches");
      return h("div.card", {}, empty("There is no such cache", "It may have been deleted.", back));
    }
    settings.hidden = cache.implicit_db !== undefined;
    if (!tab) {
      tab = TABS.get(current)?.open(name, signal, cache);
      render(body, tab?.content);
    }
    tab?.update?.(cache);
    return [
      cache.failure && h("p.notice.bad", { role: "alert" }, sentence(cache.failure)),
      cache.plugin_failure &&
        h(
          "p.notice.bad",
          { role: "alert" },
          sentence(cache.plugin_failure),
          "\n",
          h("a", { href: `#/plugins/${cache.settings.policy.plugin ?? ""}` }, "See its log"),
        ),
      cache.implicit_db !== undefined &&
        h(
          "p.notice",
          {},
          `This is Redis database ${cache.implicit_db}, which has no settings of its own. `,
          h("a", { href: "#/caches/default" }, "Change those of default"),
          ", and it follows.",
        ),
      cache.warning && h("p.notice.warn", {}, sentence(cache.warning)),
    ];
  });
  return [heading(name, about, actions), tabs, status.element, body];
}

/** @param {string} name */
function clear(name) {
  const text = "This drops all of its entries, and cannot be undone. Its settings stay.";
  confirmThen({ title: `Clear ${name}?`, text, verb: "Clear cache", danger: true }, async () => {
    await request("POST", `${cachePath(name)}/clear`);
    toast(`Cleared ${name}`);
  });
}

/** @param {string} name */
function remove(name) {
  const text = "This drops the cache with its settings and entries, and cannot be undone.";
  confirmThen({ title: `Delete ${name}?`, text, verb: "Delete cache", danger: true }, async () => {
    await request("DELETE", cachePath(name));
    toast(`Deleted ${name}`);
    location.assign("#/caches");
  });
}
