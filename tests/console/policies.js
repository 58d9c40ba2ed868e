// The life of a policy: upload, try, use, shadow, promote, re-evaluate, roll back and delete.

import assert from "node:assert/strict";
import { api, button, describe, field, inBrowser, link, rows, sees, submit } from "./browser.js";

const LOGGED = "<img src=x onerror=alert(1)>";

/** @param {number} ms */
const plugin = (ms) => `(module
  (import "wane_v1" "log" (func $log (param i32 i32)))
  (memory (export "memory") 1)
  (data (i32.const 0) "${LOGGED}")
  (func (export "expiry_for_create") (result i64)
    (call $log (i32.const 0) (i32.const ${LOGGED.length}))
    (i64.const ${ms})))`;

await inBrowser(async (page) => {
  const dialog = page.getByRole("dialog");
  /** @param {string} name @param {string} text */
  async function pick(name, text) {
    const choosing = page.waitForEvent("filechooser");
    await button(page, "Choose a file").click();
    await (await choosing).setFiles({ name, mimeType: "text/plain", buffer: Buffer.from(text) });
  }
  /** @param {string} name @param {string} text */
  async function drop(name, text) {
    const dataTransfer = await page.evaluateHandle(
      ([name, text]) => {
        const transfer = new DataTransfer();
        transfer.items.add(new File([text], name));
        return transfer;
      },
      [name, text],
    );
    await page.locator(".drop").dispatchEvent("drop", { dataTransfer });
  }

  // A broken module is refused with the reason, and good ones can be picked or dropped.
  await page.goto("/");
  await link(page, "Plugins").click();
  await pick("broken.wat", "(module");
  await button(dialog, "Upload").click();
  await dialog.getByRole("alert").waitFor();
  await submit(page, "Cancel");
  await pick("brief.wat", plugin(1000));
  await submit(page, "Upload");
  await rows(page, "serving").waitFor();
  await link(page, "Plugins").click();
  await rows(page, "brief", "uploaded").waitFor();
  await drop("patient.wat", plugin(3_600_000));
  await submit(page, "Upload");

  await link(page, "Try it").click();
  await button(page, "Run").click();
  await sees(field(page, "On create"), "Expires in 1h");
  await sees(field(page, "On create"), LOGGED);

  // An entry of a new cache expires as its plugin says.
  await link(page, "Caches").click();
  await button(page, "New cache").click();
  await field(dialog, "Name").fill("default");
  await button(dialog, "Create").click();
  await sees(dialog, "exists already");
  await field(dialog, "Name").fill("orders");
  await field(dialog, "Plugin").selectOption("brief");
  await submit(page, "Create");
  await sees(page, "Nothing to expire");
  await link(page, "Events").click();
  await sees(page, /^Live$/);
  await api("PUT", "/caches/orders/entries/order:1", "paid");
  await rows(page, "order:1", "created").waitFor();
  await rows(page, "order:1", "expired").waitFor();

  // A shadow changes nothing until it is promoted.
  async function shadow() {
    await button(page, "Shadow a policy").click();
    await field(dialog, "Plugin").selectOption("patient");
    await field(dialog, "Sample, in percent of keys").fill("100");
    await submit(page, "Start");
  }
  await link(page, "Shadow").click();
  await shadow();
  await button(page, "Stop").click();
  await submit(page, "Stop shadow");
  await shadow();
  await api("PUT", "/caches/orders/entries/order:2", "paid");
  await rows(page, "order:2", "longer").first().waitFor();
  assert.equal((await describe("orders")).settings.policy.plugin, "brief");
  await button(page, "Promote").click();
  await submit(page, "Promote");
  await sees(page, "No run yet");
  assert.equal((await describe("orders")).settings.policy.plugin, "patient");

  // A new version reaches an existing entry only through re-evaluation.
  await api("POST", "/admin/caches/orders/clear");
  await api("PUT", "/caches/orders/entries/order:3", "paid");
  const hoursLeft = async () => {
    const entry = JSON.parse(await api("GET", "/admin/caches/orders/explain/order:3"));
    return Math.round(entry.expires_in_ms / 3_600_000);
  };
  await link(page, "patient").click();
  await rows(page, LOGGED).first().waitFor();
  await pick("rebuilt.wat", plugin(7_200_000));
  await sees(dialog, "This replaces version 1, at once for orders");
  await submit(page, "Upload");
  await sees(page, /Version 2$/);

  await link(page, "orders").click();
  await page.locator(".columns li", { hasText: /^≤ 1h\s*1$/ }).waitFor();
  await link(page, "Re-evaluate").click();
  await button(page, "Dry run").click();
  await sees(field(page, "Latest dry run"), /^done$/);
  await page.locator(".legend li", { hasText: /^Longer\s*1\s*100%$/ }).waitFor();
  assert.equal(await hoursLeft(), 1);
  await button(page, "Apply").click();
  await submit(page, "Re-evaluate");
  await sees(field(page, "Latest run"), /^done$/);
  assert.equal(await hoursLeft(), 2);

  await link(page, "patient").click();
  await button(page, "Roll back to version 1").click();
  await submit(page, "Roll back");
  await button(page, "Switch to version 2").waitFor();
  assert.equal(JSON.parse(await api("GET", "/admin/plugins/patient")).version, 1);

  // A plugin can be deleted once its cache is gone.
  await button(page, "Delete").click();
  await button(dialog, "Delete plugin").click();
  await sees(dialog.getByRole("alert"), "orders");
  await submit(page, "Cancel");
  await link(page, "orders").click();
  await link(page, "Overview").waitFor();
  await button(page, "Delete").click();
  await submit(page, "Delete cache");
  await rows(page, "default").waitFor();
  assert.equal(await rows(page, "orders").count(), 0);
  await page.goto("/#/plugins/patient");
  await button(page, "Delete").click();
  await submit(page, "Delete plugin");
  await rows(page, "brief").waitFor();
  assert.equal(await rows(page, "patient").count(), 0);

  // An origin's password is not shown, and saving the settings keeps it, but not for another host.
  const origin = "http://ada:s3cret@localhost:1/{key}";
  await api("PUT", "/admin/caches/pages", { origin });
  await page.goto("/#/caches/pages");
  await sees(page, "ada:***@localhost");
  await button(page, "Settings").click();
  await dialog.getByText("Other settings").click();
  const shown = await field(dialog, "As JSON").inputValue();
  assert.ok(!`${shown}${await page.content()}`.includes("s3cret"));
  await field(dialog, "As JSON").fill(shown.replace("localhost", "elsewhere"));
  await button(dialog, "Save").click();
  await sees(dialog.getByRole("alert"), "type its password");
  await field(dialog, "As JSON").fill(shown.replace("{key}", "v2/{key}"));
  await submit(page, "Save");
  assert.equal((await describe("pages")).settings.origin.url, origin.replace("{key}", "v2/{key}"));
});
