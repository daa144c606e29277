// What tells the map's scale: axes on a plane, and a bar for places.

import { distance } from "./format.js";
import { label } from "./paths.js";

/**
 * The largest 1, 2 or 5 times a power of ten that is at most some value.
 * @param {number} most
 */
function roundStep(most) {
  const power = 10 ** Math.floor(Math.log10(most));
  return power * ([5, 2].find((factor) => factor * power <= most) ?? 1);
}

/**
 * The round values of each axis that are on the screen.
 * @param {import("./camera.js").Camera} camera
 */
function ticks(camera) {
  const step = roundStep(170 / camera.scale);
  const { min, max } = camera.visible();
  return [0, 1].map((axis) => {
    const first = Math.ceil(min[axis] / step);
    const length = Math.floor(max[axis] / step) - first + 1;
    return Array.from({ length }, (_, index) => Number(((first + index) * step).toPrecision(15)));
  });
}

/** @param {Frame} frame */
export function drawGridLines({ context, camera, colors }) {
  context.fillStyle = colors.land;
  context.fillRect(0, 0, camera.width, camera.height);
  const [xs, ys] = ticks(camera);
  for (const x of xs) {
    context.fillStyle = x === 0 ? colors.border : colors.rule;
    context.fillRect(Math.round(camera.screenX(x)), 0, 1, camera.height);
  }
  for (const y of ys) {
    context.fillStyle = y === 0 ? colors.border : colors.rule;
    context.fillRect(0, Math.round(camera.screenY(y)), camera.width, 1);
  }
}

/** @param {Frame} frame */
export function drawAxisLabels(frame) {
  const { camera, colors } = frame;
  const [xs, ys] = ticks(camera);
  for (const x of xs) label(frame, `${x}`, [camera.screenX(x) + 4, camera.height - 7], colors.label);
  for (const y of ys) {
    if (camera.screenY(y) < camera.height - 20)
      label(frame, `${y}`, [6, camera.screenY(y) - 4], colors.label);
  }
}

/** @param {Frame} frame */
export function drawScaleBar(frame) {
  const { context, camera, colors } = frame;
  const meters = roundStep(120 * camera.unitsPerPixel());
  const y = camera.height - 8;
  context.fillStyle = colors.label;
  context.fillRect(14, y, meters / camera.unitsPerPixel(), 2);
  label(frame, distance(meters, true), [14, y - 5], colors.label);
}
