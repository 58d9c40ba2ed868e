// An edit changes only what was edited. tests/e2e/console.rs has put a hash in Redis's database 1.

import assert from "node:assert/strict";
import { api, button, field, inBrowser, link, sees, submit, url } from "./browser.js";

/** @param {string} key */
const entry = (key) => `${url}/v1/caches/default/entries/${key}`;
/** @param {string} key */
const stored = async (key) => Buffer.from(await (await fetch(entry(key))).arrayBuffer());
/** @param {string} key */
const explain = async (key, cache = "default") =>
  JSON.parse(await api("GET", `/admin/caches/${cache}/explain/${key}`));
/** @param {{expires_in_ms: number}} entry */
const minutesLeft = ({ expires_in_ms }) => Math.ceil(expires_in_ms / 60_000);

const ORDER = '{"id":9007199254740993,"note":"a,{b","items":[]}';
const BINARY = Buffer.from("\xff\\x41\r\n\0old", "latin1");
const LONG = `\ufeff${"é".repeat(1000)}old`;
for (const [key, body] of Object.entries({ order: ORDER, binary: BINARY, long: LONG })) {
  await fetch(`${entry(key)}?ttl=10m`, { method: "PUT", body, headers: { "Wane-Tags": "a, b" } });
}

await inBrowser(async (page) => {
  const dialog = page.getByRole("dialog").last();
  const value = field(dialog, "Value");
  /** @param {string} key */
  async function edit(key) {
    await button(page, key).click();
    await button(dialog, "Edit").click();
    await field(dialog, "Time to live").waitFor();
  }
  /** @param {string} old @param {string} fresh */
  const replace = async (old, fresh) => value.fill((await value.inputValue()).replace(old, fresh));
  async function save() {
    await button(dialog, "Save").click();
    await field(page, "Edit the entry").waitFor({ state: "detached" });
    await submit(page, "Close");
  }

  await page.goto("/#/caches/default/keys");
  await button(page, "order").click();
  assert.equal(
    await dialog.locator(".well.tall").innerText(),
    '{\n  "id": 9007199254740993,\n  "note": "a,{b",\n  "items": []\n}',
  );
  await button(dialog, "As stored").click();
  await sees(dialog, ORDER);
  await submit(page, "Close");

  await edit("order");
  await replace("[]", "[1");
  await sees(dialog, "This was JSON, and is not any more");
  await replace("[1", "[1]");
  await save();
  const order = await explain("order");
  assert.deepEqual(
    [order.value, order.tags, minutesLeft(order)],
    [ORDER.replace("[]", "[1]"), ["a", "b"], 10],
  );

  await edit("binary");
  await replace("old", "new");
  await field(dialog, "Time to live").fill("20m");
  await save();
  assert.deepEqual(await stored("binary"), Buffer.from("\xff\\x41\r\n\0new", "latin1"));
  assert.equal(minutesLeft(await explain("binary")), 20);

  await edit("long");
  assert.equal((await explain("long")).hits, 0);
  await button(dialog, "Load the value to edit it").click();
  await replace("old", "new");
  await save();
  assert.deepEqual(await stored("long"), Buffer.from(LONG.replace("old", "new")));

  await edit("order");
  await value.fill("mine");
  await api("PUT", "/caches/default/entries/order", "theirs");
  await button(dialog, "Save").click();
  await sees(dialog.getByRole("alert"), "has changed");
  assert.equal(String(await stored("order")), "theirs");

  await page.goto("/#/caches/default.1/keys");
  await edit("session");
  await sees(dialog, "This is a Redis hash or set");
  assert.equal(await value.count(), 0);
  await field(dialog, "Time to live").fill("30m");
  await save();
  assert.equal(minutesLeft(await explain("session", "default.1")), 30);

  // An undeclared database has no settings to change.
  await link(page, "Change those of default").waitFor();
  assert.equal(await button(page, "Settings").count(), 0);
  await link(page, "Versions").click();
  await link(page, "See the versions of default").waitFor();
});
