// A policy's fields in a form, with the plugin's help, and its verdict on the config as it is typed.

import { get, pluginPath, send } from "../lib/api.js";
import { h, render } from "../lib/dom.js";
import { afterTyping, button, field, input, select, textarea } from "../lib/form.js";
import { sentence } from "../lib/format.js";
import { asText } from "./policy.js";

export const FORMATS = [
  "off",
  "auto",
  "msgpack",
  "cbor",
  "pickle",
  "php",
  "marshal",
  "utf-16",
  "gzip",
  "zlib",
  "zstd",
];

/** @param {PluginSummary[]} plugins @param {Policy} policy @param {HTMLSelectElement} [version] */
export function policyFields(plugins, policy, version) {
  const { plugin: name, config: given, ttl, tti, refresh_after, ...otherRules } = policy;
  const plugin = select(["", ...plugins.map(({ name }) => name)], name);
  const config = textarea(asText(given));
  const original = config.value;
  const times = {
    ttl: input(ttl, { placeholder: "none" }),
    tti: input(tti, { placeholder: "none" }),
    refresh_after: input(refresh_after, { placeholder: "never" }),
  };
  return {
    /** Those that have no field. */
    otherRules,
    plugin,
    fields: h(
      "div.fields",
      {},
      field("Plugin", plugin),
      field("Time to live", times.ttl, "Such as 30s or 1h 30m"),
      field("Time to idle", times.tti, "Restarted by reads too"),
      field("Refresh after", times.refresh_after, "With an origin"),
    ),
    config: configField(plugin, config, version),
    /** @returns {Policy} */
    read() {
      // A config that was JSON stays JSON unless it is edited.
      const edited = config.value === original ? given : config.value || undefined;
      return {
        plugin: plugin.value || undefined,
        config: plugin.value ? edited : undefined,
        ttl: times.ttl.value.trim() || undefined,
        tti: times.tti.value.trim() || undefined,
        refresh_after: times.refresh_after.value.trim() || undefined,
      };
    },
  };
}

/** It is `undefined` for the one in service. @param {HTMLSelectElement} [version] */
export const chosenVersion = (version) => (version?.value ? Number(version.value) : undefined);

/** @param {HTMLSelectElement} plugin @param {HTMLTextAreaElement} config @param {HTMLSelectElement} [version] */
export function configField(plugin, config, version) {
  const verdict = h("div", { role: "status", "aria-label": "Config check" });
  const help = h("div");
  /** @type {PluginInfo | undefined} */
  let about;

  /** @param {string} example */
  function use(example) {
    config.value = example;
    config.dispatchEvent(new Event("input", { bubbles: true }));
    config.focus();
  }

  /** @param {() => boolean} isLatest */
  async function check(isLatest) {
    const [name, text] = [plugin.value, config.value];
    /** @type {string | undefined} */
    let refusal;
    try {
      if (name && about?.name !== name) {
        // The server compiles a plugin when it is first used.
        about = undefined;
        render(help, h("small", {}, `Loading ${name}…`));
        about = await get(pluginPath(name));
        // Once there is a config, the room is better given to the preview.
        const summary = h("summary", {}, `Help for ${name}`);
        const content = about && hasHelp(about) && pluginHelp(about, use);
        render(help, content && h("details", { open: !config.value }, summary, content));
      }
      help.hidden = !name;
      const sample = { config: text || undefined, version: chosenVersion(version) };
      if (name) await send("POST", `${pluginPath(name)}/try`, sample);
    } catch (error) {
      refusal = sentence(error);
    }
    if (!isLatest()) return;
    config.ariaInvalid = refusal ? "true" : null;
    const taken = name && text && h("small", {}, `${name} accepts this config.`);
    render(verdict, refusal ? h("div.notice.bad", {}, refusal, marked(text, refusal)) : taken);
  }

  const checkSoon = afterTyping(check);
  function changed() {
    config.disabled = !plugin.value;
    config.rows = Math.min(12, Math.max(3, config.value.split("\n").length + 1));
    checkSoon();
  }
  plugin.addEventListener("change", changed);
  version?.addEventListener("change", changed);
  config.addEventListener("input", changed);
  changed();
  return h("div.editor", {}, field("Plugin config", config), verdict, help);
}

/** The line of `text` that `refusal` points to, with that place marked. @param {string} text @param {string} refusal */
function marked(text, refusal) {
  const place =
    /(?<hook>\b(?:create|access|update): )?line (?<line>\d+),? column (?<column>\d+)/.exec(
      refusal,
    )?.groups;
  // In a table of expressions, it is a place within one of them.
  const line = place && !place.hook ? text.split("\n")[Number(place.line) - 1] : undefined;
  if (!place || line === undefined) return null;
  const [characters, at] = [[...line], Math.max(0, Number(place.column) - 1)];
  const rest = characters.slice(at).join("");
  const word = /^(\w+|.)/u.exec(rest)?.[0] ?? "";
  return h(
    "div.bytes",
    {},
    characters.slice(0, at).join(""),
    h("mark", {}, word || " "),
    rest.slice(word.length),
  );
}

/** @param {PluginInfo} plugin */
export const hasHelp = (plugin) =>
  Boolean(plugin.description || plugin.config_help || plugin.example);

/** What a plugin says of itself. @param {PluginInfo} plugin @param {(example: string) => void} [use] */
export function pluginHelp({ description, config_help: help, example }, use) {
  return h(
    "div.help",
    {},
    description && h("p", {}, description),
    help && h("small", {}, help),
    example && [
      h(
        "div.row",
        {},
        h("small", {}, "Example"),
        use && button("Use this example", () => use(example), { class: "small" }),
      ),
      h("div.well.bytes", {}, example),
    ],
  );
}
