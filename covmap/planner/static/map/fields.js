// The outlines of fields, sensors and other shapes. Fields that are not wholly covered stand out, as in map.html.

import { get } from "../api.js";
import { tellOf } from "../notices.js";
import { store, watch } from "../store.js";
import { map, nearPlan } from "./view.js";

/** @type {Record<string, L.PathOptions>} */
const STYLES = {
  obstacles: { color: "#5a3a12", weight: 3, fillColor: "#5a3a12", fillOpacity: 0.45 },
  allowed: { color: "#1a62d6", weight: 1.5, dashArray: "6 4", fillOpacity: 0.05 },
  mains: { color: "#c25e00", weight: 2, dashArray: "2 4", fillOpacity: 0.15 },
};
const SENSOR_PIXELS = 6;
const renderer = L.canvas({ padding: 0.2 });
const group = L.layerGroup().addTo(map);
/** @type {Map<number, L.GeoJSON>} */
const outlines = new Map();
/** @type {{ id: number, at: L.LatLng }[]} */
let sensors = [];
let shapesId = "";

function restyle() {
  const { state, selectedField } = store;
  const short = new Set(state?.fields.filter((row) => (row.covered_fraction ?? 1) < 1).map((row) => row.id));
  for (const { id } of state?.fields ?? []) {
    const weight = id === selectedField ? 4 : short.has(id) ? 2.5 : 1.5;
    outlines.get(id)?.setStyle({ color: short.has(id) ? "#d000d0" : "#111111", weight, fillColor: "#fff", fillOpacity: state?.summary ? 0.15 : 0.6 });
  }
}

watch(["state", "selectedField"], async () => {
  const wanted = store.state?.shapesId ?? "";
  if (wanted === shapesId) return restyle();
  shapesId = wanted;
  const answer = await get("shapes").catch(tellOf);
  if (!answer || wanted !== shapesId) return;
  group.clearLayers();
  outlines.clear();
  sensors = [];
  for (const { id, kind, geometry } of answer.shapes) {
    const style = { renderer, interactive: false, ...STYLES[kind] };
    /** @type {L.GeoJSONOptions} */
    const options = {
      style,
      pointToLayer(_, at) {
        if (kind === "fields") sensors.push({ id, at });
        return L.circleMarker(at, { ...style, radius: SENSOR_PIXELS });
      },
      coordsToLatLng: ([lon, lat]) => L.latLng(lat, nearPlan(lon)),
    };
    outlines.set(id, L.geoJSON(geometry, options).addTo(group));
  }
  restyle();
});

/** @param {number} id */
export function showFeature(id) {
  const outline = outlines.get(id);
  if (outline) map.fitBounds(outline.getBounds().pad(1.5), { maxZoom: 15 });
}

/** The nearest one whose dot is under that place. @param {L.LatLng} latLng */
export function sensorAt(latLng) {
  const near = sensors.map((sensor) => ({ ...sensor, pixels: map.project(sensor.at).distanceTo(map.project(latLng)) }));
  return near.filter((sensor) => sensor.pixels <= SENSOR_PIXELS + 2).sort((a, b) => a.pixels - b.pixels)[0];
}
