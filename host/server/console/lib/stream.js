// Reads server-sent events with `fetch`, because `EventSource` cannot send the token.

import { request } from "./api.js";

const FIRST_RETRY_MS = 1000;
const LAST_RETRY_MS = 8000;

/**
 * Follows the stream at `path` until `signal`, and connects again whenever it ends.
 *
 * @param {string} path
 * @param {AbortSignal} signal
 * @param {{opened(): void, received(data: string[]): void, lost(error: unknown): void}} listener
 */
export async function follow(path, signal, listener) {
  let retryMs = FIRST_RETRY_MS;
  while (!signal.aborted) {
    let cause = null;
    try {
      const response = await request("GET", path, { signal });
      retryMs = FIRST_RETRY_MS;
      listener.opened();
      await read(response, listener.received);
    } catch (error) {
      cause = error;
    }
    if (signal.aborted) return;
    listener.lost(cause);
    await new Promise((resolve) => setTimeout(resolve, retryMs));
    retryMs = Math.min(2 * retryMs, LAST_RETRY_MS);
  }
}

/** Wane puts each event's JSON on one line. @param {Response} response @param {(data: string[]) => void} received */
async function read(response, received) {
  const reader = response.body?.pipeThrough(new TextDecoderStream()).getReader();
  let unfinished = "";
  while (reader) {
    const { done, value } = await reader.read();
    if (done) return;
    const lines = value.split("\n");
    lines[0] = unfinished + lines[0];
    unfinished = lines.pop() ?? "";
    received(lines.filter((line) => line.startsWith("data:")).map((line) => line.slice(5)));
  }
}
