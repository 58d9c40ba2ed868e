// One plugin: what it is, its versions and its log.

import { find, pluginPath, request } from "../lib/api.js";
import { confirmThen, toast } from "../lib/dialog.js";
import { h, render } from "../lib/dom.js";
import { button } from "../lib/form.js";
import { clock, moment, size } from "../lib/format.js";
import { live } from "../lib/live.js";
import { badge, card, empty, facts, heading, padded, table } from "../lib/parts.js";
import { shadowVersion } from "./candidate.js";
import { hasHelp, pluginHelp } from "./editor.js";
import { source, users } from "./plugins.js";
import { dropZone } from "./upload.js";

/** @typedef {{plugin: PluginInfo, versions: PluginVersion[], logs: LogLine[]}} Details */

/** @param {string} name @param {AbortSignal} signal */
export function pluginPage(name, signal) {
  const path = pluginPath(name);
  const about = h("div.row.about");
  const actions = h("div.actions");
  /** @type {PluginSummary[]} */
  let known = [];

  /** @returns {Promise<Details | null>} */
  async function load() {
    const parts = await Promise.all(["", "/versions", "/logs"].map((part) => find(path + part)));
    const [plugin, history, log] = parts;
    return parts.includes(null) ? null : { plugin, versions: history.versions, logs: log.logs };
  }

  /** @param {number} version @param {string} verb */
  function serve(version, verb) {
    const text = `Caches that use ${name} switch at once. Existing entries keep their deadlines.`;
    confirmThen({ title: `${step(verb, version)}?`, text, verb }, async () => {
      await request("POST", `${path}/rollback?version=${version}`);
      toast(`${name} is at version ${version}`);
      details.refresh();
    });
  }

  function remove() {
    const text = "This drops the plugin with all of its versions, and cannot be undone.";
    confirmThen(
      { title: `Delete ${name}?`, text, verb: "Delete plugin", danger: true },
      async () => {
        await request("DELETE", path);
        toast(`Deleted ${name}`);
        location.assign("#/plugins");
      },
    );
  }

  /** @param {Details | null} found */
  function view(found) {
    known = found ? [found.plugin] : [];
    upload.hidden = actions.hidden = about.hidden = !found;
    if (!found) {
      const back = h("a", { href: "#/plugins" }, "See all plugins");
      return h("div.card", {}, empty("There is no such plugin", "It may have been deleted.", back));
    }
    const { plugin, versions, logs } = found;
    render(about, [source(plugin), `Version ${plugin.version}`]);
    render(actions, [
      h("a.button", { href: `#/try/${name}` }, "Try it"),
      versions.some((version) => version.source !== "built-in") &&
        button("Delete", remove, { class: "danger" }),
    ]);
    return [
      hasHelp(plugin) && card("About", padded(pluginHelp(plugin))),
      summary(plugin),
      history(versions, plugin, serve),
      log(logs),
    ];
  }

  const details = live(signal, load, view, 2000);
  const upload = dropZone({ name, known: () => known, uploaded: details.refresh });
  return [heading(name, about, actions), upload, details.element];
}

/** @param {PluginInfo} plugin */
function summary(plugin) {
  /** @param {string[]} names */
  const code = (names) => (names.length > 0 ? h("span.bytes", {}, names.join(", ")) : "None");
  const list = facts([
    ["Used by", users(plugin)],
    ["Hooks", code(plugin.hooks)],
    ["Imports", code(plugin.imports)],
    ["SHA-256", code([plugin.sha256])],
  ]);
  return card("Module", padded(list));
}

/** @param {string} verb @param {number} version */
const step = (verb, version) => `${verb}${verb === "Promote" ? "" : " to"} version ${version}`;

/** @param {PluginVersion[]} versions @param {PluginInfo} plugin @param {(version: number, verb: string) => void} serve */
function history(versions, plugin, serve) {
  /** @param {PluginVersion} row */
  function action({ version, serving, staged }) {
    if (serving) return badge("serving", "good");
    const verb = staged ? "Promote" : version < plugin.version ? "Roll back" : "Switch";
    return h(
      "div.actions",
      {},
      staged && badge("not in service", "warn"),
      plugin.used_by.length > 0 &&
        button("Shadow", () => shadowVersion(plugin, version), {
          class: "small",
          "aria-label": `Shadow version ${version}`,
        }),
      button(verb, () => serve(version, verb), {
        class: "small",
        "aria-label": step(verb, version),
      }),
    );
  }
  const content = table(versions, ({ version }) => version, [
    { title: "Version", kind: "tight", cell: ({ version }) => h("strong", {}, version) },
    { title: "Loaded", cell: ({ loaded_at }) => (loaded_at ? moment(loaded_at) : "With Wane") },
    { title: "Source", kind: "extra", cell: source },
    { title: "SHA-256", kind: "extra", cell: ({ sha256 }) => h("code", {}, sha256.slice(0, 12)) },
    { title: "Size", kind: "number extra", cell: (version) => size(version.size) },
    { title: "State", kind: "number", cell: action },
  ]);
  return card("Versions", content);
}

/** @param {LogLine[]} lines */
function log(lines) {
  if (lines.length === 0) {
    return card(
      "Log",
      empty("Nothing logged", "What the plugin logs, and its failures, show here."),
    );
  }
  const content = table(lines.toReversed(), ({ at, message }) => `${at} ${message}`, [
    { title: "Time", kind: "tight muted", cell: ({ at }) => clock(at) },
    { title: "Version", kind: "tight muted extra", cell: ({ version }) => version },
    {
      title: "Message",
      cell: ({ message, failure }) => h("span.bytes", { class: failure && "failure" }, message),
    },
  ]);
  return card("Log", content, "Newest first");
}
