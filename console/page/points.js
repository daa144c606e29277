// The collection's points on the map: their density where they are many, and each one where they are few.

import { Latest, stream } from "./api.js";
import { areaOf, cellsInView, countCells, Density } from "./density.js";
import { apart } from "./gestures.js";
import { dot } from "./paths.js";
import { toFilter } from "./queries.js";
import { wrapped } from "./sphere.js";

const MAX_POINTS = 2500;
/** Points with large attributes stay a density for longer. */
const MAX_BYTES = 24e6;
const GLIDE_MILLISECONDS = 400;

/**
 * A point, at `to` in the world. If it has moved, it glides there from where it was.
 * @typedef {{point: Point, to: Pair, from: Pair, movedAt: number}} Mark
 */

/**
 * @param {Mark} mark
 * @param {number} now
 * @returns {Pair}
 */
function placeOf({ from, to, movedAt }, now) {
  const left = Math.max(1 - (now - movedAt) / GLIDE_MILLISECONDS, 0);
  return [to[0] + left * (from[0] - to[0]), to[1] + left * (from[1] - to[1])];
}

export class Points {
  /** @type {Density | undefined} */
  density;
  /** @type {Map<string, Mark> | undefined} By id. While there are these, the density is not shown. */
  marks;
  #counting = new Latest();
  #reading = new Latest();
  /** The request of the watch that is open, if one is. */
  #watched = "";

  /**
   * @param {import("./map.js").MapView} map
   * @param {() => void} onChange
   */
  constructor(map, onChange) {
    this.map = map;
    this.changed = () => {
      map.redraw();
      onChange();
    };
  }

  get isLoading() {
    return this.#counting.isRunning || (this.#reading.isRunning && !this.#watched);
  }

  clear() {
    this.#counting.cancel();
    this.#reading.cancel();
    this.density = this.marks = undefined;
    this.changed();
  }

  /**
   * Loads what is in view. What was there stays until the new has come.
   * @param {Collection} collection
   * @param {string} where
   * @param {boolean} isLive
   */
  refresh(collection, where, isLive) {
    const { camera } = this.map;
    const cells = cellsInView(camera);
    const area = areaOf(cells);
    const box = { min: camera.unproject(area.min), max: camera.unproject(area.max) };
    return this.#counting.start(async (signal) => {
      const everywhere = {
        collection: collection.name,
        filter: toFilter(collection, where, { kind: "all" }),
      };
      this.density = new Density(cells, await countCells(camera, cells, everywhere, { signal }));
      if (this.density.total > MAX_POINTS) return this.#showDensity();
      const request = {
        collection: collection.name,
        filter: toFilter(collection, where, { kind: "box", ...box }),
      };
      const watched = isLive ? JSON.stringify(request) : "";
      if (watched && watched === this.#watched && this.#reading.isRunning) return;
      this.#watched = watched;
      const read = (/** @type {AbortSignal} */ signal) =>
        isLive ? this.#watch(request, signal) : this.#scan(request, signal);
      void this.#reading.start(read, (failure) => {
        if (failure.status === "TOO_LARGE") this.#showDensity();
      });
    });
  }

  #showDensity() {
    this.#reading.cancel();
    this.marks = undefined;
    this.changed();
  }

  /**
   * @param {Map<string, Mark>} marks
   * @param {Point} point
   * @param {boolean} glides
   */
  #put(marks, point, glides) {
    const { camera } = this.map;
    const now = performance.now();
    const to = camera.project(point.coordinates);
    const before = glides ? marks.get(point.id) : undefined;
    const from = before ? placeOf(before, now) : to;
    if (before && camera.isGeographic) from[0] = wrapped(from[0], to[0]);
    marks.set(point.id, { point, to, from, movedAt: before ? now : -Infinity });
  }

  /**
   * @param {object} request
   * @param {AbortSignal} signal
   */
  async #scan(request, signal) {
    const marks = new Map();
    for await (const message of stream("Scan", request, { signal, maxBytes: MAX_BYTES })) {
      for (const point of message.points ?? []) this.#put(marks, point, false);
    }
    this.marks = marks;
    this.changed();
  }

  /**
   * @param {object} request
   * @param {AbortSignal} signal
   */
  async #watch(request, signal) {
    const marks = new Map();
    for await (const message of stream("Watch", request, { signal })) {
      for (const id of message.left ?? []) marks.delete(id);
      for (const { point } of [...(message.entered ?? []), ...(message.updated ?? [])])
        this.#put(marks, point, true);
      if (marks.size > 2 * MAX_POINTS) return this.#showDensity();
      if (!message.complete) continue;
      this.marks = marks;
      this.changed();
    }
  }

  /**
   * The drawn point that is nearest to a place on the screen.
   * @param {Pair} screen
   * @param {number} reach In pixels.
   */
  near(screen, reach) {
    let nearest;
    for (const { point, to } of this.marks?.values() ?? []) {
      for (const place of this.map.camera.onScreen(to)) {
        if (apart(place, screen) > reach) continue;
        reach = apart(place, screen);
        nearest = point;
      }
    }
    return nearest;
  }

  /** @param {Frame} frame */
  draw(frame) {
    const { context, camera, colors } = frame;
    if (!this.marks) return this.density?.draw(frame);
    const now = performance.now();
    const radius = this.marks.size > 600 ? 2.75 : 3.75;
    context.fillStyle = colors.point;
    context.strokeStyle = colors.halo;
    context.lineWidth = 0.75;
    for (const mark of this.marks.values()) {
      if (now - mark.movedAt < GLIDE_MILLISECONDS) this.map.redraw();
      for (const place of camera.onScreen(placeOf(mark, now))) {
        context.beginPath();
        dot(context, place, radius);
        context.fill();
        context.stroke();
      }
    }
  }
}
