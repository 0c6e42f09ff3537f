// Measurements: where to take them, the correction that they give, and the health of a running network.

import { chooseFiles, correct, edit, inspect } from "../actions.js";
import { button, choiceField, element, fold, formField } from "../dom.js";
import { asHtml, latLngOf, map } from "../map/view.js";
import { askForm } from "../notices.js";
import { isJobRunning, store, update, watch } from "../store.js";
import { figure, percent } from "../words.js";
import { suggestionCard } from "./suggest.js";

/** @import { Child } from "../dom.js" */
/** @import { Place, State } from "../types.js" */

const marks = L.layerGroup().addTo(map);
const renderer = L.canvas();
let testerHeightM = "1.5";

/** @param {Partial<Place> & { site?: string }} stop */
export function askForReading({ lat, lon, site }) {
  const sites = (store.state?.sites ?? []).flatMap((each) => each.mapped?.name ?? []);
  const fields = [
    formField("rssi_dbm", "RSSI, dBm", ""),
    formField("snr_db", "SNR, dB", ""),
    formField("site", "At the gateway", site ?? sites[0], sites),
    formField("height_m", "Tester's height, m", testerHeightM),
  ];
  const place = formField("place", "Latitude, longitude", lat === undefined ? "" : `${lat}, ${lon}`);
  askForm("What did the gateway hear? If it heard nothing, leave the RSSI blank.", [element("div", { className: "pairs" }, ...fields), place], {
    Add(values, onError) {
      const keys = Object.fromEntries(values);
      testerHeightM = keys.height_m;
      update({ tab: "survey" });
      return edit({ do: "add-reading", keys }, onError);
    },
  });
}

/** @param {Place} place */
const goTo = (place) => map.panTo(latLngOf(place));

/** @param {State} state */
function correction(state) {
  if (state.suggestion?.kind !== "calibration") return element("p", { className: "quiet" }, "Five readings are enough to correct the map. The gateways must stand in the plan as they stood in the test.");
  const { changeDb } = state.suggestion;
  const title = changeDb === null ? "The map stays as it is" : `The signal is ${figure(Math.abs(changeDb))} dB ${changeDb > 0 ? "weaker" : "stronger"} than mapped`;
  return suggestionCard(state, title, element("small", {}, "Red dots were weaker than mapped, and blue ones stronger."));
}

/** @param {State} state @returns {Child[]} */
export function surveyPanel(state) {
  const { readings, log, health } = state.survey;
  const types = Object.keys(state.keys.device_types ?? {});
  const disabled = isJobRunning() || !state.summary;
  const stops = (state.summary?.survey_stops ?? []).map((stop, index) =>
    element("button", { type: "button", className: "plain", onclick: () => goTo(stop) && askForReading(stop) }, `${index + 1}. ${stop.field}`, element("small", {}, `${stop.lat}, ${stop.lon} · ${percent(stop.probability)} chance at ${stop.site}`)),
  );
  const rows = readings.map((row) =>
    element(
      "div",
      { className: "row option" },
      element("span", {}, `${row.rssi_dbm ? `${figure(Number(row.rssi_dbm))} dBm` : "Not heard"} at ${row.site}`, element("small", {}, `${row.lat}, ${row.lon}`)),
      button("×", () => edit({ do: "remove-reading", keys: row }), { ariaLabel: "Remove the reading" }),
    ),
  );
  const findings = (health?.findings ?? []).map((finding) =>
    element("button", { type: "button", className: "entry", onclick: () => finding.lat !== null && goTo(finding) }, element("b", {}, finding.subject), element("small", {}, finding.text)),
  );
  return [
    element("div", {}, correction(state)),
    element("div", { id: "health", className: "form" }, ...(health?.lines.map((line) => element("p", {}, line)) ?? []), ...findings),
    element("div", { className: "form" }, stops.length > 0 && fold("stops", `Where to measure (${stops.length})`, ...stops), ...rows),
    element(
      "div",
      { className: "row" },
      button("Type a reading…", () => askForReading({}), { id: "add-reading", disabled }),
      button("A log from a file…", () => chooseFiles({ kind: "log" })),
    ),
    types.length > 0 && choiceField("measured-with", "Measured with", [["", "A tester, as in Settings"], ...types], store.testerType, (testerType) => update({ testerType })),
    readings.length > 0 && button("Correct the map by the readings", () => correct("readings"), { id: "correct", className: "primary", disabled }),
    log && button(`Correct the map by ${log}`, () => correct("log"), { id: "correct-by-log", disabled }),
  ];
}

/** @param {Place} place @param {string} kind @param {string} text @param {string} title @param {() => void} onClick */
function mark(place, kind, text, title, onClick) {
  const icon = L.divIcon({ className: `mark ${kind}`, html: asHtml(text), iconSize: [22, 22] });
  L.marker(latLngOf(place), { icon, zIndexOffset: kind === "finding" ? 2000 : 0 }).bindTooltip(asHtml(title)).on("click", onClick).addTo(marks);
}

watch(["state", "tab"], () => {
  const { state, tab } = store;
  marks.clearLayers();
  if (!state || tab !== "survey") return;
  state.summary?.survey_stops?.forEach((stop, index) => mark(stop, "stop", String(index + 1), `Measure here: ${stop.field}`, () => askForReading(stop)));
  for (const finding of state.survey.health?.findings ?? []) {
    if (finding.lat !== null) mark(finding, "finding", "!", finding.text, () => inspect({ lat: finding.lat, lon: finding.lon }));
  }
  const readings = state.survey.readings.map((row) => ({ lat: Number(row.lat), lon: Number(row.lon), weaker_db: 0 }));
  for (const spot of [...readings, ...(state.suggestion?.spots ?? [])]) {
    const fillColor = spot.weaker_db > 0 ? "#b3261e" : spot.weaker_db < 0 ? "#1a62d6" : "#17231d";
    L.circleMarker(latLngOf(spot), { renderer, radius: 5, color: "#fff", weight: 1, fillColor, fillOpacity: 1, interactive: false }).addTo(marks);
  }
});
