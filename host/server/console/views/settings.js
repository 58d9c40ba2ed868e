// The dialog that creates a cache or changes its settings.

import { cachePath, get, hasStatus, listPlugins, parseExactly, send } from "../lib/api.js";
import { openDialog, toast } from "../lib/dialog.js";
import { h } from "../lib/dom.js";
import { field, form, input, NAME_RULE, select, textarea } from "../lib/form.js";
import { maskPassword, sentence } from "../lib/format.js";
import { FORMATS, policyFields } from "./editor.js";
import { preview } from "./preview.js";

/** @param {string | null} name `null` for a new cache. @param {(name: string) => void} saved */
export async function editSettings(name, saved) {
  try {
    const plugins = await listPlugins();
    const cache = name && (await get(cachePath(name), parseExactly));
    if (document.querySelector("dialog")) return;
    open(name, cache ? cache.settings : { policy: {} }, plugins, saved);
  } catch (error) {
    toast(sentence(error), "bad");
  }
}

/** @param {string | null} name @param {Settings} settings @param {PluginSummary[]} plugins @param {(name: string) => void} saved */
function open(name, settings, plugins, saved) {
  const {
    policy,
    max_memory,
    max_entries,
    eviction,
    action,
    storage,
    scope,
    decode,
    client_ttl,
    ...others
  } = settings;
  const rules = policyFields(plugins, policy);
  if (Object.keys(rules.otherRules).length > 0) others.policy = rules.otherRules;

  const newName = input("", NAME_RULE);
  const controls = {
    decode: select(FORMATS, decode),
    client_ttl: select(["honor", "shorten", "ask-policy"], client_ttl),
    max_memory: input(max_memory, { placeholder: "512MiB" }),
    max_entries: input(max_entries, { type: "number", min: 1, placeholder: "no limit" }),
    eviction: select(["adaptive", "lru", "lfu", "fifo", "lifo", "volatile"], eviction),
    action: select(["destroy", "invalidate", "local-destroy", "local-invalidate"], action),
    storage: select(["memory", "overflow", "persistent"], storage),
    scope: select(["local", "shared", "replicated", "partitioned"], scope),
  };
  controls.storage.disabled = controls.scope.disabled = name !== null;
  const more = textarea(name ? JSON.stringify(maskPassword(others), null, 2) : "", {
    rows: 6,
    placeholder: '{"max_ttl": "1d"}',
  });

  function read() {
    const rest = parseObject(more.value);
    if (rest.origin) rest.origin = withPassword(rest.origin, others);
    const given = Object.entries(controls)
      .filter(([, control]) => control.value.trim())
      .map(([key, { type, value }]) => [key, type === "number" ? Number(value) : value.trim()]);
    return {
      ...Object.fromEntries(given),
      ...rest,
      policy: { ...rules.read(), ...rest.policy },
    };
  }

  function draft() {
    const { policy, decode, client_ttl } = read();
    return { policy, decode, client_ttl };
  }
  const trial = name === null ? null : preview(name, draft);

  async function submit() {
    const body = read();
    const target = name ?? newName.value;
    try {
      await send("PUT", cachePath(target), body, name ? {} : { "If-None-Match": "*" });
    } catch (error) {
      throw hasStatus(error, 412) ? new Error(`a cache named ${target} exists already`) : error;
    }
    dialog.close();
    toast(name ? `Saved the settings of ${name}` : `Created ${target}`);
    saved(target);
  }

  const content = form(name ? "Save" : "Create", submit, [
    name === null && field("Name", newName),
    rules.fields,
    h(
      "div.fields",
      {},
      field("Decode values", controls.decode, "Shows pickle and others to the plugin as JSON"),
      field(
        "Client TTLs",
        controls.client_ttl,
        "With honor, a write that has a TTL skips the policy",
      ),
    ),
    rules.config,
    trial?.element,
    h(
      "div.fields",
      {},
      field("Max memory", controls.max_memory),
      field("Max entries", controls.max_entries),
      field("Eviction", controls.eviction),
      field("At the deadline", controls.action),
      field("Storage", controls.storage),
      field("Scope", controls.scope),
    ),
    h(
      "details",
      {},
      h("summary", {}, "Other settings"),
      field("As JSON", more, "Any cache setting. These win over the fields above."),
    ),
    name !== null && h("small", {}, "Existing entries keep their deadlines until you re-evaluate."),
  ]);
  content.oninput = trial?.changed ?? null;
  const dialog = openDialog(name ? `Settings of ${name}` : "New cache", content, { wide: true });
}

/** Puts the password back where its mask was left. It is not sent to another site.
 * @param {any} origin @param {Record<string, any>} before */
function withPassword(origin, before) {
  /** @param {string} [url] */
  const site = (url) => /^[^/]*\/\/[^/?]*/.exec(url ?? "")?.[0] ?? "";
  const url = String(origin.url ?? origin);
  if (!site(url).includes("***@")) return origin;
  if (site(url) !== site(maskPassword(before).origin?.url)) {
    throw new Error("the origin's host or user has changed, so type its password in place of ***");
  }
  const whole = site(before.origin.url) + url.slice(site(url).length);
  return origin.url ? { ...origin, url: whole } : whole;
}

/** @param {string} text */
function parseObject(text) {
  try {
    const value = parseExactly(text.trim() || "{}");
    if (value?.constructor === Object) return value;
  } catch (error) {
    throw new Error(`the other settings are not JSON: ${sentence(error)}`);
  }
  throw new Error("the other settings must be a JSON object");
}
