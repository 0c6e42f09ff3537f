// All that the page shows: the server's state, and what the user has chosen to look at.

/** @import { Legend, Preview, Progress, Spot, State, Status, Tab, Tool } from "./types.js" */

export const store = {
  state: /** @type {State | null} */ (null),
  status: /** @type {Status | null} */ (null),
  tool: /** @type {Tool} */ ("inspect"),
  /** Of the fields and sensors that are drawn. */
  deviceType: "",
  /** The device type that a survey was measured with. */
  testerType: "",
  tab: /** @type {Tab} */ ("gateways"),
  selected: /** @type {number | null} */ (null),
  selectedField: /** @type {number | null} */ (null),
  search: "",
  shownRows: 200,
  layer: "",
  opacity: 0.6,
  legend: /** @type {Legend | null} */ (null),
  /** While a gateway is dragged, and until its full map has come. */
  drag: /** @type {Preview | null} */ (null),
  dragError: "",
  corners: /** @type {[number, number][]} */ ([]),
  spot: /** @type {Spot | null} */ (null),
  progress: /** @type {Progress | null} */ (null),
  busy: 0,
  /** While a box holds text that has not been sent. */
  typing: false,
  /** While changes await their answers. */
  changing: false,
  /** While the hillshade is on its way. */
  shading: false,
  terrainProblem: "",
  /** The title of the job that this page started. */
  job: "",
  stopped: false,
};

export const isJobRunning = () => Boolean(store.job || store.status?.job);
export const isWaiting = () => store.busy > 0 || store.shading || store.drag !== null || isJobRunning();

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
