// The top bar, and the banner for what needs attention first.

import { download, edit, editFiles, save } from "../actions.js";
import { button, byId, element, show } from "../dom.js";
import { refreshRelief } from "../map/pictures.js";
import { ask } from "../notices.js";
import { isJobRunning, store, watch } from "../store.js";
import { listing } from "../words.js";

watch(["state", "job", "status", "typing", "changing"], () => {
  const { state, typing, changing } = store;
  if (!state) return;
  document.title = `${state.unsaved ? "• " : ""}${state.file} – covmap`;
  const disabled = !state.summary || isJobRunning();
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
      button("↓ GeoTIFFs", () => download("geotiffs"), { id: "geotiffs", className: "finishing", disabled, ariaLabel: "Download the GeoTIFFs" }),
      button("↓ Proposal", () => download("proposal"), {
        id: "proposal",
        className: "finishing",
        disabled: disabled || !state.fields.length,
        title: needsFields,
        ariaLabel: "Download the proposal",
      }),
      button("Save", save, { id: "save", className: "finishing primary", disabled: !state.unsaved && !typing && !changing }),
    ),
  );
});

/** @param {string} text @param {HTMLElement[]} remedies */
const line = (text, ...remedies) => element("div", {}, element("p", {}, text), ...remedies);

/** @param {{ file: string, time: string }} copy */
function offer({ file, time }) {
  const discard = async () => (await ask(`Discard the changes in ${file}? That cannot be undone.`, { discard: "Discard" })) && editFiles({ do: "discard", name: file });
  return line(`Unsaved changes from ${time} are kept in ${file}.`, button("Restore", () => editFiles({ do: "restore", name: file })), button("Discard", discard));
}

watch(["state", "status", "terrainProblem", "stopped"], () => {
  const { state, status, terrainProblem, stopped } = store;
  const problem = state?.problem || terrainProblem;
  const kept = state?.unsaved && !status?.recoveryProblem ? " It will offer your unsaved changes." : "";
  if (stopped) return show(byId("banner"), line(`The planner has stopped. Start it again with covmap serve.${kept}`));
  show(
    byId("banner"),
    status?.isMissing
      ? line(`${state?.file} was moved or deleted. Save writes it again.`)
      : status?.changedOnDisk.length && line(`${listing(status.changedOnDisk)} changed on disk.`, button("Load it", () => editFiles({ do: "reload" }))),
    status?.recoveryProblem && line(status.recoveryProblem),
    ...(status?.recoverable.slice(0, 3).map(offer) ?? []),
    problem && line(problem, button("Try again", async () => (await edit({ do: "retry" })) && refreshRelief())),
  );
});
