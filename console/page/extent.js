// The area that shows all of a collection.

import { call } from "./api.js";

/**
 * Places that straddle the antimeridian are shown together, by leaving out their widest gap.
 * @param {Collection} collection
 * @param {Summary} summary
 * @param {AbortSignal} signal
 * @returns {Promise<Area>}
 */
export async function findExtent(collection, { extent }, signal) {
  const isGeographic = collection.metric === "haversine";
  if (!extent)
    return isGeographic ? { min: [-180, -58], max: [180, 75] } : { min: [-10, -10], max: [10, 10] };
  const [west, south] = extent.min;
  const [east, north] = extent.max;
  if (!isGeographic || east - west <= 180) return { min: [west, south], max: [east, north] };

  const xEdges = Array.from({ length: 361 }, (_, degree) => degree - 180);
  /** @type {{counts: string[]}} */
  const { counts } = await call(
    "Grid",
    { collection: collection.name, xEdges, yEdges: [-90, 90] },
    { signal },
  );
  const occupied = xEdges.filter((_, at) => Number(counts[at]) > 0);
  /** @type {Area} */
  let narrowest = { min: [west, south], max: [east, north] };
  occupied.slice(1).forEach((afterGap, at) => {
    const beforeGap = occupied[at] + 1 + 360;
    // Data that covers most of the world keeps the usual map, with Greenwich in the middle.
    const toBeat = Math.min(narrowest.max[0] - narrowest.min[0], 240);
    if (beforeGap - afterGap < toBeat) narrowest = { min: [afterGap, south], max: [beforeGap, north] };
  });
  return narrowest;
}
