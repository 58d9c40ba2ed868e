// What applications do with ioredis.

import assert from "node:assert/strict";
import { once } from "node:events";
import { it } from "node:test";
import { assertTtl, concurrently, lifetimes, redis } from "./support.js";

it("a transaction reports each command's result", async () => {
  const results = await redis.multi().set("a", "text").incr("a").sadd("s", "x", "y").exec();
  assert.deepEqual(
    results?.map(([error, reply]) => error?.message ?? reply),
    ["OK", "ERR value is not an integer or out of range", 2],
  );
});

it("a script is atomic, also on many connections", async (test) => {
  const addOne = "return redis.call('SET', KEYS[1], (redis.call('GET', KEYS[1]) or 0) + 1)";
  await concurrently(4, async () => {
    const own = redis.duplicate();
    test.after(() => own.disconnect());
    await concurrently(50, () => own.eval(addOne, 1, "n"));
  });
  assert.equal(await redis.get("n"), "200");
});

it("streams scan the keys, a hash and a set", async () => {
  const names = Array.from({ length: 600 }, (_, number) => `name:${number}`);
  const pairs = Object.fromEntries(names.map((name) => [name, name]));
  await redis.pipeline().mset(pairs).hset("hash", pairs).sadd("set", names).exec();
  const keys = redis.scanStream({ match: "name:*", count: 100 });
  for (const stream of [keys, redis.hscanStream("hash"), redis.sscanStream("set")]) {
    assert.deepEqual(new Set((await stream.toArray()).flat()), new Set(names));
  }
});

it("a binary message reaches a pattern's subscriber", async (test) => {
  const listener = redis.duplicate();
  test.after(() => listener.disconnect());
  await listener.psubscribe("room#*");
  const heard = once(listener, "pmessageBuffer");
  const message = Buffer.from([0x93, 0, 0xff]);
  assert.equal(await redis.publish("room#1", message), 1);
  assert.deepEqual(await heard, ["room#*", Buffer.from("room#1"), message]);
});

it("a hash's role decides its lifetime", async () => {
  for (const [role, seconds] of lifetimes) {
    await redis.multi().hset("user", { name: "Ann", role }).expire("user", 1000).exec();
    assert.deepEqual(await redis.hgetall("user"), { name: "Ann", role });
    await assertTtl("user", seconds);
  }
  const [role, seconds] = lifetimes[0];
  await redis.hset("user", { role });
  await assertTtl("user", seconds);
});
