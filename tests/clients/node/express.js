// An Express application with connect-redis for sessions and rate-limit-redis for limits.

import assert from "node:assert/strict";
import { once } from "node:events";
import { after, it } from "node:test";
import { RedisStore as SessionStore } from "connect-redis";
import express from "express";
import { rateLimit } from "express-rate-limit";
import session from "express-session";
import { RedisStore as LimitStore } from "rate-limit-redis";
import { createClient } from "redis";
import { assertTtl, concurrently, lifetimes, redis, url } from "./support.js";

const client = await createClient({ url }).connect();
const sessions = new SessionStore({ client });
const limiter = rateLimit({
  windowMs: 1_000_000,
  limit: 5,
  store: new LimitStore({ sendCommand: (...command) => client.sendCommand(command) }),
});

const app = express();
app.get("/limited", limiter, (_, response) => response.end());
app.use(
  session({
    store: sessions,
    secret: "only for this test",
    resave: false,
    saveUninitialized: false,
    cookie: { maxAge: 1_000_000 },
  }),
);
app.put("/:role", (request, response) => {
  Object.assign(request.session, { role: request.params.role });
  response.end();
});
app.get("/", (request, response) => response.json(request.session));
app.delete("/", (request, response) => request.session.destroy(() => response.end()));

const server = app.listen(0, "127.0.0.1");
await once(server, "listening");
const { port } = /** @type {import("node:net").AddressInfo} */ (server.address());
after(() => {
  server.close();
  client.destroy();
});

/**
 * Waits for the whole body, since express-session holds its end back until the store has answered.
 * @param {string} method
 * @param {string} path
 */
async function ask(method, path, cookie = "") {
  const response = await fetch(`http://127.0.0.1:${port}${path}`, { method, headers: { cookie } });
  const { status, headers } = response;
  return { status, cookie: headers.get("set-cookie")?.split(";")[0], body: await response.text() };
}

it("a session lasts by its role, also when it is touched, until it is destroyed", async () => {
  for (const [role, seconds] of lifetimes) {
    const { cookie } = await ask("PUT", `/${role}`);
    await assertTtl("sess:*", seconds);
    assert.equal(JSON.parse((await ask("GET", "/", cookie)).body).role, role);
    await assertTtl("sess:*", seconds);
    await ask("DELETE", "/", cookie);
    assert.equal(JSON.parse((await ask("GET", "/", cookie)).body).role, undefined);
  }
});

it("sessions are counted and cleared without the other keys", async () => {
  await redis.set("other", 1);
  await concurrently(3, () => ask("PUT", "/member"));
  assert.equal(await sessions.length(), 3);
  await sessions.clear();
  assert.deepEqual(await redis.keys("*"), ["other"]);
});

it("exactly the limit gets through, until the caller is forgiven", async () => {
  const statuses = (await concurrently(8, () => ask("GET", "/limited"))).map((it) => it.status);
  assert.deepEqual(statuses.sort(), [200, 200, 200, 200, 200, 429, 429, 429]);
  await assertTtl("rl:127.0.0.1", 1000);
  assert.equal((await limiter.getKey("127.0.0.1"))?.totalHits, 8);
  await limiter.resetKey("127.0.0.1");
  assert.equal((await ask("GET", "/limited")).status, 200);
});
