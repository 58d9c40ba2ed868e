// The dialog that edits an entry's value and TTL.

import { cachePath, dataPath, find, get, hasStatus, request, tagsHeader } from "../lib/api.js";
import { escapedText, inQuery, parseEscaped, plainText, showKey, valueIn } from "../lib/bytes.js";
import { openDialog, toast } from "../lib/dialog.js";
import { h, render } from "../lib/dom.js";
import { button, field, form, input, textarea } from "../lib/form.js";
import { lifetime, sentence, size } from "../lib/format.js";
import { isJson } from "../lib/json.js";

const MAX_EDITED_BYTES = 256 * 1024;
const GONE = "this entry is gone: it has expired, or was evicted or removed";
const CHANGED =
  "this entry has changed or gone since you began, so nothing was saved; cancel, and edit it again";

/** @typedef {{path: string, etag: string, isCollection: boolean, entry: Explanation}} Opened */

/** What a write's answer says of the deadline. @param {Headers} headers */
export function expiryIn(headers) {
  const left = headers.get("Wane-Expires-In-Ms");
  if (left === null) return "It never expires.";
  return left === "0" ? "It expired at once." : `It expires in ${lifetime(Number(left))}.`;
}

/** @param {string} cache @param {Uint8Array} key @param {() => void} changed */
export async function editEntry(cache, key, changed) {
  const query = `?key=${inQuery(key)}`;
  const path = `${dataPath(cache)}/entries${query}`;
  /** @returns {Promise<Explanation>} */
  async function explain() {
    const entry = await find(`${cachePath(cache)}/explain${query}`);
    if (entry?.state !== "live") throw new Error(GONE);
    return entry;
  }
  try {
    // The ETag comes first. If the value changes in between, saving fails and loses nothing.
    const { headers } = await request("HEAD", path);
    const [entry, { settings }] = await Promise.all([explain(), get(cachePath(cache))]);
    if (document.querySelectorAll("dialog").length !== 1) return;
    const isCollection = headers.get("Content-Type") === "application/json";
    const opened = { path, etag: headers.get("ETag") ?? "", isCollection, entry };
    open(key, opened, Boolean(settings.origin?.write_through), explain, changed);
  } catch (error) {
    toast(sentence(hasStatus(error, 404) ? GONE : error), "bad");
  }
}

/** @param {Explanation} entry */
const hasCallersTtl = ({ set_by }) => set_by === "caller" || set_by === "requested-ttl";

/** `Wane-Tags` splits at commas, and trims spaces. @param {string} tag */
const fitsHeader = (tag) => !/,|^ | $/.test(tag);

/** @param {Uint8Array} key @param {Opened} opened @param {boolean} writesThrough @param {() => Promise<Explanation>} explain @param {() => void} changed */
function open(key, opened, writesThrough, explain, changed) {
  const { path, etag, entry } = opened;
  const value = valueField(opened, [
    writesThrough && h("p.notice.warn", {}, "A new value is also written to the origin."),
    entry.tags
      ?.filter((tag) => !fitsHeader(tag))
      .map((tag) =>
        h(
          "p.notice.warn",
          {},
          "A write cannot carry the tag ",
          h("code", {}, tag),
          ", so a new value loses it unless the policy gives it again.",
        ),
      ),
  ]);
  const ttl = input("", { placeholder: `now ${lifetime(entry.expires_in_ms)}` });
  const otherwise = hasCallersTtl(entry)
    ? "the deadline stays"
    : "the policy decides for a new value, as at any write";

  /** @param {Uint8Array<ArrayBuffer> | null} body @param {string} given */
  async function save(body, given) {
    /** @param {string} time */
    const withTtl = (time) => (time ? `${path}&ttl=${encodeURIComponent(time)}` : path);
    const condition = { "If-Match": etag };
    if (!body) return request("PATCH", withTtl(given), { headers: condition });
    // A write replaces the tags and a caller's TTL, so those of this moment are sent with it.
    const now = await explain();
    const left = now.expires_in_ms === null ? "never" : `${now.expires_in_ms || 1}ms`;
    const headers = { ...condition, ...tagsHeader(now.tags?.filter(fitsHeader).join(",") ?? "") };
    return request("PUT", withTtl(given || (hasCallersTtl(now) ? left : "")), { body, headers });
  }

  async function submit() {
    const [body, given] = [value.read(), ttl.value.trim()];
    if (body || given) {
      const { headers } = await save(body, given).catch(explainConflict);
      toast(`Saved. ${expiryIn(headers)}`);
      changed();
    }
    dialog.close();
  }

  const content = form("Save", submit, [
    h("div.well", {}, showKey(key)),
    value.element,
    field("Time to live", ttl, `From now, such as 30s or never. Left empty, ${otherwise}.`),
  ]);
  const dialog = openDialog("Edit the entry", content, { wide: true });
}

/** @param {unknown} error @returns {never} */
function explainConflict(error) {
  throw hasStatus(error, 412) || hasStatus(error, 404) ? new Error(CHANGED) : error;
}

/** `read` gives `null` unless the value was edited. @param {Opened} opened @param {import("../lib/dom.js").Child} notes */
function valueField({ path, etag, isCollection, entry }, notes) {
  const element = h("div.stack");
  /** @type {() => Uint8Array<ArrayBuffer> | null} */
  let read = () => null;

  /** @param {Uint8Array} bytes The whole value. */
  function edit(bytes) {
    const text = plainText(bytes);
    const box = textarea(text ?? escapedText(bytes), { rows: 10 });
    const original = box.value;
    const broken = h("p.notice.warn", { hidden: true }, "This was JSON, and is not any more.");
    if (isJson(original)) {
      box.oninput = () => {
        broken.hidden = isJson(box.value);
      };
    }
    read = () => {
      if (box.value === original) return null;
      return text === null ? parseEscaped(box.value) : new TextEncoder().encode(box.value);
    };
    const escapes = "This is not plain text, so a byte may be \\xNN, and a backslash is \\\\. ";
    const hint = [text === null && escapes, "The entry keeps its tags."];
    element.replaceChildren();
    render(element, [field("Value", box, hint), broken, notes]);
    return box;
  }

  async function loadAll() {
    try {
      const headers = { "If-Match": etag };
      const response = await request("GET", path, { headers }).catch(explainConflict);
      edit(new Uint8Array(await response.arrayBuffer())).focus();
    } catch (error) {
      render(element, h("p.notice.bad", { role: "alert" }, sentence(error)));
    }
  }

  const [start, length = 0] = [valueIn(entry), entry.value_size];
  /** @param {string} why */
  const refuse = (why) =>
    render(element, h("p.notice", {}, `${why}, so only its TTL can be edited here.`));
  if (isCollection) refuse("This is a Redis hash or set, which a write would turn into a string");
  else if (length > MAX_EDITED_BYTES)
    refuse(`The value is ${size(length)}, which is over ${size(MAX_EDITED_BYTES)}`);
  else if (length === start.length) edit(start);
  else {
    const cost = h("small", {}, `It is ${size(length)}. Loading it counts as a read.`);
    render(element, h("div.row", {}, button("Load the value to edit it", loadAll), cost));
  }
  return { element, read: () => read() };
}
