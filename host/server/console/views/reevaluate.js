// Applies the live policy to the entries that a cache already has.

import { cachePath, find, request } from "../lib/api.js";
import { breakdown } from "../lib/charts.js";
import { confirmThen, toast } from "../lib/dialog.js";
import { h } from "../lib/dom.js";
import { button } from "../lib/form.js";
import { moment, percent, plural, sentence } from "../lib/format.js";
import { live } from "../lib/live.js";
import { badge, card, empty, padded } from "../lib/parts.js";

const TONES = { running: "accent", done: "good", cancelled: "warn", failed: "bad" };

/** @param {string} name @param {AbortSignal} signal @returns {import("./cache.js").Tab} */
export function reevaluateTab(name, signal) {
  const path = `${cachePath(name)}/reevaluate`;
  /** @param {string} method */
  const call = (method, query = "") => request(method, path + query).then(latest.refresh);
  /** @param {unknown} error */
  const complain = (error) => toast(sentence(error), "bad");

  const dryRun = () => call("POST", "?dry_run=true").catch(complain);
  const cancel = () => call("DELETE").catch(complain);
  function apply() {
    const text =
      "Deadlines change, and entries that are past their new ones expire at once. This cannot be undone.";
    confirmThen({ title: `Re-evaluate ${name}?`, text, verb: "Re-evaluate" }, () => call("POST"));
  }

  /** @param {Reevaluation | null} run */
  function view(run) {
    const running = run?.state === "running";
    const actions = running
      ? button("Stop", cancel)
      : [button("Dry run", dryRun), button("Apply", apply, { class: "primary" })];
    const text =
      "When the policy changes, existing entries keep their deadlines. This asks the current policy about each of them, and leaves pinned entries alone.";
    return [
      h("div.toolbar", {}, h("p.muted.grow", {}, text), h("div.actions", {}, actions)),
      run
        ? result(run)
        : h(
            "div.card",
            {},
            empty("No run yet", "A dry run counts what would change, and changes nothing."),
          ),
    ];
  }

  /** @type {import("../lib/live.js").Live} */
  const latest = live(signal, () => find(path), view);
  return { content: latest.element };
}

/** @param {Reevaluation} run */
function result(run) {
  const content = padded(
    h(
      "div.row",
      { role: "status" },
      badge(run.state, TONES[run.state]),
      `${plural(run.examined, "entry", "entries")} examined`,
      run.dry_run && h("span.muted", {}, "Nothing was changed."),
    ),
    run.state === "running" &&
      h(
        "div.row",
        {},
        h("progress.grow", { value: run.progress, "aria-label": "Progress" }),
        percent(run.progress),
      ),
    run.error && h("p.notice.bad", {}, sentence(run.error)),
    breakdown([
      { label: "Unchanged", value: run.unchanged, tone: "neutral" },
      { label: "Pinned", value: run.pinned, tone: "good" },
      { label: "Longer", value: run.longer, tone: "accent" },
      { label: "Shorter", value: run.shorter, tone: "warn" },
      { label: run.dry_run ? "Would expire" : "Expired", value: run.expired, tone: "ink" },
      { label: "Failed", value: run.failed, tone: "bad" },
    ]),
  );
  return card(
    run.dry_run ? "Latest dry run" : "Latest run",
    content,
    `Started ${moment(run.started_at)}`,
  );
}
