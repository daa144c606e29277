// The requests that a query stands for.

import { MAX_COORDINATE } from "./camera.js";

/** @param {Pair[]} ring It need not be closed. */
function polygonText(ring) {
  return `POLYGON ((${[...ring, ring[0]].map((vertex) => vertex.join(" ")).join(", ")}))`;
}

/**
 * The corners of a box, in order.
 * @param {Area} box
 * @returns {Pair[]}
 */
export function corners({ min, max }) {
  return [min, [max[0], min[1]], max, [min[0], max[1]]];
}

/**
 * Whether a distance in this collection is what a circle on the map shows.
 * @param {Collection} collection
 */
export function hasRoundBalls({ dimensions, metric }) {
  return dimensions === 2 && ["euclidean", "haversine"].includes(metric);
}

/**
 * @param {Region} region
 * @returns {Shape}
 */
export function toShape(region) {
  if (region.kind === "circle") return { wkt: `POINT (${region.center.join(" ")})`, buffer: region.radius };
  return { wkt: polygonText(region.kind === "box" ? corners(region) : region.ring) };
}

/**
 * A box holds any values of the coordinates after the second.
 * @param {Collection} collection
 * @param {string} where
 * @param {Query} query
 * @returns {Filter | undefined}
 */
export function toFilter(collection, where, query) {
  /** @type {Filter} */
  const filter = where ? { expression: where } : {};
  const rest = Array(Math.max(collection.dimensions - 2, 0));
  if (query.kind === "box") {
    filter.bounds = {
      min: [...query.min, ...rest.fill(-MAX_COORDINATE)],
      max: [...query.max, ...rest.fill(MAX_COORDINATE)],
    };
  } else if (query.kind === "circle") {
    filter.ball = { center: query.center, radius: query.radius };
  } else if (query.kind === "polygon") {
    filter.shape = toShape(query);
  }
  return Object.keys(filter).length > 0 ? filter : undefined;
}

/**
 * The call that answers a query.
 * @param {Collection} collection
 * @param {string} where
 * @param {Query} query
 * @returns {{method: "Knn" | "Count", request: {collection: string, query?: number[], k?: number, filter?: Filter}}}
 */
export function toCall(collection, where, query) {
  const filter = toFilter(collection, where, query);
  if (query.kind !== "nearest") return { method: "Count", request: { collection: collection.name, filter } };
  return { method: "Knn", request: { collection: collection.name, query: query.at, k: query.k, filter } };
}
