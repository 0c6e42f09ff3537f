// Starts the planner, and listens for shortcuts and dropped files. Each module draws its own part of the page.

import { addFiles, edit, followServer, load, save } from "./actions.js";
import "./map/fields.js";
import "./map/pins.js";
import "./map/tools.js";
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
    typedIn?.blur(); // which sends what was typed
    setTimeout(save, 50);
  } else if ((key === "z" || key === "y") && !typedIn) {
    event.preventDefault();
    edit({ do: key === "y" || event.shiftKey ? "redo" : "undo" });
  }
});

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
  addFiles([...event.dataTransfer.files]);
});

addEventListener("beforeunload", (event) => {
  if (store.state?.unsaved && !store.stopped) event.preventDefault();
});

followServer();
load();
