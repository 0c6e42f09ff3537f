// The headline figures, and what the last change won or lost.

import { byId, element, show } from "../dom.js";
import { store, watch } from "../store.js";
import { counted, figure, listing, money, percent, signed, yearsDown } from "../words.js";

/** @param {number} gain @param {string} text */
const chip = (gain, text) => element("b", { className: `chip ${gain > 0 ? "good" : "bad"}` }, text);

/** Rounded towards no change. @param {number} gain */
const shareChip = (gain) => Math.abs(gain) >= 0.001 && chip(gain, `${gain > 0 ? "+" : "−"}${percent(Math.abs(gain), 1)}`);

/** @param {number} share */
const meter = (share) => element("div", { className: "meter" }, element("i", { style: { width: `${share * 100}%` } }));

/** @param {import("../types.js").Change} change */
function changeLines({ description, km2, fraction, won, lost }) {
  const gains = [
    shareChip(fraction ?? 0),
    Math.abs(km2) >= 0.05 && chip(km2, `${signed(km2)} km²`),
  ];
  const names = [won.length && `Better: ${listing(won)}.`, lost.length && `Worse: ${listing(lost)}.`].filter(Boolean).join(" ");
  return [element("p", {}, `${description} `, ...gains), element("p", { className: "quiet", title: names }, names)];
}

/** @param {import("../types.js").Quote} quote */
function runningTotal({ total, yearly, years, currency, unpriced }) {
  const terms = [yearly > 0 && `over ${counted(years, "year")}`, unpriced.length > 0 && `${unpriced.length} unpriced`].filter(Boolean).join(", ");
  return element("p", { id: "total", title: "Before tax" }, element("b", {}, money(total, currency)), element("small", {}, terms));
}

watch(["state", "drag"], () => {
  const { state, drag } = store;
  const summary = state?.summary;
  if (!state || !summary) {
    const fields = state?.fields.length ? `${counted(state.fields.length, "field")} to cover. ` : "";
    const next = state?.problem ? "" : "Add a gateway, or have some suggested.";
    return show(byId("score"), element("h2", {}, "No coverage yet"), element("p", { className: "quiet" }, fields && fields + next));
  }
  const area = `${figure(summary.covered_km2)} km²`;
  const estimate = drag?.coveredFraction ?? null;
  const share = estimate ?? summary.covered_fraction;
  const headline = summary.fields ? (estimate === null ? "" : "≈ ") + percent(share, 1) : area;
  const years = summary.traffic?.battery_years;
  const facts = summary.fields && state.extent.join(" · ");
  const types = Object.entries(summary.device_types ?? {}).map(([name, each]) => `${name}\u00a0${percent(drag?.byType?.[name] ?? each.covered_fraction)}`);
  const worst = Object.keys(summary.device_types ?? {}).find((name) => summary.device_types?.[name].covered_fraction === summary.covered_fraction);
  const subject = !summary.fields ? " covered" : types.length > 1 ? ` of the worst type${drag || summary.covered_fraction === 1 ? "" : `, ${worst}`}` : " of the fields";
  const change = state.suggestion?.changesPlan ? { ...state.suggestion, description: `All figures are with the ${state.suggestion.kind === "gateways" ? "suggestion" : "correction"}.` } : state.change;
  const gain = estimate === null ? 0 : estimate - summary.covered_fraction;
  const preview = [element("p", {}, "A coarser preview ", shareChip(gain))];
  show(
    byId("score"),
    element(
      "header",
      {},
      element("h2", {}, element("output", { id: "share", ariaLive: drag ? "off" : "polite" }, headline), state.suggestion?.changesPlan ? " if you accept" : subject),
      summary.quote && (summary.quote.total > 0 || summary.quote.unpriced.length > 0) && runningTotal(summary.quote),
    ),
    summary.fields && meter(share),
    types.length > 1 && element("p", { id: "type-shares", className: "quiet" }, types.join(", ")),
    element(
      "div",
      { className: drag ? "quiet stale" : "quiet" },
      element("p", {}, facts || "Add fields to see how well they are covered."),
      years?.median && element("p", { id: "battery" }, `Battery: ${yearsDown(years.median)} years, at worst ${yearsDown(years.shortest)}`),
    ),
    element("div", { id: "change" }, ...(drag ? preview : change ? changeLines(change) : [element("p", {}, "Drag a gateway, and the coverage follows. Click any spot to see its path.")])),
  );
});
