// The quotation: its total, the prices behind it, power and backhaul, the customer, and the options.

import { edit, editFiles } from "../actions.js";
import { button, element, fold, formField } from "../dom.js";
import { ask, askForm } from "../notices.js";
import { listing, money } from "../words.js";
import { featureList, toolButton } from "./fields.js";
import { settingField } from "./settings.js";
import { mastsButton } from "./suggest.js";

/** @import { Child } from "../dom.js" */
/** @import { Quote, QuoteItem, State } from "../types.js" */

/** @type {Record<string, string>} */
const PAID_PER = {
  gateway: "new gateway",
  "off-grid": "gateway without mains",
  hop: "hop to the farmhouse",
  cellular: "gateway on cellular",
  battery: "battery change",
  farm: "farm",
};

/** @param {Quote} quote */
function totals({ lines, years, currency, total, tax_percent: taxPercent, total_with_tax: withTax, unpriced }) {
  /** @param {string} name @param {number} amount */
  const row = (name, amount, className = "") => element("tr", { className }, element("th", { scope: "row" }, name), element("td", {}, money(amount, currency)));
  return element(
    "div",
    {},
    element(
      "table",
      { id: "quote" },
      ...lines.map((line) => row(`${line.quantity} × ${line.name}`, line.total)),
      row(years > 1 ? `Total over ${years} years` : "Total over a year", total, "total"),
      taxPercent !== null && row(`With ${taxPercent}% tax`, withTax),
    ),
    unpriced.length > 0 && element("p", { className: "refusal" }, `Not yet priced: ${listing(unpriced)}.`),
  );
}

/** @param {State} state @param {QuoteItem} [was] */
function askForItem({ keys }, was) {
  const choices = [...Object.entries(PAID_PER), ...Object.keys(keys.device_types ?? {})];
  const fields = [formField("name", "What", was?.name), formField("per", "Paid for each", was?.per ?? "gateway", choices), formField("once", "Once", was?.once), formField("yearly", "A year", was?.yearly)];
  askForm("A price, before tax.", [element("div", { className: "pairs" }, ...fields)], {
    [was ? "Change" : "Add"]: (values, onError) => edit({ do: "item", was, keys: Object.fromEntries(values) }, onError),
    ...(was && { Remove: (_, onError) => edit({ do: "item", was }, onError) }),
  });
}

/** @param {State} state */
function prices(state) {
  const currency = state.keys["place.currency"];
  const rows = (state.keys["quote.items"] ?? []).map((item) => {
    const amounts = [item.once !== undefined && money(item.once, currency), item.yearly && `${money(item.yearly, currency)} a year`].filter(Boolean).join(" and ");
    const facts = element("small", {}, `${amounts} for each ${PAID_PER[item.per] ?? item.per}`);
    return element("button", { type: "button", className: "entry", onclick: () => askForItem(state, item) }, item.name, facts);
  });
  return element("div", { className: "form" }, mastsButton(state), ...rows, button("Add a price…", () => askForItem(state), { id: "add-item" }));
}

/** @param {State} state */
function powerAndBackhaul(state) {
  const hasHub = Boolean(state.keys["backhaul.hub"]);
  return fold(
    "backhaul",
    "Farmhouse and mains",
    hasHub
      ? element("div", { className: "pairs" }, ...state.forms.backhaul.map(settingField), button("Remove the farmhouse", () => edit({ do: "hub" }), { className: "danger" }))
      : toolButton("Mark the farmhouse", "farmhouse"),
    hasHub && state.summary?.backhaul?.is_bare_ground && element("p", { className: "quiet" }, "Hops are checked over bare ground. Draw the trees and buildings that stand in their way."),
    ...featureList(state, "mains"),
    toolButton("Draw where there is mains power", "mains area"),
  );
}

/** @param {State} state */
function options({ options, option: present, summary }) {
  const rows = options.map(({ name, file }) => {
    const remove = async () => (await ask(`Remove the option ${name}? That cannot be undone.`, { remove: "Remove" })) && editFiles({ do: "discard", name: file });
    return element(
      "div",
      { className: "row option" },
      button(name, () => editFiles({ do: "restore", name: file }), { ariaPressed: name === present, title: "Switch to it" }),
      button("×", remove, { ariaLabel: `Remove ${name}` }),
    );
  });
  const keep = () =>
    askForm("Keep this design as an option. The proposal sets all options side by side.", [formField("name", "Name", `Option ${options.length + 1}`)], {
      Keep: (values, onError) => edit({ do: "keep-option", ...Object.fromEntries(values) }, onError),
    });
  return fold("options", options.length ? `Options (${options.length})` : "Options", ...rows, button("Keep this design as an option…", keep, { id: "keep-option", disabled: !summary || Boolean(present) }));
}

/** @param {State} state @returns {Child[]} */
export const quotePanel = (state) => [
  element("div", {}, state.summary?.quote ? totals(state.summary.quote) : element("p", { className: "quiet" }, "Enter your prices, and the total follows the design.")),
  prices(state),
  fold("customer", "Customer, currency and tax", element("div", { className: "pairs" }, ...state.forms.quote.map(settingField))),
  powerAndBackhaul(state),
  options(state),
];
