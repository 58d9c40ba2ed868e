// Calls the HTTP API.

import { byId } from "./dom.js";
import { askForToken, token } from "./token.js";

/** How long a GET may wait for its response's head before the server counts as away. */
const PATIENCE_MS = 20_000;

/** A request that failed. Its status is 0 if the server did not answer. */
export class ApiError extends Error {
  /** @param {number} status @param {string} detail */
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

/** @param {unknown} error @param {number} status */
export const hasStatus = (error, status) => error instanceof ApiError && error.status === status;

/** @param {string} name */
export const cachePath = (name) => `/v1/admin/caches/${encodeURIComponent(name)}`;
/** @param {string} name */
export const dataPath = (name) => `/v1/caches/${encodeURIComponent(name)}`;
/** @param {string} name */
export const pluginPath = (name) => `/v1/admin/plugins/${encodeURIComponent(name)}`;

/** @typedef {{body?: BodyInit, headers?: Record<string, string>, signal?: AbortSignal}} Options */

/**
 * Gives a successful response, or throws. On a 401 it asks for the token and tries again.
 *
 * @param {string} method @param {string} path @param {Options} options
 */
export async function request(method, path, options = {}) {
  for (;;) {
    const sent = token();
    const response = await attempt(method, path, options, sent);
    if (response.ok) return response;
    const problem = await response.json().catch(() => ({}));
    if (response.status !== 401) {
      throw new ApiError(response.status, problem.detail ?? `the answer was ${response.status}`);
    }
    if (token() === sent) await askForToken({ refused: sent !== null });
  }
}

/** @param {string} method @param {string} path @param {Options} options @param {string | null} bearer */
async function attempt(method, path, { body, headers, signal }, bearer) {
  const late = new AbortController();
  const timer = method === "GET" ? setTimeout(() => late.abort(), PATIENCE_MS) : undefined;
  try {
    const response = await fetch(path, {
      method,
      body,
      headers: bearer === null ? headers : { ...headers, Authorization: `Bearer ${bearer}` },
      signal: signal ? AbortSignal.any([signal, late.signal]) : late.signal,
      cache: "no-store",
      // Under the page's `no-referrer`, some browsers send `Origin: null`, which is refused.
      referrerPolicy: "same-origin",
    });
    byId("away").hidden = true;
    return response;
  } catch (error) {
    if (signal?.aborted) throw error;
    if (method === "GET") byId("away").hidden = false;
    throw new ApiError(0, "the server did not answer; check that it is running");
  } finally {
    clearTimeout(timer);
  }
}

/** @param {string} path @param {(text: string) => any} parse */
export const get = async (path, parse = JSON.parse) =>
  parse(await (await request("GET", path)).text());

/** Like `get`, but a 404 gives `null`. @param {string} path @param {(text: string) => any} [parse] */
export const find = (path, parse) =>
  get(path, parse).catch((error) => (hasStatus(error, 404) ? null : Promise.reject(error)));

/** @param {string} method @param {string} path @param {unknown} json @param {Record<string, string>} headers */
export const send = (method, path, json, headers = {}) =>
  request(method, path, { body: JSON.stringify(json), headers });

/** A write's tags. A header's characters are sent as bytes. @param {string} list */
export const tagsHeader = (list) => ({
  "Wane-Tags": Array.from(new TextEncoder().encode(list), (byte) => String.fromCharCode(byte)).join(
    "",
  ),
});

/** This also shows the server's warnings, above every page. @returns {Promise<CacheInfo[]>} */
export async function listCaches() {
  const { caches, warnings } = await get("/v1/admin/caches");
  const banner = byId("exposed");
  const text = `This server is open to the network: ${warnings.join("; ")}.`;
  // A screen reader would announce it again.
  if (banner.textContent !== text) banner.textContent = text;
  banner.hidden = warnings.length === 0;
  return caches;
}

/** @returns {Promise<PluginSummary[]>} */
export const listPlugins = async () => (await get("/v1/admin/plugins")).plugins;

/** Parses JSON that will be sent back, without rounding its 64-bit integers. @param {string} text */
export function parseExactly(text) {
  const raw = Reflect.get(JSON, "rawJSON");
  /** @param {string} _ @param {unknown} value @param {{source: string}} [context] */
  const revive = (_, value, context) =>
    raw && context && Number.isInteger(value) && !Number.isSafeInteger(value)
      ? raw(context.source)
      : value;
  return JSON.parse(text, revive);
}
