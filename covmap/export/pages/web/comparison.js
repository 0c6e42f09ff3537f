// The map of a comparison. Users' text only ever becomes text nodes.

/**
 * @typedef {object} Comparison
 * @property {L.LatLngBoundsLiteral} bounds
 * @property {L.LatLngBoundsLiteral} start
 * @property {string[]} pictures
 * @property {{ name: string, lat: number, lon: number, state: "same" | "changed" | "added" | "removed" }[]} sites
 * @property {{ text: string, shape: GeoJSON.Geometry }[]} fields
 */

/** @param {L.Map} map @param {Comparison} data */
function showComparison(map, data) {
  /** @param {string} words */
  const text = (words) => Object.assign(document.createElement("span"), { textContent: words });
  const choice = /** @type {HTMLSelectElement} */ (document.getElementById("covmap-layer"));
  const legends = /** @type {NodeListOf<HTMLElement>} */ (document.querySelectorAll(".legend"));
  const pictures = data.pictures.map((url) => L.imageOverlay(url, data.bounds, { className: "covmap-theme" }));
  const show = () =>
    pictures.forEach((picture, index) => {
      legends[index].hidden = index !== choice.selectedIndex;
      if (legends[index].hidden) picture.remove();
      else picture.addTo(map).bringToBack();
    });
  choice.addEventListener("change", show);
  // Opaque colours match the legend, but would hide a basemap.
  map.on("baselayerchange", ({ layer }) => pictures.forEach((each) => each.setOpacity(layer instanceof L.TileLayer ? 0.65 : 1)));
  map.invalidateSize().fitBounds(data.start, { animate: false });
  show();
  L.control.scale().addTo(map);

  const outline = { color: "#111", weight: 1, fillOpacity: 0 };
  /** @param {unknown} _ @param {L.LatLng} place */
  const pointToLayer = (_, place) => L.circleMarker(place, { radius: 3 });
  for (const field of data.fields) {
    L.geoJSON(field.shape, { style: outline, pointToLayer }).bindPopup(() => text(field.text)).addTo(map);
  }
  const changed = data.sites.filter((site) => site.state !== "same");
  const fills = { same: "#fff", changed: "#f0e442", added: "#56b4e9", removed: "#e69f00" };
  for (const site of data.sites) {
    const label = site.state === "same" ? site.name : `${site.name} (${site.state})`;
    const permanent = data.sites.length <= 4 || (site.state !== "same" && changed.length <= 6);
    L.circleMarker([site.lat, site.lon], { radius: 6, color: "#000", weight: 2, fillColor: fills[site.state], fillOpacity: 1 })
      .bindTooltip(text(label), { permanent, direction: site.state === "removed" ? "bottom" : "top", offset: [0, site.state === "removed" ? 6 : -6] })
      .addTo(map);
  }
}
