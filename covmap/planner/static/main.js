// Starts the planner, and listens for shortcuts and dropped files. Each module draws its own part of the page.

import { addFiles, edit, followServer, load, save } from "./actions.js";
import "./map/fields.js";
import "./map/pins.js";
import { removeCorner } from "./map/tools.js";
import "./panels/bar.js";
import "./panels/legend.js";
import "./panels/score.js";
import "./panels/spot.js";
import "./panels/tabs.js";
import "./panels/welcome.js";
import { store, update } from "./store.js";

addEventListener("keydown", (event) => {
  if (document.querySelector("dialog[open]")) return;
  const key = event.key.toLowerCase();
  const typedIn = event.target instanceof HTMLInputElement && event.target.type === "text" ? event.target : null;
  if (key === "escape") update(store.tool === "inspect" ? { spot: null } : { tool: "inspect" });
  if (!event.ctrlKey && !event.metaKey) return;
  if (key === "s") {
    event.preventDefault();
    save();
  } else if ((key === "z" || key === "y") && !typedIn) {
    event.preventDefault();
    const isRedo = key === "y" || event.shiftKey;
    if (!store.corners.length) edit({ do: isRedo ? "redo" : "undo" });
    else if (!isRedo) removeCorner();
  }
});

/** @param {Event} event @param {string} selector */
const isIn = ({ target }, selector) => target instanceof Element && target.closest(selector) !== null;

// The first click may have put another row's button under the pointer.
addEventListener(
  "click",
  (event) => {
    if (event.detail < 2 || !isIn(event, "button:not(#undo, #redo)")) return;
    event.preventDefault();
    event.stopPropagation();
  },
  { capture: true },
);

// Such a button sends what was typed itself, so that it learns of a refusal.
addEventListener("mousedown", (event) => isIn(event, ".finishing") && event.preventDefault());
addEventListener("input", (event) => isIn(event, "#panel input:not([type])") && update({ typing: true }));
for (const kind of ["change", "focusout"]) addEventListener(kind, () => update({ typing: false }));

addEventListener("dragover", (event) => {
  if (!event.dataTransfer?.types.includes("Files")) return;
  event.preventDefault();
  document.body.classList.add("dropping");
});

addEventListener("dragleave", (event) => event.relatedTarget || document.body.classList.remove("dropping"));

addEventListener("drop", (event) => {
  document.body.classList.remove("dropping");
  if (!event.dataTransfer?.files.length) return;
  event.preventDefault();
  if (!document.querySelector("dialog[open]")) addFiles([...event.dataTransfer.files]);
});

addEventListener("beforeunload", (event) => {
  if (store.state?.unsaved && !store.stopped) event.preventDefault();
});

followServer();
load();
