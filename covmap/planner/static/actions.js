// What the user can ask of the server, and taking in its answers.

import { get, newestOnly, post, Refusal, upload } from "./api.js";
import { byId, element } from "./dom.js";
import { coverage, refreshCoverage } from "./map/pictures.js";
import { showEverything, shownViewport } from "./map/view.js";
import { ask, clearErrors, tell, tellOf } from "./notices.js";
import { isWaiting, store, update } from "./store.js";

/** @import { Place, Spot, State } from "./types.js" */

/** Returns false if the server refused. @param {() => Promise<unknown>} work */
async function attempt(work) {
  clearErrors();
  update({ busy: store.busy + 1 });
  try {
    await work();
    return true;
  } catch (error) {
    tellOf(error);
    return false;
  } finally {
    update({ busy: store.busy - 1, progress: null });
  }
}

/** @param {{ state?: State, messages?: string[] }} answer @param {"news" | "warning"} kind */
function takeIn({ state, messages }, kind = "news") {
  for (const text of messages ?? []) tell(text, kind);
  const before = store.state;
  if (!state || (before && state.revision < before.revision)) return;
  update({ state, suggestion: store.suggestion?.revision === state.revision ? store.suggestion : null });
  if (!before || (!before.sites.length && !before.fields.length && !before.terrainBounds)) showEverything();
  if (store.spot && state.revision !== before?.revision) inspect(store.spot);
}

export const load = () =>
  attempt(async () => {
    takeIn(await get("state"));
    await refreshCoverage();
  });

/** @param {Record<string, unknown>} change */
export async function edit(change) {
  const isDone = await attempt(async () => {
    const viewport = shownViewport();
    const answer = await post("edit", { ...change, viewport });
    if (answer.stale) return;
    const isNewest = answer.state.revision >= (store.state?.revision ?? 0);
    if (isNewest) await coverage.show(answer.picture, coverage.nextTicket());
    takeIn(answer);
    if (JSON.stringify(viewport) !== JSON.stringify(shownViewport())) await refreshCoverage();
  });
  if (!isDone && store.state) update({ state: { ...store.state } }); // so that pins and choices go back
  return isDone;
}

/** @param {{ do: "add" } & Place | { do: "add-typed", text: string }} change */
export async function addGateway(change) {
  if (!(await edit(change))) return false;
  update({ selected: store.state?.sites.at(-1)?.id, tab: "gateways", tool: "inspect" });
  if (change.do === "add-typed") showEverything();
  return true;
}

/** @param {File[]} files @param {string} kind @param {number} [id] */
export const addFiles = (files, kind = "auto", id = undefined) =>
  attempt(async () => {
    const answer = await upload(files, kind, id).catch(async (error) => {
      if (!(error instanceof Refusal) || error.kind !== "OnlyPoints") throw error;
      const chosen = await ask(error.message, { sites: "Gateways", fields: "Sensors" });
      return chosen && upload(files, chosen);
    });
    if (!answer) return;
    takeIn(answer, "warning");
    if (kind !== "antenna") showEverything();
    if (!store.state?.sites.length) update({ tool: "gateway" });
    await refreshCoverage();
  });

/** @param {string} kind @param {number} [id] */
export function chooseFiles(kind = "auto", id = undefined) {
  const input = /** @type {HTMLInputElement} */ (byId("file"));
  input.value = "";
  input.onchange = () => input.files?.length && addFiles([...input.files], kind, id);
  input.click();
}

export async function reload() {
  if (await edit({ do: "reload" })) update({ changedOnDisk: false });
}

export const save = () =>
  attempt(async () => {
    const leaves = store.state?.leaves;
    const moving = `The gateways will move into the plan, with their ids and costs. ${leaves} stays as it is, but the plan will no longer read it.`;
    if (leaves && !(await ask(moving, { save: "Save" }))) return;
    const answer = await post("save").catch(async (error) => {
      if (!(error instanceof Refusal) || error.kind !== "ChangedOnDisk") throw error;
      const text = `${error.message} If you save over it, that version is kept beside it.`;
      const chosen = await ask(text, { overwrite: "Save mine", reload: "Load that version" });
      if (chosen === "reload") await reload();
      return chosen === "overwrite" && post("save", { overwrite: true });
    });
    if (!answer) return;
    takeIn(answer);
    update({ changedOnDisk: false });
  });

/** @param {string} title @param {() => Promise<void>} work */
async function job(title, work) {
  update({ job: title });
  await attempt(work);
  update({ job: "" });
}

/** @param {Record<string, string>} goal */
export const suggest = (goal) =>
  job("Suggesting gateways", async () => {
    update({ suggestion: null });
    const suggestion = await post("suggest", goal);
    update({ suggestion, tab: "suggest", tool: "inspect" });
    showEverything();
  });

/** @param {"geotiffs" | "proposal"} what */
export const download = (what) =>
  job("Preparing the download", async () => {
    const response = await post("download", { what });
    const href = URL.createObjectURL(await response.blob());
    const stem = store.state?.file.replace(/\.[^.]*$/, "");
    element("a", { href, download: `${stem}-${what}.${what === "geotiffs" ? "zip" : "html"}` }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  });

const examine = newestOnly(async (/** @type {Spot} */ spot) => {
  const { lat, lon, site } = spot;
  const found = await post("spot", { lat, lon, site }).then(
    (report) => ({ report }),
    (error) => ({ report: undefined, error: error.message }),
  );
  if (store.spot === spot && !found.report?.stale) update({ spot: { lat, lon, site, ...found } });
});

/** @param {Spot} wanted */
export function inspect(wanted) {
  if (!wanted.report) clearErrors();
  const isMapped = store.state?.sites.some((site) => site.on && site.keys.name === wanted.site);
  const spot = { ...wanted, site: isMapped ? wanted.site : undefined };
  update({ spot });
  examine(spot);
}

/** Keeps an eye on long work, on the file, and on other tabs. */
export async function followServer() {
  for (let round = 1; !store.stopped; round++) {
    await new Promise((resolve) => setTimeout(resolve, 400));
    if (!isWaiting() && round % 5) continue;
    const status = await get("status").catch(tellOf);
    if (!status) continue;
    update({ progress: isWaiting() ? status.progress : null, changedOnDisk: status.changedOnDisk && !store.busy });
    const { state, busy, drag } = store;
    if (state && !busy && !drag && (status.revision > state.revision || status.unsaved !== state.unsaved)) await load();
  }
}
