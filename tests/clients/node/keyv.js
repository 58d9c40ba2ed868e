// Keyv, which cache-manager and NestJS store through.

import assert from "node:assert/strict";
import { after, it } from "node:test";
import { createKeyv } from "@keyv/redis";
import { assertTtl, lifetimes, redis, url } from "./support.js";

const keyv = createKeyv(url, { namespace: "shop" });
keyv.on("error", assert.ifError);
after(() => keyv.disconnect());

it("many values are set, read and deleted together", async () => {
  await keyv.setMany([
    { key: "a", value: [1], ttl: 1_000_000 },
    { key: "b", value: "é" },
  ]);
  assert.deepEqual(await keyv.getMany(["a", "b", "c"]), [[1], "é", undefined]);
  await assertTtl("shop::a", 1000);
  await keyv.deleteMany(["a", "c"]);
  assert.deepEqual(await keyv.hasMany(["a", "b"]), [false, true]);
});

it("clearing a namespace leaves the other keys", async () => {
  await Promise.all([keyv.set("a", 1), redis.set("other", 1)]);
  assert.equal(await keyv.get("a"), 1);
  await keyv.clear();
  assert.deepEqual(await redis.keys("*"), ["other"]);
});

it("a value's role decides its lifetime", async () => {
  for (const [role, seconds] of lifetimes) {
    await keyv.set("user", { role }, 1_000_000);
    assert.deepEqual(await keyv.get("user"), { role });
    await assertTtl("shop::user", seconds);
  }
});
