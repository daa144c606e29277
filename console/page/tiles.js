// A background from the tile server that `--map-tiles` names.

import { clamp } from "./camera.js";

const TILE_PIXELS = 256;
const MAX_ZOOM = 19;
const MAX_KEPT = 400;
/** A tile that has not come yet is stood in for by one this many levels up, at most. */
const MAX_LEVELS_UP = 5;

export class Tiles {
  /** @type {Map<string, HTMLImageElement>} By URL, with the one that was last used at the end. */
  #images = new Map();

  /**
   * @param {string} template
   * @param {() => void} redraw
   */
  constructor(template, redraw) {
    this.template = template;
    this.redraw = redraw;
  }

  /**
   * @param {number} zoom
   * @param {number} column
   * @param {number} row
   * @param {boolean} mayLoad
   */
  #image(zoom, column, row, mayLoad) {
    const url = this.template
      .replaceAll("{z}", `${zoom}`)
      .replaceAll("{x}", `${column}`)
      .replaceAll("{y}", `${row}`);
    let image = this.#images.get(url);
    if (!image && mayLoad) image = Object.assign(new Image(), { onload: this.redraw, src: url });
    if (!image) return undefined;
    this.#images.delete(url);
    this.#images.set(url, image);
    for (const [oldest] of this.#images) {
      if (this.#images.size <= MAX_KEPT) break;
      this.#images.delete(oldest);
    }
    return image.complete && image.naturalWidth > 0 ? image : undefined;
  }

  /** @param {Frame} frame */
  draw({ context, camera }) {
    const zoom = clamp(Math.round(Math.log2((360 * camera.scale) / TILE_PIXELS)), 0, MAX_ZOOM);
    const count = 2 ** zoom;
    const side = 360 / count;
    const { min, max } = camera.visible();
    const lastRow = Math.min((180 - min[1]) / side, count - 1);
    for (let row = Math.max(Math.floor((180 - max[1]) / side), 0); row <= lastRow; row++) {
      for (let across = Math.floor((min[0] + 180) / side); across <= (max[0] + 180) / side; across++) {
        const column = ((across % count) + count) % count;
        // Whole pixels, so that no seam shows.
        const [left, right] = [across, across + 1].map((edge) =>
          Math.round(camera.screenX(edge * side - 180)),
        );
        const [top, bottom] = [row, row + 1].map((edge) => Math.round(camera.screenY(180 - edge * side)));
        for (let up = 0; up <= Math.min(MAX_LEVELS_UP, zoom); up++) {
          const image = this.#image(zoom - up, column >> up, row >> up, up === 0);
          if (!image) continue;
          const part = image.naturalWidth / 2 ** up;
          const [x, y] = [column, row].map((index) => (index % 2 ** up) * part);
          context.drawImage(image, x, y, part, part, left, top, right - left, bottom - top);
          break;
        }
      }
    }
  }
}
