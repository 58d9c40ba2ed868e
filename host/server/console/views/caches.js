// The list of caches.

import { get, listCaches } from "../lib/api.js";
import { meter } from "../lib/charts.js";
import { h } from "../lib/dom.js";
import { button } from "../lib/form.js";
import { count, parseSize, percent, plural, sentence, size } from "../lib/format.js";
import { live } from "../lib/live.js";
import { badge, card, empty, heading, table } from "../lib/parts.js";
import { withTraffic } from "../lib/traffic.js";
import { outdatedGauge } from "./freshness.js";
import { policySummary } from "./policy.js";
import { editSettings } from "./settings.js";

/** @param {AbortSignal} signal */
export function cachesPage(signal) {
  async function load() {
    const [caches, { commands }] = await Promise.all([
      listCaches(),
      get("/v1/admin/refused-commands"),
    ]);
    return { caches: caches.map(withTraffic), commands };
  }
  const create = () => editSettings(null, (name) => location.assign(`#/caches/${name}`));
  return [
    heading(
      "Caches",
      "Each has its own entries, bounds and expiry policy.",
      button("New cache", create, { class: "primary" }),
    ),
    live(signal, load, ({ caches, commands }) => [
      caches.map(failingPlugin),
      h("div.card", {}, list(caches)),
      refused(commands),
    ]).element,
  ];
}

/** @param {CacheInfo} cache */
const failingPlugin = ({ name, plugin_failure }) =>
  plugin_failure &&
  h("p.notice.bad", { role: "alert" }, h("strong", {}, `${name}: `), sentence(plugin_failure));

/** @param {Record<string, number>} commands */
function refused(commands) {
  const rows = Object.entries(commands).sort(([, a], [, b]) => b - a);
  const content = table(rows, ([name]) => name, [
    { title: "Command", cell: ([name]) => h("code", {}, name.toUpperCase().replace("|", " ")) },
    { title: "Times", kind: "number", cell: ([, times]) => count(times) },
  ]);
  return (
    rows.length > 0 &&
    card(
      "Refused Redis commands",
      content,
      "Wane does not have these, and a client may hide the error",
    )
  );
}

/** Where a cache keeps its entries, and whether it can reach them. @param {CacheInfo} cache */
export function placement({ settings, stats, failure, warning, plugin_failure }) {
  const away = stats.unreachable_partitions;
  return [
    badge(settings.scope, settings.scope === "local" ? undefined : "accent"),
    badge(settings.storage, settings.storage === "memory" ? undefined : "accent"),
    failure !== undefined &&
      badge(`${settings.scope === "local" ? "disk" : "cluster"} failing`, "bad"),
    plugin_failure !== undefined && badge("plugin failing", "bad"),
    warning !== undefined && badge("plugin not asked", "warn"),
    away > 0 && badge(`${plural(away, "partition")} unreachable`, "bad"),
  ];
}

/** @param {import("../lib/traffic.js").WatchedCache[]} caches */
function list(caches) {
  if (caches.length === 0) return empty("No caches", "Create one to start storing entries.");
  return table(caches, ({ name }) => name, [
    {
      title: "Cache",
      cell: (cache) => [
        h("a.name", { href: `#/caches/${cache.name}` }, cache.name),
        h("div.row", {}, placement(cache)),
      ],
    },
    { title: "Policy", kind: "extra", cell: ({ settings }) => policySummary(settings.policy) },
    { title: "Entries", kind: "number extra", cell: ({ stats }) => count(stats.entries) },
    {
      title: "Reads/s",
      kind: "number extra",
      cell: ({ rates }) => (rates.length > 0 ? count(rates[rates.length - 1]) : "–"),
    },
    {
      title: "Hit ratio",
      kind: "gauge",
      cell: ({ hitRatio }) => [percent(hitRatio), meter(hitRatio ?? 0, 1)],
    },
    { title: "Outdated hits", kind: "gauge", cell: ({ freshness }) => outdatedGauge(freshness) },
    {
      title: "Same on reload",
      kind: "number extra",
      cell: ({ freshness }) => percent(freshness.unchanged_ratio),
    },
    {
      title: "Memory",
      kind: "gauge extra",
      cell: ({ stats, settings }) => {
        const max = parseSize(settings.max_memory);
        const bound = max !== null && h("span.muted", {}, ` of ${size(max)}`);
        return [size(stats.bytes), bound, meter(stats.bytes, max ?? 0)];
      },
    },
  ]);
}
