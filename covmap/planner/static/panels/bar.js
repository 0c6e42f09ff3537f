// The top bar, and the banner for what needs attention first.

import { download, edit, reload, save } from "../actions.js";
import { button, byId, element, show } from "../dom.js";
import { store, watch } from "../store.js";

watch(["state", "job"], () => {
  const { state, job } = store;
  if (!state) return;
  document.title = `${state.unsaved ? "• " : ""}${state.file} – covmap`;
  const disabled = !state.summary || Boolean(job);
  const needsFields = state.fields.length ? "The document for the farmer" : "Add fields or sensors first";
  show(
    byId("bar"),
    element("h1", {}, "covmap"),
    element("p", { id: "file-name" }, element("b", {}, state.file), state.unsaved && element("span", {}, "unsaved changes")),
    element(
      "div",
      { className: "row" },
      button("Undo", () => edit({ do: "undo" }), { id: "undo", disabled: !state.undo, title: state.undo ?? "" }),
      button("Redo", () => edit({ do: "redo" }), { id: "redo", disabled: !state.redo, title: state.redo ?? "" }),
      button("↓ GeoTIFFs", () => download("geotiffs"), { id: "geotiffs", disabled, ariaLabel: "Download the GeoTIFFs" }),
      button("↓ Proposal", () => download("proposal"), {
        id: "proposal",
        disabled: disabled || !state.fields.length,
        title: needsFields,
        ariaLabel: "Download the proposal",
      }),
      button("Save", save, { id: "save", className: "primary", disabled: !state.unsaved }),
    ),
  );
});

watch(["state", "changedOnDisk", "stopped"], () => {
  const { state, changedOnDisk, stopped } = store;
  /** @param {string} text @param {HTMLElement} [remedy] */
  const line = (text, remedy) => element("div", {}, element("p", {}, text), remedy);
  const kept = state?.unsaved ? " If it was stopped with Ctrl-C, its terminal says where the unsaved changes are." : "";
  if (stopped) return show(byId("banner"), line(`The planner has stopped. Start it again with covmap serve.${kept}`));
  show(
    byId("banner"),
    changedOnDisk && line(`${state?.file}, or a table that it names, has changed on disk.`, button("Load it", reload)),
    state?.problem && line(state.problem, button("Try again", () => edit({ do: "retry" }))),
  );
});
