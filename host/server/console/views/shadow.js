// A candidate policy beside the live one: start it, read its report, promote it.

import { cachePath, find, listPlugins, parseExactly, request } from "../lib/api.js";
import { breakdown, meter } from "../lib/charts.js";
import { confirmThen, toast } from "../lib/dialog.js";
import { h } from "../lib/dom.js";
import { button } from "../lib/form.js";
import { count, duration, lifetime, moment, percent, plural, sentence } from "../lib/format.js";
import { live } from "../lib/live.js";
import { badge, card, empty, padded, table } from "../lib/parts.js";
import { chooseCandidate } from "./candidate.js";
import { beforeAndAfter } from "./changes.js";
import { isRough, outdatedGauge, roughness } from "./freshness.js";
import { keyButton } from "./keys.js";
import { logLines, policySummary } from "./policy.js";

/** @typedef {ShadowReport & {serving?: PluginSummary}} Report With the candidate's plugin as it is in service. */

/** A rise in outdated hits of this much is notable, and so is a doubling by at least the least. */
const [NOTABLE_RISE, LEAST_RISE] = [0.05, 0.01];

/** @param {string} name @param {AbortSignal} signal @returns {import("./cache.js").Tab} */
export function shadowTab(name, signal) {
  const path = `${cachePath(name)}/shadow`;
  /** @type {import("../lib/traffic.js").WatchedCache} */
  let cache;

  /** @returns {Promise<Report | null>} */
  async function load() {
    const shadow = await find(path, parseExactly);
    const plugins = shadow?.policy.plugin ? await listPlugins() : [];
    return shadow && { ...shadow, serving: plugins.find((it) => it.name === shadow.policy.plugin) };
  }

  async function start() {
    const plugins = await listPlugins();
    if (signal.aborted || document.querySelector("dialog")) return;
    chooseCandidate(cache, plugins, report.refresh);
  }

  function stop() {
    const text = "Its report is discarded. The live policy stays as it is.";
    confirmThen({ title: "Stop the shadow?", text, verb: "Stop shadow" }, async () => {
      await request("DELETE", path);
      report.refresh();
    });
  }

  /** @param {Report} shadow */
  function promote(shadow) {
    const owner =
      cache.implicit_db === undefined ? name : "default, which all undeclared databases follow";
    const text = `It becomes the policy of ${owner}. Existing entries keep their deadlines until you re-evaluate them.`;
    const others = new Set(shadow.serving?.used_by.filter((user) => user !== name));
    const details = [
      warning(shadow) ||
        (shadow.candidate.outdated_ratio === null &&
          h("p.notice.warn", {}, "There is no estimate yet of its outdated hits.")),
      swapsPlugin(shadow) &&
        others.size > 0 &&
        h(
          "p.notice.warn",
          {},
          `Version ${shadow.plugin_version} of ${shadow.policy.plugin} also goes into service for ${[...others].join(", ")}.`,
        ),
      settings(shadow),
    ];
    const danger = isMoreOutdated(shadow);
    confirmThen(
      { title: "Promote the candidate?", text, details, verb: "Promote", danger },
      async () => {
        await request("POST", `${path}/promote`);
        toast("Promoted. The candidate is now the live policy.");
        location.assign(`#/caches/${name}/reevaluate`);
      },
    );
  }

  const begin = () => start().catch((error) => toast(sentence(error), "bad"));
  /** @param {Report | null} shadow */
  function view(shadow) {
    if (!shadow) {
      const text =
        "Run a candidate beside the live policy, on a sample of keys, and see what it would do. It changes nothing until you promote it.";
      const action = button("Shadow a policy", begin, { class: "primary" });
      return h("div.card", {}, empty("No shadow is running", text, action));
    }
    const actions = [
      button("Stop", stop),
      button("Promote", () => promote(shadow), { class: !isMoreOutdated(shadow) && "primary" }),
    ];
    return [
      card("Candidate", about(shadow), h("div.actions", {}, actions)),
      warning(shadow),
      estimates(shadow),
      h("div.split", {}, card("Settings before and after", settings(shadow)), deadlines(shadow)),
      examples(name, shadow),
      shadow.logs?.length ? card("The candidate's log", padded(logLines(shadow.logs))) : null,
    ];
  }

  const report = live(signal, load, view);
  return {
    content: report.element,
    update(latest) {
      cache = latest;
    },
  };
}

/** @param {ShadowReport} shadow */
const about = ({ policy, plugin_version, sample, started_at, warming_up, dropped }) =>
  padded(
    h(
      "div.row",
      {},
      h("strong", {}, policySummary(policy)),
      plugin_version !== null && badge(`version ${plugin_version}`),
      warming_up && badge("warming up", "warn"),
      h(
        "span.muted",
        {},
        `on ${Number((sample * 100).toPrecision(3))}% of keys, since ${moment(started_at)}`,
      ),
    ),
    dropped > 0 &&
      h(
        "p.notice.warn",
        {},
        `The candidate fell behind and missed ${plural(dropped, "operation")}, so the estimates are rough.`,
      ),
  );

