// What a click on the map does, or Enter at its cross.

import { addGateway, edit, inspect } from "../actions.js";
import { button, byId, choiceOf, element, show } from "../dom.js";
import { askForReading } from "../panels/survey.js";
import { store, update, watch } from "../store.js";
import { sensorAt } from "./fields.js";
import { latLngOf, map, placeOf, showEverything } from "./view.js";

/** @import { Tool } from "../types.js" */

const OUTLINE = "Click each corner, then the first one again.";
/** The first few have buttons. One that draws needs at least `corners`. @type {Record<Tool, { label: string, hint: string, corners?: number }>} */
const TOOLS = {
  inspect: { label: "Inspect", hint: "" },
  gateway: { label: "+ Gateway", hint: "Click the map where the gateway should stand." },
  field: { label: "+ Field", hint: OUTLINE, corners: 3 },
  sensor: { label: "+ Sensor", hint: "Click the map for each sensor." },
  hedge: { label: "+ Hedge", hint: "Click along the hedge, then its last point again.", corners: 2 },
  wood: { label: "+ Wood", hint: OUTLINE, corners: 3 },
  building: { label: "+ Building", hint: OUTLINE, corners: 3 },
  "mast area": { label: "+ Mast area", hint: `Suggested masts will stand inside. ${OUTLINE}`, corners: 3 },
  "mains area": { label: "+ Mains area", hint: `Gateways inside have mains power. ${OUTLINE}`, corners: 3 },
  reading: { label: "+ Reading", hint: "Click where the tester stood." },
  farmhouse: { label: "Farmhouse", hint: "Click where the farm has its internet." },
};
const BUTTONS = 4;
const CLOSING_PIXELS = 12;
const sketch = L.layerGroup().addTo(map);

/** @param {Record<string, unknown>} change */
const finishWith = async (change) => (await edit(change)) && update({ tool: "inspect" });
const finishDrawing = () => finishWith({ do: "draw", what: store.tool, points: store.corners, device_type: store.tool === "field" ? store.deviceType : "" });
export const removeCorner = () => update({ corners: store.corners.slice(0, -1) });

/** @param {L.LatLng} latLng */
function actAt(latLng, isDoubleClick = false) {
  const { lat, lon } = placeOf(latLng);
  const { tool, corners } = store;
  const least = TOOLS[tool].corners;
  if (least) {
    const here = map.project(latLng);
    const ends = corners.length ? [corners[0], corners[corners.length - 1]] : [];
    const closes = ends.some(([lat, lon]) => map.project(latLngOf({ lat, lon })).distanceTo(here) < CLOSING_PIXELS);
    if (!closes) update({ corners: [...corners, [lat, lon]] });
    else if (corners.length >= least) finishDrawing();
  } else if (isDoubleClick) return;
  else if (tool === "gateway") addGateway({ do: "add", lat, lon });
  else if (tool === "sensor") edit({ do: "draw", points: [[lat, lon]], device_type: store.deviceType });
  else if (tool === "reading") askForReading({ lat, lon });
  else if (tool === "farmhouse") finishWith({ do: "hub", lat, lon });
  else {
    const sensor = sensorAt(latLng);
    inspect(sensor ? { ...placeOf(sensor.at), feature: sensor.id } : { lat, lon });
  }
}

map.on("click", ({ latlng, originalEvent }) => actAt(latlng, originalEvent.detail > 1));
map.getContainer().addEventListener("keydown", ({ key, target }) => {
  if (target !== map.getContainer()) return;
  if (key === "Enter") actAt(map.getCenter());
  if (key === "Backspace") removeCorner();
});

watch(["tool"], () => update({ corners: [] }));

watch(["tool", "corners", "dragError", "state"], () => {
  const { tool, corners, dragError, state } = store;
  map.getContainer().dataset.tool = tool;
  /** @param {string} chosen */
  const choose = (chosen) => update({ tool: /** @type {Tool} */ (chosen || "inspect") });
  const tools = Object.entries(TOOLS).map(([each, { label }]) => [each, label]);
  const isRare = tools.slice(BUTTONS).some(([each]) => each === tool);
  show(
    byId("tools"),
    ...tools.slice(0, BUTTONS).map(([each, label]) => button(label, () => choose(each), { id: `tool-${each}`, ariaPressed: each === tool })),
    choiceOf("more-tools", [["", "More…"], ...tools.slice(BUTTONS)], isRare ? tool : "", choose, { ariaLabel: "More tools", className: isRare ? "chosen" : "" }),
    button("Show all", showEverything, { id: "show-all" }),
  );
  const types = Object.keys(state?.keys.device_types ?? {});
  if (!types.includes(store.deviceType)) update({ deviceType: "" });
  const hint = dragError || TOOLS[tool].hint;
  show(
    byId("hint"),
    hint && element("span", { className: dragError ? "bad" : "" }, hint),
    types.length > 0 && (tool === "sensor" || tool === "field") &&
      choiceOf("new-type", [["", "The map's type"], ...types], store.deviceType, (deviceType) => update({ deviceType }), { ariaLabel: "Device type" }),
    corners.length > 0 && button("Remove last", removeCorner),
    corners.length >= (TOOLS[tool].corners ?? Infinity) && button("Finish", finishDrawing, { className: "primary" }),
  );
});

watch(["corners", "spot"], () => {
  const { corners, spot, state, tool } = store;
  const line = { color: "#17231d", weight: 2, interactive: false, dashArray: "5 5" };
  const dot = { ...line, dashArray: "", radius: 5, fillColor: "#fff", fillOpacity: 1 };
  const points = corners.map(([lat, lon]) => latLngOf({ lat, lon }));
  sketch.clearLayers();
  if (points.length) (tool === "hedge" ? L.polyline(points, line) : L.polygon(points, line)).addTo(sketch);
  const from = state?.sites.find((site) => site.mapped && site.mapped.name === spot?.report?.link.site);
  if (spot && from) L.polyline([latLngOf(from.keys), latLngOf(spot)], line).addTo(sketch);
  for (const point of spot ? [...points, latLngOf(spot)] : points) L.circleMarker(point, dot).addTo(sketch);
});
