// A server's warning stands above every page.

import assert from "node:assert/strict";
import { inBrowser, rows, sees } from "./browser.js";

await inBrowser(async (page) => {
  await page.goto("/#/caches");
  await rows(page, "default").waitFor();
  assert.ok(await page.locator("#exposed").isHidden());

  // A test listens only on loopback, where there is nothing to warn of.
  await page.route("/v1/admin/caches", async (route) => {
    const json = await (await route.fetch()).json();
    await route.fulfill({ json: { ...json, warnings: ["anyone can <b>read</b>"] } });
  });
  await page.goto("/console#/plugins");
  await sees(page, "This server is open to the network: anyone can <b>read</b>");
});
