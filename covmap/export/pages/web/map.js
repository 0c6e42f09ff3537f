// The page's panel, sites, rings and pop-ups. Users' text only ever becomes text nodes.

const isPhone = () => window.innerWidth <= 600;

// Leaflet's controls lie over its pop-ups, so a pop-up must open clear of them.
/** @param {L.Map} map @param {HTMLDetailsElement} panel */
function keepPopupsClear(map, panel) {
  map.on("popupopen", ({ popup }) => {
    if (isPhone()) panel.open = false;
    const beside = panel.open ? panel.offsetWidth + 20 : 8;
    const below = panel.open ? 8 : panel.offsetHeight + 20;
    const maxWidth = Math.max(150, Math.min(300, map.getSize().x - beside - 110));
    const minWidth = Math.min(popup.options.minWidth ?? 0, maxWidth);
    L.setOptions(popup, { autoPanPaddingTopLeft: [56, below], autoPanPaddingBottomRight: [beside, 30], minWidth, maxWidth });
    popup.update();
  });
}

// Of labels that would overprint at this zoom, only the first is shown: names come before the rings' distances.
/** @param {L.Map} map */
function keepLabelsApart(map) {
  const thin = () => {
    /** @type {DOMRect[]} */
    const taken = [];
    for (const selector of [".covmap-name", ".covmap-ring span"]) {
      for (const label of /** @type {NodeListOf<HTMLElement>} */ (map.getContainer().querySelectorAll(selector))) {
        const box = label.getBoundingClientRect();
        /** @param {DOMRect} other */
        const overlaps = (other) => box.left < other.right && other.left < box.right && box.top < other.bottom && other.top < box.bottom;
        const isFree = !taken.some(overlaps);
        label.style.visibility = isFree ? "" : "hidden";
        if (isFree) taken.push(box);
      }
    }
  };
  map.on("zoomend viewreset overlayadd", () => requestAnimationFrame(thin));
  thin();
}

/** @param {L.Map} map @param {PageLayers} layers @param {PageData} data */
function addPanel(map, { overlays, fields }, data) {
  const options = data.themes.map((theme) => element("option", { value: theme.key }, theme.title));
  const choice = element("select", { id: "covmap-layer", ariaLabel: "Layer" }, ...options);
  const opacity = element("input", { id: "covmap-opacity", type: "range", min: "0", max: "100", value: "60" });
  const legend = element("div", { id: "covmap-legend" });
  const show = () => {
    overlays.forEach((overlay, index) => {
      overlay.setOpacity(opacity.valueAsNumber / 100);
      if (index === choice.selectedIndex) overlay.addTo(map);
      else overlay.remove();
    });
    const theme = data.themes[choice.selectedIndex];
    const rows = theme.entries.map(([colour, label]) => {
      const swatch = element("span", { className: "covmap-swatch" });
      swatch.style.background = colour;
      return element("div", {}, swatch, label);
    });
    for (const [colour, label] of data.fields?.legend ?? []) {
      const outline = element("span", { className: "covmap-swatch covmap-outline" });
      outline.style.borderColor = colour;
      rows.push(element("div", {}, outline, label));
    }
    legend.replaceChildren(...rows, element("p", { className: "covmap-note" }, theme.note));
  };
  choice.addEventListener("change", show);
  opacity.addEventListener("input", show);
  show();

  const panel = element("details", { className: "covmap-panel", open: !isPhone() });
  panel.append(element("summary", {}, data.title), ...data.lines.map((line) => element("p", {}, line)));
  panel.append(choice, legend, element("label", {}, "Opacity", opacity));
  if (data.fields) panel.append(addFields(map, fields, data.fields));
  panel.append(element("p", { className: "covmap-note" }, "A prediction, not a measurement. Click for values."));
  for (const [kind, messages] of Object.entries({ warning: data.warnings, note: data.notes })) {
    if (!messages.length) continue;
    const count = element("summary", {}, messages.length + " " + kind + (messages.length === 1 ? "" : "s"));
    const items = messages.map((message) => element("p", {}, message));
    panel.append(element("details", { className: `covmap-${kind}s` }, count, ...items));
  }
  L.DomEvent.disableClickPropagation(panel).disableScrollPropagation(panel);
  Object.assign(new L.Control({ position: "topright" }), { onAdd: () => panel }).addTo(map);
  return panel;
}

// A true circle. Leaflet's own is an ellipse in Mercator, which is off at long range and high latitude.
/** @param {PageSite} site @param {number} radiusKm @returns {L.LatLngTuple[]} */
function ringPoints(site, radiusKm) {
  const lat = (site.lat * Math.PI) / 180;
  const flattening = 1 - 0.00669438 * Math.sin(lat) ** 2;
  const eastRadiusKm = 6378.137 / Math.sqrt(flattening);
  const northRadiusKm = (eastRadiusKm * (1 - 0.00669438)) / flattening;
  const arc = radiusKm / eastRadiusKm;
  return Array.from({ length: 121 }, (_, step) => {
    const azimuth = (step * Math.PI) / 60;
    const sine = Math.sin(lat) * Math.cos(arc) + Math.cos(lat) * Math.sin(arc) * Math.cos(azimuth);
    const east = Math.atan2(Math.sin(azimuth) * Math.sin(arc) * Math.cos(lat), Math.cos(arc) - Math.sin(lat) * sine);
    const north = ((Math.asin(sine) - lat) * eastRadiusKm) / northRadiusKm;
    return [site.lat + (north * 180) / Math.PI, site.lon + (east * 180) / Math.PI];
  });
}

