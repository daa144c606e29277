// One collection's map, tools and answer, kept in step with the URL and with the server.

import { Answer } from "./answer.js";
import { call, Latest } from "./api.js";
import { exampleFilter, showAttributes } from "./collections.js";
import { byId, setText } from "./dom.js";
import { EventFeed } from "./events.js";
import { findExtent } from "./extent.js";
import { listenToGestures } from "./gestures.js";
import { MapView } from "./map.js";
import { Scene } from "./scene.js";
import { wrapped } from "./sphere.js";
import { Tools } from "./tools.js";
import { DEFAULT_K, readNumbers, readUrl, writeUrl } from "./url.js";
import { ZoneForm } from "./zone-form.js";

/** While the map moves, its points are loaded this often. */
const MOVE_MILLISECONDS = 200;
const TYPING_MILLISECONDS = 450;

const filterInput = byId("filter", HTMLInputElement);
const atInput = byId("at", HTMLInputElement);
const kInput = byId("k", HTMLInputElement);
const liveInput = byId("live", HTMLInputElement);

export class Workspace {
  map = new MapView(byId("map", HTMLCanvasElement));
  scene = new Scene(this.map);
  #state = readUrl();
  /** @type {Collection | undefined} */
  #collection;
  /** @type {Summary} */
  #summary = {};
  /** Whether the camera has been put where the URL or the data says. */
  #isPlaced = false;
  /** Whether the collection has changed since its points were last asked for. */
  #isStale = false;
  #moveTimer = 0;
  #describing = new Latest();
  #fitting = new Latest();
  #answer = new Answer(this.map.redraw, (message, kind) => {
    setText(byId("filter-message"), message, kind);
    filterInput.ariaInvalid = String(kind === "error");
  });
  #tools = new Tools(this.map, (query) => this.#change({ query }));
  #feed = new EventFeed(() => this.#loadZones());
  #zoneForm = new ZoneForm(
    (message, isError) => this.#answer.say(message, isError),
    () => this.#describe(true),
  );

  constructor() {
    this.map.layers.push(this.#answer, this.#tools);
    this.map.onMove = () => this.#noteMove();
    this.#listenToMap();
    this.#listenToForms();
  }

  get isLive() {
    return this.#state.live && this.#collection !== undefined;
  }

  /**
   * Shows a collection afresh, as the URL says.
   * @param {Collection} collection
   * @param {State} state
   */
  open(collection, state) {
    this.close();
    this.#collection = collection;
    this.#state = { ...state, collection: collection.name };
    this.#summary = {};
    this.#isPlaced = false;
    this.map.camera.isGeographic = collection.metric === "haversine";
    this.map.measure();
    this.#tools.suit(collection);
    this.scene.points.clear();
    filterInput.value = state.where;
    liveInput.checked = state.live;
    this.#ask();
    this.#describe(true);
  }

  close() {
    this.#collection = undefined;
    this.#describing.cancel();
    this.#fitting.cancel();
    this.scene.points.clear();
    this.scene.zones.clear();
    this.#feed.stop();
    showAttributes(undefined);
  }

  /**
   * Takes the latest news of the open collection.
   * @param {Collection} collection
   * @param {boolean} wasCutOff Whether calls may have failed since the last time.
   */
  update(collection, wasCutOff) {
    const before = this.#collection;
    if (
      before?.name !== collection.name ||
      before.metric !== collection.metric ||
      before.dimensions !== collection.dimensions
    ) {
      return this.open(
        collection,
        before ? { ...this.#state, query: { kind: "all" }, view: undefined } : readUrl(),
      );
    }
    this.#collection = collection;
    const hasFilled = before.pointCount === 0 && collection.pointCount > 0;
    if (hasFilled) [this.#isPlaced, this.#state.view] = [false, undefined];
    const hasChanged = before.revision !== collection.revision;
    if (wasCutOff || (hasChanged && !this.#describing.isRunning)) this.#describe(wasCutOff);
    // Without the live switch, the map and the answer hold still.
    this.#isStale ||= wasCutOff || hasFilled || (hasChanged && this.#state.live);
    if (this.#isStale && !this.#answer.isLoading && !this.scene.points.isLoading) {
      this.#isStale = false;
      this.#ask();
      this.#loadPoints();
    }
    this.#followEvents();
  }

  /** @param {Partial<State>} changes */
  #change(changes) {
    Object.assign(this.#state, changes);
    writeUrl(this.#state);
    this.#ask();
    if (!changes.query) this.#loadPoints();
    this.#followEvents();
  }

  #ask() {
    const collection = this.#collection;
    const { where, query } = this.#state;
    if (!collection) return;
    byId("clear").hidden = query.kind === "all";
    byId("nearest-form").hidden = query.kind !== "nearest";
    if (query.kind === "nearest") {
      if (document.activeElement !== atInput) atInput.value = query.at.join(", ");
      if (document.activeElement !== kInput) kInput.value = `${query.k}`;
    }
    this.#zoneForm.offer(collection, query);
    void this.#answer.ask({ collection, where, query });
  }

  #loadPoints() {
    if (this.#collection && this.#isPlaced)
      void this.scene.points.refresh(this.#collection, this.#state.where, this.#state.live);
  }

  #loadZones() {
    if (this.#collection && !this.scene.zones.isLoading) void this.scene.zones.refresh(this.#collection);
  }

  #followEvents() {
    if (this.#collection && this.#state.live && this.scene.zoneCount > 0) this.#feed.follow(this.#collection);
    else this.#feed.stop();
  }

  /** @param {boolean} reloadsZones Otherwise they are reloaded only if their number has changed. */
  #describe(reloadsZones) {
    const collection = this.#collection;
    if (!collection) return;
    void this.#describing.start(async (signal) => {
      this.#summary = (
        await call("GetCollection", { name: collection.name, withSummary: true }, { signal })
      ).summary;
      showAttributes(this.#summary);
      filterInput.placeholder = exampleFilter(this.#summary);
      const zoneCount = Number(this.#summary.zoneCount ?? 0);
      const isNewCount = zoneCount !== this.scene.zoneCount;
      this.scene.zoneCount = zoneCount;
      if (isNewCount || (reloadsZones && zoneCount > 0)) void this.scene.zones.refresh(collection);
      this.#followEvents();
      if (!this.#isPlaced) this.#place();
    });
  }

  #place() {
    const { camera } = this.map;
    const { view } = this.#state;
    if (!view) return this.#fit();
    camera.moveTo(...camera.project(view), 2 ** view[2]);
    this.#isPlaced = true;
    this.#loadPoints();
    this.map.redraw();
  }

  #fit() {
    const collection = this.#collection;
    if (!collection) return;
    void this.#fitting.start(async (signal) => {
      this.map.camera.fit(await findExtent(collection, this.#summary, signal));
      this.#isPlaced = true;
      this.map.redraw();
      this.#settle();
    });
  }

  #noteMove() {
    this.#moveTimer ||= setTimeout(() => {
      this.#moveTimer = 0;
      // Cancelling a slow count at every turn of a long drag would show nothing until its end.
      if (this.scene.points.isLoading) this.#noteMove();
      else this.#settle();
    }, MOVE_MILLISECONDS);
  }

  /** Puts the view into the URL, and loads what is in it. */
  #settle() {
    if (!this.#collection || !this.#isPlaced) return;
    const { camera } = this.map;
    const [x, y] = camera.coordinatesAt([camera.width / 2, camera.height / 2]);
    this.#state.view = [x, y, Number(Math.log2(camera.scale).toFixed(3))];
    writeUrl(this.#state);
    this.#loadPoints();
  }

  /**
   * The map gives two coordinates. Any others are those of the nearest drawn point, or else the data's middle.
   * @param {Pair} screen
   */
  #findNearest(screen) {
    const { camera } = this.map;
    const [x, y] = camera.coordinatesAt(screen);
    const { min = [], max = [] } = this.#summary.extent ?? {};
    const middle = Array.from(
      { length: this.#collection?.dimensions ?? 2 },
      (_, axis) => (min[axis] + max[axis]) / 2 || 0,
    );
    const rest = (this.scene.points.near(screen, Infinity)?.coordinates ?? middle).slice(2);
    const at = [camera.isGeographic ? camera.rounded(wrapped(x)) : x, y, ...rest];
    this.#change({
      query: { kind: "nearest", at, k: kInput.validity.valid ? kInput.valueAsNumber : DEFAULT_K },
    });
  }

  #listenToMap() {
    const tools = this.#tools;
    listenToGestures(this.map, {
      drawsByDragging: () => tools.drawsByDragging(),
      click: (screen) => {
        if (tools.current !== "nearest") tools.click(screen);
        else if (!tools.hasJustFinished()) this.#findNearest(screen);
      },
      doubleClick: () => tools.current !== "nearest" || tools.hasJustFinished(),
      hover: (screen) => {
        tools.hover(screen);
        this.scene.showTooltip(tools.current === "nearest" ? screen : undefined);
      },
      cancel: () =>
        tools.current === "nearest" ? this.#change({ query: { kind: "all" } }) : tools.choose("nearest"),
      fit: () => this.#fit(),
    });
    for (const [id, factor] of Object.entries({ "zoom-in": 2, "zoom-out": 0.5 })) {
      byId(id).addEventListener("click", () => {
        this.map.camera.zoom(factor);
        this.map.moved();
      });
    }
    byId("fit").addEventListener("click", () => this.#fit());
  }

  #listenToForms() {
    let typingTimer = 0;
    const applyFilter = () => {
      clearTimeout(typingTimer);
      this.#change({ where: filterInput.value.trim() });
    };
    filterInput.addEventListener("input", () => {
      clearTimeout(typingTimer);
      typingTimer = setTimeout(applyFilter, TYPING_MILLISECONDS);
    });
    byId("filter-form").addEventListener("submit", (event) => {
      event.preventDefault();
      applyFilter();
    });
    byId("nearest-form").addEventListener("change", () => {
      const at = readNumbers(atInput.value);
      if (at.length < 2)
        return this.#answer.say("Give the coordinates as numbers, with commas between them.", true);
      if (kInput.reportValidity()) this.#change({ query: { kind: "nearest", at, k: kInput.valueAsNumber } });
    });
    byId("clear").addEventListener("click", () => this.#change({ query: { kind: "all" } }));
    liveInput.addEventListener("change", () => this.#change({ live: liveInput.checked }));
  }
}
