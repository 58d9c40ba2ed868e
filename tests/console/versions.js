// Settings are rolled back. A plugin's version is stored, shadowed and promoted, and one that keeps
// failing is warned of.

import assert from "node:assert/strict";
import { api, button, describe, field, inBrowser, link, rows, sees, submit } from "./browser.js";

/** @param {string} body */
const plugin = (body) => `(module (func (export "expiry_for_create") (result i64) ${body}))`;
const serving = async () => JSON.parse(await api("GET", "/admin/plugins/timer")).version;

const policy = { plugin: "timer", ttl: "1h" };
await api("PUT", "/admin/plugins/timer", plugin("(i64.const 60000)"));
await api("PUT", "/admin/caches/users", { policy });
await api("PUT", "/admin/caches/orders", { policy });
await api("PUT", "/admin/caches/orders", {
  policy: { plugin: "timer", ttl: "2h" },
  origin: "http://ada:s3cret@localhost:1/{key}",
});

await inBrowser(async (page) => {
  const dialog = page.getByRole("dialog");
  /** @param {string} body */
  async function store(body) {
    const file = { name: "timer.wat", mimeType: "text/plain", buffer: Buffer.from(plugin(body)) };
    await page.locator("input[type=file]").setInputFiles(file);
    await field(dialog, "Put it in service now").uncheck();
    await submit(page, "Upload");
    await rows(page, "not in service").waitFor();
  }

  await page.goto("/#/caches/orders/versions");
  await rows(page, "policy.ttl: 1h → 2h", "ada:***@localhost", "current").waitFor();
  await button(page, "Roll back to version 1").click();
  await dialog.getByRole("row", { name: "policy.ttl 2h 1h" }).waitFor();
  assert.ok(!(await page.content()).includes("s3cret"));
  await submit(page, "Roll back");
  await button(page, "Roll back to version 2").waitFor();
  assert.deepEqual((await describe("orders")).settings.policy, policy);

  await page.goto("/#/plugins/timer");
  await store("(i64.const 120000)");
  await button(page, "Shadow version 2").click();
  await field(dialog, "Cache").selectOption("orders");
  await submit(page, "Start");
  await page.getByRole("row", { name: "plugin version 1 2" }).waitFor();
  await api("PUT", "/caches/orders/entries/order:1", "paid");
  await rows(page, "order:1", "longer").waitFor();
  assert.equal(await serving(), 1);
  await button(page, "Promote").click();
  await sees(dialog, "Version 2 of timer also goes into service for users");
  await submit(page, "Promote");
  assert.equal(await serving(), 2);

  // Any version can be chosen in the cache's own dialog.
  await link(page, "Shadow").click();
  await button(page, "Shadow a policy").click();
  await field(dialog, "Plugin version").selectOption("1");
  await submit(page, "Start");
  await page.getByRole("row", { name: "plugin version 2 1" }).waitFor();

  await link(page, "timer").first().click();
  await store("unreachable");
  await button(page, "Promote version 3").click();
  await submit(page, "Promote");
  for (let key = 0; (await describe("orders")).plugin_failure === undefined; key += 50) {
    assert.ok(key < 5000, "the plugin's failures are not reported");
    const keys = Array.from({ length: 50 }, (_, index) => key + index);
    await Promise.all(keys.map((key) => api("PUT", `/caches/orders/entries/${key}`, "v")));
  }
  await link(page, "Caches").click();
  await rows(page, "orders", "plugin failing").waitFor();
  assert.equal(await rows(page, "users", "failing").count(), 0);
  await link(page, "orders").click();
  await link(page.getByRole("alert"), "See its log").waitFor();
});
