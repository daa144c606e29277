// Drawing a box, a circle or a polygon.

import { byId, segments, setText } from "./dom.js";
import { apart } from "./gestures.js";
import { drawRegion } from "./overlay.js";
import { circle, dot } from "./paths.js";
import { hasRoundBalls } from "./queries.js";
import { course, wrapped } from "./sphere.js";

/** A click this near to a polygon's first corner closes it. */
const SNAP_PIXELS = 9;

/** @type {Record<string, string>} */
const HINTS = {
  box: "Drag, or click two corners.",
  circle: "Drag from the center, or click the center and then the edge.",
  polygon: "Click each corner, and then the first again.",
};

export class Tools {
  /** "nearest", or the kind of region that is being drawn. */
  current = "nearest";
  /** @type {Pair[]} The coordinates that have been clicked. Longitudes run on, and may be beyond ±180. */
  #clicks = [];
  /** @type {Pair | undefined} Where the pointer is, on the screen. */
  #pointer;
  #hasRoundBalls = true;
  #finishedAt = -Infinity;

  /**
   * @param {import("./map.js").MapView} map
   * @param {(region: Region) => void} onDrawn
   */
  constructor(map, onDrawn) {
    this.map = map;
    this.onDrawn = onDrawn;
    this.choose = segments("tools", (tool) => {
      this.current = tool;
      this.#clicks = [];
      this.#show();
    });
    byId("finish").addEventListener("click", () => this.#finish());
  }

  /** @param {Collection} collection */
  suit(collection) {
    this.#hasRoundBalls = hasRoundBalls(collection);
    for (const button of byId("tools").querySelectorAll("button")) {
      button.disabled = collection.dimensions !== 2 && ["circle", "polygon"].includes(button.value);
      button.title = button.disabled ? "This needs a collection of two dimensions" : "";
    }
    this.choose("nearest");
  }

  /** Whether a drag would start a region, and not move the map. */
  drawsByDragging() {
    return ["box", "circle"].includes(this.current) && this.#clicks.length === 0;
  }

  /** Whether a click now is only the second half of the double click that finished a region. */
  hasJustFinished() {
    return performance.now() - this.#finishedAt < 400;
  }

  /** @param {Pair | undefined} screen */
  hover(screen) {
    this.#pointer = screen;
    if (this.#clicks.length > 0) this.map.redraw();
  }

  /** @param {Pair} screen */
  click(screen) {
    const { camera } = this.map;
    const isAt = (/** @type {Pair | undefined} */ corner) =>
      corner && camera.onScreen(camera.project(corner)).some((place) => apart(place, screen) < SNAP_PIXELS);
    if (this.current === "polygon" && (isAt(this.#clicks[0]) || isAt(this.#clicks.at(-1))))
      return this.#finish();
    this.#clicks.push(this.#coordinatesAt(screen));
    if (this.current !== "polygon" && this.#clicks.length === 2) return this.#finish();
    this.#show();
  }

  /**
   * The camera's longitude jumps by 360 as the map is moved across the antimeridian. Those of one region must not.
   * @param {Pair} screen
   * @returns {Pair}
   */
  #coordinatesAt(screen) {
    const { camera } = this.map;
    const [x, y] = camera.coordinatesAt(screen);
    if (!camera.isGeographic) return [x, y];
    const last = this.#clicks.at(-1)?.[0] ?? wrapped(x);
    return [camera.rounded(x + wrapped(camera.x, last) - camera.x), y];
  }

  #finish() {
    const region = this.#region(this.#clicks);
    if (!region || (this.current === "polygon" && this.#clicks.length < 3)) return;
    this.#finishedAt = performance.now();
    this.choose("nearest");
    this.onDrawn(region);
  }

  /**
   * @param {Pair[]} clicks
   * @returns {Region | undefined}
   */
  #region(clicks) {
    const { camera } = this.map;
    const [first, second] = clicks;
    if (!second) return undefined;
    if (this.current === "polygon") return { kind: "polygon", ring: clicks };
    if (this.current === "box") {
      const [min, max] = [Math.min, Math.max].map(
        (pick) => /** @type {Pair} */ ([0, 1].map((axis) => pick(first[axis], second[axis]))),
      );
      return { kind: "box", min, max };
    }
    const radius = Number(
      (camera.isGeographic ? course(first, second).meters : apart(first, second)).toPrecision(4),
    );
    if (this.#hasRoundBalls)
      return {
        kind: "circle",
        center: [camera.isGeographic ? camera.rounded(wrapped(first[0])) : first[0], first[1]],
        radius,
      };
    const ring = circle(camera, first, radius).filter((_, at) => at % 2 === 1);
    return { kind: "polygon", ring: ring.map(([x, y]) => [camera.rounded(x), camera.rounded(y)]) };
  }

  #show() {
    byId("hint").hidden = this.current === "nearest";
    setText(byId("hint-text"), HINTS[this.current] ?? "");
    byId("finish").hidden = this.current !== "polygon" || this.#clicks.length < 3;
    this.map.redraw();
  }

  /** @param {Frame} frame */
  draw(frame) {
    const { context, camera, colors } = frame;
    const region = this.#region(
      this.#pointer ? [...this.#clicks, this.#coordinatesAt(this.#pointer)] : this.#clicks,
    );
    if (region) drawRegion(frame, region);
    context.beginPath();
    for (const place of this.#clicks.flatMap((click) => camera.onScreen(camera.project(click))))
      dot(context, place, 4);
    context.fillStyle = colors.answer;
    context.fill();
  }
}
