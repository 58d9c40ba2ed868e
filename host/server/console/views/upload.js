// Takes a plugin's file, dropped or picked, and uploads it once its name is confirmed.

import { pluginPath, request } from "../lib/api.js";
import { openDialog, toast } from "../lib/dialog.js";
import { h } from "../lib/dom.js";
import { button, field, form, input, NAME_RULE } from "../lib/form.js";
import { size } from "../lib/format.js";

/**
 * @typedef {object} Target
 * @property {string} [name] The plugin to replace. Without one, the file suggests a name.
 * @property {() => PluginSummary[]} known
 * @property {(name: string) => void} uploaded
 */

/** @param {Target} target */
export function dropZone(target) {
  const picker = h("input", { type: "file", accept: ".wasm,.wat", hidden: true });
  const zone = h(
    "div.drop",
    {},
    h(
      "div.grow",
      {},
      h("strong", {}, target.name ? "Upload a new version" : "Upload a plugin"),
      h("p.muted", {}, "Drop a .wasm or .wat file here."),
    ),
    button("Choose a file", () => picker.click()),
    picker,
  );
  picker.onchange = () => {
    const file = picker.files?.[0];
    if (file) confirmUpload(file, target);
    // Or picking the same file again, after a rebuild, would be no change.
    picker.value = "";
  };
  zone.ondragover = () => zone.classList.add("over");
  zone.ondragleave = () => zone.classList.remove("over");
  zone.ondrop = ({ dataTransfer }) => {
    zone.classList.remove("over");
    const files = dataTransfer?.files ?? [];
    if (files.length === 1) confirmUpload(files[0], target);
    else toast("Drop one file at a time.", "bad");
  };
  return zone;
}

/** @param {File} file @param {Target} target */
function confirmUpload(file, target) {
  const suggested = file.name.replace(/\.(wasm|wat)$/i, "").replace(/[^\w.-]+/g, "-");
  const name = input(target.name ?? suggested, { ...NAME_RULE, readonly: Boolean(target.name) });
  const warning = h("p.notice.warn");
  const goLive = h("input", { type: "checkbox", checked: true });
  const choice = h("label.row", {}, goLive, "Put it in service now");
  const later = h("p.notice", {}, "It is only stored. You can then shadow it, and promote it.");
  function warn() {
    const old = target.known().find((plugin) => plugin.name === name.value);
    choice.hidden = !old;
    warning.hidden = !old || !goLive.checked;
    later.hidden = !old || goLive.checked;
    const users = old?.used_by.length ? `, at once for ${old.used_by.join(", ")}` : "";
    warning.textContent = `This replaces version ${old?.version}${users}. You can roll back.`;
  }
  name.oninput = goLive.oninput = warn;
  warn();

  async function submit() {
    const body = await file.arrayBuffer().catch(() => {
      throw new Error("the file cannot be read; if it has changed, choose it again");
    });
    const isLive = choice.hidden || goLive.checked;
    const path = pluginPath(name.value) + (isLive ? "" : "?live=false");
    const plugin = await (await request("PUT", path, { body })).json();
    dialog.close();
    const stored = plugin.uploaded_version ?? plugin.version;
    toast(
      stored === plugin.version
        ? `${plugin.name} is at version ${stored}`
        : `Stored version ${stored}, which is not in service`,
    );
    target.uploaded(plugin.name);
  }

  const about = h(
    "p",
    {},
    h("span.bytes", {}, file.name),
    h("span.muted", {}, ` · ${size(file.size)}`),
  );
  const dialog = openDialog(
    "Upload a plugin",
    form("Upload", submit, [about, field("Name", name), choice, warning, later]),
  );
}
