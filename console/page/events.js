// Zone events, as they arrive.

import { Latest, stream } from "./api.js";
import { byId, element, setText } from "./dom.js";

const KEPT = 50;

/** @type {Record<string, string>} */
const VERBS = { enter: "entered", exit: "left", cross: "crossed" };

/** @param {ZoneEvent} event */
function row({ kind, zone, point, time }) {
  const word = kind.replace("EVENT_KIND_", "").toLowerCase();
  const what = element(
    "span",
    "",
    element("b", "", point.id),
    " ",
    element("span", word, VERBS[word] ?? word),
    " ",
    zone,
  );
  return element("li", "", element("time", "", new Date(time).toLocaleTimeString("en-GB")), what);
}

export class EventFeed {
  #following = new Latest();
  /** @type {string | undefined} */
  #cursor;

  /** @param {() => void} onZoneChange */
  constructor(onZoneChange) {
    this.onZoneChange = onZoneChange;
  }

  stop() {
    this.#following.cancel();
    this.#cursor = undefined;
    byId("feed").hidden = true;
    byId("events").replaceChildren();
  }

  /**
   * Starts it, or after a failure goes on where it was.
   * @param {Collection} collection
   */
  follow(collection) {
    if (this.#following.isRunning) return;
    const list = byId("events");
    byId("feed").hidden = false;
    const work = async (/** @type {AbortSignal} */ signal) => {
      for await (const message of stream(
        "Events",
        { collection: collection.name, cursor: this.#cursor },
        { signal },
      )) {
        /** @type {ZoneEvent[]} */
        const events = message.events ?? [];
        this.#cursor = message.cursor;
        list.prepend(...events.slice(-KEPT).reverse().map(row));
        while (list.children.length > KEPT) list.lastChild?.remove();
        setText(
          byId("feed-note"),
          list.children.length > 0 ? "" : "Waiting for a point to enter or leave a zone.",
        );
        if (events.some(({ cause }) => cause === "EVENT_CAUSE_ZONE_CHANGED")) this.onZoneChange();
      }
    };
    void this.#following.start(work, ({ status, message }) => {
      if (status === "OUT_OF_RANGE") this.#cursor = undefined;
      setText(byId("feed-note"), message);
    });
  }
}
