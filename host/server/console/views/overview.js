// A cache's figures, its upcoming expiries and its settings.

import { cachePath, get } from "../lib/api.js";
import { columns, meter } from "../lib/charts.js";
import { h, render } from "../lib/dom.js";
import { count, duration, maskPassword, parseSize, percent, plural, size } from "../lib/format.js";
import { live } from "../lib/live.js";
import { card, empty, facts, padded, tile } from "../lib/parts.js";
import { freshnessCard, outdatedTile } from "./freshness.js";
import { showSetting } from "./policy.js";
import { trends } from "./trends.js";

/** @param {string} name @param {AbortSignal} signal @returns {import("./cache.js").Tab} */
export function overviewTab(name, signal) {
  const figures = h("div.tiles");
  const details = h("div.split");
  const chart = live(signal, () => get(`${cachePath(name)}/expiries`), expiries, 2000);
  const overTime = trends();
  const freshness = h("div.stack");
  return {
    content: [figures, overTime.element, freshness, chart.element, details],
    update(cache) {
      render(figures, tiles(cache));
      overTime.update(cache.history);
      render(freshness, freshnessCard(cache.freshness));
      render(details, [activity(cache), settings(maskPassword(cache.settings))]);
    },
  };
}

/** @param {import("../lib/traffic.js").WatchedCache} cache */
function tiles({ stats, settings, hitRatio, isRecent, rates, freshness }) {
  const max = parseSize(settings.max_memory);
  const period = isRecent ? "in the last minute" : "since the start";
  const rate = rates.at(-1);
  return [
    tile(
      "Hit ratio",
      percent(hitRatio),
      hitRatio === null ? "no reads yet" : period,
      meter(hitRatio ?? 0, 1),
    ),
    outdatedTile(freshness),
    tile(
      "Reads per second",
      rate === undefined ? "–" : count(rate),
      `${count(stats.hits + stats.misses)} in all`,
    ),
    tile(
      "Entries",
      count(stats.entries),
      `${count(stats.with_deadline)} with a deadline`,
      meter(stats.with_deadline, stats.entries),
    ),
    tile(
      "Memory",
      size(stats.bytes),
      max !== null && `of ${size(max)}`,
      meter(stats.bytes, max ?? 0),
    ),
  ];
}

/** @param {Expiries} upcoming */
function expiries({ entries, sampled, never, later, buckets }) {
  const title = "Upcoming expiries";
  if (entries === 0) {
    return card(
      title,
      empty("Nothing to expire", "Deadlines show here once the cache has entries."),
    );
  }
  const chart = columns([
    ...buckets.map(({ within_ms, count }) => ({ label: `≤ ${duration(within_ms)}`, value: count })),
    { label: "later", value: later },
    { label: "never", value: never, tone: "neutral" },
  ]);
  const basis =
    sampled < entries
      ? `Entries by time left, estimated from ${plural(sampled, "key")}`
      : "Entries by time left";
  return card(title, padded(chart), basis);
}

/** @param {CacheInfo} cache */
function activity({ stats, settings }) {
  const onDisk = settings.storage !== "memory";
  const clustered = settings.scope !== "local";
  const hasOrigin = settings.origin !== undefined;
  /** @param {number} value */
  const alarming = (value) => h("span", { class: value > 0 && "failure" }, count(value));
  const list = facts([
    ["Hits", count(stats.hits)],
    ["Misses", count(stats.misses)],
    ["Created", count(stats.created)],
    ["Updated", count(stats.updated)],
    ["Removed", count(stats.removed)],
    ["Expired", count(stats.expired)],
    ["Expired at once", count(stats.not_stored)],
    ["Evicted", count(stats.evicted)],
    ["Invalidated keys", count(stats.invalidated)],
    ["Pinned writes", count(stats.pinned_writes)],
    ["Policy failures", alarming(stats.policy_failures)],
    ["Unreadable values", alarming(stats.unreadable_values)],
    ["Sweep lag", duration(stats.sweep_lag_ms)],
    onDisk && ["Entries on disk", count(stats.disk_entries)],
    onDisk && ["Size on disk", size(stats.disk_bytes)],
    onDisk && ["Size of the files", size(stats.disk_file_bytes)],
    onDisk && ["Damaged entries", alarming(stats.damaged_entries)],
    clustered && ["Copies on this node", count(stats.copies)],
    clustered && ["Fetches from Redis", count(stats.fetches)],
    clustered && ["Resyncs", count(stats.resyncs)],
    clustered && ["Unreachable partitions", alarming(stats.unreachable_partitions)],
    hasOrigin && ["Loads", count(stats.loads)],
    hasOrigin && ["Failed loads", alarming(stats.load_failures)],
    hasOrigin && ["Refreshes", count(stats.refreshes)],
    hasOrigin && ["Loads found unchanged", count(stats.loads_unchanged)],
    hasOrigin && ["Served stale", count(stats.served_stale)],
  ]);
  return card("Activity", padded(h("div.counters", {}, list)), "Since the start");
}

/** @param {Settings} all */
function settings({ policy, storage: _storage, scope: _scope, ...others }) {
  const rules = Object.entries(policy).map(([name, value]) => [`policy.${name}`, value]);
  const list = facts(
    [...rules, ...Object.entries(others)].map(([name, value]) => [
      String(name),
      showSetting(value),
    ]),
  );
  return card("Settings", padded(list));
}
