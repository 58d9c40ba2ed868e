// What the scripts share: a browser on the server at WANE_URL, and that server's API.

import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { chromium } from "playwright-core";

/** @typedef {import("playwright-core").Page} Page */
/** @typedef {import("playwright-core").Locator} Locator */

/** How long to wait for what should happen at once. Only a failing test waits it out. */
const PATIENCE_MS = 60_000;

export const url =
  process.env.WANE_URL ?? assert.fail("set WANE_URL to a server that may be changed");

function executable() {
  const onPath = (process.env.PATH ?? "").split(delimiter).map((dir) => join(dir, "chromium"));
  const found = process.env.WANE_CHROMIUM || onPath.find(existsSync);
  return found ?? assert.fail("there is no chromium on PATH; install it, or set WANE_CHROMIUM");
}

/**
 * Runs `test` on a new page. An uncaught error or a violation of the content security policy
 * fails it.
 *
 * @param {(page: Page) => Promise<void>} test
 */
export async function inBrowser(test) {
  const browser = await chromium.launch({
    executablePath: executable(),
    args: [
      "--disable-gpu",
      "--disable-quic",
      "--host-resolver-rules=MAP cache.example.com 127.0.0.1",
    ],
  });
  const page = await browser.newPage({ baseURL: url, colorScheme: "light" });
  page.setDefaultTimeout(PATIENCE_MS);

  /** @type {string[]} */
  const faults = [];
  page.on("pageerror", (error) => faults.push(error.stack ?? error.message));
  page.on(
    "dialog",
    (dialog) => faults.push(`a script opened ${dialog.type()}`) && dialog.dismiss(),
  );
  page.on("console", (message) => {
    // The browser logs every answer that is an error, and the API gives some by design.
    const fromApi = message.location().url.startsWith(`${url}/v1/`);
    const offline = message.text().includes("ERR_INTERNET_DISCONNECTED");
    if (message.type() === "error" && !fromApi && !offline) faults.push(message.text());
  });
  await page.addInitScript(() =>
    addEventListener("securitypolicyviolation", (event) =>
      console.error(`${event.violatedDirective} blocked ${event.blockedURI}`),
    ),
  );

  try {
    await test(page);
    assert.deepEqual(faults, []);
  } catch (error) {
    console.error(faults, `\n${page.url()} shows:\n`, await page.locator("body").innerText());
    throw error;
  } finally {
    await browser.close();
  }
}

/** @param {string} method @param {string} path After `/v1`. @param {string | object} [body] */
export async function api(method, path, body) {
  const token = process.env.WANE_ADMIN_TOKEN;
  const response = await fetch(`${url}/v1${path}`, {
    method,
    body: typeof body === "object" ? JSON.stringify(body) : body,
    headers: token ? { Authorization: `Bearer ${token}` } : {},
  });
  const text = await response.text();
  assert.ok(response.ok, `${method} ${path}: ${text}`);
  return text;
}

/** @param {string} cache */
export const describe = async (cache) => JSON.parse(await api("GET", `/admin/caches/${cache}`));

/** @param {Page | Locator} within @param {string} name */
export const button = (within, name) => within.getByRole("button", { name, exact: true });
/** @param {Page | Locator} within @param {string} name */
export const link = (within, name) => within.getByRole("link", { name, exact: true });
/** @param {Page | Locator} within @param {string} label */
export const field = (within, label) => within.getByLabel(label, { exact: true });

/** Waits for visible text. @param {Page | Locator} within @param {string | RegExp} text */
export const sees = (within, text) =>
  within.getByText(text).filter({ visible: true }).first().waitFor();

/** The table rows that hold all of `texts`. @param {Page} page @param {string[]} texts */
export const rows = (page, ...texts) =>
  texts.reduce((found, hasText) => found.filter({ hasText }), page.locator("tbody tr"));

/** Presses the button of the topmost dialog, and waits until every dialog has closed. @param {Page} page @param {string} verb */
export async function submit(page, verb) {
  await button(page.locator("dialog").last(), verb).click();
  await page.waitForFunction(() => document.querySelector("dialog") === null);
}

/** Waits until the page has asked for `path` twice, so it has shown at least one answer. @param {Page} page @param {string} path */
export async function polled(page, path) {
  for (let times = 0; times < 2; times++) {
    await page.waitForResponse((response) => new URL(response.url()).pathname === path);
  }
}
