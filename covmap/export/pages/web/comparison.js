// The map of a comparison. Users' text only ever becomes text nodes.

/**
 * @typedef {object} Comparison
 * @property {L.LatLngBoundsLiteral} bounds
 * @property {L.LatLngBoundsLiteral} start
 * @property {string[]} pictures
 * @property {PackedCells} cells
 * @property {{ name: string, lat: number, lon: number, state: "same" | "changed" | "added" | "removed" }[]} sites
 * @property {{ name: string, text: string, shape: GeoJSON.Geometry }[]} fields
 */

/** @param {PackedCells} cells @param {L.LatLng} latlng @param {string[][]} more */
async function describeChange(cells, latlng, more) {
  const cell = await readCell(cells, latlng);
  if (!cell) return popupTable("Outside both maps", [...more, positionRow(latlng)]);
  const states = [cell.codes[0] & 3, cell.codes[0] >> 2];
  const margins = states.map((state, i) => marginOnItsSide(cell.levels[i], state === 3));
  const rows = states.map((state, i) => [
    "Margin in " + "AB"[i],
    ["not mapped", "no site in sight"][state] ?? levelText(cells, margins[i]) + " dB",
  ]);
  const changeDb = cell.levels[1] - cell.levels[0];
  if (Math.min(...states) > 1) rows.push(["Change", (changeDb > 0 ? "+" : "") + levelText(cells, changeDb) + " dB"]);
  const heading = ["Covered in neither", "Covered in A", "Covered in B", "Covered in both"];
  const which = Number(states[0] === 3) + 2 * Number(states[1] === 3);
  return popupTable(which || Math.min(...states) ? heading[which] : "Not covered", [...rows, ...more, positionRow(latlng)], roundingNote(cells));
}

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

  /** @param {L.LatLng} latlng @param {string[][]} more */
  const showCell = async (latlng, more) => map.openPopup(await describeChange(data.cells, latlng, more), latlng, { minWidth: 200 });
  map.on("click", ({ latlng }) => showCell(latlng, []));
  const outline = { color: "#111", weight: 1, fillOpacity: 0 };
  /** @param {unknown} _ @param {L.LatLng} place */
  const pointToLayer = (_, place) => L.circleMarker(place, { radius: 3, bubblingMouseEvents: false });
  for (const field of data.fields) {
    L.geoJSON(field.shape, { style: outline, pointToLayer, bubblingMouseEvents: false })
      .on("click", ({ latlng }) => showCell(latlng, [[field.name, field.text]]))
      .addTo(map);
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