/** @param {ShadowReport} shadow */
function deadlines({ compared, same, shorter, longer, failing }) {
  const chart = breakdown([
    { label: "Same", value: same, tone: "neutral" },
    { label: "Shorter", value: shorter, tone: "warn" },
    { label: "Longer", value: longer, tone: "accent" },
    { label: "Failing", value: failing, tone: "bad" },
  ]);
  return card("Lifetimes under the candidate", padded(chart), `${count(compared)} compared`);
}

/** @param {Report} shadow */
const swapsPlugin = ({ serving, plugin_version }) =>
  serving !== undefined && serving.version !== plugin_version;

/** @param {Report} shadow */
function settings(shadow) {
  const { live_policy, policy, serving, plugin_version } = shadow;
  const [before, after] = [serving?.version, plugin_version].map(
    (version) => swapsPlugin(shadow) && { "plugin version": version },
  );
  return beforeAndAfter({ policy: live_policy, ...before }, { policy, ...after }, { all: true });
}

/** @param {ShadowReport} shadow */
function isMoreOutdated({ live, candidate }) {
  const before = live.outdated_ratio ?? 0;
  const rise = (candidate.outdated_ratio ?? 0) - before;
  return rise >= NOTABLE_RISE || rise >= Math.max(LEAST_RISE, before);
}

/** @param {ShadowReport} shadow */
function warning(shadow) {
  if (!isMoreOutdated(shadow)) return null;
  const [before, after] = [shadow.live.outdated_ratio, shadow.candidate.outdated_ratio];
  const verdict =
    (after ?? 0) > 0.5
      ? "Most of the candidate's hits would be outdated."
      : "The candidate would serve more outdated hits.";
  return h(
    "p.notice.bad",
    {},
    h("strong", {}, verdict),
    ` About ${percent(after)} of them would give a value that the origin no longer has`,
    before === null ? "." : `, against ${percent(before)} under the live policy.`,
  );
}

/** @param {number | null} ms */
const age = (ms) => (ms === null ? "–" : duration(ms));

/** @param {ShadowReport} shadow */
function estimates({ live, candidate, reads, reloads }) {
  /** @type {[string, (side: ShadowEstimate) => import("../lib/dom.js").Child][]} */
  const figures = [
    [
      "Hit ratio",
      (side) => [h("strong.lead", {}, percent(side.hit_ratio)), meter(side.hit_ratio ?? 0, 1)],
    ],
    ["Outdated hits", (side) => outdatedGauge(side, "strong.lead")],
    [
      "Age of what was served",
      (side) => [
        h("strong.lead", {}, age(side.mean_age_ms)),
        side.max_age_ms !== null &&
          h("div.muted", {}, `on average, and up to ${age(side.max_age_ms)}`),
      ],
    ],
    ["Entries", (side) => count(side.entries)],
  ];
  const comparison = table(figures, ([label]) => label, [
    { title: "Figure", cell: ([label]) => label },
    { title: "Live", cell: ([, show]) => show(live) },
    { title: "Candidate", cell: ([, show]) => show(candidate) },
  ]);
  const rough = [candidate, live].find(isRough);
  const note =
    candidate.outdated_ratio === null
      ? "There is no estimate of outdated hits yet. It needs hits, and sampled keys that are loaded or written again, which shows how fast their values change."
      : [
          "An outdated hit gives a value that the origin no longer has. The live policy's reloads show how fast each key changes, and that is applied to the age of each hit. ",
          rough && roughness(rough),
        ];
  return card(
    "Estimates",
    [h("div.comparison", {}, comparison), h("footer", {}, h("small", {}, note))],
    `From ${plural(reads, "sampled read")} and ${plural(reloads, "reload")}`,
  );
}

/** @param {Example} example @param {number | null} ms */
const timeLeft = ({ operation }, ms) =>
  ms === 0 && operation !== "write" ? "expired" : lifetime(ms);

const DIFFERENCES = /** @type {const} */ ([
  ["failing", "bad"],
  ["shorter", "warn"],
  ["longer", "accent"],
]);

/** @param {string} name @param {ShadowReport} shadow */
function examples(name, shadow) {
  const rows = DIFFERENCES.flatMap(([kind, tone]) =>
    shadow.examples[kind].map((example) => ({ ...example, kind, tone })),
  );
  if (rows.length === 0) {
    const text = "Keys on which the two policies disagree show here as they are read and written.";
    return card("Examples", empty("No differences so far", text));
  }
  const content = table(rows, (row) => `${row.kind} ${row.key ?? row.key_base64}`, [
    { title: "Key", cell: (row) => keyButton(name, row) },
    { title: "Seen on", kind: "extra muted", cell: ({ operation }) => operation },
    { title: "Difference", kind: "extra", cell: ({ kind, tone }) => badge(kind, tone) },
    { title: "Live", kind: "number", cell: (row) => timeLeft(row, row.live_ms) },
    {
      title: "Candidate",
      kind: "number",
      cell: (row) => (row.failure ? badge(row.failure, "bad") : timeLeft(row, row.candidate_ms)),
    },
  ]);
  return card("Examples", content);
}
