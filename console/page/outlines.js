// The land and its borders. The data is Natural Earth's at 1:50m, which is in the public domain, as TopoJSON
// from the package world-atlas 2.0.2.

import { Camera } from "./camera.js";
import { toPath, trace } from "./paths.js";
import { flatRing, unwrapped } from "./sphere.js";

/**
 * TopoJSON keeps each border once, as an *arc* of steps on a grid. A ring lists its arcs, and ~n stands for
 * arc n backward.
 * @typedef {{type: string, arcs: any[]}} Geometry
 * @typedef {{arcs: Pair[][], transform: {scale: Pair, translate: Pair}, objects: Record<string, {geometries: Geometry[]}>}} Topology
 */

/** Closer than this, in meters a pixel, outlines of this scale would put coasts in the wrong place. */
const FADES_FROM = 300;
const FADED_AT = 40;

export class Outlines {
  /** @type {import("./paths.js").Path[]} */
  #land = [];
  /** @type {import("./paths.js").Path[]} */
  #borders = [];
  #isRequested = false;

  /** @param {() => void} redraw */
  constructor(redraw) {
    this.redraw = redraw;
  }

  async #load() {
    const response = await fetch(new URL("countries-50m.json.gz", import.meta.url));
    /** @type {Topology} */
    const { arcs, transform, objects } = await response.json();
    const { scale, translate } = transform;
    const lines = arcs.map((steps) => {
      let x = 0;
      let y = 0;
      return steps.map(([right, up]) => {
        x += right;
        y += up;
        return /** @type {Pair} */ ([x * scale[0] + translate[0], y * scale[1] + translate[1]]);
      });
    });
    const camera = Object.assign(new Camera(), { isGeographic: true });
    /** @type {number[][]} */
    const rings = objects.land.geometries.flatMap(({ type, arcs }) =>
      type === "Polygon" ? arcs : arcs.flat(),
    );
    const joined = rings.map((ring) =>
      ring.flatMap((arc) => (arc < 0 ? lines[~arc].toReversed() : lines[arc])),
    );
    // Antarctica's edge along the pole is no coast, and its coast is closed along the pole anyway.
    const isCoast = (/** @type {Pair[]} */ line) => line.some(([, latitude]) => latitude > -89);
    this.#land = joined.filter(isCoast).map((ring) => toPath(camera, flatRing(ring, -90)));
    this.#borders = lines.filter(isCoast).map((line) => toPath(camera, unwrapped(line)));
    this.redraw();
  }

  /** @param {Frame} frame */
  draw(frame) {
    const { context, camera, colors } = frame;
    if (!this.#isRequested) {
      this.#isRequested = true;
      this.#load().catch(() => setTimeout(() => (this.#isRequested = false), 2000));
    }
    context.fillStyle = colors.land;
    context.fillRect(0, 0, camera.width, camera.height);
    const strength = Math.log(camera.unitsPerPixel(0) / FADED_AT) / Math.log(FADES_FROM / FADED_AT);
    if (strength <= 0) return;

    const isLarge = (/** @type {Area} */ { min, max }) =>
      (max[0] - min[0] + max[1] - min[1]) * camera.scale > 2;
    context.globalAlpha = Math.min(strength, 1);
    context.beginPath();
    context.rect(0, 0, camera.width, camera.height);
    for (const path of this.#land) if (isLarge(path)) trace(frame, path);
    context.fillStyle = colors.water;
    context.fill("evenodd");

    context.beginPath();
    for (const path of this.#borders) if (isLarge(path)) trace(frame, path);
    context.strokeStyle = colors.border;
    // A line of at most one device pixel is several times quicker to draw.
    context.lineWidth = 1 / devicePixelRatio;
    context.stroke();
  }
}
