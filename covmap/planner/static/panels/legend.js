// The choice of layer and basemap, and the legend.

import { get } from "../api.js";
import { byId, choiceOf, element, show } from "../dom.js";
import { asHtml, map } from "../map/view.js";
import { tellOf } from "../notices.js";
import { store, update, watch } from "../store.js";
import { settingField } from "./settings.js";

/** @type {{ name: string, url: string, attribution: string, finest_zoom: number }[]} */
let basemaps = [];
/** @type {L.TileLayer | undefined} */
let tiles;
let basemap = "";
const wide = matchMedia("(min-width: 901px)");
let isOpen = wide.matches;

/** @param {string} name */
function chooseBasemap(name) {
  const chosen = basemaps.find((each) => each.name === name);
  basemap = name;
  tiles?.remove();
  tiles = chosen && L.tileLayer(chosen.url, { attribution: asHtml(chosen.attribution), maxNativeZoom: chosen.finest_zoom }).addTo(map);
}

function draw() {
  const { state, legend, layer, opacity } = store;
  if (!state) return;
  const shown = state.summary && legend;
  /** @param {{ target: HTMLInputElement }} event */
  const oninput = ({ target }) => update({ opacity: target.valueAsNumber });
  /** @param {{ target: HTMLDetailsElement }} event */
  const ontoggle = ({ target }) => (isOpen = target.open);
  const isOffered = state.layers.some(([key]) => key === layer);
  const layers = choiceOf("layer", state.layers, isOffered ? layer : state.layers[0]?.[0], (key) => update({ layer: key }));
  const grounds = choiceOf("basemap", [["", "Hillshade"], ...basemaps.map(({ name }) => name)], basemap, chooseBasemap);
  layers.ariaLabel = "Layer";
  const entries = shown ? shown.entries.map(([background, label]) => element("li", {}, element("i", { style: { background } }), label)) : [];
  show(
    byId("legend"),
    element(
      "details",
      { open: isOpen, ontoggle },
      element("summary", {}, "Layers"),
      ...state.forms.map.map(settingField),
      shown && element("div", {}, state.layers.length > 0 && layers, element("ul", {}, ...entries), element("p", { className: "quiet" }, shown.note)),
      shown && state.fields.length > 0 && element("ul", {}, element("li", {}, element("i", { className: "short" }), "Field not wholly covered")),
      state.summary?.backhaul?.hops.length && element("ul", {}, element("li", {}, element("i", { className: "hop" }), "Clear hop"), element("li", {}, element("i", { className: "hop blocked" }), "Blocked hop")),
      shown && element("label", { className: "beside" }, "Opacity", element("input", { type: "range", min: 0, max: 1, step: 0.05, value: opacity, oninput })),
      element("label", { id: "basemap-label", className: "beside" }, "Ground", grounds),
    ),
  );
}

wide.addEventListener("change", () => {
  isOpen = wide.matches;
  draw();
});
watch(["state", "legend", "layer"], draw);
get("basemaps").then((answer) => {
  basemaps = answer.basemaps;
  draw();
}, tellOf);
