// The collection's zones on the map.

import { Latest, stream } from "./api.js";
import { shortened } from "./format.js";
import { readShape } from "./geometry.js";
import { circle, dot, label, shortestLine, toPath, trace } from "./paths.js";
import { flatRing, unwrapped, wrapped } from "./sphere.js";

/** @typedef {import("./paths.js").Path} Path */

/**
 * A zone in the world. `areas` are filled, each with its holes. `spines` are widened by the buffer.
 * @typedef {Area & {id: string, areas: Path[][], spines: Path[], points: Pair[], buffer: number}} Drawing
 */

const MAX_ZONES = 5000;
const MAX_BYTES = 40e6;
/** A zone that is narrower than this has no label. */
const LABEL_PIXELS = 36;

/**
 * @param {import("./camera.js").Camera} camera
 * @param {Pair[]} line
 */
function asArcs(camera, line) {
  const arcs = line.slice(1).flatMap((to, at) => shortestLine(camera, line[at], to));
  return camera.isGeographic ? unwrapped(arcs) : arcs;
}

/**
 * Flat rings for a polygon of great circles. One that circles a pole holds the nearer pole.
 * @param {import("./camera.js").Camera} camera
 * @param {Pair[][]} rings
 * @returns {Pair[][]}
 */
function polygonOfArcs(camera, rings) {
  const flat = rings.map((ring) => {
    const latitudes = ring.reduce((sum, [, latitude]) => sum + latitude, 0);
    return flatRing(asArcs(camera, ring), latitudes < 0 ? -90 : 90);
  });
  // Each hole goes on the same turn around the globe as its outline.
  return flat.map((ring) => {
    const turns = wrapped(ring[0][0], flat[0][0][0]) - ring[0][0];
    return ring.map(([longitude, latitude]) => [longitude + turns, latitude]);
  });
}

/**
 * @param {import("./camera.js").Camera} camera
 * @param {{id: string, shape: Shape}} zone
 * @returns {Drawing}
 */
function toDrawing(camera, { id, shape }) {
  const { polygons, lines, points } = readShape(shape);
  const buffer = shape.buffer ?? 0;
  const disks = buffer > 0 ? points.map((center) => [circle(camera, center, buffer)]) : [];
  const filled = shape.greatCircles ? polygons.map((rings) => polygonOfArcs(camera, rings)) : polygons;
  const areas = [...filled, ...disks].map((rings) => rings.map((ring) => toPath(camera, ring)));
  // The buffer of a line is measured from great circles, and that of a polygon from its edges as they are.
  const paths = shape.greatCircles || buffer > 0 ? lines.map((line) => asArcs(camera, line)) : lines;
  const spines = [...paths, ...(buffer > 0 ? filled.flat() : [])].map((line) => toPath(camera, line));
  // Its label goes on its largest part.
  const size = (/** @type {Area} */ { min, max }) => max[0] - min[0] + max[1] - min[1];
  const { min, max } = [...areas.flat(), ...spines].reduce(
    (largest, path) => (size(path) > size(largest) ? path : largest),
    toPath(camera, points.slice(0, 1)),
  );
  return {
    id,
    areas,
    spines,
    points: buffer > 0 ? [] : points.map((point) => camera.project(point)),
    buffer,
    min,
    max,
  };
}

export class Zones {
  /** @type {Drawing[]} */
  drawings = [];
  #loading = new Latest();

  /**
   * @param {import("./map.js").MapView} map
   * @param {() => void} onChange
   */
  constructor(map, onChange) {
    this.map = map;
    this.onChange = onChange;
  }

  get isLoading() {
    return this.#loading.isRunning;
  }

  clear() {
    this.#loading.cancel();
    this.drawings = [];
  }

  /**
   * Of very many zones it takes the first, by id.
   * @param {Collection} collection
   */
  refresh(collection) {
    /** @type {Drawing[]} */
    const drawings = [];
    const show = () => {
      this.drawings = drawings;
      this.map.redraw();
      this.onChange();
    };
    const load = async (/** @type {AbortSignal} */ signal) => {
      for await (const message of stream(
        "ListZones",
        { collection: collection.name },
        { signal, maxBytes: MAX_BYTES },
      )) {
        for (const zone of message.zones ?? []) {
          if (drawings.length === MAX_ZONES) return show();
          drawings.push(toDrawing(this.map.camera, zone));
        }
      }
      show();
    };
    return this.#loading.start(load, (failure) => {
      if (failure.status === "TOO_LARGE") show();
    });
  }

  /** @param {Frame} frame */
  draw(frame) {
    const { context, camera, colors } = frame;
    context.fillStyle = context.strokeStyle = colors.zone;
    for (const { areas, spines, points, buffer } of this.drawings) {
      for (const rings of areas) {
        if (rings.length === 0 || camera.copiesOf(rings[0]).length === 0) continue;
        context.beginPath();
        for (const ring of rings) trace(frame, ring);
        context.globalAlpha = 0.11;
        context.fill("evenodd");
        context.globalAlpha = 0.9;
        context.lineWidth = 1.25;
        context.stroke();
      }
      for (const spine of spines) {
        // The map's scale changes with latitude, so a long corridor's width is only about right.
        const reach = Math.min(buffer / camera.unitsPerPixel((spine.min[1] + spine.max[1]) / 2), 1e5);
        context.beginPath();
        trace(frame, spine, reach + 4);
        context.globalAlpha = reach > 1 ? 0.2 : 0.9;
        context.lineWidth = Math.max(2 * reach, 1.5);
        context.stroke();
      }
      context.globalAlpha = 0.9;
      context.beginPath();
      for (const place of points.flatMap((point) => camera.onScreen(point))) dot(context, place, 3);
      context.fill();
    }
  }

  /**
   * Leaves out a label that would cover another.
   * @param {Frame} frame
   */
  drawLabels(frame) {
    const { context, camera, colors } = frame;
    context.textAlign = "center";
    context.font = `600 ${context.font}`;
    /** @type {{x: number, y: number, width: number}[]} */
    const placed = [];
    for (const { id, min, max } of this.drawings) {
      if (!((max[0] - min[0]) * camera.scale >= LABEL_PIXELS)) continue;
      for (const [x, y] of camera.onScreen([(min[0] + max[0]) / 2, (min[1] + max[1]) / 2])) {
        const text = shortened(id, 24);
        const { width } = context.measureText(text);
        if (
          placed.some(
            (other) => Math.abs(other.y - y) < 14 && Math.abs(other.x - x) < (other.width + width) / 2,
          )
        )
          continue;
        placed.push({ x, y, width });
        label(frame, text, [x, y + 4], colors.zone);
      }
    }
  }
}
