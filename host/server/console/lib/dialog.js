// Modal dialogs and passing messages.

import { byId, h } from "./dom.js";
import { button, form } from "./form.js";

const TOAST_MS = 5000;

/**
 * @param {string} title
 * @param {import("./dom.js").Child} content
 * @param {{required?: boolean, wide?: boolean}} options A required dialog stays until it is closed with a value.
 */
export function openDialog(title, content, { required = false, wide = false } = {}) {
  const dialog = h(
    "dialog",
    { "aria-label": title, class: wide ? "wide" : undefined },
    h("h2", {}, title),
    content,
  );
  if (!required) {
    const close = h("button.close.quiet", { type: "button", "aria-label": "Close" }, "×");
    close.onclick = () => dialog.close();
    dialog.append(close);
    const cancel = button("Cancel", () => dialog.close());
    dialog.querySelector("form > .actions")?.prepend(cancel);
  }
  dialog.oncancel = () => !required;
  dialog.onclose = () => {
    if (required && !dialog.returnValue) dialog.showModal();
    else dialog.remove();
  };
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}

/**
 * Asks before `act`, and shows why if it fails. Focus starts on Cancel.
 *
 * @param {{title: string, text: import("./dom.js").Child, details?: import("./dom.js").Child, verb: string, danger?: boolean}} question
 * @param {() => Promise<unknown>} act
 */
export function confirmThen({ title, text, details, verb, danger = false }, act) {
  const submit = async () => {
    await act();
    dialog.close();
  };
  const content = form(verb, submit, [h("p", {}, text), details], { danger });
  const dialog = openDialog(title, content, { wide: Boolean(details) });
}

/** @param {string} message @param {"good" | "bad"} tone */
export function toast(message, tone = "good") {
  const note = h("p.toast", { class: tone }, message);
  byId("toasts").replaceChildren(note);
  setTimeout(() => note.remove(), tone === "bad" ? 2 * TOAST_MS : TOAST_MS);
}
