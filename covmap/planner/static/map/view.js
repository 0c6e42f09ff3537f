// The Leaflet map, and what it looks at.

import { byId, element } from "../dom.js";
import { store, watch } from "../store.js";

export const map = L.map("map", { zoomControl: false, zoomSnap: 0.25, minZoom: 2, maxZoom: 18, doubleClickZoom: false });
map.setView([30, 10], 2);
L.control.zoom({ position: "topleft" }).addTo(map);
L.control.scale({ imperial: false }).addTo(map);
map.attributionControl.setPrefix("Leaflet");
for (const [name, zIndex] of Object.entries({ relief: 150, coverage: 300 })) map.createPane(name).style.zIndex = String(zIndex);
new ResizeObserver(() => map.invalidateSize()).observe(map.getContainer());

export function shownViewport() {
  const bounds = map.getBounds().pad(0.05);
  return { south: bounds.getSouth(), west: bounds.getWest(), north: bounds.getNorth(), east: bounds.getEast(), layer: store.layer };
}

/** The same longitude, written on the plan's side of the antimeridian. @param {number} lon */
export function nearPlan(lon) {
  const home = store.state?.homeLon ?? lon;
  return lon - 360 * Math.round((lon - home) / 360);
}

/** @param {import("../types.js").Place} place */
export const latLngOf = ({ lat, lon }) => L.latLng(lat, nearPlan(lon));

/** @param {L.LatLng} latLng */
export const placeOf = (latLng) => ({ lat: L.Util.formatNum(latLng.lat, 6), lon: L.Util.formatNum(latLng.wrap().lng, 6) });

export function showEverything() {
  const { state } = store;
  if (!state) return;
  const places = [...state.sites.map((site) => site.keys), state.keys["backhaul.hub"] ?? []].flat().map(latLngOf);
  const bounds = L.latLngBounds(state.fieldBounds ?? []);
  const aroundM = state.fieldBounds ? 1500 : Math.max(state.radiusM * 1.6, 3000);
  for (const place of places) bounds.extend(place.toBounds(aroundM));
  if (!bounds.isValid() && state.terrainBounds) bounds.extend(L.latLngBounds(state.terrainBounds));
  /** @type {L.FitBoundsOptions} */
  const clearOfCards = { paddingTopLeft: [40, 60], paddingBottomRight: [byId("legend").offsetWidth + 30, 40] };
  if (bounds.isValid()) map.fitBounds(bounds, { ...clearOfCards, maxZoom: 14, animate: false });
}

/** Leaflet takes a credit as HTML. @param {string} text */
export const asHtml = (text) => element("span", {}, text).outerHTML;

/** @type {string[]} */
let credits = [];
watch(["state"], () => {
  for (const credit of credits) map.attributionControl.removeAttribution(credit);
  credits = store.state?.credits.map(asHtml) ?? [];
  for (const credit of credits) map.attributionControl.addAttribution(credit);
});
