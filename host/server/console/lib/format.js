// Numbers, sizes and times in words.

/** @param {number} value */
export const count = (value) => Math.round(value).toLocaleString("en");

/** @param {number} value @param {string} one @param {string} many */
export const plural = (value, one, many = `${one}s`) =>
  `${count(value)} ${value === 1 ? one : many}`;

/** @param {number | null} ratio */
export const percent = (ratio) => (ratio === null ? "–" : `${Number((ratio * 100).toFixed(1))}%`);

/** @param {number} bytes */
export function size(bytes) {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  const unit = ["B", "KiB", "MiB", "GiB", "TiB"][power];
  return `${Number((bytes / 1024 ** power).toFixed(1))} ${unit}`;
}

/** The bytes in a setting such as `512MiB` or `2GB`. @param {unknown} setting */
export function parseSize(setting) {
  const parts = /^([\d.]+)\s*([kmgtp]?)(i?)b?$/i.exec(String(setting));
  if (!parts) return null;
  const power = ["", "k", "m", "g", "t", "p"].indexOf(parts[2].toLowerCase());
  return Number(parts[1]) * (parts[3] ? 1024 : 1000) ** power;
}

const UNITS = /** @type {const} */ ([
  ["d", 86_400],
  ["h", 3600],
  ["m", 60],
  ["s", 1],
]);

/** The two largest units: `1h 30m`. @param {number} ms */
export function duration(ms) {
  if (ms < 1000) return `${Math.max(0, Math.round(ms))}ms`;
  if (ms < 10_000) return `${Number((ms / 1000).toFixed(1))}s`;
  const seconds = Math.round(ms / 1000);
  const index = UNITS.findIndex(([, length]) => seconds >= length);
  const [[unit, length], smaller] = UNITS.slice(index);
  const rest = smaller ? Math.floor((seconds % length) / smaller[1]) : 0;
  return `${count(Math.floor(seconds / length))}${unit}${rest ? ` ${rest}${smaller[0]}` : ""}`;
}

/** @param {number | null} ms */
export function lifetime(ms) {
  if (ms === null) return "never";
  return ms === 0 ? "at once" : duration(ms);
}

/** @param {number} at */
export const clock = (at) => new Date(at).toLocaleTimeString("en-GB");

/** @param {number} at */
export function moment(at) {
  const date = new Date(at);
  if (Number.isNaN(date.getTime())) return "in the far future";
  return date.toLocaleString("en-GB", { dateStyle: "medium", timeStyle: "medium" });
}

/** An error as a sentence. The server's start in lower case. @param {unknown} error */
export function sentence(error) {
  const text = error instanceof Error ? error.message : String(error);
  // A message may start with a setting's name, whose case matters.
  return text.replace(/^[a-z](?=[a-z]* )/, (first) => first.toUpperCase());
}

/** The settings with `***` for the password in their origin's URL, or for a user that stands alone.
 * @template {Record<string, any>} T @param {T} settings @returns {T} */
export function maskPassword(settings) {
  if (typeof settings.origin?.url !== "string") return settings;
  const url = settings.origin.url.replace(/:\/\/(?:([^/?:]*:)[^/?]+|[^/?]*)@/, "://$1***@");
  return { ...settings, origin: { ...settings.origin, url } };
}
