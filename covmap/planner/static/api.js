// Requests to the planner's server.

const key = new URLSearchParams(location.search).get("key") ?? "";

/** What the server would not do, in its own words. */
export class Refusal extends Error {
  /** @param {string} message @param {string} kind @param {import("./types.js").FilePart[]} [parts] Of dropped files, to ask about. */
  constructor(message, kind, parts) {
    super(message);
    this.kind = kind;
    this.parts = parts;
  }
}

/** @param {string} route @param {RequestInit} options @param {string[][]} query */
async function send(route, options, query = []) {
  const address = `/api/${route}?${new URLSearchParams([["key", key], ["quiet", ""], ...query])}`;
  const response = await fetch(address, options).catch(() => null);
  if (!response || response.status === 403) throw new Refusal("The planner has stopped.", "Stopped");
  if (!response.ok) throw new Refusal("The planner failed at that. Its terminal has the details.", "Failed");
  if (response.headers.has("content-disposition")) return response;
  const answer = await response.json();
  if (answer.error) throw new Refusal(answer.error, answer.kind, answer.parts);
  return answer;
}

/** @param {string} route */
export const get = (route) => send(route, {});

/** @param {string} route @param {object} keys */
export const post = (route, keys = {}) => send(route, { method: "POST", body: JSON.stringify(keys) });

/** @param {File[]} files @param {string[][]} keys */
export function upload(files, keys) {
  const announced = files.flatMap((file) => [["name", file.name], ["size", String(file.size)]]);
  // The server refuses by the sizes alone, and need not wait for all those bytes.
  const isTooLarge = files.reduce((sum, file) => sum + file.size, 0) > 1e8;
  const body = new Blob(isTooLarge ? [] : files);
  return send("upload", { method: "POST", body }, [...keys, ...announced]);
}

/**
 * A function that has one call under way at a time. Of the calls that come meanwhile, only the last is made.
 * @template T
 * @param {(value: T) => Promise<void>} work
 * @returns {(value: T) => Promise<void>}
 */
export function newestOnly(work) {
  /** @type {T[]} */
  let waiting = [];
  let isWorking = false;
  return async (value) => {
    waiting = [value];
    if (isWorking) return;
    isWorking = true;
    try {
      while (waiting.length) await work(waiting.splice(0)[0]);
    } finally {
      isWorking = false;
    }
  };
}
