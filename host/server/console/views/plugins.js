// The list of plugins.

import { listPlugins } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { size } from "../lib/format.js";
import { live } from "../lib/live.js";
import { badge, heading, table } from "../lib/parts.js";
import { dropZone } from "./upload.js";

/** @param {AbortSignal} signal */
export function pluginsPage(signal) {
  /** @type {PluginSummary[]} */
  let known = [];
  /** @param {PluginSummary[]} plugins */
  function view(plugins) {
    known = plugins;
    return h("div.card", {}, list(plugins));
  }
  return [
    heading("Plugins", "WebAssembly modules that decide when entries expire."),
    dropZone({ known: () => known, uploaded: (name) => location.assign(`#/plugins/${name}`) }),
    live(signal, listPlugins, view, 2000).element,
  ];
}

/** @param {Module} module */
export const source = ({ source }) => badge(source, source === "built-in" ? undefined : "accent");

/** @param {PluginSummary} plugin */
export function users({ used_by }) {
  if (used_by.length === 0) return h("span.muted", {}, "No cache");
  const links = [...new Set(used_by)].map((cache) => h("a", { href: `#/caches/${cache}` }, cache));
  return links.map((link, index) => [index > 0 && ", ", link]);
}

/** @param {PluginSummary[]} plugins */
const list = (plugins) =>
  table(plugins, ({ name }) => name, [
    { title: "Plugin", cell: ({ name }) => h("a.name", { href: `#/plugins/${name}` }, name) },
    { title: "Source", kind: "extra", cell: source },
    { title: "Used by", cell: users },
    { title: "Version", kind: "number", cell: ({ version }) => version },
    { title: "Size", kind: "number extra", cell: (plugin) => size(plugin.size) },
  ]);
