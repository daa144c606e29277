// The view and the query, in the URL's fragment. A browser sends that to no server.

export const DEFAULT_K = 10;
export const MAX_K = 1000;

/**
 * Numbers with commas or spaces between them, or none if any is not one.
 * @param {string | null} text
 */
export function readNumbers(text) {
  const numbers = (text ?? "")
    .split(/[\s,]+/)
    .filter(Boolean)
    .map(Number);
  return numbers.every(Number.isFinite) ? numbers : [];
}

/**
 * @param {URLSearchParams} parts
 * @returns {Query}
 */
function readQuery(parts) {
  const [at, box, circle, polygon] = ["at", "box", "circle", "polygon"].map((name) =>
    readNumbers(parts.get(name)),
  );
  const k = Number(parts.get("k"));
  if (at.length >= 2)
    return { kind: "nearest", at, k: Number.isInteger(k) && k >= 1 && k <= MAX_K ? k : DEFAULT_K };
  if (box.length === 4) return { kind: "box", min: [box[0], box[1]], max: [box[2], box[3]] };
  if (circle.length === 3) return { kind: "circle", center: [circle[0], circle[1]], radius: circle[2] };
  if (polygon.length < 6 || polygon.length % 2 === 1) return { kind: "all" };
  return {
    kind: "polygon",
    ring: Array.from({ length: polygon.length / 2 }, (_, at) => [polygon[2 * at], polygon[2 * at + 1]]),
  };
}

/**
 * Anything that makes no sense is left out.
 * @returns {State}
 */
export function readUrl() {
  const parts = new URLSearchParams(location.hash.slice(1));
  const view = readNumbers(parts.get("view"));
  return {
    collection: parts.get("collection") ?? "",
    // A link may come from anyone, and its filter may end up pasted into a terminal.
    where: (parts.get("where") ?? "").replace(/\p{Cc}/gu, " ").trim(),
    query: readQuery(parts),
    live: parts.has("live"),
    view: view.length === 3 ? [view[0], view[1], view[2]] : undefined,
  };
}

/** @param {State} state */
export function writeUrl({ collection, where, query, live, view }) {
  const parts = new URLSearchParams({ collection });
  if (view) parts.set("view", view.join());
  if (where) parts.set("where", where);
  if (query.kind === "nearest") {
    parts.set("at", query.at.join());
    parts.set("k", `${query.k}`);
  }
  if (query.kind === "box") parts.set("box", [query.min, query.max].join());
  if (query.kind === "circle") parts.set("circle", [query.center, query.radius].join());
  if (query.kind === "polygon") parts.set("polygon", query.ring.join());
  if (live) parts.set("live", "1");
  history.replaceState(null, "", `#${parts.toString().replaceAll("%2C", ",")}`);
}
