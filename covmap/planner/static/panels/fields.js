// What has to be covered, worst first; the kinds of device; and what stands in the way.

import { chooseFiles, edit } from "../actions.js";
import { button, choiceField, element, fold, formField, textField } from "../dom.js";
import { showFeature } from "../map/fields.js";
import { askForm } from "../notices.js";
import { store, update } from "../store.js";
import { counted, figure, percent, yearsDown } from "../words.js";

/** @import { Child } from "../dom.js" */
/** @import { Feature, FieldRow, State } from "../types.js" */

const PAGE_ROWS = 200;
const CLASSES = [["hedge", "Hedge"], ["tree-row", "Row of trees"], ["forest", "Wood"], ["orchard", "Orchard"], ["barn", "Building"], ["metal-barn", "Metal building"], ["greenhouse", "Greenhouse"]];
const TYPE_KEYS = {
  height_m: "Antenna height, m",
  depth_m: "Or buried, m",
  power_dbm: "Power, dBm",
  gain_dbi: "Antenna gain, dBi",
  interval_min: "Message interval, min",
  battery_mah: "Battery, mAh",
  count: "How many, if they roam",
  downlinks_a_day: "Downlinks a day",
};

/** @param {number | null | undefined} value */
const orDash = (value, shown = figure) => (typeof value === "number" ? shown(value) : "–");

/** The name, which opens its form and shows it on the map. @param {{ id: number, name: string }} feature @param {string} facts */
function opener({ id, name }, facts) {
  const isOpen = id === store.selectedField;
  const onclick = () => {
    update({ selectedField: isOpen ? null : id });
    if (!isOpen) showFeature(id);
  };
  return element("button", { type: "button", className: "plain", onclick, ariaExpanded: isOpen }, name, element("small", {}, facts));
}

/** @param {{ id: number, name: string }} feature @param {string} label @param {Child[]} more */
function featureForm({ id, name }, label, ...more) {
  const rename = textField("field-name", label, name, "", (text) => edit({ do: "feature", id, keys: { name: text } }));
  const remove = button("Remove", () => edit({ do: "remove", id }), { className: "danger" });
  return element("div", { id: `feature-${id}`, className: "form" }, element("div", { className: "row coordinates" }, rename, remove), ...more);
}

/** @param {FieldRow} field @param {State} state */
function fieldForm(field, { keys }) {
  const { id, types, crop, site, spreading_factor: factor } = field;
  /** @param {string} type */
  const tick = (type) => {
    const others = types.filter((each) => each.toLowerCase() !== type.toLowerCase());
    const checked = others.length < types.length;
    const onchange = () => edit({ do: "feature", id, keys: { device_type: (checked ? others : [...types, type]).join(";") } });
    return element("label", { className: "tick" }, element("input", { type: "checkbox", checked, onchange }), type);
  };
  const heightM = Object.entries(keys["clutter.crops"] ?? {}).find(([name]) => name.toLowerCase() === crop?.toLowerCase())?.[1];
  return featureForm(
    field,
    site ? `Served by ${site}${factor ? ` at SF${factor}` : ""}` : "Name",
    keys.device_types && element("div", { className: "row wrap", role: "group", ariaLabel: "Device types" }, ...Object.keys(keys.device_types).map(tick), !types.length && element("small", {}, "With none ticked, it has the map's type.")),
    !field.isPoint &&
      element(
        "div",
        { className: "pairs" },
        textField("field-crop", "Crop", crop, "", (text) => edit({ do: "feature", id, keys: { crop: text } })),
        crop && textField("crop-height", "Full-grown height, m", heightM, "", (text) => edit({ do: "crop", crop, height_m: text })),
        crop && heightM === undefined && element("small", { className: "wide refusal" }, `Until it has a height, ${crop} blocks nothing.`),
      ),
  );
}

/** @param {State} state @returns {Child[]} */
function fieldsTable(state) {
  const { search, shownRows, selectedField } = store;
  /** @param {FieldRow} field */
  const matches = ({ name, crop, types }) => [name, crop, ...types].join(" ").toLowerCase().includes(search.trim().toLowerCase());
  const fields = state.fields.filter(matches);
  const hasBatteries = state.fields.some((field) => "battery_years" in field);
  const titles = ["Worst first", "Covered", "Margin, dB", ...(hasBatteries ? ["Battery, years"] : [])];
  const open = fields.findIndex((field) => field.id === selectedField);
  const rows = fields.flatMap((field, index) => {
    if (index >= shownRows && index !== open) return [];
    const { covered_fraction: share, area_ha: areaHa, length_km: lengthKm } = field;
    const facts = [areaHa && `${figure(areaHa)} ha`, lengthKm && `${figure(lengthKm)} km`, field.device_type, field.crop].filter(Boolean).join(" · ");
    const cells = [opener(field, facts), orDash(share, percent), orDash(field.worst_margin_db), ...(hasBatteries ? [orDash(field.battery_years, yearsDown)] : [])];
    const row = element("tr", { className: (share ?? 1) < 1 ? "short" : "" }, ...cells.map((cell) => element("td", {}, cell)));
    return [row, index === open && element("tr", { id: `field-${field.id}` }, element("td", { colSpan: cells.length }, fieldForm(field, state)))];
  });
  /** @param {{ target: HTMLInputElement }} event */
  const oninput = ({ target }) => update({ search: target.value, shownRows: PAGE_ROWS });
  return [
    (state.fields.length > 8 || search) && element("input", { id: "search", type: "search", placeholder: "Find a field", ariaLabel: "Find a field", value: search, oninput }),
    element("table", { id: "fields" }, element("tr", {}, ...titles.map((title) => element("th", { scope: "col" }, title))), ...rows),
    fields.length > shownRows && button(`Show more of the ${fields.length}`, () => update({ shownRows: shownRows + PAGE_ROWS })),
    !hasBatteries && state.summary && button("Estimate battery life", () => edit({ do: "set", key: "traffic.interval_min", value: 15 }), { title: "With a message every 15 minutes" }),
  ];
}

