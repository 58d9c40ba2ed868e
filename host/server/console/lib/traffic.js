// The server counts from its start. Recent rates come from the counts that this page has seen.

import { record } from "./history.js";

const WINDOW_MS = 60_000;

/** @typedef {{at: number, hits: number, reads: number}} Sample */
/** @type {Map<string, Sample[]>} */
const seen = new Map();

/** Notes a cache's counts, and gives it back with its traffic. @param {CacheInfo} cache */
export function withTraffic(cache) {
  const { hits, misses } = cache.stats;
  const now = { at: performance.now(), hits, reads: hits + misses };
  let samples = (seen.get(cache.name) ?? []).filter(({ at }) => now.at - at < WINDOW_MS);
  // Counts fall when the server restarts, or the cache is made again.
  if (samples.some((old) => old.reads > now.reads || old.hits > now.hits)) samples = [];
  samples.push(now);
  seen.set(cache.name, samples);

  const steps = samples.slice(1).map((sample, index) => between(samples[index], sample));
  const recent = between(samples[0], now).ratio;
  return {
    ...cache,
    /** That of the last minute if it had reads, and otherwise that since the start. */
    hitRatio: recent ?? (now.reads > 0 ? hits / now.reads : null),
    isRecent: recent !== null,
    rates: steps.map(({ perSecond }) => perSecond),
    history: record(cache),
  };
}

/** @typedef {ReturnType<typeof withTraffic>} WatchedCache */

/** @param {Sample} from @param {Sample} to */
export function between(from, to) {
  const reads = to.reads - from.reads;
  return {
    ratio: reads > 0 ? (to.hits - from.hits) / reads : null,
    perSecond: (1000 * reads) / Math.max(1, to.at - from.at),
  };
}
