// All that is on the map, from the background up, with the legend and the tooltip.

import { byId, setText } from "./dom.js";
import { counted, pointElement, whole } from "./format.js";
import { Outlines } from "./outlines.js";
import { Points } from "./points.js";
import { drawAxisLabels, drawGridLines, drawScaleBar } from "./rulers.js";
import { Tiles } from "./tiles.js";
import { Zones } from "./zones.js";

/** How near the pointer must be to a point, to show it. */
const HOVER_PIXELS = 9;

export class Scene {
  /** @type {{layer: Tiles, credit: string} | undefined} */
  #tiles;
  /** How many zones the collection has, drawn or not. */
  zoneCount = 0;

  /** @param {import("./map.js").MapView} map */
  constructor(map) {
    this.map = map;
    this.points = new Points(map, () => this.showLegend());
    this.zones = new Zones(map, () => this.showLegend());
    const outlines = new Outlines(map.redraw);
    map.layers.push(
      { draw: (frame) => (frame.camera.isGeographic ? outlines.draw(frame) : drawGridLines(frame)) },
      { draw: (frame) => frame.camera.isGeographic && this.#tiles?.layer.draw(frame) },
      this.points,
      this.zones,
      { draw: (frame) => this.zones.drawLabels(frame) },
      { draw: (frame) => (frame.camera.isGeographic ? drawScaleBar(frame) : drawAxisLabels(frame)) },
    );
    this.#loadSettings().catch(() => {});
  }

  async #loadSettings() {
    const { tiles } = await (await fetch(new URL("settings.json", import.meta.url))).json();
    if (!tiles) return;
    this.#tiles = { layer: new Tiles(tiles.url, this.map.redraw), credit: tiles.credit };
    this.showLegend();
    this.map.redraw();
  }

  showLegend() {
    const { marks, density } = this.points;
    const count = marks?.size ?? density?.total;
    const drawn = this.zones.drawings.length;
    const zones =
      drawn < this.zoneCount && drawn > 0
        ? `${whole(drawn)} of ${counted(this.zoneCount, "zone")}`
        : counted(drawn, "zone");
    setText(
      byId("in-view"),
      count === undefined
        ? "Loading…"
        : `${counted(count, "point")} around this view${drawn ? ` · ${zones}` : ""}`,
    );
    byId("ramp").hidden = Boolean(marks) || !density;
    setText(byId("ramp-most"), whole(density?.most ?? 1));
    byId("ramp-colors").style.background = `linear-gradient(to right, ${this.map.colors?.ramp})`;
    const credits = [this.#tiles?.credit, "Natural Earth"].filter(Boolean);
    setText(byId("credit"), this.map.camera.isGeographic ? credits.join(" · ") : "");
  }

  /** @param {Pair | undefined} screen */
  showTooltip(screen) {
    const tooltip = byId("tooltip");
    const point = screen && this.points.near(screen, HOVER_PIXELS);
    tooltip.hidden = !point;
    if (!screen || !point) return;
    const { width, height } = this.map.camera;
    tooltip.replaceChildren(pointElement(point, 6));
    tooltip.style.left = `${Math.max(Math.min(screen[0] + 12, width - tooltip.offsetWidth - 6), 0)}px`;
    tooltip.style.top = `${screen[1] > height / 2 ? screen[1] - tooltip.offsetHeight - 12 : screen[1] + 14}px`;
  }
}
