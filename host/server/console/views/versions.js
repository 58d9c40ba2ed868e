// A cache's earlier settings, and going back to them.

import { cachePath, get, parseExactly, request } from "../lib/api.js";
import { confirmThen, toast } from "../lib/dialog.js";
import { h } from "../lib/dom.js";
import { button } from "../lib/form.js";
import { moment } from "../lib/format.js";
import { live } from "../lib/live.js";
import { badge, card, empty, table } from "../lib/parts.js";
import { beforeAndAfter, changeList } from "./changes.js";
import { policySummary } from "./policy.js";

/** @param {string} name @param {AbortSignal} signal @param {CacheInfo} cache @returns {import("./cache.js").Tab} */
export function versionsTab(name, signal, cache) {
  if (cache.implicit_db !== undefined) {
    const link = h("a", { href: "#/caches/default/versions" }, "See the versions of default");
    const text = "Its settings follow default.";
    return { content: h("div.card", {}, empty("No versions of its own", text, link)) };
  }

  const load = async () => (await get(`${cachePath(name)}/versions`, parseExactly)).versions;

  /** @param {SettingsVersion} target */
  function rollBack({ version, settings }) {
    const question = {
      title: `Roll back to version ${version}?`,
      text: `${name} gets these settings at once. Existing entries keep their deadlines until you re-evaluate them.`,
      details: beforeAndAfter(cache.settings, settings),
      verb: "Roll back",
    };
    confirmThen(question, async () => {
      await request("POST", `${cachePath(name)}/rollback?to=${version}`);
      toast(`${name} has the settings of version ${version}`);
      list.refresh();
    });
  }

  /** @param {SettingsVersion[]} versions Newest first. */
  function view(versions) {
    const rows = versions.map((row) => ({
      ...row,
      earlier: versions.find((it) => it.version === row.replaced),
    }));
    const content = table(rows, ({ version }) => version, [
      { title: "Version", kind: "tight", cell: ({ version }) => h("strong", {}, version) },
      {
        title: "Saved",
        kind: "tight extra",
        cell: ({ created_at: at }) => (at ? moment(at) : "–"),
      },
      {
        title: "What changed",
        cell: ({ version, earlier, settings }) =>
          earlier
            ? [
                earlier.version !== version - 1 &&
                  h("small", {}, `From version ${earlier.version}`),
                changeList(earlier.settings, settings),
              ]
            : [h("span.muted", {}, "Policy: "), policySummary(settings.policy)],
      },
      {
        title: "State",
        kind: "number tight",
        cell: (row) =>
          row.current
            ? badge("current", "good")
            : button("Roll back", () => rollBack(row), {
                class: "small",
                "aria-label": `Roll back to version ${row.version}`,
              }),
      },
    ]);
    return card("Versions of the settings", content, "Newest first");
  }

  const list = live(signal, load, view, 2000);
  return {
    content: list.element,
    update(latest) {
      cache = latest;
    },
  };
}
