// The card of a clicked spot: its path profile, its link budget, and the mast that would close the link.

import { edit, inspect } from "../actions.js";
import { button, byId, choiceOf, element, show } from "../dom.js";
import { latLngOf, map } from "../map/view.js";
import { store, update, watch } from "../store.js";
import { figure, signed } from "../words.js";

/** @import { Profile, Spot, SpotReport } from "../types.js" */

const [WIDTH, HEIGHT, LEFT, BOTTOM, MARGIN] = [480, 150, 44, 20, 8];

/** @param {string} tag @param {Record<string, string | number>} attributes @param {(Node | string)[]} children */
function svg(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, String(value));
  node.append(...children);
  return node;
}

/** A few round values. @param {number} low @param {number} high */
function ticks(low, high) {
  const power = 10 ** Math.floor(Math.log10((high - low) / 4));
  const step = power * ([1, 2, 5].find((each) => each * power * 5 >= high - low) ?? 10);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, index) => Number(((first + index) * step).toPrecision(6)));
}

/** The ground on a curved Earth, the ray, and its first Fresnel zone. @param {Profile} profile */
function profileChart({ alongKm, groundM, topsM, roofsM, rayM, fresnelM }) {
  const last = alongKm.length - 1;
  const [aboveM, belowM] = [1, -1].map((side) => rayM.map((heightM, index) => heightM + side * fresnelM[index]));
  const highM = Math.max(...topsM, ...aboveM) + 2;
  const lowM = Math.min(...groundM) - 0.1 * (highM - Math.min(...groundM));
  const x = (/** @type {number} */ km) => LEFT + (km / alongKm[last]) * (WIDTH - LEFT - 2 * MARGIN);
  const y = (/** @type {number} */ m) => MARGIN + ((highM - Math.max(m, lowM)) / (highM - lowM)) * (HEIGHT - BOTTOM - MARGIN);
  const points = (/** @type {number[]} */ heightsM) => heightsM.map((m, index) => `${x(alongKm[index]).toFixed(1)},${y(m).toFixed(1)}`);
  const floor = [`${x(alongKm[last])},${y(lowM)}`, `${x(0)},${y(lowM)}`];
  const pole = (/** @type {number} */ index) =>
    svg("line", { class: "pole", x1: x(alongKm[index]), x2: x(alongKm[index]), y1: y(groundM[index]), y2: y(rayM[index]) });
  return svg(
    "svg",
    { id: "profile", viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": "The ground from the gateway to the spot" },
    ...ticks(lowM, highM).flatMap((m) => [
      svg("line", { class: "grid", x1: LEFT, x2: x(alongKm[last]), y1: y(m), y2: y(m) }),
      svg("text", { x: LEFT - 5, y: y(m) + 3, "text-anchor": "end" }, `${m} m`),
    ]),
    ...ticks(0, alongKm[last]).map((km) => svg("text", { x: x(km), y: HEIGHT - 6, "text-anchor": "middle" }, `${km} km`)),
    svg("polygon", { class: "trees", points: [...points(topsM), ...floor].join(" ") }),
    svg("polygon", { class: "roofs", points: [...points(roofsM), ...floor].join(" ") }),
    svg("polygon", { class: "ground", points: [...points(groundM), ...floor].join(" ") }),
    svg("polygon", { class: "fresnel", points: [...points(aboveM), ...points(belowM).reverse()].join(" ") }),
    svg("polyline", { class: "ray", points: points(rayM).join(" ") }),
    pole(0),
    pole(last),
  );
}

/** The direction that decides, in lines that add up. @param {SpotReport} report */
function budgetTable({ link, losses }) {
  const way = link[link.deciding_direction];
  const isUplink = link.deciding_direction === "uplink";
  /** @type {[string, number][]} */
  const terms = [
    ["Antennas and cables", way.tx_gain_dbi + way.rx_gain_dbi - way.tx_loss_db - way.rx_loss_db - way.off_beam_db],
    ...losses.map(([label, lossDb]) => /** @type {[string, number]} */ ([label, -lossDb])),
  ];
  const rows = [
    [isUplink ? "Uplink, sent by the sensor" : "Downlink, sent by the gateway", `${figure(way.power_dbm)} dBm`],
    ...terms.filter(([, gainDb]) => Math.abs(gainDb) >= 0.05).map(([label, gainDb]) => [label, `${signed(gainDb)} dB`]),
    [isUplink ? "Received by the gateway" : "Received by the sensor", `${figure(way.rx_power_dbm)} dBm`],
    ["Needed, with fade margin", `${figure(way.sensitivity_dbm + way.fade_margin_db)} dBm`],
    ["Margin", `${signed(way.margin_db)} dB`],
  ];
  return element("table", { id: "budget" }, ...rows.map(([name, value]) => element("tr", {}, element("th", { scope: "row" }, name), element("td", {}, value))));
}

/** @param {SpotReport} report */
function findings(report) {
  const { link } = report;
  /** @type {{ site: string, height_m: number }[]} */
  const masts = link.remedies.find((/** @type {any} */ remedy) => remedy.masts && !remedy.device)?.masts ?? [];
  const label = `Raise ${masts.map((mast) => `${mast.site} to ${mast.height_m} m`).join(" and ")}`;
  const raise = () => {
    for (const { site, height_m } of masts) edit({ do: "change", id: store.state?.sites.find((each) => each.mapped?.name === site)?.id, keys: { height_m } });
  };
  const uplink = link.deciding_direction !== "uplink" && element("small", {}, `The uplink, which the legend gives, arrives at ${figure(link.rx_power_dbm)} dBm.`);
  return element(
    "div",
    { className: "findings" },
    element(
      "div",
      {},
      profileChart(report.profile),
      element("p", {}, [report.verdict, ...report.reasons].join(" ")),
      element("p", { className: "quiet" }, report.advice.join(" ")),
    ),
    element("div", {}, budgetTable(report), uplink, masts.length > 0 && !store.state?.suggestion && button(label, raise, { id: "raise", className: "primary" })),
  );
}

/** @param {Spot} spot */
function heading({ lat, lon, feature, report }) {
  const place = report?.sensor ?? `${lat.toFixed(5)}, ${lon.toFixed(5)}`;
  if (!report) return [element("h3", {}, place)];
  const { heard_by: heardBy, min_gateways: needed, distance_km: km, site } = report.link;
  const isCovered = heardBy.length >= needed;
  const sites = (store.state?.sites ?? []).flatMap((each) => each.mapped?.name ?? []);
  return [
    element("h3", { className: `chip ${isCovered ? "good" : "bad"}` }, isCovered ? "In reach" : heardBy.length ? "Too few gateways" : "Out of reach"),
    element("label", {}, `${place} is ${figure(km, 2)} km from`, choiceOf("spot-site", sites, site, (name) => inspect({ lat, lon, feature, site: name, report }))),
  ];
}

watch(["spot"], () => {
  const { spot } = store;
  const card = byId("spot");
  if (!spot) return show(card);
  const close = button("×", () => update({ spot: null }), { className: "plain", ariaLabel: "Close", id: "close-spot" });
  const hadFindings = card.querySelector(".findings");
  const body = spot.report ? findings(spot.report) : element("p", {}, spot.error ?? "Following the path…");
  show(card, element("header", {}, ...heading(spot), close), body);
  if (spot.report && !hadFindings && !store.drag) {
    map.panInside(latLngOf(spot), { paddingTopLeft: [20, 20], paddingBottomRight: [20, card.offsetHeight + 60] });
  }
});
