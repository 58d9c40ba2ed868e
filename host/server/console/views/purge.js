// Removing or expiring the entries with a tag or a prefix.

import { dataPath, request } from "../lib/api.js";
import { inQuery, parseEscaped } from "../lib/bytes.js";
import { openDialog, toast } from "../lib/dialog.js";
import { field, form, input, select } from "../lib/form.js";
import { count } from "../lib/format.js";

/** @param {string} cache @param {{tag?: string, prefix?: string}} start @param {() => void} changed */
export function purge(cache, { tag, prefix }, changed) {
  const by = select(["tag", "prefix"], prefix ? "prefix" : "tag");
  const text = input(tag ?? prefix, { class: "mono" });
  const how = select(["remove", "expire"], "remove");

  async function submit() {
    const given =
      by.value === "tag" ? encodeURIComponent(text.value) : inQuery(parseEscaped(text.value));
    const query = `${by.value}=${given}&soft=${how.value === "expire"}`;
    const { purged } = await (await request("POST", `${dataPath(cache)}/purge?${query}`)).json();
    dialog.close();
    toast(`Purged ${count(purged)} ${purged === 1 ? "entry" : "entries"}`);
    changed();
  }

  const fields = [
    field("Purge by", by),
    field("Tag or prefix", text),
    field("What to do", how, "An expired value can still be served within its stale windows"),
  ];
  const dialog = openDialog("Purge entries", form("Purge", submit, fields, { danger: true }));
}
