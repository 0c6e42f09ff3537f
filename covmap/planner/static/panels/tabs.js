// The side panel's tabs, with the warnings and notes under each.

import { button, byId, element, show } from "../dom.js";
import { store, update, watch } from "../store.js";
import { counted } from "../words.js";
import { fieldsPanel } from "./fields.js";
import { gatewaysPanel } from "./gateways.js";
import { quotePanel } from "./quote.js";
import { settingsPanel } from "./settings.js";
import { suggestPanel } from "./suggest.js";
import { surveyPanel } from "./survey.js";

/** @type {[import("../types.js").Tab, string, typeof fieldsPanel][]} */
const TABS = [
  ["gateways", "Gateways", gatewaysPanel],
  ["fields", "Fields", fieldsPanel],
  ["suggest", "Suggest", suggestPanel],
  ["quote", "Quote", quotePanel],
  ["survey", "Survey", surveyPanel],
  ["settings", "Settings", settingsPanel],
];

/** @param {string} kind @param {string[]} messages */
function folded(kind, messages) {
  const lines = messages.map((message) => element("p", {}, message));
  return lines.length > 0 && element("details", { id: `${kind}s` }, element("summary", {}, counted(lines.length, kind)), ...lines);
}

watch(["state", "tab", "selected", "selectedField", "search", "shownRows", "testerType", "job", "status"], () => {
  const { state, tab } = store;
  if (!state) return;
  show(byId("tabs"), ...TABS.map(([each, label]) => button(label, () => update({ tab: each }), { id: `tab-${each}`, ariaPressed: each === tab })));
  const content = TABS.find(([each]) => each === tab)?.[2](state) ?? [];
  show(byId("panel"), element("div", { id: `panel-${tab}` }, ...content));
  show(byId("messages"), folded("warning", state.warnings), folded("note", state.notes));
});

watch(["selected"], () => document.querySelector(".site.open")?.scrollIntoView({ block: "nearest" }));
