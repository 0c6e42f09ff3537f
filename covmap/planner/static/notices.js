// Messages, questions, forms in a dialog, and progress.

import { post, Refusal } from "./api.js";
import { button, byId, element, fold, formField, show } from "./dom.js";
import { isWaiting, store, update, watch } from "./store.js";

/** @import { Child } from "./dom.js" */

const dialog = /** @type {HTMLDialogElement} */ (byId("question"));

/** @param {string} text @param {"news" | "warning" | "error"} kind */
export function tell(text, kind = "news") {
  const toast = element("div", { className: `toast ${kind}`, role: kind === "error" ? "alert" : "status" });
  toast.append(element("p", {}, text), button("×", () => toast.remove(), { ariaLabel: "Dismiss", className: "plain" }));
  const box = byId("toasts");
  box.append(toast);
  while (box.children.length > 3) box.children[0].remove();
  if (kind === "news") setTimeout(() => toast.remove(), 3000 + 40 * text.length);
}

export function clearErrors() {
  for (const toast of document.querySelectorAll(".toast.error")) toast.remove();
}

/** @param {unknown} error */
export function tellOf(error) {
  if (!(error instanceof Refusal)) throw error;
  if (error.kind === "Stopped") update({ stopped: true });
  else tell(error.message, error.kind === "Cancelled" ? "news" : "error");
}

/** @param {string} text @param {Child} body @returns {Promise<string>} What it was closed with. */
function openDialog(text, body) {
  dialog.replaceChildren(element("p", { id: "question-text" }, text), body || "");
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => dialog.addEventListener("close", () => resolve(dialog.returnValue), { once: true }));
}

/**
 * @param {string} text
 * @param {Record<string, string>} answers Each one's label, by its value.
 * @returns {Promise<string>} Empty if the user cancels.
 */
export function ask(text, answers) {
  const buttons = Object.entries({ ...answers, "": "Cancel" }).map(([value, label]) => button(label, () => dialog.close(value)));
  return openDialog(text, element("div", { className: "row" }, ...buttons));
}

/**
 * A form that stays open until one of its actions succeeds, and shows why one did not.
 * @param {string} text
 * @param {Child[]} fields
 * @param {Record<string, (values: [string, string][], onError: (error: any) => void) => Promise<boolean>>} actions By label. Enter does the first.
 */
export function askForm(text, fields, actions) {
  const refusal = element("p", { className: "refusal", role: "alert" });
  /** @param {SubmitEvent & { submitter: HTMLButtonElement }} event */
  const onsubmit = async (event) => {
    event.preventDefault();
    const label = event.submitter.value;
    const values = /** @type {[string, string][]} */ ([...new FormData(form)]);
    if (await actions[label](values, (error) => refusal.replaceChildren(error.message))) dialog.close(label);
  };
  const buttons = Object.keys(actions).map((value, index) => element("button", { value, className: index ? "" : "primary" }, value));
  const form = element("form", { className: "form", onsubmit }, ...fields, refusal, element("div", { className: "row" }, ...buttons, button("Cancel", () => dialog.close())));
  return openDialog(text, form);
}

/**
 * What each part of the dropped files holds, and how to read them.
 * @param {string} text @param {import("./types.js").FilePart[]} parts @param {[string, string][]} earlier
 * @returns {Promise<[string, string][] | null>}
 */
export async function askAboutFiles(text, parts, earlier) {
  const given = Object.fromEntries(earlier);
  const types = Object.keys(store.state?.keys.device_types ?? {});
  const hasProblem = parts.some((part) => part.problem);
  const hints = { crs: "Coordinate system, such as EPSG:32633", encoding: "Code page, such as cp1250", lat: "Latitude's heading", lon: "Longitude's heading" };
  const fields = [
    ...parts.flatMap(({ label, choices, guess, problem }) => [
      problem !== text && problem && element("p", { className: "quiet" }, problem),
      choices.length
        ? formField("kinds", label, guess ?? (problem && "skip"), [...(guess ? [] : [["", "Choose…"]]), ...choices, ["skip", "Leave it out"]], { required: true })
        : element("input", { type: "hidden", name: "kinds", value: "skip" }),
    ]),
    types.length > 0 && parts.some((part) => part.choices.some(([kind]) => kind === "fields")) &&
      formField("device_type", "Device type of the fields and sensors", given.device_type, [["", "As the file says"], ...types]),
    Object.assign(
      fold("reading", "If a file is misread", ...Object.entries(hints).map(([name, label]) => formField(name, label, given[name])),
        formField("decimal", "Decimal mark", given.decimal, [["", "Not known"], [".", "A point"], [",", "A comma"]])),
      { open: hasProblem },
    ),
  ];
  /** @type {[string, string][] | null} */
  let answers = null;
  await askForm(text, fields, {
    async Add(values) {
      // Another way of reading may give other parts, which are then asked about.
      const isReadAnew = hasProblem && values.some(([name, value]) => name !== "kinds" && name !== "device_type" && value !== (given[name] ?? ""));
      answers = values.filter(([name]) => name !== "kinds" || !isReadAnew);
      return true;
    },
  });
  return answers;
}

watch(["progress", "busy", "job", "status", "state", "stopped", "shading"], () => {
  const { progress, busy, job, status, state, stopped } = store;
  document.body.ariaBusy = String(busy > 0 || Boolean(job));
  const title = progress?.stage || job || status?.job || (state ? "" : "Opening the plan");
  if (!isWaiting() || !title || stopped) return show(byId("progress"));
  const share = progress && progress.total > 1 ? { value: progress.done, max: progress.total } : {};
  const cancel = button("Cancel", () => post("cancel").catch(tellOf), { id: "cancel" });
  show(byId("progress"), element("span", {}, `${title}…`), element("progress", { ariaLabel: title, ...share }), cancel);
});
