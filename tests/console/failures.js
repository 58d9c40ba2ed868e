// A cache whose cluster is away says so, in the list and on its page.

import assert from "node:assert/strict";
import { inBrowser, link, rows, sees } from "./browser.js";

await inBrowser(async (page) => {
  await page.goto("/#/caches");
  await rows(page, "orders", "cluster failing").waitFor();
  assert.equal(await rows(page, "default", "failing").count(), 0);
  await link(page, "orders").click();
  await sees(page.getByRole("alert"), "Redis is unavailable");
});
