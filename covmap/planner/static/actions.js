// What the user can ask of the server, and taking in its answers.

import { get, newestOnly, post, Refusal, upload } from "./api.js";
import { byId, element } from "./dom.js";
import { coverage, refreshCoverage } from "./map/pictures.js";
import { showEverything, shownViewport } from "./map/view.js";
import { ask, askAboutFiles, clearErrors, tell, tellOf } from "./notices.js";
import { isWaiting, store, update } from "./store.js";

/** @import { Place, Spot, State } from "./types.js" */

/** The changes that await their answers, by what they ask. @type {Map<unknown, Promise<boolean>>} */
const pending = new Map();
/** Each sends a change that was being held back. @type {Set<() => void>} */
export const heldBack = new Set();

/** Returns false if the server refused. @param {() => Promise<unknown>} work @param {(error: unknown) => void} onError */
async function attempt(work, onError = tellOf) {
  clearErrors();
  update({ busy: store.busy + 1 });
  try {
    await work();
    return true;
  } catch (error) {
    onError(error);
    return false;
  } finally {
    update({ busy: store.busy - 1, progress: null });
  }
}

/** The same change is not sent again while it waits. @param {unknown} key @param {() => Promise<boolean>} send */
function tracked(key, send) {
  const answer = pending.get(key) ?? send().finally(() => pending.delete(key) && update({ changing: pending.size > 0 }));
  pending.set(key, answer);
  update({ changing: true });
  return answer;
}

/** Sends what is typed or held back, and waits for every change. Returns false if one was refused. */
async function finishPending() {
  if (document.activeElement instanceof HTMLInputElement) document.activeElement.blur();
  for (const send of heldBack) send();
  while (pending.size) {
    if ((await Promise.all(pending.values())).includes(false)) return false;
  }
  return true;
}

/** @param {{ state?: State, messages?: string[] }} answer @param {"news" | "warning"} kind */
function takeIn({ state, messages }, kind = "news") {
  for (const text of messages ?? []) tell(text, kind);
  const before = store.state;
  if (!state || (before && state.revision < before.revision)) return;
  update({ state });
  if (state.suggestion && !before?.suggestion) update({ tab: state.suggestion.kind === "gateways" ? "suggest" : "survey", tool: "inspect" });
  const isFirst = !before || (!before.sites.length && !before.fields.length && !before.terrainBounds);
  if (isFirst || (state.suggestedSites.length && state.suggestion?.id !== before.suggestion?.id)) showEverything();
  if (store.spot && state.revision !== before?.revision) inspect(store.spot);
}

async function refresh() {
  const before = store.state?.revision;
  takeIn(await get("state"));
  if (before !== store.state?.revision && !store.drag) await refreshCoverage();
}

export const load = () => attempt(refresh);

/** @param {Record<string, unknown>} change @param {(error: unknown) => void} [onError] */
export function edit(change, onError) {
  const earlier = [...pending.values()];
  const send = async () => {
    const viewport = shownViewport();
    let answer = await post("edit", { ...change, viewport, later: earlier.length > 0 });
    if (answer.ticket) answer = await Promise.all(earlier).then(() => post("answer", answer));
    if (answer.stale) return;
    if (answer.state.revision >= (store.state?.revision ?? 0)) await coverage.show(answer.picture, coverage.nextTicket());
    takeIn(answer);
    if (JSON.stringify(viewport) !== JSON.stringify(shownViewport())) await refreshCoverage();
  };
  return tracked(change.do === "undo" || change.do === "redo" ? change : JSON.stringify(change), async () => {
    const isDone = await attempt(send, onError);
    if (!isDone && store.state) update({ state: { ...store.state } }); // so that pins and choices go back
    return isDone;
  });
}

/** @param {{ do: "add" } & Place | { do: "add-typed", text: string }} change */
export async function addGateway(change) {
  if (!(await edit(change))) return false;
  update({ selected: store.state?.sites.at(-1)?.id, tab: "gateways", tool: "inspect" });
  if (change.do === "add-typed") showEverything();
  return true;
}

/** @param {File[]} files @param {[string, string][]} keys What is known of them. */
export function addFiles(files, keys = []) {
  /** @param {[string, string][]} answers @returns {Promise<any>} */
  const send = (answers) =>
    upload(files, [...keys, ...answers]).catch(async (error) => {
      if (!(error instanceof Refusal) || !error.parts) throw error;
      const next = await askAboutFiles(error.message, error.parts, answers);
      return next && send(next);
    });
  const add = async () => {
    const [before, answer] = [store.state, await send([])];
    if (!answer) return;
    takeIn(answer, "warning");
    const { sites, fields } = answer.state;
    if (sites.length !== before?.sites.length || fields.length !== before?.fields.length) showEverything();
    if (!sites.length && fields.length) update({ tool: "gateway" });
    await refreshCoverage();
    if (answer.isLog) examineLog();
  };
  return tracked(files.map((file) => file.name).join("/"), () => attempt(add));
}

