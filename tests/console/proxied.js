// The console can make a change from behind a proxy.

import { button, field, inBrowser, sees, submit } from "./browser.js";

await inBrowser(async (page) => {
  await page.goto("/#/caches");
  await button(page, "New cache").click();
  await field(page, "Name").fill("proxied");
  await submit(page, "Create");
  await sees(page, "proxied");
});
