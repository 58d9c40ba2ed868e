// rate-limiter-flexible on ioredis.

import assert from "node:assert/strict";
import { it } from "node:test";
import { RateLimiterRedis, RateLimiterRes } from "rate-limiter-flexible";
import { assertTtl, concurrently, redis } from "./support.js";

const options = { storeClient: redis, points: 5, duration: 1000 };

/**
 * A failure of the store is also a rejection, and must not pass for a refusal.
 * @param {RateLimiterRedis} limiter
 */
async function admits(limiter, points = 1) {
  try {
    await limiter.consume("ann", points);
    return true;
  } catch (reason) {
    if (reason instanceof RateLimiterRes) return false;
    throw reason;
  }
}

it("exactly the limit gets through, until the caller is forgiven", async () => {
  const limiter = new RateLimiterRedis(options);
  assert.equal((await concurrently(20, () => admits(limiter))).filter(Boolean).length, 5);
  assert.equal((await limiter.get("ann"))?.consumedPoints, 20);
  await assertTtl("rlflx:ann", 1000);
  await limiter.delete("ann");
  assert(await admits(limiter));
});

it("penalties and rewards move the count", async () => {
  const limiter = new RateLimiterRedis(options);
  await limiter.penalty("ann", 4);
  assert.equal((await limiter.reward("ann", 1)).remainingPoints, 2);
});

it("going over the limit blocks for longer", async () => {
  const limiter = new RateLimiterRedis({ ...options, blockDuration: 5000 });
  assert.deepEqual([await admits(limiter, 5), await admits(limiter)], [true, false]);
  await assertTtl("rlflx:ann", 5000);
});
