// The plan's settings, as the server lists them.

import { edit } from "../actions.js";
import { choiceField, element, textField } from "../dom.js";

/** @param {import("../types.js").Setting} setting */
export function settingField({ key, label, value, effective, choices }) {
  /** @param {string} text */
  const set = (text) => edit({ do: "set", key, value: text });
  const id = key.replaceAll(".", "-");
  if (!choices.length) return textField(id, label, value, key === "quote.valid_until" ? "year-month-day" : effective, set);
  return choiceField(id, label, choices, effective, set);
}

/** @param {import("../types.js").State} state @returns {import("../dom.js").Child[]} */
export const settingsPanel = (state) => [
  element("div", { className: "pairs" }, ...state.forms.settings.map(settingField)),
  element("p", { className: "quiet" }, "Grey figures are defaults. Clear a box to go back to one."),
  ...state.assumptions.map((line) => element("p", { className: "quiet" }, line)),
];
