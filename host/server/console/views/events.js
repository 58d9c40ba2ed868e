// A cache's changes as they happen.

import { ApiError, dataPath } from "../lib/api.js";
import { h, render } from "../lib/dom.js";
import { button, select } from "../lib/form.js";
import { clock, count, lifetime, plural, sentence } from "../lib/format.js";
import { badge, empty, table } from "../lib/parts.js";
import { follow } from "../lib/stream.js";
import { keyButton } from "./keys.js";

const MAX_ROWS = 200;
const PAINT_MS = 200;
const KINDS = ["created", "updated", "retimed", "removed", "expired", "evicted", "cleared"];
/** @type {Record<string, string>} */
const TONES = { created: "good", updated: "accent", expired: "warn", missed: "bad", gap: "bad" };

/** @typedef {ChangeEvent & {id: number}} Row */

/** @param {string} name @param {AbortSignal} signal @returns {import("./cache.js").Tab} */
export function eventsTab(name, signal) {
  /** Newest first. @type {Row[]} */
  let rows = [];
  /** The rows that a pause holds on show, and how many had come by then. @type {{rows: Row[], total: number} | null} */
  let paused = null;
  let total = 0;
  /** @type {"Connecting" | "Live" | "Reconnecting"} */
  let state = "Connecting";
  let refusal = "";
  let connection = new AbortController();
  let painting = 0;

  const status = h("div.row.grow");
  const list = h("div.stack");
  const kind = select(["", ...KINDS], "", "All kinds");
  kind.ariaLabel = "Kind";
  kind.onchange = connect;
  const pause = button("Pause", () => {
    paused = paused ? null : { rows, total };
    paint();
  });

  function paint() {
    painting = 0;
    pause.textContent = paused ? "Resume" : "Pause";
    const label = paused && state === "Live" ? "Paused" : state;
    render(status, [
      h("span", { role: "status" }, badge(label, label === "Live" ? "good" : "warn")),
      h("span.muted", {}, paused ? `${count(total - paused.total)} new` : plural(total, "event")),
    ]);
    render(list, [
      refusal !== "" && h("p.notice.bad", { role: "alert" }, refusal),
      h("div.card", {}, view(name, paused?.rows ?? rows)),
    ]);
  }

  /** @param {string[]} data */
  function received(data) {
    total += data.length;
    // On a busy cache, most events would leave the list unseen, so they are not even parsed.
    const newest = data.slice(-MAX_ROWS).reverse();
    const parsed = newest.map((json, age) => ({ ...JSON.parse(json), id: total - age }));
    rows = [...parsed, ...rows].slice(0, MAX_ROWS);
    if (!painting) painting = setTimeout(paint, PAINT_MS);
  }

  function connect() {
    connection.abort();
    connection = new AbortController();
    state = "Connecting";
    reset();
    const path = `${dataPath(name)}/events?kind=${kind.value || KINDS.join(",")}`;
    follow(path, AbortSignal.any([signal, connection.signal]), {
      received,
      opened() {
        state = "Live";
        refusal = "";
        paint();
      },
      lost(error) {
        if (state === "Live" && rows[0]?.kind !== "gap") {
          rows = [{ kind: "gap", id: -total - 1, at: Date.now() }, ...rows].slice(0, MAX_ROWS);
        }
        state = "Reconnecting";
        refusal = error instanceof ApiError && error.status !== 0 ? sentence(error) : "";
        paint();
      },
    });
  }

  function reset() {
    rows = [];
    total = 0;
    paused &&= { rows, total };
    paint();
  }

  connect();
  return {
    content: [h("div.toolbar", {}, status, kind, pause, button("Clear list", reset)), list],
  };
}

/** @param {string} name @param {Row[]} rows */
function view(name, rows) {
  if (rows.length === 0) {
    return empty("Waiting for events", "Writes, removals and expiries show here as they happen.");
  }
  return [
    table(rows, ({ id }) => id, [
      { title: "Time", kind: "tight muted", cell: ({ at }) => at !== undefined && clock(at) },
      { title: "Event", kind: "tight", cell: ({ kind }) => badge(kind, TONES[kind]) },
      { title: "Key", cell: (event) => subject(name, event) },
      { title: "Outcome", kind: "number extra muted", cell: outcome },
    ]),
    rows.length === MAX_ROWS && h("footer.muted", {}, `Only the latest ${MAX_ROWS} are kept.`),
  ];
}

/** @param {string} name @param {ChangeEvent} event */
function subject(name, event) {
  if (event.kind === "gap") return "The stream broke off. Events until it resumed are lost.";
  if (event.kind === "missed")
    return `At least ${plural(event.count ?? 0, "event")} came too fast to send.`;
  return event.kind === "cleared" ? "The whole cache" : keyButton(name, event);
}

/** @param {ChangeEvent} event */
function outcome({ kind, at = 0, deadline, action }) {
  if (!["created", "updated", "retimed"].includes(kind)) return action;
  return typeof deadline === "number"
    ? `expires in ${lifetime(deadline - at || 1)}`
    : "never expires";
}
