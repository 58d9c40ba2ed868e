// A longer TTL has the better hit ratio, and is seen to be mostly outdated before it is promoted.
// It is a hundred times as fast as an origin that changes every 30 s, with TTLs of 15 s and 10 min.

import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import { api, button, describe, field, inBrowser, link, rows, sees, submit } from "./browser.js";

const CHANGE_MS = 300;
const KEYS = 12;

// Each price changes at its own moment.
const origin = createServer(({ url = "" }, response) => {
  const phase = Number(/\d+$/.exec(url)) / KEYS;
  response.end(String(Math.floor(Date.now() / CHANGE_MS + phase)));
});
await once(origin.listen(0, "127.0.0.1").unref(), "listening");
const { port } = /** @type {import("node:net").AddressInfo} */ (origin.address());
const settings = { origin: `http://127.0.0.1:${port}/{key}`, policy: { ttl: "150ms" } };
await api("PUT", "/admin/caches/prices", settings);

let isReading = true;
/** @param {number} key */
async function keepReading(key) {
  while (isReading) {
    await api("GET", `/caches/prices/entries/price:${key}`);
    await sleep(30 + key);
  }
}

await inBrowser(async (page) => {
  const dialog = page.getByRole("dialog");
  await page.goto("/#/caches/prices");
  await sees(field(page, "Freshness"), "There is no estimate yet");
  await link(page, "Shadow").click();
  await button(page, "Shadow a policy").click();
  await field(dialog, "Time to live").fill("6s");
  await submit(page, "Start");
  await sees(field(page, "Estimates"), "There is no estimate of outdated hits yet");
  await rows(page, "policy.ttl", "150ms", "6s").waitFor();

  const readers = Array.from({ length: KEYS }, (_, key) => keepReading(key));
  await sees(field(page, "Estimates"), /and (\d{3}|[\d,]{5,}) reloads/);
  await sees(page, "Most of the candidate's hits would be outdated");
  /** The live policy's and the candidate's. @param {string} label */
  const percentages = async (label) =>
    (await rows(page, label).locator("strong").allInnerTexts()).map(Number.parseFloat);
  const [hits, outdated] = [await percentages("Hit ratio"), await percentages("Outdated hits")];
  assert.ok(hits[1] > hits[0], `hit ratios of ${hits}`);
  assert.ok(outdated[0] < 50 && outdated[1] > 50, `outdated hits of ${outdated}`);
  await rows(page, "Age of what was served")
    .getByText(/up to [\d.]+s$/)
    .waitFor();

  await button(page, "Promote").click();
  await sees(dialog, "Most of the candidate's hits would be outdated");
  await sees(dialog.getByRole("row", { name: "policy.ttl 150ms" }), "6s");
  await submit(page, "Cancel");
  assert.equal((await describe("prices")).settings.policy.ttl, "150ms");

  await link(page, "Overview").click();
  await rows(page, "price:")
    .getByText(/^[\d.]+%$/)
    .last()
    .waitFor();
  await sees(page.getByRole("group", { name: "Outdated hits" }), /^[\d.]+%$/);
  isReading = false;
  await Promise.all(readers);

  // The charts have their axes, and outlast a reload.
  const chart = field(page, "Reads per second").and(page.locator("figure"));
  await sees(chart, "60 min ago");
  const since = () => page.getByText("Recorded by this tab since").innerText();
  const before = await since();
  await page.reload();
  assert.equal(await since(), before);
  await button(page, "5 minutes").click();
  await sees(chart, "2.5 min ago");
  assert.ok(Number(await chart.locator(".y-axis span").first().innerText()) > 2);
  assert.match((await chart.locator(".line").getAttribute("d")) ?? "", /^M9\d/);

  await link(page, "Caches").click();
  await rows(page, "prices")
    .filter({ hasText: /%.*%.*%/ })
    .waitFor();
});
