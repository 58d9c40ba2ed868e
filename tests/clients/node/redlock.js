// Redlock on one server.

import assert from "node:assert/strict";
import { it } from "node:test";
import Redlock, { ExecutionError } from "redlock";
import { assertTtl, concurrently, redis } from "./support.js";

const redlock = new Redlock([redis], { retryCount: 0 });

it("a lock on several resources takes all or none", async () => {
  const lock = await redlock.acquire(["a", "b"], 1_000_000);
  await assertTtl("b", 1000);
  await assert.rejects(redlock.acquire(["c", "b"], 1_000_000), ExecutionError);
  assert.deepEqual((await redis.keys("*")).sort(), ["a", "b"]);
  await lock.release();
  await redlock.acquire(["c", "b"], 1_000_000);
});

it("only the holder can extend or release a lock", async () => {
  const lock = await (await redlock.acquire(["a"], 1_000_000)).extend(2_000_000);
  await assertTtl("a", 2000);
  await redis.set("a", "a rival's token");
  await assert.rejects(lock.extend(1_000_000), ExecutionError);
  await assert.rejects(lock.release(), ExecutionError);
  assert.equal(await redis.get("a"), "a rival's token");
});

it("no update is lost", async () => {
  const patient = { retryCount: 10_000, retryDelay: 2, retryJitter: 2 };
  await concurrently(20, () =>
    redlock.using(["job"], 1_000_000, patient, async () => {
      await redis.set("n", Number(await redis.get("n")) + 1);
    }),
  );
  assert.equal(await redis.get("n"), "20");
});
