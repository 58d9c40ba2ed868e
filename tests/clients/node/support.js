// What the Node.js tests share. tests/e2e/redis_clients.rs starts the server.

import assert from "node:assert/strict";
import { after, beforeEach } from "node:test";
import { Redis } from "ioredis";

const { WANE_RESP_PORT: port, WANE_DATA_TOKEN: password, WANE_GUEST_TTL: guestTtl } = process.env;
assert(port && password, "set WANE_RESP_PORT and WANE_DATA_TOKEN");

export const url = `redis://:${password}@127.0.0.1:${port}`;

/**
 * For each role, what the server's policy, if it has one, leaves of 1000 seconds.
 * @type {[string, number][]}
 */
export const lifetimes = [
  ["guest", Number(guestTtl ?? 1000)],
  ["member", 1000],
];

/** A connection to a server that is emptied before each test. */
export const redis = new Redis(url);
beforeEach(() => redis.flushall());
after(() => redis.disconnect());

/**
 * Exactly one key matches, and it has about that long to live.
 * @param {string} pattern
 * @param {number} seconds
 */
export async function assertTtl(pattern, seconds) {
  const keys = await redis.keys(pattern);
  assert.equal(keys.length, 1, `${pattern} matches [${keys}]`);
  const ttl = await redis.ttl(keys[0]);
  assert(ttl <= seconds && ttl > seconds - 60, `${ttl} is not about ${seconds}`);
}

/**
 * @template T
 * @param {number} times
 * @param {() => Promise<T>} work
 */
export function concurrently(times, work) {
  return Promise.all(Array.from({ length: times }, work));
}
