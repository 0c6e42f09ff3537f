// The gateways on the map: their pins, previews while one moves, and the full map once it rests.

import { edit, heldBack } from "../actions.js";
import { newestOnly, post } from "../api.js";
import { element } from "../dom.js";
import { store, update, watch } from "../store.js";
import { coverage, refreshCoverage } from "./pictures.js";
import { latLngOf, map, placeOf, shownViewport } from "./view.js";

/** @import { Place } from "../types.js" */

/** The gateway that is being dragged. @type {{ id: number } | null} */
let held = null;

/** The newest place that has not been sent. @type {Place | null} */
let unsent = null;
let previewsUnderWay = 0;

/** Two are asked for at a time, so that the server sweeps the next while the page draws the last. */
async function preview() {
  if (!held || !unsent || previewsUnderWay > 1) return;
  const [own, move, ticket] = [held, { id: held.id, ...unsent }, coverage.nextTicket()];
  unsent = null;
  previewsUnderWay++;
  const answer = await post("preview", { ...move, viewport: shownViewport() }).catch((error) => ({ error: error.message }));
  previewsUnderWay--;
  preview();
  if (held !== own || answer.stale) return;
  if (answer.picture) await coverage.show(answer.picture, ticket);
  if (held === own) update({ drag: { coveredFraction: answer.coveredFraction, byType: answer.byType, hops: answer.hops }, dragError: answer.error ?? "" });
}

/** The first move has the other gateways to fold. The server does that as soon as the pointer is over the pin. */
const prepareToMove = newestOnly(async (/** @type {{ id: number } & Place} */ move) => {
  if (!store.busy && !store.drag && !store.state?.suggestion) await post("preview", { ...move, viewport: shownViewport() }).catch(() => undefined);
});

/** @param {number} id @param {Place} place */
function moveTo(id, place) {
  if (held?.id !== id) held = { id };
  if (!store.drag) update({ drag: {} });
  unsent = place;
  preview();
}

/** `onAnswer` comes before the picture, so that a refused pin goes back at once.
 * @param {number} id @param {Place} place @param {() => void} onAnswer */
async function dropAt(id, place, onAnswer) {
  held = null;
  const isMoved = await edit({ do: "move", id, ...place });
  onAnswer();
  if (!isMoved) await refreshCoverage();
  if (!held) update({ drag: null, dragError: "" });
}

/** @param {number} id */
const isHeld = (id) => held?.id === id;

/** @type {Record<string, [number, number]>} */
const STEPS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const KEYS_REST_MS = 400;
const MOST_NAMES = 30;

/** @type {Map<number, L.Marker>} */
const markers = new Map();
/** Upload, and waiting for the server. @type {Map<number, number>} */
const landing = new Map();
const suggested = L.layerGroup().addTo(map);

/** @param {string} className @param {string} name */
function icon(className, name) {
  const html = element("div", {}, element("i", { className: "beam" }), element("b"), element("span", {}, name));
  return L.divIcon({ className, html, iconSize: [44, 44] });
}

/** @param {number} id */
function addMarker(id) {
  const marker = L.marker([0, 0], { icon: icon("pin", ""), draggable: true, riseOnHover: true, autoPanOnFocus: true }).addTo(map);
  const select = () => update({ selected: id, tab: "gateways" });
  const move = () => moveTo(id, placeOf(marker.getLatLng()));
  const drop = async () => {
    landing.set(id, (landing.get(id) ?? 0) + 1);
    await dropAt(id, placeOf(marker.getLatLng()), () => {
      landing.set(id, (landing.get(id) ?? 1) - 1);
      drawPins();
    });
  };
  marker.on({ click: select, dragstart: select, drag: move, dragend: drop });
  for (const kind of ["pointerenter", "focus"]) {
    marker.getElement()?.addEventListener(kind, () => prepareToMove({ id, ...placeOf(marker.getLatLng()) }));
  }

  let resting = 0;
  const rest = () => {
    clearTimeout(resting);
    heldBack.delete(rest);
    drop();
  };
  marker.getElement()?.addEventListener("keydown", (event) => {
    if (event.key in STEPS) {
      const step = L.point(STEPS[event.key]).multiplyBy(event.shiftKey ? 25 : 5);
      marker.setLatLng(map.unproject(map.project(marker.getLatLng()).add(step)));
      map.panInside(marker.getLatLng(), { padding: [30, 30] });
      move();
      clearTimeout(resting);
      heldBack.add(rest);
      resting = setTimeout(rest, KEYS_REST_MS);
    } else if (event.key === "Delete" || event.key === "Backspace") edit({ do: "delete", id });
    else if (event.key === "Enter" || event.key === " ") select();
    else return;
    event.preventDefault();
    event.stopPropagation();
  });
  markers.set(id, marker);
  return marker;
}

function drawPins() {
  const all = store.state?.sites ?? [];
  const sites = all.filter((site) => !store.state?.suggestedSites.includes(site.id));
  suggested.clearLayers();
  for (const { keys } of all.filter((site) => !sites.includes(site))) {
    L.marker(latLngOf(keys), { icon: icon("pin suggested", keys.name), interactive: false, keyboard: false }).addTo(suggested);
  }
  const ids = new Set(sites.map((site) => site.id));
  for (const [id, marker] of markers) {
    if (!ids.has(id) && markers.delete(id)) marker.remove();
  }
  for (const { id, on, keys, mapped } of sites) {
    const marker = markers.get(id) ?? addMarker(id);
    const node = /** @type {HTMLElement} */ (marker.getElement());
    if (!isHeld(id) && !landing.get(id)) marker.setLatLng(latLngOf(keys));
    marker.setZIndexOffset(id === store.selected ? 1000 : 0);
    node.classList.toggle("off", !on);
    node.classList.toggle("selected", id === store.selected);
    node.classList.toggle("nameless", sites.length > MOST_NAMES);
    node.classList.toggle("aimed", mapped?.azimuth_deg !== undefined);
    node.style.setProperty("--azimuth", `${mapped?.azimuth_deg ?? 0}deg`);
    node.ariaLabel = `${keys.name}. Arrow keys move it.`;
    node.querySelector("span")?.replaceChildren(keys.name);
  }
}

watch(["state", "selected"], drawPins);

const hub = L.marker([0, 0], { icon: icon("pin hub", "Farmhouse"), draggable: true, zIndexOffset: -1000, keyboard: false });
hub.on("dragend", () => edit({ do: "hub", ...placeOf(hub.getLatLng()) }));
const hopLines = L.layerGroup().addTo(map);

watch(["state"], () => {
  const place = store.state?.keys["backhaul.hub"];
  if (place) hub.setLatLng(latLngOf(place)).addTo(map);
  else hub.remove();
});

watch(["state", "drag"], () => {
  hopLines.clearLayers();
  const hops = [...(store.state?.summary?.backhaul?.hops ?? []), ...(store.drag?.hops ?? [])];
  for (const hop of new Map(hops.map((hop) => [hop.site, hop])).values()) {
    L.polyline([hub.getLatLng(), latLngOf(hop)], { className: hop.is_clear ? "hop clear" : "hop blocked", interactive: false }).addTo(hopLines);
  }
});
