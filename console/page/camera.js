// What the map shows.
//
// There are three spaces. *Coordinates* are the collection's. The *world* is the same for a plane, and for
// places is Mercator's projection, in degrees of longitude. It then repeats every 360. The *screen* is in
// CSS pixels, from the top left.

import { RADIANS, RADIUS_METERS, wrapped } from "./sphere.js";

/** Mercator never reaches a pole, so places beyond this latitude are drawn on it. */
const MAX_LATITUDE = 89;
/** The largest coordinate that the server takes. */
export const MAX_COORDINATE = 1e150;

/**
 * @param {number} value
 * @param {number} low
 * @param {number} high
 */
export function clamp(value, low, high) {
  return Math.min(Math.max(value, low), high);
}

/** @param {number} latitude */
export function mercator(latitude) {
  return Math.asinh(Math.tan(clamp(latitude, -MAX_LATITUDE, MAX_LATITUDE) * RADIANS)) / RADIANS;
}

const WORLD_TOP = mercator(MAX_LATITUDE);

export class Camera {
  isGeographic = false;
  /** The world position at the center. */
  x = 0;
  y = 0;
  /** Pixels for each unit of the world. */
  scale = 1;
  width = 1;
  height = 1;

  /**
   * @param {ArrayLike<number>} coordinates
   * @returns {Pair}
   */
  project(coordinates) {
    return [coordinates[0], this.isGeographic ? mercator(coordinates[1]) : coordinates[1]];
  }

  /**
   * Longitudes are left as they are, and may be beyond ±180.
   * @param {Pair} world
   * @returns {Pair}
   */
  unproject([x, y]) {
    if (!this.isGeographic)
      return [clamp(x, -MAX_COORDINATE, MAX_COORDINATE), clamp(y, -MAX_COORDINATE, MAX_COORDINATE)];
    return [x, Math.abs(y) > WORLD_TOP ? 90 * Math.sign(y) : Math.atan(Math.sinh(y * RADIANS)) / RADIANS];
  }

  /** @param {number} x */
  screenX(x) {
    return (x - this.x) * this.scale + this.width / 2;
  }

  /** @param {number} y */
  screenY(y) {
    return (this.y - y) * this.scale + this.height / 2;
  }

  /**
   * @param {Pair} screen
   * @returns {Pair}
   */
  worldAt([left, top]) {
    return [this.x + (left - this.width / 2) / this.scale, this.y - (top - this.height / 2) / this.scale];
  }

  /**
   * With no more digits than tell one pixel from the next.
   * @param {Pair} screen
   */
  coordinatesAt(screen) {
    const [x, y] = this.unproject(this.worldAt(screen));
    return /** @type {Pair} */ ([this.rounded(x), this.rounded(y)]);
  }

  /** @param {number} coordinate */
  rounded(coordinate) {
    const digits = Math.ceil(Math.log10(Math.abs(coordinate) * this.scale)) + 2;
    return digits > 0 ? Number(coordinate.toPrecision(Math.min(digits, 17))) : 0;
  }

  /**
   * The part of the world that is on the screen, or within a margin of it.
   * @returns {Area}
   */
  visible(margin = 0) {
    return {
      min: this.worldAt([-margin, this.height + margin]),
      max: this.worldAt([this.width + margin, -margin]),
    };
  }

  /**
   * What to add to x for each copy of an area of the world that is on the screen.
   * @param {Area} area
   */
  copiesOf({ min, max }, margin = 12) {
    const seen = this.visible(margin);
    if (max[1] < seen.min[1] || min[1] > seen.max[1]) return [];
    if (!this.isGeographic) return max[0] < seen.min[0] || min[0] > seen.max[0] ? [] : [0];
    const shifts = [];
    const first = 360 * Math.ceil((seen.min[0] - max[0]) / 360);
    for (let shift = first; min[0] + shift <= seen.max[0] && shifts.length < 8; shift += 360)
      shifts.push(shift);
    return shifts;
  }

  /**
   * Each place on the screen where a position of the world is.
   * @param {Pair} world
   * @returns {Pair[]}
   */
  onScreen(world) {
    const shifts = this.copiesOf({ min: world, max: world });
    return shifts.map((shift) => [this.screenX(world[0] + shift), this.screenY(world[1])]);
  }

  /** The distance that one pixel spans, at some height of the world. */
  unitsPerPixel(y = this.y) {
    return (this.isGeographic ? (RADIUS_METERS * RADIANS) / Math.cosh(y * RADIANS) : 1) / this.scale;
  }

  /**
   * @param {number} right
   * @param {number} down
   */
  pan(right, down) {
    this.moveTo(this.x - right / this.scale, this.y + down / this.scale, this.scale);
  }

  /**
   * Keeps what is at `screen` there.
   * @param {number} factor
   * @param {Pair} screen
   */
  zoom(factor, screen = [this.width / 2, this.height / 2]) {
    const fixed = this.worldAt(screen);
    this.scale = this.#allowedScale(this.scale * factor);
    const moved = this.worldAt(screen);
    this.moveTo(this.x + fixed[0] - moved[0], this.y + fixed[1] - moved[1], this.scale);
  }

  /** @param {Area} area Of coordinates. */
  fit(area) {
    const [min, max] = [this.project(area.min), this.project(area.max)];
    const scale = 0.88 * Math.min(this.width / (max[0] - min[0]), this.height / (max[1] - min[1]));
    // One place alone gets some surroundings.
    const closest = this.isGeographic ? 1e5 : Number.isFinite(scale) ? scale : 50;
    this.moveTo((min[0] + max[0]) / 2, (min[1] + max[1]) / 2, Math.min(scale, closest));
  }

  /**
   * @param {number} x
   * @param {number} y
   * @param {number} scale
   */
  moveTo(x, y, scale) {
    this.x = this.isGeographic ? wrapped(x) : clamp(x, -MAX_COORDINATE, MAX_COORDINATE);
    this.y = clamp(y, -MAX_COORDINATE, MAX_COORDINATE);
    this.scale = this.#allowedScale(scale);
    if (this.isGeographic) this.y = clamp(y, -WORLD_TOP, WORLD_TOP);
  }

  /** @param {number} scale */
  #allowedScale(scale) {
    if (this.isGeographic) return clamp(scale, this.width / 360, 1e7);
    // Beyond this, doubles could not tell neighboring pixels apart.
    const finest = 1e13 / Math.max(Math.abs(this.x), Math.abs(this.y), 1e-280);
    return clamp(scale, this.width / (4 * MAX_COORDINATE), finest);
  }
}
