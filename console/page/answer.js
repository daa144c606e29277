// The panel that answers the current query.

import { call, Latest, stream } from "./api.js";
import { byId, element, segments, setText } from "./dom.js";
import { save, toCsv, toGeojson } from "./downloads.js";
import { counted, distance, pointElement, whole } from "./format.js";
import { drawNeighbors, drawRegion, drawRing } from "./overlay.js";
import { hasRoundBalls, toCall } from "./queries.js";
import { SNIPPETS } from "./snippets.js";

/** Of the points that a count covers, this many are listed. */
const LISTED = 100;
const LISTED_ATTRIBUTES = 12;
const MAX_SAVED_POINTS = 200_000;
const MAX_BYTES = 200e6;

/** @typedef {{collection: Collection, where: string, query: Query}} Question */

/**
 * @param {Question} question
 * @param {number} most
 * @param {import("./api.js").Options} options
 * @returns {Promise<Found[]>}
 */
async function fetchPoints({ collection, where, query }, most, options) {
  const { method, request } = toCall(collection, where, query);
  /** @type {Found[]} */
  const points = [];
  for await (const message of stream(method === "Knn" ? "Knn" : "Scan", request, {
    ...options,
    maxBytes: MAX_BYTES,
  })) {
    for (const neighbor of message.neighbors ?? [])
      points.push({ ...neighbor.point, distance: neighbor.distance ?? 0 });
    for (const point of message.points ?? []) points.push(point);
    if (points.length >= most) break;
  }
  return points.slice(0, most);
}

export class Answer {
  /** @type {Question | undefined} */
  #question;
  /** @type {Found[]} */
  #points = [];
  #count = 0;
  /** @type {Found | undefined} The one whose row the pointer is over. */
  #highlighted;
  #language = "curl";
  #asking = new Latest();
  #saving = new Latest();

