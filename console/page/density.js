// How many points are in each small square of the map.

import { call } from "./api.js";

/** @typedef {import("./camera.js").Camera} Camera */

/** A cell is from this wide to twice this wide. */
const CELL_PIXELS = 3.5;
/** On a very large screen cells grow, since a grid has at most 250,000. */
const MAX_CELLS = 80_000;
/** Counts reach this far beyond the screen, so that a short pan shows no gap. */
const MARGIN_PIXELS = 60;

/**
 * Squares of the world. Their edges are multiples of their side, so a pan does not change what each holds.
 * @typedef {{side: number, firstColumn: number, firstRow: number, columns: number, rows: number}} Cells
 */

/**
 * @param {Camera} camera
 * @returns {Cells}
 */
export function cellsInView(camera) {
  const pixels = Math.max(CELL_PIXELS, Math.sqrt((camera.width * camera.height) / MAX_CELLS));
  // For places, a whole number of cells goes around the world.
  const unit = camera.isGeographic ? 360 : 1;
  const side = unit * 2 ** Math.ceil(Math.log2(pixels / camera.scale / unit));
  const { min, max } = camera.visible(MARGIN_PIXELS);
  const [firstColumn, firstRow] = min.map((value) => Math.floor(value / side));
  const columns = Math.ceil(max[0] / side) - firstColumn;
  const rows = Math.ceil(max[1] / side) - firstRow;
  if (camera.isGeographic && columns * side >= 360)
    return { side, firstColumn: -180 / side, firstRow, columns: 360 / side, rows };
  return { side, firstColumn, firstRow, columns, rows };
}

/**
 * @param {Cells} cells
 * @returns {Area} In the world.
 */
export function areaOf({ side, firstColumn, firstRow, columns, rows }) {
  return {
    min: [firstColumn * side, firstRow * side],
    max: [(firstColumn + columns) * side, (firstRow + rows) * side],
  };
}

/**
 * The counts, one row after another from the bottom.
 * @param {Camera} camera
 * @param {Cells} cells
 * @param {{collection: string, filter?: Filter}} request
 * @param {import("./api.js").Options} options
 */
export async function countCells(camera, cells, request, options) {
  const { side, firstColumn, firstRow, columns, rows } = cells;
  const counts = new Float64Array(columns * rows);
  // Past a pole, all edges are at that pole. The rows between equal edges are left out.
  const allYs = Array.from(
    { length: rows + 1 },
    (_, row) => camera.unproject([0, (firstRow + row) * side])[1],
  );
  const bottom = allYs.lastIndexOf(allYs[0]);
  const yEdges = allYs.slice(bottom, allYs.indexOf(allYs[rows]) + 1);

  // A grid cannot cross the antimeridian, so each side of it has its own.
  for (let start = 0; start < columns && yEdges.length > 1; ) {
    const west = (firstColumn + start) * side;
    const shift = camera.isGeographic ? 360 * Math.floor((west + 180) / 360) : 0;
    const width = Math.min(columns - start, camera.isGeographic ? (shift + 180 - west) / side : Infinity);
    const xEdges = Array.from({ length: width + 1 }, (_, column) => west - shift + column * side);
    /** @type {{counts: string[]}} */
    const grid = await call("Grid", { ...request, xEdges, yEdges }, options);
    grid.counts.forEach((count, at) => {
      counts[(bottom + Math.floor(at / width)) * columns + start + (at % width)] = Number(count);
    });
    start += width;
  }
  return counts;
}

/**
 * The color at some share of the way along a ramp, as red, green and blue.
 * @param {string[]} ramp
 * @param {number} share
 */
function colorAt(ramp, share) {
  const place = share * (ramp.length - 1);
  const before = Math.min(Math.floor(place), ramp.length - 2);
  return [1, 3, 5].map((at) => {
    const [from, to] = [before, before + 1].map((stop) => parseInt(ramp[stop].slice(at, at + 2), 16));
    return from + (to - from) * (place - before);
  });
}

/** Counts as a picture, with a pixel for each cell. Colors go by the logarithm. */
export class Density {
  /** @type {{ramp: string[], canvas: OffscreenCanvas} | undefined} */
  #picture;

  /**
   * @param {Cells} cells
   * @param {Float64Array} counts
   */
  constructor(cells, counts) {
    this.cells = cells;
    this.counts = counts;
    this.total = counts.reduce((sum, count) => sum + count, 0);
    this.most = counts.reduce((most, count) => Math.max(most, count), 1);
  }

  /** @param {string[]} ramp */
  #paint(ramp) {
    const { columns, rows } = this.cells;
    const shades = Array.from({ length: 64 }, (_, shade) => [...colorAt(ramp, shade / 63), 235]);
    const image = new ImageData(columns, rows);
    this.counts.forEach((count, at) => {
      if (count === 0) return;
      const shade = Math.round((63 * Math.log(count)) / Math.log(Math.max(this.most, 2)));
      image.data.set(shades[shade], 4 * ((rows - 1 - Math.floor(at / columns)) * columns + (at % columns)));
    });
    const canvas = new OffscreenCanvas(columns, rows);
    canvas.getContext("2d")?.putImageData(image, 0, 0);
    return { ramp, canvas };
  }

  /** @param {Frame} frame */
  draw({ context, camera, colors }) {
    if (this.#picture?.ramp !== colors.ramp) this.#picture = this.#paint(colors.ramp);
    const area = areaOf(this.cells);
    const [width, height] = [0, 1].map((axis) => (area.max[axis] - area.min[axis]) * camera.scale);
    context.imageSmoothingEnabled = false;
    for (const shift of camera.copiesOf(area)) {
      context.drawImage(
        this.#picture.canvas,
        camera.screenX(area.min[0] + shift),
        camera.screenY(area.max[1]),
        width,
        height,
      );
    }
  }
}
