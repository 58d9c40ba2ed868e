// Shows the view that the URL's fragment names. A view's signal is aborted when it is left.

import { byId, h } from "./lib/dom.js";
import { keepRecording } from "./lib/history.js";
import { empty, heading } from "./lib/parts.js";
import { cachePage, TABS } from "./views/cache.js";
import { cachesPage } from "./views/caches.js";
import { pluginPage } from "./views/plugin.js";
import { pluginsPage } from "./views/plugins.js";
import { tryPage } from "./views/try.js";

const NAME = /^[\w-][\w.-]{0,63}$/;
const main = byId("main");
let visit = new AbortController();

/** @param {string[]} path @param {AbortSignal} signal */
function page([section, name, tab = "overview"], signal) {
  if (!name || NAME.test(name)) {
    if (section === "try") return tryPage(name, signal);
    if (section === "plugins") return name ? pluginPage(name, signal) : pluginsPage(signal);
    if (section === "caches" && !name) return cachesPage(signal);
    if (section === "caches" && TABS.has(tab)) return cachePage(name, tab, signal);
  }
  const home = h("a", { href: "#/caches" }, "Go to the caches");
  return [heading("Not found"), h("div.card", {}, empty("There is no such page", home))];
}

function show() {
  visit.abort();
  visit = new AbortController();
  for (const dialog of document.querySelectorAll("dialog")) {
    if (dialog.id !== "token") dialog.close();
  }
  const path = (location.hash.slice(2) || "caches").split("/");
  main.replaceChildren(...page(path, visit.signal));
  document.title = `${main.querySelector("h1")?.textContent} · Wane`;
  for (const link of document.querySelectorAll(".sections a")) {
    link.ariaCurrent = link.getAttribute("href") === `#/${path[0]}` ? "page" : null;
  }
}

addEventListener("hashchange", () => {
  const fromTab = document.activeElement?.closest(".tabs");
  show();
  const tab = fromTab && main.querySelector(".tabs [aria-current]");
  if (!tab) scrollTo(0, 0);
  (tab instanceof HTMLElement ? tab : main).focus({ preventScroll: true });
});

addEventListener("keydown", (event) => {
  if (event.key !== "/" || event.ctrlKey || event.metaKey) return;
  if (document.activeElement?.closest("input, textarea, select, dialog")) return;
  const search = main.querySelector("input[type=search]");
  if (!(search instanceof HTMLElement)) return;
  event.preventDefault();
  search.focus();
});

// A file that misses the drop zone would otherwise replace the console.
for (const kind of /** @type {const} */ (["dragover", "drop"])) {
  addEventListener(kind, (event) => {
    if (event.dataTransfer?.types.includes("Files")) event.preventDefault();
  });
}

byId("skip").onclick = () => main.focus();
keepRecording();
show();