/** @param {State} state @param {string} [was] */
function askForType({ keys, forms }, was) {
  const own = (was && keys.device_types?.[was]) || {};
  const usual = ["", "As in Settings"];
  const choices = {
    building: ["Building around it", usual, ...(forms.settings.find((row) => row.key === "device.building")?.choices ?? [])],
    device_class: ["Listens", ["", "After sending (A)"], ["C", "Always (C)"]],
    link: ["Must work", usual, ["both", "Both ways"], ["uplink", "Uplink"], ["downlink", "Downlink"]],
    min_gateways: ["Gateways needed", usual, "1", "2", "3", "4"],
  };
  const fields = [
    ...Object.entries(TYPE_KEYS).map(([key, label]) => formField(key, label, own[key])),
    ...Object.entries(choices).map(([key, [label, ...options]]) => formField(key, String(label), own[key], options)),
  ];
  askForm("A kind of device. What you leave blank comes from Settings.", [formField("name", "Name", was), element("div", { className: "pairs" }, ...fields)], {
    [was ? "Change" : "Add"]: (values, onError) => edit({ do: "type", was, keys: Object.fromEntries(values) }, onError),
    ...(was && { Remove: (_, onError) => edit({ do: "type", was }, onError) }),
  });
}

/** @param {State} state */
function deviceTypes(state) {
  const rows = Object.keys(state.keys.device_types ?? {}).map((name) => {
    const found = state.summary?.device_types?.[name];
    const facts = found ? `${counted(found.count, "device")} · ${percent(found.covered_fraction)} covered` : "Not on the map yet";
    return element("button", { type: "button", className: "plain", onclick: () => askForType(state, name) }, name, element("small", {}, facts));
  });
  return fold("types", "Device types", ...rows, button("Add a type…", () => askForType(state), { id: "add-type" }));
}

/** The drawn shapes of one kind, each with its form. @param {State} state @param {Feature["kind"]} kind @returns {Child[]} */
export function featureList(state, kind) {
  const features = state.features.filter((feature) => feature.kind === kind);
  const rows = features.slice(-PAGE_ROWS).map((feature) => {
    /** @param {string} key */
    const setter = (key) => (/** @type {string} */ text) => edit({ do: "feature", id: feature.id, keys: { [key]: text } });
    const isLine = CLASSES.slice(0, 2).some(([each]) => each === feature.class);
    const sizes = element(
      "div",
      { className: "pairs" },
      choiceField("obstacle-class", "Kind", isLine ? CLASSES.slice(0, 2) : CLASSES.slice(2), feature.class, setter("class")),
      textField("obstacle-height", "Height, m", feature.canopy_m, "assumed", setter("canopy_m")),
      isLine && textField("obstacle-width", "Width, m", feature.width_m, "assumed", setter("width_m")),
    );
    return element("li", {}, opener(feature, ""), feature.id === store.selectedField && featureForm(feature, "Name", kind === "obstacles" && sizes));
  });
  return [rows.length > 0 && element("ul", { className: "features" }, ...rows)];
}

/** @param {string} label @param {import("../types.js").Tool} tool */
export const toolButton = (label, tool) => button(label, () => update({ tool }), { id: `draw-${tool.replace(" ", "-")}` });

/** @param {[string, string]} file */
const fileRow = ([key, name]) =>
  element("div", { className: "row option" }, element("span", {}, name), button("×", () => edit({ do: "remove-file", key, name }), { ariaLabel: `Remove ${name}` }));

/** @param {State} state @returns {Child[]} */
export const fieldsPanel = (state) => [
  element(
    "div",
    { className: "form" },
    ...(state.fields.length ? fieldsTable(state) : [element("p", { className: "quiet" }, "Drop a file of fields or sensors on the map, or draw them with + Field and + Sensor.")]),
  ),
  element(
    "div",
    { className: "row" },
    button("Fields from a file…", () => chooseFiles({ kind: "fields" })),
    (state.fields.length > 0 || state.problem) && button("Remove all", () => edit({ do: "remove-all" }), { className: "danger" }),
  ),
  deviceTypes(state),
  fold(
    "obstacles",
    "Hedges, woods and buildings",
    ...featureList(state, "obstacles"),
    ...state.files.filter(([key, name]) => key !== "terrain.dem" || (name !== "auto" && state.files[1]?.[0] === key)).map(fileRow),
    element("div", { className: "row wrap" }, toolButton("Draw a hedge", "hedge"), toolButton("A wood", "wood"), toolButton("A building", "building")),
    button("OpenStreetMap or lidar from a file…", () => chooseFiles({ kind: "obstacles" })),
  ),
];
