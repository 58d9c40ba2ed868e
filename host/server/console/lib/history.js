// An hour of each cache's figures. The server keeps no history, so this tab notes what it sees.

import { listCaches } from "./api.js";
import { byId } from "./dom.js";

export const HISTORY_MS = 3_600_000;
const STEP_MS = 5000;
const POLL_MS = 15_000;
/** A hidden tab's timers run once a minute. A longer pause is a gap. */
const GAP_MS = 150_000;
const STORED = "wane.history";

/** @typedef {{at: number, hits: number, reads: number, bytes: number, outdated: number | null}} Sample */
/** By cache, oldest first. @type {Map<string, Sample[]>} */
let kept = new Map();

/** Notes a cache's figures, and gives those of the last hour. @param {CacheInfo} cache */
export function record({ name, stats: { hits, misses, bytes }, freshness }) {
  const at = Date.now();
  const now = { at, hits, reads: hits + misses, bytes, outdated: freshness.outdated_ratio };
  const samples = (kept.get(name) ?? []).filter((old) => old.at < at && at - old.at < HISTORY_MS);
  const isDue = at - (samples.at(-1)?.at ?? 0) >= STEP_MS;
  kept.set(name, isDue ? [...samples, now] : samples);
  return [...samples, now];
}

/** Counts fall when the server restarts, or the cache is made again. @param {Sample} from @param {Sample} to */
export const areConsecutive = (from, to) =>
  to.at - from.at < GAP_MS && to.reads >= from.reads && to.hits >= from.hits;

/** Goes on recording whichever view is open, and across a reload. */
export function keepRecording() {
  try {
    kept = new Map(JSON.parse(sessionStorage.getItem(STORED) ?? "[]"));
    sessionStorage.removeItem(STORED);
  } catch {
    // Storage is switched off, so a reload starts the charts again.
  }
  const save = () => {
    try {
      sessionStorage.setItem(STORED, JSON.stringify([...kept]));
    } catch {
      // The same, or it is full.
    }
  };
  addEventListener("pagehide", save);
  // What a token gave access to is forgotten with it.
  byId("forget").addEventListener("click", () => removeEventListener("pagehide", save));

  const poll = async () => {
    // A view reports a failure, and the charts show the gap.
    const caches = await listCaches().catch(() => null);
    if (caches) {
      caches.forEach(record);
      kept = new Map([...kept].filter(([name]) => caches.some((cache) => cache.name === name)));
    }
    setTimeout(poll, POLL_MS);
  };
  poll();
}
