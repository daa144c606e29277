// The query and its answer, on the map.

import { circle, dot, isInsideOut, shortestLine, toPath, trace } from "./paths.js";
import { corners } from "./queries.js";

/** More neighbors than this are drawn with no numbers and no lines. */
const MAX_NUMBERED = 50;

/**
 * @param {Frame} frame
 * @param {Region} region
 */
export function drawRegion(frame, region, isFaint = false) {
  const { context, camera, colors } = frame;
  const ring =
    region.kind === "circle"
      ? circle(camera, region.center, region.radius)
      : region.kind === "box"
        ? corners(region)
        : region.ring;
  context.save();
  context.beginPath();
  trace(frame, toPath(camera, [...ring, ring[0]]));
  context.fillStyle = colors.answer;
  context.globalAlpha = isFaint ? 0.05 : 0.1;
  if (region.kind !== "circle" || !isInsideOut(camera, region.center, region.radius)) context.fill();
  context.globalAlpha = isFaint ? 0.45 : 1;
  if (!isFaint) {
    context.strokeStyle = colors.halo;
    context.lineWidth = 4.5;
    context.stroke();
  }
  context.strokeStyle = colors.answer;
  context.lineWidth = isFaint ? 1 : 2;
  context.stroke();
  context.restore();
}

/**
 * @param {Frame} frame
 * @param {number[]} at The query's coordinates.
 * @param {Found[]} neighbors
 * @param {boolean} isRound Whether the last one's distance is a circle on the map.
 */
export function drawNeighbors(frame, at, neighbors, isRound) {
  const { context, camera, colors } = frame;
  /** @type {Pair} */
  const center = [at[0], at[1]];
  const isNumbered = neighbors.length <= MAX_NUMBERED;
  const radius = neighbors.at(-1)?.distance;
  if (isRound && radius) drawRegion(frame, { kind: "circle", center, radius }, true);

  context.strokeStyle = colors.answer;
  context.globalAlpha = 0.55;
  context.beginPath();
  for (const { coordinates } of isNumbered ? neighbors : []) {
    trace(frame, toPath(camera, shortestLine(camera, center, [coordinates[0], coordinates[1]])));
  }
  context.stroke();

  context.globalAlpha = 1;
  context.lineWidth = 1.5;
  context.strokeStyle = colors.halo;
  context.font = context.font.replace("11px", "700 10px");
  context.textAlign = "center";
  // The nearest go on top.
  for (const [index, { coordinates }] of [...neighbors.entries()].reverse()) {
    for (const place of camera.onScreen(camera.project(coordinates))) {
      context.beginPath();
      dot(context, place, isNumbered ? 9 : 3.5);
      context.fillStyle = colors.answer;
      context.fill();
      context.stroke();
      context.fillStyle = colors.halo;
      if (isNumbered) context.fillText(`${index + 1}`, place[0], place[1] + 3.5);
    }
  }
  drawRing(frame, center, 4.5, true);
}

/**
 * Marks one place.
 * @param {Frame} frame
 * @param {ArrayLike<number>} coordinates
 * @param {number} radius
 */
export function drawRing({ context, camera, colors }, coordinates, radius, isFilled = false) {
  context.beginPath();
  for (const place of camera.onScreen(camera.project(coordinates))) dot(context, place, radius);
  context.fillStyle = colors.halo;
  if (isFilled) context.fill();
  context.lineWidth = 2.5;
  context.strokeStyle = colors.answer;
  context.stroke();
}
