// Calls to the server that served this page, in JSON.

export const SERVICE = "nigh.v1.SpatialIndexService";

/** Where the page is, which behind a proxy may be under some path. */
export const BASE = new URL(".", location.href);

const KEY_ITEM = "nigh-key";
const GONE = "The server does not answer.";

/** A call that the server refused, or that never reached it. */
export class Failure extends Error {
  /**
   * @param {string} status The gRPC status, or "GONE" if there is none.
   * @param {string} message
   */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/** Tells of calls that fail for lack of a server or a key: "gone" and "unauthenticated". */
export const connection = new EventTarget();

let key = "";
try {
  key = sessionStorage.getItem(KEY_ITEM) ?? "";
} catch {
  // Storage is turned off, so the key lasts only until a reload.
}

export function hasKey() {
  return key !== "";
}

/** @param {string} newKey */
export function setKey(newKey) {
  key = newKey;
  try {
    sessionStorage.setItem(KEY_ITEM, key);
  } catch {
    // As above.
  }
}

/** @param {{status: string, message: string} | undefined} error As the server sent it, if it did. */
function failure(error) {
  const status = error?.status ?? "GONE";
  if (status === "GONE") connection.dispatchEvent(new Event("gone"));
  if (status === "UNAUTHENTICATED") connection.dispatchEvent(new Event("unauthenticated"));
  return new Failure(status, error?.message ?? GONE);
}

/**
 * @typedef {object} Options
 * @property {AbortSignal} [signal]
 * @property {(warning: string) => void} [onWarning]
 * @property {number} [maxBytes] A longer answer fails with the status "TOO_LARGE".
 */

/**
 * The messages of an answer, as they come.
 * @param {string} method
 * @param {object} request
 * @param {Options} [options]
 * @returns {AsyncGenerator<any>}
 */
export async function* stream(method, request, { signal, onWarning, maxBytes = Infinity } = {}) {
  const headers = { "content-type": "application/json", ...(key && { authorization: `Bearer ${key}` }) };
  const body = JSON.stringify(request);
  let reader;
  try {
    const response = await fetch(new URL(`${SERVICE}/${method}`, BASE), {
      method: "POST",
      headers,
      body,
      signal,
    });
    if (!response.ok || !response.body) throw failure((await response.json()).error);
    const warning = response.headers.get("nigh-warning");
    if (warning) onWarning?.(decodeURIComponent(warning));

    reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
    let unfinished = "";
    let bytes = 0;
    for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
      bytes += chunk.value.length;
      if (bytes > maxBytes) throw new Failure("TOO_LARGE", "The answer is too large for this page.");
      const lines = chunk.value.split("\n");
      lines[0] = unfinished + lines[0];
      unfinished = lines.pop() ?? "";
      for (const line of lines) {
        const message = JSON.parse(line);
        if (message.error) throw failure(message.error);
        signal?.throwIfAborted();
        yield message;
      }
    }
    signal?.throwIfAborted();
  } catch (error) {
    const wasAborted = signal?.aborted && signal.reason?.name === "AbortError";
    throw error instanceof Failure || wasAborted ? error : failure(undefined);
  } finally {
    reader?.cancel().catch(() => {});
  }
}

/**
 * The only message of an answer.
 * @param {string} method
 * @param {object} request
 * @param {Options} [options]
 * @returns {Promise<any>}
 */
export async function call(method, request, options) {
  let answer;
  for await (const message of stream(method, request, options)) answer = message;
  return answer;
}

/** Work of which only the latest start counts. Starting it again cancels the calls of the last. */
export class Latest {
  #controller = new AbortController();
  isRunning = false;

  cancel() {
    this.#controller.abort();
    this.isRunning = false;
  }

  /**
   * @param {(signal: AbortSignal) => Promise<void>} work
   * @param {(failure: Failure) => void} [onFailure]
   */
  async start(work, onFailure) {
    this.cancel();
    this.#controller = new AbortController();
    const { signal } = this.#controller;
    this.isRunning = true;
    try {
      await work(signal);
    } catch (error) {
      if (signal.aborted) return;
      if (!(error instanceof Failure)) throw error;
      onFailure?.(error);
    } finally {
      if (!signal.aborted) this.isRunning = false;
    }
  }
}
