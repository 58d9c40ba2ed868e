// Keeps the admin token for as long as the browser's tab lives, and asks for it.

import { openDialog } from "./dialog.js";
import { byId, h } from "./dom.js";
import { field, form } from "./form.js";

const STORED = "wane.token";

/** @type {string | null} */
let current = null;
/** @type {Promise<void> | undefined} */
let asking;

export const token = () => current;

/** @param {string | null} value */
function keep(value) {
  current = value;
  byId("forget").hidden = value === null;
  try {
    if (value === null) sessionStorage.removeItem(STORED);
    else sessionStorage.setItem(STORED, value);
  } catch {
    // Storage is switched off, so the token lasts until the page is reloaded.
  }
}

/** Resolves once there is a new token. All who wait share one prompt. */
export function askForToken({ refused = false } = {}) {
  asking ??= new Promise((resolve) => {
    keep(null);
    const input = h("input", { type: "password", required: true, autocomplete: "off" });
    const content = form("Continue", submit, [
      h("p", {}, "This server needs its ", h("code", {}, "WANE_ADMIN_TOKEN"), "."),
      field("Admin token", input, "It is kept in this tab only, until you close it."),
      refused && h("p.notice.bad", { role: "alert" }, "The server did not accept that token."),
    ]);
    const dialog = openDialog("Enter the token", content, { required: true });
    dialog.id = "token";

    function submit() {
      // A header is bytes, and the server has its token in UTF-8.
      const bytes = new TextEncoder().encode(input.value.trim());
      if (bytes.some((byte) => byte < 0x20)) throw new Error("a token has no control characters");
      keep(String.fromCharCode(...bytes));
      asking = undefined;
      dialog.close("done");
      resolve();
    }
  });
  return asking;
}

try {
  keep(sessionStorage.getItem(STORED));
} catch {
  // As in `keep`.
}

byId("forget").onclick = () => {
  keep(null);
  location.reload();
};
