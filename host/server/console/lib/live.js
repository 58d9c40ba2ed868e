// Parts of a page that keep themselves up to date.

import { hasStatus } from "./api.js";
import { h, render } from "./dom.js";
import { button } from "./form.js";
import { sentence } from "./format.js";
import { empty, loading } from "./parts.js";
import { askForToken } from "./token.js";

/** @typedef {{element: HTMLElement, refresh: () => Promise<void>}} Live */

/**
 * Shows `view` of what `load` gives, and loads it again while the page is visible, until `signal`.
 * After a failure the last good data stays on show.
 *
 * @template T
 * @param {AbortSignal} signal
 * @param {() => Promise<T>} load
 * @param {(data: T) => import("./dom.js").Child} view
 * @param {number} everyMs
 * @returns {Live}
 */
export function live(signal, load, view, everyMs = 1000) {
  const element = h("div.stack", {}, loading());
  /** @type {{data: T} | undefined} */
  let last;
  let latest = 0;
  let timer = 0;

  async function refresh() {
    clearTimeout(timer);
    if (signal.aborted) return;
    const turn = ++latest;
    const started = performance.now();
    const outcome = await load().then(
      (data) => ({ data }),
      (error) => ({ error }),
    );
    if (turn !== latest || signal.aborted) return;

    // What is slow to answer is asked less often, so that the console is never much of a load.
    const pause = Math.max(everyMs, Math.min(4 * (performance.now() - started), 10_000));
    timer = setTimeout(tick, pause);
    if ("data" in outcome) {
      last = outcome;
      render(element, view(outcome.data));
    } else if (!last || hasStatus(outcome.error, 403)) {
      render(element, h("div.card", {}, failure(outcome.error, refresh)));
    } else if (!hasStatus(outcome.error, 0)) {
      const notice = h("p.notice.bad", { role: "alert" }, sentence(outcome.error));
      render(element, [notice, view(last.data)]);
    }
  }

  function tick() {
    if (!document.hidden) refresh();
  }

  document.addEventListener("visibilitychange", tick, { signal });
  refresh();
  return { element, refresh };
}

/** @param {unknown} error @param {() => unknown} retry */
function failure(error, retry) {
  if (hasStatus(error, 403)) {
    const change = button("Use another token", () => askForToken().then(retry));
    return empty("The server refuses this console", sentence(error), change, "bad");
  }
  const title = hasStatus(error, 0) ? "Cannot reach the server" : "This could not be loaded";
  return empty(title, sentence(error), button("Try again", retry), "bad");
}