/** @param {PageLayers} layers @param {PageData} data */
function addSites(layers, data) {
  const line = { color: "#222", weight: 1, opacity: 0.55, interactive: false };
  for (const site of data.sites) {
    const facts = [
      ["Position", site.lat.toFixed(5) + ", " + L.Util.wrapNum(site.lon, [-180, 180], true).toFixed(5)],
      ["Mast", site.height_m + " m, on ground at " + Math.round(site.ground_m) + " m"],
      ["Antenna", site.gain_dbi + " dBi" + ("azimuth_deg" in site ? ", facing " + site.azimuth_deg + "°" : "")],
      ["Covers", site.covered_km2.toFixed(1) + " km²"],
      ["Best site in", site.served_km2.toFixed(1) + " km²"],
    ];
    const few = data.sites.length <= 30;
    const dot = { radius: few ? 6 : 3, color: "#000", weight: few ? 2 : 1, fillColor: "#fff", fillOpacity: 1, bubblingMouseEvents: false };
    const sectors = data.sites.filter((other) => other.lat === site.lat && other.lon === site.lon);
    const below = 25 * (sectors.indexOf(site) - (sectors.length - 1) / 2);
    /** @type {L.TooltipOptions} */
    const label = { permanent: few, direction: "right", offset: [6, below], className: "covmap-name" };
    L.circleMarker([site.lat, site.lon], dot)
      .bindTooltip(element("span", {}, site.name), label)
      .bindPopup(() => popupTable(site.name, facts))
      .addTo(layers.sites);
    for (const radiusKm of data.ringsKm) {
      const points = ringPoints(site, radiusKm);
      L.polyline(points, { ...line, dashArray: "4 5" }).addTo(layers.rings);
      if (site !== data.sites[0]) continue;
      const icon = L.divIcon({ className: "covmap-ring", html: element("span", {}, radiusKm + " km"), iconSize: [60, 14] });
      L.marker(points[0], { icon, interactive: false, keyboard: false }).addTo(layers.rings);
    }
    L.polyline(ringPoints(site, data.radiusKm), { ...line, opacity: 0.3 }).addTo(layers.limit);
  }
}

/** @param {L.FeatureGroup} group @param {NonNullable<PageData["backhaul"]>} backhaul */
function addHops(group, { hub, colour, hops }) {
  for (const { to, isClear, text } of hops) {
    L.polyline([hub, to], { color: colour, weight: 3, dashArray: isClear ? undefined : "2 7", className: "covmap-hop" })
      .bindTooltip(element("span", {}, text), { sticky: true })
      .addTo(group);
  }
  L.circleMarker(hub, { radius: 5, color: "#fff", weight: 1, fillColor: colour, fillOpacity: 1 })
    .bindTooltip("Hub", { permanent: true, direction: "left", offset: [-6, 0], className: "covmap-name" })
    .addTo(group);
}

/** @param {Cell | null} cell @param {L.LatLng} latlng @param {PageData} data */
function describeCell(cell, latlng, data) {
  const place = [positionRow(latlng)];
  if (!cell) return popupTable("Outside the mapped area", place);
  const [flags, siteLow, countLow, ...rest] = cell.codes;
  if ((flags & 7) === 1) return popupTable("No answer: terrain unknown", place);
  const isCovered = (flags & 7) > 2;
  if (data.blocks && !(flags & 8)) return popupTable("Not covered: no site in sight", place);
  const [siteHigh = 0, countHigh = 0] = rest.slice(data.rows.length);
  const site = data.sites[siteLow + 256 * siteHigh - 1];
  const marginDb = marginOnItsSide(cell.levels[0] - site.edge_dbm, isCovered);
  const known = data.rows.map((row, i) => ({ ...row, value: row.least + (rest[i] - 1) * row.step })).filter((_, i) => rest[i]);
  const { fromDb, stepDb, values } = data.chances;
  const usualChance = values[Math.max(0, Math.min(values.length - 1, Math.round((marginDb - fromDb) / stepDb)))];
  const percent = Math.round(100 * (known.find((row) => row.key === "probability")?.value ?? usualChance));
  const rows = [
    ["Received power", levelText(data.cells, cell.levels[0]) + " dBm"],
    ["Margin", levelText(data.cells, marginDb) + " dB"],
    [isCovered ? "Serving site" : "Strongest site", site.name],
    ["Distance", (latlng.distanceTo([site.lat, site.lon]) / 1000).toFixed(1) + " km"],
    ["Sites that cover", String(countLow + 256 * countHigh)],
    ["A site in sight", flags & 8 ? "yes" : "no"],
    ["Chance of a connection", percent > 99 ? "over 99%" : percent + "%"],
  ];
  if (data.isLora) rows.push(["Lowest spreading factor", flags >> 4 ? "SF" + (flags >> 4) : "none"]);
  for (const { key, label, unit, step, value } of known) {
    if (key !== "probability") rows.push([label, value.toFixed(step < 1 ? 1 : 0) + unit]);
  }
  return popupTable(isCovered ? "Covered" : "Not covered", [...rows, ...place], roundingNote(data.cells));
}

/** @param {L.Map} map @param {PageLayers} layers @param {PageData} data */
function showCoverage(map, layers, data) {
  L.control.scale().addTo(map);
  for (const credit of data.attribution) map.attributionControl.addAttribution(element("span", {}, credit).outerHTML);
  const panel = addPanel(map, layers, data);
  map.fitBounds(data.frame, { paddingBottomRight: [panel.open ? panel.offsetWidth + 10 : 0, 0], animate: false });
  if (data.backhaul) addHops(layers.sites, data.backhaul);
  addSites(layers, data);
  keepPopupsClear(map, panel);
  keepLabelsApart(map);
  map.on("click", async ({ latlng }) => {
    const content = describeCell(await readCell(data.cells, latlng), latlng, data);
    L.popup({ minWidth: 230 }).setLatLng(latlng).setContent(content).openOn(map);
  });
}
