// Asking for gateways, and accepting or rejecting the answer.

import { edit, suggest } from "../actions.js";
import { button, element } from "../dom.js";
import { store, update } from "../store.js";
import { counted } from "../words.js";

/** @import { State, Suggestion } from "../types.js" */

/** @param {Suggestion} suggestion @param {State} state */
function answer({ sites, bound, warnings }, state) {
  const accept = async () => (await edit({ do: "accept" })) && update({ tab: "gateways", selected: null });
  return element(
    "div",
    { id: "suggestion" },
    element("h3", {}, sites.length ? counted(sites.length, "new gateway") : "No gateway to add"),
    element(
      "div",
      { className: "row" },
      sites.length > 0 && button("Accept", accept, { id: "accept", className: "primary" }),
      button(sites.length ? "Reject" : "Close", () => update({ suggestion: null }), { id: "reject" }),
    ),
    ...sites.map(({ name, height_m: heightM, lat, lon }) => element("p", {}, element("b", {}, name), element("br"), `A mast of ${heightM} m at ${lat.toFixed(5)}, ${lon.toFixed(5)}`)),
    ...[bound, ...warnings.filter((warning) => !state.warnings.includes(warning))].map((line) => element("p", { className: "quiet" }, line)),
  );
}

/** @param {SubmitEvent & { target: HTMLFormElement }} event */
function onsubmit(event) {
  event.preventDefault();
  const goal = Object.fromEntries([...new FormData(event.target)].filter(([, value]) => value).map(([key, value]) => [key, String(value)]));
  if (goal.count) delete goal.target_percent;
  suggest(goal);
}

/** @param {string} name @param {string} label @param {string} placeholder */
const field = (name, label, placeholder = "") =>
  element("label", {}, element("span", {}, label), element("input", { id: `goal-${name}`, name, placeholder, inputMode: "decimal" }));

/** @param {State} state @returns {import("../dom.js").Child[]} */
export const suggestPanel = (state) => [
  store.suggestion
    ? answer(store.suggestion, state)
    : element("p", { className: "quiet" }, "Finds the fewest gateways to add on high ground. Those that are switched on stay where they are."),
  element(
    "form",
    { className: "pairs", onsubmit },
    field("target_percent", "Share to cover, %", state.goal.percent),
    field("count", "Or how many", state.goal.count),
    field("height_m", "Mast, m", state.goal.heights),
    element("button", { id: "suggest", className: store.suggestion ? "wide" : "wide primary", disabled: Boolean(store.job) }, "Suggest gateways"),
  ),
];
