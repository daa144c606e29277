// Moving the map by mouse, touch and keyboard, and passing the rest to the current tool.

/**
 * @typedef {object} Hand What the gestures that do not move the map are for. Positions are on the screen.
 * @property {() => boolean} drawsByDragging
 * @property {(at: Pair) => void} click
 * @property {() => boolean} doubleClick Whether it meant something, so that the map does not zoom.
 * @property {(at: Pair | undefined) => void} hover
 * @property {() => void} cancel
 * @property {() => void} fit
 */

/** A pointer that moves less than this has clicked. */
const CLICK_PIXELS = 5;
const KEY_PIXELS = 80;
/** By `deltaMode`: a wheel counts in pixels, lines or pages. */
const WHEEL_PIXELS = [1, 33, 400];

/**
 * @param {Pair} a
 * @param {Pair} b
 */
export function apart(a, b) {
  return Math.hypot(a[0] - b[0], a[1] - b[1]);
}

/**
 * @param {import("./map.js").MapView} map
 * @param {Hand} hand
 */
export function listenToGestures(map, hand) {
  listenToPointers(map, hand);
  listenToKeys(map, hand);
  const { camera, canvas } = map;
  const onWheel = (/** @type {WheelEvent} */ event) => {
    event.preventDefault();
    // A pinch on a trackpad comes as a wheel with the control key, in small steps.
    const pixels = event.deltaY * WHEEL_PIXELS[event.deltaMode] * (event.ctrlKey ? 5 : 1);
    camera.zoom(2 ** Math.max(Math.min(-pixels / 250, 2), -2), [event.offsetX, event.offsetY]);
    map.moved();
  };
  canvas.addEventListener("wheel", onWheel, { passive: false });
  canvas.addEventListener("dblclick", (event) => {
    if (hand.doubleClick()) return;
    camera.zoom(event.shiftKey ? 0.5 : 2, [event.offsetX, event.offsetY]);
    map.moved();
  });
}

/**
 * @param {import("./map.js").MapView} map
 * @param {Hand} hand
 */
function listenToPointers(map, hand) {
  const { camera, canvas } = map;
  /** @type {Map<number, Pair>} Where each pointer that is down last was. */
  const pointers = new Map();
  /** @type {"click" | "draw" | "move"} What the gesture is, so far. */
  let gesture = "click";
  const position = (/** @type {PointerEvent} */ event) =>
    /** @type {Pair} */ ([event.offsetX, event.offsetY]);

  canvas.addEventListener("pointerdown", (event) => {
    if (event.button !== 0) return;
    canvas.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, position(event));
    gesture = pointers.size === 1 ? "click" : "move";
  });

  canvas.addEventListener("pointermove", (event) => {
    const now = position(event);
    const last = pointers.get(event.pointerId);
    if (!last) return hand.hover(now);
    if (gesture === "click") {
      if (apart(last, now) < CLICK_PIXELS) return;
      gesture = hand.drawsByDragging() ? "draw" : "move";
      if (gesture === "draw") hand.click(last);
    }
    pointers.set(event.pointerId, now);
    if (gesture === "draw") return hand.hover(now);

    const other = [...pointers].find(([id]) => id !== event.pointerId)?.[1];
    camera.pan((now[0] - last[0]) / pointers.size, (now[1] - last[1]) / pointers.size);
    if (other && apart(last, other) > 0 && apart(now, other) > 0) {
      camera.zoom(apart(now, other) / apart(last, other), [(now[0] + other[0]) / 2, (now[1] + other[1]) / 2]);
    }
    canvas.classList.add("dragging");
    hand.hover(undefined);
    map.moved();
  });

  const onEnd = (/** @type {PointerEvent} */ event) => {
    if (!pointers.delete(event.pointerId)) return;
    canvas.classList.remove("dragging");
    if (event.type === "pointerup" && gesture !== "move") hand.click(position(event));
  };
  canvas.addEventListener("pointerup", onEnd);
  canvas.addEventListener("pointercancel", onEnd);
  canvas.addEventListener("pointerleave", () => hand.hover(undefined));
}

/**
 * @param {import("./map.js").MapView} map
 * @param {Hand} hand
 */
function listenToKeys(map, hand) {
  const { camera, canvas } = map;
  const center = () => /** @type {Pair} */ ([camera.width / 2, camera.height / 2]);
  /** @type {Record<string, (() => void) | undefined>} */
  const actions = {
    ArrowLeft: () => camera.pan(KEY_PIXELS, 0),
    ArrowRight: () => camera.pan(-KEY_PIXELS, 0),
    ArrowUp: () => camera.pan(0, KEY_PIXELS),
    ArrowDown: () => camera.pan(0, -KEY_PIXELS),
    "+": () => camera.zoom(2),
    "=": () => camera.zoom(2),
    "-": () => camera.zoom(0.5),
    Home: hand.fit,
    Enter: () => hand.click(center()),
    Escape: hand.cancel,
  };
  canvas.addEventListener("keydown", (event) => {
    const action = actions[event.key];
    if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    action();
    hand.hover(center());
    map.moved();
  });
  for (const type of ["focus", "blur"]) canvas.addEventListener(type, map.redraw);

  map.layers.push({
    draw({ context, colors }) {
      if (!canvas.matches(":focus-visible")) return;
      const [x, y] = center();
      context.fillStyle = colors.label;
      context.fillRect(x - 9, y - 0.5, 18, 1);
      context.fillRect(x - 0.5, y - 9, 1, 18);
    },
  });
}
