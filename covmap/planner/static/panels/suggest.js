// Asking for gateways, and accepting or rejecting what a job suggests.

import { edit, suggest } from "../actions.js";
import { button, element, fold, formField } from "../dom.js";
import { askForm } from "../notices.js";
import { isJobRunning, update } from "../store.js";
import { counted, money } from "../words.js";
import { featureList, toolButton } from "./fields.js";
import { settingField } from "./settings.js";

/** @import { Child } from "../dom.js" */
/** @import { State } from "../types.js" */

const MOST_MASTS = 10;

/** @param {State} state @param {string} title @param {Child[]} body */
export function suggestionCard({ suggestion, warnings }, title, ...body) {
  if (!suggestion) return null;
  const { id, kind, lines, changesPlan } = suggestion;
  const accept = async () => (await edit({ do: "accept", id })) && kind === "gateways" && update({ tab: "gateways", selected: null });
  return element(
    "div",
    { id: "suggestion" },
    element("h3", {}, title),
    element(
      "div",
      { className: "row" },
      changesPlan && button("Accept", accept, { id: "accept", className: "primary" }),
      button(changesPlan ? "Reject" : "Close", () => edit({ do: "reject", id }), { id: "reject" }),
    ),
    ...body,
    ...lines.filter((line) => !warnings.includes(line)).map((line) => element("p", { className: "quiet" }, line)),
  );
}

/** @param {State} state */
function answer(state) {
  const sites = state.sites.filter((site) => state.suggestedSites.includes(site.id));
  const quote = state.summary?.quote;
  const rows = sites.map(({ keys: { name, height_m: heightM, lat, lon } }) => {
    const price = quote?.gateways.find((each) => each.name === name);
    const cost = price && `${money(price.once, quote?.currency)}${price.yearly ? ` and ${money(price.yearly, quote?.currency)} a year` : ""}`;
    const how = price && [state.summary?.backhaul && (price.backhaul ?? "no backhaul"), price.mains ? "mains" : "off-grid"].filter(Boolean).join(", ");
    return element("p", {}, element("b", {}, name), price && ` · ${cost} (${how})`, element("small", {}, `A mast of ${heightM} m at ${lat.toFixed(5)}, ${lon.toFixed(5)}`));
  });
  return suggestionCard(state, sites.length ? counted(sites.length, "new gateway") : "No gateway to add", ...rows);
}

/** The button that shows the masts on offer, and opens their form. @param {State} state */
export function mastsButton({ keys, forms }) {
  const usualM = forms.settings.find((row) => row.key === "gateway.height_m")?.effective;
  const [heightsM, costs] = [keys["place.heights_m"] ?? [usualM], keys["place.costs"] ?? []];
  const rows = () => Array.from({ length: Math.min(heightsM.length + 2, MOST_MASTS) }, (_, index) => [formField("height", "Mast, m", heightsM[index]), formField("cost", "Price", costs[index])]);
  const onclick = () =>
    askForm("The masts on offer, each with its price, gateway included.", [element("div", { className: "pairs" }, ...rows().flat())], {
      Change: (values, onError) => edit({ do: "masts", masts: values.flatMap(([name, text], index) => (name === "height" ? [[text, values[index + 1][1]]] : [])) }, onError),
    });
  const listed = heightsM.map((heightM, index) => `${heightM ?? "?"} m${costs.length ? ` for ${money(costs[index], keys["place.currency"])}` : ""}`);
  return element("button", { id: "masts", type: "button", className: "entry", onclick }, "Masts and prices…", element("small", {}, listed.join(" · ")));
}

/** @param {State} state @returns {Child[]} */
export const suggestPanel = (state) => [
  element(
    "div",
    {},
    state.suggestion?.kind === "gateways"
      ? answer(state)
      : element("p", { className: "quiet" }, "Finds the fewest or cheapest gateways to add on high ground. Those that are switched on stay where they are."),
  ),
  element("div", { className: "pairs thirds" }, ...state.forms.goal.map(settingField)),
  mastsButton(state),
  button("Suggest gateways", suggest, { id: "suggest", className: state.suggestion ? "finishing" : "finishing primary", disabled: isJobRunning() }),
  fold("allowed", "Where masts may stand", element("p", { className: "quiet" }, "Anywhere, unless you draw areas or drop a file of them."), ...featureList(state, "allowed"), toolButton("Draw an area", "mast area")),
];
