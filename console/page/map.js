// The canvas, and its layers.

import { Camera } from "./camera.js";

export class MapView {
  camera = new Camera();
  /** @type {Layer[]} From the bottom up. */
  layers = [];
  /** @type {import("./theme.js").Palette | undefined} */
  colors;
  /** Called after each change of the view. */
  onMove = () => {};
  #isDue = false;

  /** @param {HTMLCanvasElement} canvas */
  constructor(canvas) {
    this.canvas = canvas;
    new ResizeObserver(() => {
      if (this.measure()) this.moved();
    }).observe(canvas);
  }

  /** Tells the camera the canvas's size, and returns whether that is a new one. */
  measure() {
    const { camera, canvas } = this;
    const { clientWidth, clientHeight } = canvas;
    if (clientWidth === 0 || clientHeight === 0) return false;
    const isNew = clientWidth !== camera.width || clientHeight !== camera.height;
    Object.assign(camera, { width: clientWidth, height: clientHeight });
    camera.moveTo(camera.x, camera.y, camera.scale);
    return isNew;
  }

  moved() {
    this.redraw();
    this.onMove();
  }

  /** Any number of calls lead to one drawing, at the next frame. */
  redraw = () => {
    if (this.#isDue) return;
    this.#isDue = true;
    requestAnimationFrame(() => {
      this.#isDue = false;
      this.#draw();
    });
  };

  #draw() {
    const { camera, canvas, colors } = this;
    const context = canvas.getContext("2d", { alpha: false });
    if (!context || !colors) return;
    const width = Math.round(camera.width * devicePixelRatio);
    const height = Math.round(camera.height * devicePixelRatio);
    if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
    context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    context.font = `11px ${getComputedStyle(canvas).fontFamily}`;
    context.lineJoin = context.lineCap = "round";
    for (const layer of this.layers) {
      context.save();
      layer.draw({ context, camera, colors });
      context.restore();
    }
  }
}
