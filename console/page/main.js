// The console's start: it follows the server's collections, and chooses what the page shows.

import { connection, hasKey, Latest, setKey } from "./api.js";
import { listCollections, showCollections } from "./collections.js";
import { byId, setText } from "./dom.js";
import { refreshNodes } from "./nodes.js";
import { importCommand } from "./snippets.js";
import { startTheme } from "./theme.js";
import { readUrl } from "./url.js";
import { Workspace } from "./workspace.js";

/** How often the server is asked for its collections, which also tells whether it is there. */
const POLL_MILLISECONDS = 2500;
const LIVE_POLL_MILLISECONDS = 700;
const PATIENCE_MILLISECONDS = 10_000;

const keyDialog = byId("key-dialog", HTMLDialogElement);
const keyInput = byId("key", HTMLInputElement);
const workspace = new Workspace();
const polling = new Latest();
let pollTimer = 0;
/** @type {Collection[] | undefined} */
let collections;
/** Whether calls have failed for lack of a server or a key, so that all has to be loaded again. */
let wasCutOff = false;

/** @param {string} problem Empty if there is none. */
function showConnection(problem) {
  document.body.classList.toggle("gone", problem !== "");
  setText(byId("connection"), problem || location.host);
}

/** @param {"welcome" | "notice" | "workspace"} shown */
function showPage(shown) {
  for (const id of ["welcome", "notice", "workspace"]) byId(id).hidden = id !== shown;
  if (shown !== "workspace") workspace.close();
}

/**
 * @param {string} title
 * @param {string} text
 */
function showNotice(title, text) {
  setText(byId("notice-title"), title);
  setText(byId("notice-text"), text);
  showPage("notice");
}

/** @param {boolean} hasNavigated */
function show(hasNavigated) {
  if (!collections) return;
  const state = readUrl();
  const chosen = state.collection
    ? collections.find(({ name }) => name === state.collection)
    : collections[0];
  showCollections(collections, chosen?.name ?? "");
  document.title = chosen ? `${chosen.name} · nigh` : "nigh";
  if (collections.length === 0) return showPage("welcome");
  if (!chosen)
    return showNotice(
      "No such collection",
      `The server has none named “${state.collection}”. Choose one from the list.`,
    );
  if (chosen.dimensions < 2)
    return showNotice(
      "No map for one dimension",
      `A map needs two coordinates, and the points of “${chosen.name}” have one.`,
    );
  showPage("workspace");
  if (hasNavigated) workspace.open(chosen, state);
  else workspace.update(chosen, wasCutOff);
  wasCutOff = false;
}

async function poll() {
  clearTimeout(pollTimer);
  const work = async (/** @type {AbortSignal} */ signal) => {
    collections = await listCollections(
      AbortSignal.any([signal, AbortSignal.timeout(PATIENCE_MILLISECONDS)]),
    );
    showConnection("");
    byId("change-key").hidden = !hasKey();
    show(false);
  };
  if (!keyDialog.open && !document.hidden) {
    // Apart from the collections, which cannot be listed while a range is missing.
    const nodes = refreshNodes(PATIENCE_MILLISECONDS);
    await polling.start(work, ({ status, message }) => {
      wasCutOff = true;
      if (status !== "GONE")
        showConnection(status === "UNAUTHENTICATED" ? "This server needs a key." : message);
    });
    await nodes;
  }
  clearTimeout(pollTimer);
  pollTimer = setTimeout(poll, workspace.isLive || wasCutOff ? LIVE_POLL_MILLISECONDS : POLL_MILLISECONDS);
}

/** @param {string} message */
function askForKey(message) {
  if (keyDialog.open) return;
  setText(byId("key-message"), message);
  keyDialog.showModal();
}

connection.addEventListener("gone", () => {
  wasCutOff = true;
  showConnection("The server is not answering. Trying again…");
});
connection.addEventListener("unauthenticated", () => {
  wasCutOff = true;
  askForKey(hasKey() ? "The server does not know that key." : "");
});
byId("change-key").addEventListener("click", () => askForKey(""));
byId("key-form").addEventListener("submit", (event) => {
  event.preventDefault();
  setKey(keyInput.value.trim());
  keyInput.value = "";
  keyDialog.close();
  void poll();
});
addEventListener("hashchange", () => show(true));
document.addEventListener("visibilitychange", () => void poll());
startTheme((colors) => {
  workspace.map.colors = colors;
  workspace.map.redraw();
  workspace.scene.showLegend();
});
setText(byId("import-command"), importCommand("places.csv"));
void poll();
