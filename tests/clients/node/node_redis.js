// What applications do with node-redis. tests/e2e/redis_clients.rs starts the server.

import assert from "node:assert/strict";
import { afterEach, beforeEach, describe, it } from "node:test";
import { createClient, RESP_TYPES, WatchError } from "redis";

const { WANE_RESP_PORT: port, WANE_DATA_TOKEN: password } = process.env;
assert(port && password, "set WANE_RESP_PORT and WANE_DATA_TOKEN");
const PATIENCE_SECONDS = 60;

/**
 * @param {number} ttl
 * @param {number} seconds
 */
function assertAbout(ttl, seconds) {
  assert(ttl <= seconds && ttl > seconds - PATIENCE_SECONDS, `${ttl} is not about ${seconds}`);
}

/** @type {[string, number, {RESP?: 2}][]} */
const protocols = [
  ["by default", 3, {}],
  ["in RESP2", 2, { RESP: 2 }],
];

for (const [title, version, protocol] of protocols) {
  describe(title, { timeout: 2 * PATIENCE_SECONDS * 1000 }, () => {
    /** @type {{isOpen: boolean, destroy(): void}[]} */
    const opened = [];

    /** @param {{database?: number, password?: string}} options */
    function connect(options = {}) {
      const client = createClient({
        socket: { host: "127.0.0.1", port: Number(port), reconnectStrategy: false },
        name: "shop",
        password,
        ...protocol,
        ...options,
      });
      opened.push(client);
      return client.connect();
    }

    /** @type {Awaited<ReturnType<typeof connect>>} */
    let client;

    beforeEach(async () => {
      client = await connect();
      await client.flushAll();
    });

    afterEach(() => {
      for (const each of opened.splice(0)) if (each.isOpen) each.destroy();
    });

    it("the handshake sets the protocol and the name", async () => {
      assert.equal((await client.hello()).proto, version);
      assert.equal(await client.clientGetName(), "shop");
      assert.match(await client.info("server"), /^redis_version:7\./m);
    });

    it("a wrong or missing password is refused", async () => {
      await assert.rejects(connect({ password: "wrong" }), /WRONGPASS/);
      await assert.rejects(connect({ password: undefined }), /NOAUTH/);
    });

    it("databases are apart", async () => {
      const other = await connect({ database: 1 });
      await other.set("a", "one");
      assert.deepEqual([await client.get("a"), await other.get("a")], [null, "one"]);
    });

    it("values are text, bytes or numbers", async () => {
      await client.mSet({ text: "é\r\n", n: "1" });
      assert.deepEqual(await client.mGet(["text", "absent"]), ["é\r\n", null]);
      assert.equal(await client.incrBy("n", 4), 5);
      assert.equal(await client.incrByFloat("n", 0.5), "5.5");
      const bytes = Buffer.alloc(1 << 20, Buffer.from([0, 255, 13, 10]));
      await client.set("bytes", bytes);
      const binary = client.withTypeMapping({ [RESP_TYPES.BLOB_STRING]: Buffer });
      assert.deepEqual(await binary.get("bytes"), bytes);
      assert.equal(await client.del(["text", "bytes", "absent"]), 2);
    });

    it("deadlines are set, read and removed", async () => {
      await client.set("a", "1", { expiration: { type: "EX", value: 1000 } });
      await client.set("a", "2", { expiration: "KEEPTTL" });
      assertAbout(await client.ttl("a"), 1000);
      assert.equal(await client.expire("a", 10, "GT"), 0);
      assert.equal(await client.expireAt("a", new Date("2100-01-01")), 1);
      assert.equal(await client.expireTime("a"), Date.parse("2100-01-01") / 1000);
      assert.equal(await client.persist("a"), 1);
      assert.equal(await client.ttl("a"), -1);
    });

    it("a plugin decides the lifetime", async () => {
      const orders = await connect({ database: 2 });
      await orders.set("order", JSON.stringify({ status: "closed" }));
      assertAbout(await orders.ttl("order"), 3600);
    });

    it("pipelined commands are answered in order", async () => {
      const counts = Array.from({ length: 5000 }, (_, index) => index + 1);
      assert.deepEqual(await Promise.all(counts.map(() => client.incr("n"))), counts);
    });

    it("a transaction runs unless a watched key has changed", async () => {
      await client.watch("a");
      assert.deepEqual(await client.multi().set("a", "1").incr("a").exec(), ["OK", 2]);
      await client.watch("a");
      await (await connect()).set("a", "theirs");
      await assert.rejects(client.multi().set("a", "ours").exec(), WatchError);
      assert.equal(await client.get("a"), "theirs");
    });

    it("a scan finds every match", async () => {
      const users = Array.from({ length: 500 }, (_, index) => `user:${index}`);
      await client.mSet(Object.fromEntries([...users, "other"].map((key) => [key, "1"])));
      const found = [];
      for await (const keys of client.scanIterator({ MATCH: "user:*", COUNT: 7 })) {
        found.push(...keys);
      }
      assert.deepEqual(new Set(found), new Set(users));
    });

    it("one of many rivals gets a lock", async () => {
      const rivals = await Promise.all(Array.from({ length: 8 }, () => connect()));
      const replies = await Promise.all(
        rivals.map((rival, index) =>
          rival.set("job", index, { condition: "NX", expiration: { type: "EX", value: 1000 } }),
        ),
      );
      assert.deepEqual(replies.filter(Boolean), ["OK"]);
      assert.equal(await client.get("job"), String(replies.indexOf("OK")));
    });

    it("an expiry is announced", async () => {
      await client.configSet("notify-keyspace-events", "Ex");
      const listener = await connect();
      const announced = new Promise((resolve, reject) => {
        listener
          .subscribe("__keyevent@0__:expired", resolve)
          .then(() => client.pSetEx("session", 20, "1"))
          .catch(reject);
      });
      assert.equal(await announced, "session");
      await listener.unsubscribe();
      assert.equal(await listener.get("session"), null);
    });

    it("a list is refused, and the connection lives on", async () => {
      await assert.rejects(client.lPush("a", "1"), /unknown command 'LPUSH'/);
      assert.equal(await client.ping(), "PONG");
    });
  });
}
