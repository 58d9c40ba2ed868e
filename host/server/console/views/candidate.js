// The dialogs that start a shadow: of any policy, or of another version of a plugin.

import { cachePath, find, get, parseExactly, pluginPath, send } from "../lib/api.js";
import { openDialog, toast } from "../lib/dialog.js";
import { h, render } from "../lib/dom.js";
import { field, form, input, select } from "../lib/form.js";
import { sentence } from "../lib/format.js";
import { withTraffic } from "../lib/traffic.js";
import { chosenVersion, policyFields } from "./editor.js";
import { asText } from "./policy.js";
import { preview } from "./preview.js";

/** @typedef {import("../lib/traffic.js").WatchedCache} WatchedCache */

const WANTED_KEYS = 1000;
const AFFORDABLE_READS_PER_SECOND = 1000;

/** In percent. A small, quiet cache needs more than the usual 1 to say anything. @param {WatchedCache} cache */
function suggestedSample({ stats, rates }) {
  const share = Math.min(
    1,
    WANTED_KEYS / stats.entries,
    AFFORDABLE_READS_PER_SECOND / Math.max(0, ...rates),
  );
  return Math.ceil(100 * share);
}

/** @param {WatchedCache} cache */
function sampleField(cache) {
  const rule = { type: "number", min: 0.001, max: 100, step: "any", required: true };
  const control = input(suggestedSample(cache), rule);
  return {
    control,
    element: field("Sample, in percent of keys", control, "On a busy cache, keep it near 1"),
    read: () => Number(control.value) / 100,
  };
}

/** @param {WatchedCache} cache @param {PluginSummary[]} plugins @param {() => void} started */
export function chooseCandidate(cache, plugins, started) {
  const version = h("select");
  const candidate = policyFields(plugins, cache.settings.policy, version);
  const { otherRules } = candidate;
  const sample = sampleField(cache);
  const kept =
    Object.keys(otherRules).length > 0 && h("input", { type: "checkbox", checked: true });
  const draft = () => ({
    policy: { ...(kept !== false && kept.checked && otherRules), ...candidate.read() },
    plugin_version: chosenVersion(version),
  });
  const trial = preview(cache.name, draft);
  const submit = async () => {
    await send("PUT", `${cachePath(cache.name)}/shadow`, { ...draft(), sample: sample.read() });
    dialog.close();
    started();
  };
  const content = form("Start", submit, [
    candidate.fields,
    versionField(candidate.plugin, version),
    candidate.config,
    kept && h("label.row", {}, kept, "Keep ", h("code", {}, asText(otherRules))),
    trial.element,
    sample.element,
  ]);
  content.oninput = trial.changed;
  const dialog = openDialog("Shadow a policy", content, { wide: true });
}

/** It shows only for a plugin that has several versions. @param {HTMLSelectElement} plugin @param {HTMLSelectElement} control */
function versionField(plugin, control) {
  const element = field("Plugin version", control);
  async function offer() {
    const name = plugin.value;
    element.hidden = true;
    control.replaceChildren();
    // The config's check reports a failure.
    const found = name && (await get(`${pluginPath(name)}/versions`).catch(() => null));
    if (!found || name !== plugin.value) return;
    /** @type {PluginVersion[]} */
    const versions = found.versions;
    const options = versions.map(({ version, serving }) =>
      serving
        ? h("option", { value: "", selected: true }, `${version}, in service`)
        : h("option", { value: version }, version),
    );
    control.replaceChildren(...options);
    element.hidden = versions.length < 2;
  }
  plugin.addEventListener("change", offer);
  offer();
  return element;
}

/** Shadows a cache's own policy with another version of its plugin. @param {PluginSummary} plugin @param {number} version */
export async function shadowVersion(plugin, version) {
  try {
    /** @type {CacheInfo[]} */
    const all = (await get("/v1/admin/caches", parseExactly)).caches;
    const users = all.filter((it) => it.settings.policy.plugin === plugin.name).map(withTraffic);
    if (users.length === 0) {
      throw new Error(`only named policies use ${plugin.name}, and those cannot be shadowed`);
    }
    if (!document.querySelector("dialog")) chooseCache(users, plugin.name, version);
  } catch (error) {
    toast(sentence(error), "bad");
  }
}

/** @param {WatchedCache[]} users @param {string} plugin @param {number} version */
function chooseCache(users, plugin, version) {
  const cache = select(users.map(({ name }) => name));
  const sample = sampleField(users[0]);
  const running = h("div.stack");
  async function chosen() {
    const name = cache.value;
    sample.control.value = String(suggestedSample(users[cache.selectedIndex]));
    const shadow = await find(`${cachePath(name)}/shadow`).catch(() => null);
    if (name !== cache.value) return;
    render(running, shadow && h("p.notice.warn", {}, `This replaces the shadow that ${name} has.`));
  }
  cache.onchange = chosen;
  chosen();

  async function submit() {
    const { name, settings } = users[cache.selectedIndex];
    const shadow = { policy: settings.policy, sample: sample.read(), plugin_version: version };
    await send("PUT", `${cachePath(name)}/shadow`, shadow);
    location.assign(`#/caches/${name}/shadow`);
  }
  const text =
    "It runs beside the version in service, with the cache's config, and changes nothing.";
  openDialog(
    `Shadow version ${version} of ${plugin}`,
    form("Start", submit, [h("p", {}, text), field("Cache", cache), sample.element, running]),
  );
}
