// Saving the drawn region as a zone.

import { call, Latest } from "./api.js";
import { byId, setText } from "./dom.js";
import { toShape } from "./queries.js";

const idInput = byId("zone-id", HTMLInputElement);

export class ZoneForm {
  /** @type {{collection: string, region: Region} | undefined} */
  #offered;
  /** The id of a stored zone that the user has been warned of, and may now replace. */
  #toReplace = "";
  #saving = new Latest();

  /**
   * @param {(message: string, isError: boolean) => void} say
   * @param {() => void} onSaved
   */
  constructor(say, onSaved) {
    this.say = say;
    this.onSaved = onSaved;
    idInput.addEventListener("input", () => this.#offerToReplace(""));
    byId("zone-form").addEventListener("submit", (event) => {
      event.preventDefault();
      void this.#saving.start(
        (signal) => this.#save(idInput.value, signal),
        (failure) => say(`The zone is not saved: ${failure.message}`, true),
      );
    });
  }

  /**
   * Shows the form if the query could be a zone.
   * @param {Collection} collection
   * @param {Query} query
   */
  offer(collection, query) {
    const canSave = query.kind !== "all" && query.kind !== "nearest" && collection.dimensions === 2;
    if (this.#offered?.region !== query) this.#offerToReplace("");
    this.#offered = canSave ? { collection: collection.name, region: query } : undefined;
    byId("zone-form").hidden = !canSave;
  }

  /** @param {string} id */
  #offerToReplace(id) {
    this.#toReplace = id;
    setText(byId("save-zone"), id ? "Replace zone" : "Save as zone");
  }

  /**
   * @param {string} id
   * @param {AbortSignal} signal
   */
  async #save(id, signal) {
    if (!this.#offered) return;
    const { collection, region } = this.#offered;
    const stored = await call("ListZones", { collection, ids: [id], withoutShapes: true }, { signal });
    if (stored.zones && this.#toReplace !== id) {
      this.#offerToReplace(id);
      return this.say(`There is already a zone “${id}”.`, true);
    }
    await call("UpsertZones", { collection, zones: [{ id, shape: toShape(region) }] }, { signal });
    this.#offerToReplace("");
    idInput.value = "";
    this.say(`Saved the zone “${id}”.`, false);
    this.onSaved();
  }
}
