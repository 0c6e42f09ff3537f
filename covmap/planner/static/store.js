// All that the page shows: the server's state, and what the user has chosen to look at.

/** @import { Legend, Progress, Spot, State, Suggestion, Tab, Tool } from "./types.js" */

export const store = {
  state: /** @type {State | null} */ (null),
  tool: /** @type {Tool} */ ("inspect"),
  tab: /** @type {Tab} */ ("gateways"),
  selected: /** @type {number | null} */ (null),
  selectedField: /** @type {number | null} */ (null),
  layer: "",
  opacity: 0.6,
  legend: /** @type {Legend | null} */ (null),
  /** While a gateway is dragged, and until its full map has come. */
  drag: /** @type {{ coveredFraction?: number | null, error?: string } | null} */ (null),
  corners: /** @type {[number, number][]} */ ([]),
  spot: /** @type {Spot | null} */ (null),
  suggestion: /** @type {Suggestion | null} */ (null),
  progress: /** @type {Progress | null} */ (null),
  busy: 0,
  /** While the hillshade is on its way. */
  shading: false,
  job: "",
  changedOnDisk: false,
  stopped: false,
};

export const isWaiting = () => store.busy > 0 || store.shading || store.drag !== null;

/** @type {[(keyof typeof store)[], () => void][]} */
const watchers = [];

/** @param {(keyof typeof store)[]} keys @param {() => void} onChange */
export function watch(keys, onChange) {
  watchers.push([keys, onChange]);
}

/** @param {Partial<typeof store>} changes */
export function update(changes) {
  const changed = Object.entries(changes).filter(([key, value]) => Reflect.get(store, key) !== value);
  Object.assign(store, changes);
  for (const [keys, onChange] of watchers) {
    if (changed.some(([key]) => keys.some((each) => each === key))) onChange();
  }
}
