// A server with tokens, used without a mouse.

import assert from "node:assert/strict";
import { api, button, describe, field, inBrowser, link, polled, rows, sees } from "./browser.js";

const { WANE_ADMIN_TOKEN: admin = "", WANE_DATA_TOKEN: data = "" } = process.env;

await inBrowser(async (page) => {
  const { keyboard } = page;
  const dialog = page.getByRole("dialog");
  page.on("request", (request) => assert.ok(!request.url().includes(admin)));

  /** @param {import("./browser.js").Locator} target */
  const focused = (target) => target.and(page.locator(":focus")).waitFor();

  /** @param {import("./browser.js").Locator} target */
  async function tabTo(target) {
    await target.waitFor();
    for (let presses = 0; presses < 50; presses++) {
      if (await target.evaluate((element) => element === document.activeElement)) {
        const outline = await target.evaluate((element) => getComputedStyle(element).outlineStyle);
        assert.notEqual(outline, "none");
        return;
      }
      await keyboard.press("Tab");
    }
    assert.fail(`Tab does not reach ${target}`);
  }
  /** @param {import("./browser.js").Locator} target */
  async function activate(target) {
    await tabTo(target);
    await keyboard.press("Enter");
  }
  /** @param {string} token */
  async function enter(token) {
    await focused(field(dialog, "Admin token"));
    await keyboard.type(`${token}\n`);
  }

  await page.goto("/");
  await enter("wrong");
  await sees(dialog, "did not accept that token");
  await enter(data);
  await sees(page, "data token cannot use admin routes");
  await activate(button(page, "Use another token"));
  await enter(admin);
  await rows(page, "default").waitFor();
  await page.reload();
  await rows(page, "default").waitFor();
  assert.ok(!(await page.evaluate(() => JSON.stringify(localStorage))).includes(admin));

  // What is being typed outlasts the polling behind the dialog.
  await activate(button(page, "New cache"));
  await focused(field(dialog, "Name"));
  await keyboard.type("sess");
  await polled(page, "/v1/admin/caches");
  await keyboard.type("ions");
  await tabTo(field(dialog, "Time to live"));
  await keyboard.type("1h\n");
  await sees(page, "Nothing to expire");
  assert.equal((await describe("sessions")).settings.policy.ttl, "1h");

  // The stream of events carries the token too.
  await activate(link(page, "Events"));
  await sees(page, /^Live$/);
  await focused(link(page, "Events"));
  await api("PUT", "/caches/sessions/entries/ada", "here");
  await rows(page, "ada", "created").waitFor();

  await activate(link(page, "Keys"));
  await page.getByRole("searchbox").waitFor();
  await keyboard.press("/");
  await keyboard.type("ad");
  assert.equal(await page.getByRole("searchbox").inputValue(), "ad");
  await activate(button(page, "ada"));
  await sees(dialog, "fixed rule");
  await keyboard.press("Escape");
  await focused(button(page, "ada"));

  // Enter alone never confirms a loss.
  await activate(button(page, "Delete"));
  await focused(button(dialog, "Cancel"));
  await keyboard.press("Escape");

  await activate(button(page, "Forget token"));
  await sees(dialog, "WANE_ADMIN_TOKEN");
  assert.equal(await page.evaluate(() => sessionStorage.length), 0);
});
