// A policy for a Django application's pickled values is written, previewed and applied.
// tests/e2e/console.rs runs the application before this and after it.

import assert from "node:assert/strict";
import { button, describe, field, inBrowser, link, rows, sees, submit } from "./browser.js";

await inBrowser(async (page) => {
  const dialog = page.getByRole("dialog");
  const [config, check, preview] = ["Plugin config", "Config check", "Preview"].map((label) =>
    field(dialog, label),
  );
  await page.goto("/#/caches/default");
  await button(page, "Settings").click();

  // The plugin says how it is used, and a mistake is marked as it is typed.
  await field(dialog, "Plugin").selectOption("cel");
  await sees(dialog, "Common Expression Language");
  await config.fill("key.contains('price:')\n  ? nevr : default");
  await sees(check, "unknown variable `nevr`");
  assert.equal(await check.locator("mark").innerText(), "nevr");
  assert.equal(await config.getAttribute("aria-invalid"), "true");
  await button(dialog, "Use this example").click();
  await sees(check, "cel accepts this config");
  await config.fill((await config.inputValue()).replace("'5s'", "'20m'"));

  // The preview names each thing that is in the policy's way.
  await sees(preview, "A client's TTL pins an entry");
  await field(dialog, "Client TTLs").selectOption("shorten");
  await sees(preview, "it is in pickle; set `decode` to `auto`");
  await rows(page, "session:root", "unreadable", "Expires in 1h").waitFor();
  await field(dialog, "Decode values").selectOption("auto");
  await rows(page, "session:root", '"role":"admin"', "Expires in 10m", "branch 1").waitFor();
  await rows(page, "search:none", "Expires in 20m", "branch 2").waitFor();
  await rows(page, "price:ACME", "branch 3").waitFor();
  await rows(page, "session:guest", "<img src=x onerror=alert(1)>", "Expires in 1h").waitFor();
  assert.equal(await preview.locator(".notice").count(), 0);

  await field(dialog, "Preview keys that start with").fill(":1:search");
  await rows(page, "session:root").waitFor({ state: "detached" });
  await rows(page, "search:none").waitFor();

  assert.deepEqual((await describe("default")).settings.policy, {});
  await submit(page, "Save");

  await link(page, "Keys").click();
  await rows(page, "session:root").getByRole("button").first().click();
  await sees(dialog, "from pickle");
  await sees(dialog, '"role": "admin"');
  await sees(field(dialog, "On create"), "Reason: branch 1");
});
