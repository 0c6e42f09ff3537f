// Messages, questions and progress.

import { post, Refusal } from "./api.js";
import { button, byId, element, show } from "./dom.js";
import { isWaiting, store, update, watch } from "./store.js";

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

/**
 * @param {string} text
 * @param {Record<string, string>} answers Each one's label, by its value.
 * @returns {Promise<string>} Empty if the user cancels.
 */
export function ask(text, answers) {
  const dialog = /** @type {HTMLDialogElement} */ (byId("question"));
  const buttons = Object.entries({ ...answers, "": "Cancel" }).map(([value, label]) => button(label, () => dialog.close(value)));
  dialog.replaceChildren(element("p", { id: "question-text" }, text), element("div", { className: "row" }, ...buttons));
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => dialog.addEventListener("close", () => resolve(dialog.returnValue), { once: true }));
}

watch(["progress", "busy", "job", "state", "stopped", "drag", "shading"], () => {
  const { progress, busy, job, state, stopped } = store;
  document.body.ariaBusy = String(busy > 0);
  const title = progress?.stage || job || (state ? "" : "Opening the plan");
  if (!isWaiting() || !title || stopped) return show(byId("progress"));
  const share = progress && progress.total > 1 ? { value: progress.done, max: progress.total } : {};
  const cancel = (busy > 0 || store.drag) && button("Cancel", () => post("cancel").catch(tellOf), { id: "cancel" });
  show(byId("progress"), element("span", {}, `${title}…`), element("progress", { ariaLabel: title, ...share }), cancel);
});
