// Lines in the world, and drawing them at any zoom.

import { course, flatRing, RADIANS, RADIUS_METERS, travel, unwrapped } from "./sphere.js";

/** @typedef {import("./camera.js").Camera} Camera */

/** @typedef {Area & {values: Float64Array}} Path Positions in the world, x and y in turn, with their box. */

/** Edges are straight in longitude and latitude, and so curve on the map. They are cut this fine. */
const EDGE_DEGREES = 1;
const CIRCLE_STEPS = 128;

/**
 * @param {Camera} camera
 * @param {Pair[]} line Coordinates.
 * @returns {Path}
 */
export function toPath(camera, line) {
  /** @type {number[]} */
  const values = [];
  /** @type {Area} */
  const box = { min: [Infinity, Infinity], max: [-Infinity, -Infinity] };
  line.forEach(([x, y], index) => {
    const [lastX, lastY] = line[Math.max(index - 1, 0)];
    const steps = camera.isGeographic ? Math.ceil(Math.abs(y - lastY) / EDGE_DEGREES) : 1;
    for (let left = Math.max(steps, 1) - 1; left >= 0; left--) {
      const back = left && left / steps;
      const world = camera.project([x - back * (x - lastX), y - back * (y - lastY)]);
      values.push(...world);
      for (const axis of [0, 1]) {
        box.min[axis] = Math.min(box.min[axis], world[axis]);
        box.max[axis] = Math.max(box.max[axis], world[axis]);
      }
    }
  });
  return { ...box, values: Float64Array.from(values) };
}

/**
 * The ring of coordinates around all that is within a distance of a center.
 * @param {Camera} camera
 * @param {Pair} center
 * @param {number} radius
 * @returns {Pair[]}
 */
export function circle(camera, center, radius) {
  const angles = Array.from(
    { length: CIRCLE_STEPS + 1 },
    (_, step) => (2 * Math.PI * (step % CIRCLE_STEPS)) / CIRCLE_STEPS,
  );
  if (!camera.isGeographic) {
    return angles.map((angle) => [
      center[0] + radius * Math.sin(angle),
      center[1] + radius * Math.cos(angle),
    ]);
  }
  return flatRing(
    angles.map((angle) => travel(center, angle, radius)),
    center[1] > 0 ? 90 : -90,
  );
}

/**
 * Whether a circle holds both poles. Its ring then goes around what it leaves out.
 * @param {Camera} camera
 * @param {Pair} center
 * @param {number} radius
 */
export function isInsideOut(camera, center, radius) {
  return camera.isGeographic && radius / RADIUS_METERS > (90 + Math.abs(center[1])) * RADIANS;
}

/**
 * The shortest way between two places.
 * @param {Camera} camera
 * @param {Pair} from
 * @param {Pair} to
 * @returns {Pair[]}
 */
export function shortestLine(camera, from, to) {
  if (!camera.isGeographic) return [from, to];
  const { meters, bearing } = course(from, to);
  const steps = Math.ceil(meters / 100_000) || 1;
  return unwrapped(
    Array.from({ length: steps + 1 }, (_, step) => travel(from, bearing, (meters * step) / steps)),
  );
}

/**
 * Adds each visible copy of a path to the context's own. It leaves out what would change no pixel:
 * vertices that nearly coincide, and runs of them beyond one side of the screen.
 * @param {Frame} frame
 * @param {Path} path
 * @param {number} margin How far its stroke reaches, in pixels.
 */
export function trace({ context, camera }, path, margin = 4) {
  const { values } = path;
  const right = camera.width + margin;
  const bottom = camera.height + margin;
  for (const shift of camera.copiesOf(path, margin)) {
    let lastX = NaN;
    let lastY = NaN;
    // The sides of the screen that all vertices since the last drawn one are beyond, as bits.
    let beyond = 0;
    let isSkipping = false;
    for (let at = 0; at < values.length; at += 2) {
      const x = camera.screenX(values[at] + shift);
      const y = camera.screenY(values[at + 1]);
      const isLast = at === values.length - 2;
      if (!isLast && Math.abs(x - lastX) + Math.abs(y - lastY) < 2) continue;
      const sides = +(x < -margin) | (+(x > right) << 1) | (+(y < -margin) << 2) | (+(y > bottom) << 3);
      if (beyond & sides && !isLast) {
        beyond &= sides;
        isSkipping = true;
      } else {
        if (isSkipping) context.lineTo(lastX, lastY);
        if (at === 0) context.moveTo(x, y);
        else context.lineTo(x, y);
        beyond = sides;
        isSkipping = false;
      }
      lastX = x;
      lastY = y;
    }
  }
}

/**
 * Adds a dot to the context's path.
 * @param {CanvasRenderingContext2D} context
 * @param {Pair} screen
 * @param {number} radius
 */
export function dot(context, [x, y], radius) {
  context.moveTo(x + radius, y);
  context.arc(x, y, radius, 0, 2 * Math.PI);
}

/**
 * Text that can be read over anything.
 * @param {Frame} frame
 * @param {string} text
 * @param {Pair} screen
 * @param {string} color
 */
export function label({ context, colors }, text, [x, y], color) {
  context.lineWidth = 3;
  context.strokeStyle = colors.halo;
  context.strokeText(text, x, y);
  context.fillStyle = color;
  context.fillText(text, x, y);
}
