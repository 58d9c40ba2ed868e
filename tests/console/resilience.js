// Floods, outages, settings that the form has no field for, themes and a narrow screen.

import assert from "node:assert/strict";
import { api, button, field, inBrowser, link, rows, sees, submit } from "./browser.js";

const NAME = "n".repeat(64);
const CACHE = `/admin/caches/${NAME}`;
const SETTINGS = `{"max_ttl": "1d", "policies": {"brief": {"ttl": "5s"}}, "policy": {
  "plugin": "ids", "config": {"id": 9007199254740993}, "on_create": "1h"}}`;

/** @param {string} key */
const put = (key) => api("PUT", `/caches/${NAME}/entries/${key}`, "v");
const settings = async () => (await api("GET", CACHE)).split('"stats"')[0];

await api(
  "PUT",
  "/admin/plugins/ids",
  '(module (func (export "expiry_for_create") (result i64) (i64.const 3600000)))',
);
await api("PUT", CACHE, SETTINGS);

await inBrowser(async (page) => {
  // Saving changes nothing that was not edited.
  const before = await settings();
  await page.goto(`/#/caches/${NAME}/events`);
  await button(page, "Settings").click();
  await field(page, "Max memory").fill("plenty");
  await button(page, "Save").click();
  await sees(page.getByRole("dialog").getByRole("alert"), "max_memory");
  await field(page, "Max memory").fill("64MiB");
  await submit(page, "Save");
  assert.equal(await settings(), before.replace("512MiB", "64MiB"));

  await link(page, "Shadow").click();
  await button(page, "Shadow a policy").click();
  await submit(page, "Start");
  await sees(page, "9007199254740993");
  await link(page, "Events").click();

  // The list of events is bounded, and holds still while it is paused.
  await sees(page, /^Live$/);
  for (let number = 0; number < 250; number++) await put(`key:${number}`);
  await rows(page, "key:249").waitFor();
  assert.equal(await rows(page).count(), 200);
  await button(page, "Pause").click();
  await put("late");
  await sees(page, "1 new");
  assert.equal(await rows(page, "late").count(), 0);
  await button(page, "Resume").click();
  await rows(page, "late").waitFor();

  // A stream that ends is opened again, and the gap is marked.
  await api("DELETE", CACHE);
  await sees(page, "There is no such cache");
  await api("PUT", CACHE, SETTINGS);
  await sees(page, "The stream broke off");
  await sees(page, /^Live$/);
  await put("k".repeat(500));
  await rows(page, "kkk").waitFor();

  // While the server is away, what was loaded stays, and the rest says so.
  await link(page, "Caches").click();
  await rows(page, "default").waitFor();
  await page.context().setOffline(true);
  await sees(page, "The server is not answering");
  assert.equal(await rows(page, "default").count(), 1);
  await link(page, "Plugins").click();
  await sees(page, "Cannot reach the server");
  await page.context().setOffline(false);
  await rows(page, "field-rules").waitFor();
  await page.getByText("The server is not answering").waitFor({ state: "hidden" });

  // The theme follows the system until one is chosen.
  const background = () =>
    page.evaluate(() => getComputedStyle(document.documentElement).backgroundColor);
  const light = await background();
  await page.emulateMedia({ colorScheme: "dark" });
  assert.notEqual(await background(), light);
  await field(page, "Theme").selectOption("light");
  await page.reload();
  assert.equal(await background(), light);

  await page.setViewportSize({ width: 375, height: 700 });
  for (const [path, text] of [
    ["caches", "Hit ratio"],
    [`caches/${NAME}`, "Entries by time left"],
    [`caches/${NAME}/keys`, "kkk"],
    [`caches/${NAME}/shadow`, "No shadow is running"],
    [`caches/${NAME}/versions`, "current"],
    ["plugins/ids", "serving"],
    ["try", "No answers yet"],
    ["caches/..", "There is no such page"],
  ]) {
    await page.goto(`/#/${path}`);
    await sees(page, text);
    const overflowing = await page.evaluate(() =>
      [...document.querySelectorAll("html, .table")].some(
        (box) => box.scrollWidth > box.clientWidth,
      ),
    );
    assert.ok(!overflowing, `${path} is wider than the screen`);
  }
});
