// The list of gateways, and the form of the chosen one.

import { addGateway, chooseFiles, edit } from "../actions.js";
import { button, choiceField, element, fold, textField } from "../dom.js";
import { latLngOf, map } from "../map/view.js";
import { store, update } from "../store.js";
import { figure } from "../words.js";

/** @import { Site, State } from "../types.js" */

const KEYS = { height_m: "Mast, m", gain_dbi: "Antenna gain, dBi", lat: "Latitude", lon: "Longitude" };
const ANTENNA_KEYS = {
  beamwidth_deg: "Beam width, °",
  azimuth_deg: "Facing, ° from north",
  vertical_beamwidth_deg: "Vertical beam, °",
  tilt_deg: "Tilt down, °",
  loss_db: "Cable loss, dB",
  power_dbm: "Power, dBm",
};

/** @param {Site} site */
function siteForm({ id, keys, mapped, isNew }) {
  /** @param {[string, string]} entry */
  const field = ([key, label]) =>
    textField(`site-${key}`, label, keys[key], mapped?.[key], (text) => edit({ do: "change", id, keys: { [key]: text } }));
  const pattern = keys.pattern
    ? button(`Remove ${keys.pattern}`, () => edit({ do: "change", id, keys: { pattern: null } }))
    : button("Antenna file…", () => chooseFiles({ kind: "antenna", id: String(id) }));
  /** @param {string} key */
  const setter = (key) => (/** @type {string} */ text) => edit({ do: "change", id, keys: { [key]: text } });
  const status = choiceField("site-status", "Status", [["new", "To be built"], ["existing", "Stands already"]], keys.status ?? (isNew ? "new" : "existing"), setter("status"));
  const mains = choiceField("site-mains", "Mains power", [["", "If in a mains area"], [true, "Yes"], [false, "No"]], keys.mains, setter("mains"));
  return element(
    "div",
    { className: "form" },
    field(["name", "Name"]),
    element("div", { className: "pairs" }, ...Object.entries(KEYS).map(field)),
    element(
      "div",
      { className: "row" },
      button("Snap to high ground", () => edit({ do: "snap", id }), { id: "snap", title: "The highest ground within 300 m" }),
      button("Delete", () => edit({ do: "delete", id }), { id: "delete", className: "danger" }),
    ),
    fold("antenna", "More of the antenna", element("div", { className: "pairs" }, ...Object.entries(ANTENNA_KEYS).map(field), pattern)),
    fold("cost", "Cost", element("div", { className: "pairs" }, field(["cost", "Mast and gateway"]), status, mains)),
  );
}

/** @param {Site} site */
function siteRow(site) {
  const { id, on, keys, mapped } = site;
  const isOpen = id === store.selected;
  const choose = () => {
    update({ selected: isOpen ? null : id });
    map.panInside(latLngOf(keys), { padding: [80, 80] });
  };
  const facts = mapped ? `${mapped.height_m} m mast on ${figure(mapped.ground_m, 0)} m · ${figure(mapped.covered_km2)} km²` : on ? "" : "Switched off";
  const hop = store.state?.summary?.backhaul?.hops.find((each) => each.site === mapped?.name);
  const blocked = `The hop is blocked${hop?.clear_from_m ? `; a mast of ${Math.ceil(hop.clear_from_m)} m clears it` : ""}`;
  const onchange = () => edit({ do: "switch", id, on: !on });
  return element(
    "li",
    { id: `site-${id}`, className: `site${isOpen ? " open" : ""}` },
    element(
      "div",
      { className: "row" },
      element("button", { type: "button", className: "plain", onclick: choose, ariaExpanded: isOpen }, element("b", {}, keys.name), element("small", {}, facts), hop && element("small", {}, hop.is_clear ? "The hop is clear" : blocked)),
      element("input", { type: "checkbox", role: "switch", checked: on, ariaLabel: `${keys.name} is on`, onchange }),
    ),
    isOpen && siteForm(site),
  );
}

/** @param {string} id */
export function coordinatesForm(id) {
  /** @param {SubmitEvent & { target: HTMLFormElement }} event */
  const onsubmit = async (event) => {
    event.preventDefault();
    const form = event.target;
    if (await addGateway({ do: "add-typed", text: String(new FormData(form).get("place")) })) form.reset();
  };
  const input = { id, name: "place", placeholder: "49.42, 16.55", required: true, autocomplete: "off" };
  const label = element("label", {}, element("span", {}, "Add a gateway at latitude, longitude"), element("input", input));
  return element("form", { className: "row coordinates", onsubmit }, label, element("button", {}, "Add"));
}

/** @param {State} state @returns {import("../dom.js").Child[]} */
export const gatewaysPanel = (state) => [
  element("ul", { id: "sites" }, ...state.sites.filter((site) => !state.suggestedSites.includes(site.id)).map(siteRow)),
  coordinatesForm("coordinates"),
  element("div", { className: "row" }, button("Gateways from a file…", () => chooseFiles({ kind: "sites" }))),
];