  /**
   * @param {() => void} redraw
   * @param {(message: string, kind: "error" | "warning" | "") => void} onFilterMessage
   */
  constructor(redraw, onFilterMessage) {
    this.redraw = redraw;
    this.onFilterMessage = onFilterMessage;
    segments("languages", (language) => {
      this.#language = language;
      this.#showSnippet();
    });
    byId("copy").addEventListener("click", () => void this.#copy());
    byId("save-csv").addEventListener("click", () => this.#save("csv"));
    byId("save-geojson").addEventListener("click", () => this.#save("geojson"));
  }

  get isLoading() {
    return this.#asking.isRunning;
  }

  /**
   * A message under the title, until the next question.
   * @param {string} message
   */
  say(message, isError = false) {
    setText(byId("answer-message"), message, isError ? "error" : "");
  }

  /** @param {Question} question */
  ask(question) {
    const { collection, where, query } = question;
    const { method, request } = toCall(collection, where, query);
    const before =
      this.#question && toCall(this.#question.collection, this.#question.where, this.#question.query);
    if (JSON.stringify(before?.request) !== JSON.stringify(request)) {
      this.#points = [];
      this.say("");
    }
    this.#question = question;
    this.#showSnippet();
    this.redraw();
    byId("save-geojson", HTMLButtonElement).disabled = collection.dimensions > 3;

    const work = async (/** @type {AbortSignal} */ signal) => {
      let warning = "";
      const options = { signal, onWarning: (/** @type {string} */ text) => (warning = text) };
      const count =
        method === "Count" ? Number((await call(method, request, options)).count ?? 0) : undefined;
      const points = await fetchPoints(question, method === "Knn" ? Infinity : LISTED, options);
      this.onFilterMessage(warning, warning ? "warning" : "");
      this.#show(question, points, count ?? points.length);
    };
    return this.#asking.start(work, ({ status, message }) => {
      if (["GONE", "UNAUTHENTICATED"].includes(status)) return;
      const isOfFilter = message.startsWith("filter.expression");
      this.onFilterMessage(isOfFilter ? message.replace(/^\S+ /, "") : "", isOfFilter ? "error" : "");
      this.#show(question, [], 0);
      setText(byId("answer-title"), "No answer");
      setText(byId("answer-note"), isOfFilter ? "The filter has an error." : "");
      this.say(isOfFilter ? "" : message, true);
    });
  }

  /**
   * @param {Question} question
   * @param {Found[]} points
   * @param {number} count
   */
  #show({ collection, where, query }, points, count) {
    this.#points = points;
    this.#count = count;
    this.#highlighted = undefined;
    const isMeters = collection.metric === "haversine";
    const passing = where ? "that pass the filter" : "";
    let title = `${counted(count, "point")} in the ${query.kind}`;
    let note = count > points.length ? `These are ${whole(points.length)} of them.` : "";
    if (query.kind === "all") {
      title = `${counted(count, "point")} ${where ? `of ${whole(collection.pointCount)}` : ""}`;
      note = "Click the map to find the nearest, or draw a region to count what is inside.";
    } else if (query.kind === "nearest") {
      title = count > 0 ? `${whole(count)} nearest` : "No point qualifies";
      note = `By ${isMeters ? "great-circle" : collection.metric} distance${passing && `, of those ${passing}`}.`;
    } else if (query.kind === "circle") {
      note = `Its radius is ${distance(query.radius, isMeters)}. ${note}`;
    }
    setText(byId("answer-title"), title.trim());
    setText(byId("answer-note"), note);

    const rows = points.map((point, index) => {
      const row = element(
        "li",
        point.distance === undefined ? "unranked" : "",
        pointElement(point, LISTED_ATTRIBUTES),
      );
      if (point.distance !== undefined) {
        row.prepend(element("span", "rank", `${index + 1}`));
        row.append(
          Object.assign(element("span", "distance", distance(point.distance, isMeters)), {
            title: `${point.distance}`,
          }),
        );
      }
      row.addEventListener("pointerenter", () => this.#highlight(point));
      row.addEventListener("pointerleave", () => this.#highlight(undefined));
      return row;
    });
    byId("answer").replaceChildren(...rows);
    this.redraw();
  }

  /** @param {Found | undefined} point */
  #highlight(point) {
    this.#highlighted = point;
    this.redraw();
  }

  #showSnippet() {
    if (!this.#question) return;
    const { collection, where, query } = this.#question;
    setText(byId("snippet"), SNIPPETS[this.#language](toCall(collection, where, query)));
  }

  async #copy() {
    const snippet = byId("snippet");
    try {
      await navigator.clipboard.writeText(snippet.textContent ?? "");
      setText(byId("copy"), "Copied");
      setTimeout(() => setText(byId("copy"), "Copy query"), 1500);
    } catch {
      // A page that came over plain HTTP from another machine has no clipboard.
      getSelection()?.selectAllChildren(snippet);
      this.say("This page may not use the clipboard. The query is selected, for you to copy.");
    }
  }

  /** @param {"csv" | "geojson"} format */
  #save(format) {
    const question = this.#question;
    if (!question) return;
    if (this.#count > MAX_SAVED_POINTS) {
      return this.say(
        `This page saves at most ${whole(MAX_SAVED_POINTS)} points. Use nigh export for more.`,
        true,
      );
    }
    const work = async (/** @type {AbortSignal} */ signal) => {
      const points =
        question.query.kind === "nearest" ? this.#points : await fetchPoints(question, Infinity, { signal });
      const name = `${question.collection.name}.${format}`;
      if (format === "csv") save(name, "text/csv", toCsv(question.collection, points));
      else save(name, "application/geo+json", toGeojson(points));
    };
    void this.#saving.start(work, (failure) => this.say(failure.message, true));
  }

  /** @param {Frame} frame */
  draw(frame) {
    if (!this.#question) return;
    const { collection, query } = this.#question;
    if (query.kind === "nearest") drawNeighbors(frame, query.at, this.#points, hasRoundBalls(collection));
    else if (query.kind !== "all") drawRegion(frame, query);
    if (this.#highlighted) drawRing(frame, this.#highlighted.coordinates, 13);
  }
}
