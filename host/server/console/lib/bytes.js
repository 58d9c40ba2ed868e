// Keys and values are bytes. They are shown as text, in which a byte that is not UTF-8, or is part
// of an invisible character, is `\xNN`. A key can be typed back exactly as it is shown.

import { h } from "./dom.js";

const encoder = new TextEncoder();
const decoder = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });
/** Controls, which include those that reorder text, and every space but the plain one. */
const INVISIBLE = /(?! )[\p{C}\p{Z}]/u;

/** @param {string | undefined} text @param {string | undefined} base64 */
const fromJson = (text, base64) =>
  base64 === undefined
    ? encoder.encode(text)
    : Uint8Array.from(atob(base64), (char) => char.charCodeAt(0));

/** @param {Keyed} json */
export const keyOf = (json) => fromJson(json.key, json.key_base64);
/** @param {Valued} json */
export const valueIn = (json) => fromJson(json.value, json.value_base64);

/** @param {Uint8Array} bytes @param {string} prefix */
const hex = (bytes, prefix) =>
  Array.from(bytes, (byte) => prefix + byte.toString(16).padStart(2, "0")).join("");

/** For the query of a URL, where no client normalises it. @param {Uint8Array} bytes */
export const inQuery = (bytes) =>
  Array.from(bytes, (byte) => {
    const char = String.fromCharCode(byte);
    return /[\w.-]/.test(char) ? char : hex(Uint8Array.of(byte), "%");
  }).join("");

/** Reads `\xNN` and `\\`. Any other backslash stands for itself. @param {string} text */
export function parseEscaped(text) {
  const parts = text.split(/(\\x[\da-fA-F]{2}|\\\\)/).flatMap((part, index) => {
    if (index % 2 === 0) return [...encoder.encode(part)];
    return part === "\\\\" ? 0x5c : Number.parseInt(part.slice(2), 16);
  });
  return Uint8Array.from(parts);
}

/** @param {Uint8Array} bytes @param {number} at @returns {[string | null, number]} */
function characterAt(bytes, at) {
  const lead = bytes[at];
  if (lead < 0x80) return [String.fromCharCode(lead), 1];
  const length = Math.clz32(~(lead << 24));
  try {
    return [decoder.decode(bytes.subarray(at, at + length)), length];
  } catch {
    return [null, 1];
  }
}

/** Runs of plain and of escaped text. @param {Uint8Array} bytes @param {boolean} isKey @param {number} limit */
function runs(bytes, isKey, limit) {
  /** @type {{escaped: boolean, text: string}[]} */
  const found = [];
  /** @param {boolean} escaped @param {string} text */
  const add = (escaped, text) => {
    const last = found.at(-1);
    if (last?.escaped === escaped) last.text += text;
    else found.push({ escaped, text });
  };
  let at = 0;
  while (at < Math.min(bytes.length, limit)) {
    const [char, length] = characterAt(bytes, at);
    const edgeSpace = isKey && char === " " && (at === 0 || at === bytes.length - 1);
    const layout = !isKey && (char === "\n" || char === "\t");
    if (char === null || edgeSpace || (INVISIBLE.test(char) && !layout)) {
      add(true, hex(bytes.subarray(at, at + length), "\\x"));
    } else if (isKey && char === "\\") add(true, "\\\\");
    else add(false, char);
    at += length;
  }
  if (at < bytes.length) add(true, "…");
  return found;
}

/** @param {Uint8Array} bytes @param {boolean} isKey @param {number} limit */
function shown(bytes, isKey, limit) {
  if (bytes.length === 0) return h("span.bytes", {}, h("i", {}, isKey ? "empty key" : "empty"));
  const parts = runs(bytes, isKey, limit).map(({ escaped, text }) =>
    escaped ? h("span.escape", {}, text) : text,
  );
  return h("span.bytes", { dir: "ltr" }, parts);
}

/** The bytes as text, if a text field would give them back the same. @param {Uint8Array} bytes */
export function plainText(bytes) {
  try {
    const text = decoder.decode(bytes);
    return /(?![\n\t])\p{Cc}/u.test(text) ? null : text;
  } catch {
    return null;
  }
}

/** Any bytes as text that `parseEscaped` reads. @param {Uint8Array} bytes */
export const escapedText = (bytes) =>
  runs(bytes, false, Infinity)
    .map(({ escaped, text }) => (escaped ? text : text.replaceAll("\\", "\\\\")))
    .join("");

/** @param {Uint8Array} key */
export const showKey = (key, limit = 120) => shown(key, true, limit);
/** @param {Uint8Array} value */
export const showValue = (value, limit = 1024) => shown(value, false, limit);