/** @param {Record<string, string>} keys */
export function chooseFiles(keys = {}) {
  const input = /** @type {HTMLInputElement} */ (byId("file"));
  input.value = "";
  input.onchange = () => input.files?.length && addFiles([...input.files], Object.entries(keys));
  input.click();
}

/** A change to the files on disk, which the banner lists. @param {Record<string, unknown>} change */
export async function editFiles(change) {
  /** @param {any} error */
  const onError = async (error) => {
    if (error.kind !== "ChangedOnDisk") tellOf(error);
    else if (await ask(error.message, { restore: "Restore it anyway" })) editFiles({ ...change, confirmed: true });
  };
  const wasEmpty = !store.state?.sites.length && !store.state?.fields.length;
  if (!(await finishPending()) || !(await edit(change, onError))) return;
  if (wasEmpty) showEverything();
  await checkStatus();
}

export async function save() {
  if (document.querySelector("dialog[open]") || !(await finishPending())) return;
  await attempt(async () => {
    const leaves = store.state?.leaves;
    const moving = `The gateways will move into the plan, with their ids and costs. ${leaves} stays as it is, but the plan will no longer read it.`;
    if (leaves && !(await ask(moving, { save: "Save" }))) return;
    const answer = await post("save").catch(async (error) => {
      if (!(error instanceof Refusal) || error.kind !== "ChangedOnDisk") throw error;
      const text = `${error.message} If you save, the plan holds what this page shows, and the version on disk is kept beside it.`;
      const chosen = await ask(text, { overwrite: "Save mine", reload: "Load that version" });
      if (chosen === "reload") await edit({ do: "reload" });
      return chosen === "overwrite" && post("save", { overwrite: true });
    });
    if (answer) takeIn(answer);
    await checkStatus();
  });
}

/** A long job, during which the page stays in use. @param {string} title @param {() => Promise<void>} work */
export async function runJob(title, work) {
  if (store.job || !(await finishPending())) return;
  clearErrors();
  update({ job: title });
  await work().catch((error) => (error.kind === "Cancelled" ? undefined : tellOf(error)));
  update({ job: "", progress: null });
  await checkStatus();
}

/** @param {"readings" | "log"} source */
export const correct = (source) => runJob("Correcting the map", () => post("correct", { source, device_type: store.testerType }).then(refresh));

/** A history's findings come first, and its correction waits to be asked for. */
async function examineLog() {
  update({ tab: "survey" });
  await runJob("Checking the network's health", () => post("health").then(refresh));
  if (!store.state?.survey.health?.findings.length && store.state?.summary) await correct("log");
}

export const suggest = () => runJob("Suggesting gateways", () => post("suggest").then(refresh));

/** @param {"geotiffs" | "proposal"} what */
export const download = (what) =>
  runJob("Preparing the download", async () => {
    const response = await post("download", { what });
    const warning = decodeURIComponent(response.headers.get("x-warning") ?? "");
    if (warning) tell(warning, "warning");
    const href = URL.createObjectURL(await response.blob());
    const stem = store.state?.file.replace(/\.[^.]*$/, "");
    element("a", { href, download: `${stem}-${what}.${what === "geotiffs" ? "zip" : "html"}` }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  });

const examine = newestOnly(async (/** @type {Spot} */ spot) => {
  const { lat, lon, site, feature } = spot;
  const found = await post("spot", { lat, lon, site, feature }).then(
    (report) => ({ report }),
    (error) => ({ report: undefined, error: error.message }),
  );
  if (store.spot === spot && !found.report?.stale) update({ spot: { lat, lon, site, feature, ...found } });
});

/** @param {Spot} wanted */
export function inspect(wanted) {
  if (!wanted.report) clearErrors();
  const isMapped = store.state?.sites.some((site) => site.mapped?.name === wanted.site);
  const spot = { ...wanted, site: isMapped ? wanted.site : undefined };
  update({ spot });
  examine(spot);
}

async function checkStatus() {
  const answer = await get("status").catch(tellOf);
  if (!answer) return;
  const { progress, revision, unsaved, ...status } = answer;
  update({ progress, status: JSON.stringify(status) === JSON.stringify(store.status) ? store.status : status });
  const { state, busy, drag } = store;
  if (state && !busy && !drag && (revision > state.revision || !state.isChecked || unsaved !== state.unsaved)) await refresh().catch(tellOf);
}

/** Keeps an eye on long work, on the files, and on other tabs. */
export async function followServer() {
  for (let round = 0; !store.stopped; round++) {
    if (isWaiting() || round % 8 === 0) await checkStatus();
    await new Promise((resolve) => setTimeout(resolve, 250));
  }
}
