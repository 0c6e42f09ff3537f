// The pictures under the pins: the hillshade and the coverage, drawn by the server for what the map shows.

import { newestOnly, post } from "../api.js";
import { tellOf } from "../notices.js";
import { store, update, watch } from "../store.js";
import { map, nearPlan, shownViewport } from "./view.js";

class Overlay {
  /** @type {L.ImageOverlay | null} */
  #shown = null;
  #tickets = 0;
  #shownTicket = 0;

  /** @param {string} pane */
  constructor(pane) {
    this.pane = pane;
  }

  /** A picture never replaces one with a later ticket. */
  nextTicket() {
    return ++this.#tickets;
  }

  /** @param {import("../types.js").Picture | null | undefined} picture @param {number} ticket */
  async show(picture, ticket) {
    const image = new Image();
    if (picture) {
      image.src = picture.url;
      await image.decode().catch(() => null); // first, so that the swap does not flicker
    }
    if (ticket < this.#shownTicket) return;
    this.#shownTicket = ticket;
    this.#shown?.remove();
    if (picture?.legend && JSON.stringify(picture.legend) !== JSON.stringify(store.legend)) update({ legend: picture.legend });
    if (!picture) return;
    const turn = nearPlan(picture.bounds[0][1]) - picture.bounds[0][1];
    const bounds = L.latLngBounds(picture.bounds.map(([lat, lon]) => [lat, lon + turn]));
    // Leaflet takes an element for an address, though its types do not say so.
    this.#shown = L.imageOverlay(/** @type {any} */ (image), bounds, { pane: this.pane }).addTo(map);
  }

  /** @param {string} route */
  async fetch(route) {
    const ticket = this.nextTicket();
    const answer = await post(route, { viewport: shownViewport() });
    if (!answer.stale) await this.show(answer.picture, ticket);
  }
}

export const coverage = new Overlay("coverage");
const relief = new Overlay("relief");

const fetchCoverage = newestOnly(() => coverage.fetch("picture").catch(tellOf));
export const refreshCoverage = () => fetchCoverage(null);
const fetchRelief = newestOnly(async () => {
  update({ shading: true });
  const terrainProblem = await relief.fetch("relief").then(() => "", (error) => `The terrain is not shown. ${error.message}`);
  update({ shading: false, terrainProblem });
});
export const refreshRelief = () => fetchRelief(null);

map.on("moveend", () => {
  if (!store.state) return;
  if (!store.terrainProblem) refreshRelief();
  if (!store.drag) refreshCoverage();
});

let groundId = "";
watch(["state"], () => {
  // Later, since the map may be about to move.
  if (groundId !== store.state?.groundId) queueMicrotask(refreshRelief);
  groundId = store.state?.groundId ?? "";
});
watch(["layer"], refreshCoverage);
watch(["opacity", "state"], () => map.getPane("coverage")?.style.setProperty("opacity", String(store.opacity)));
