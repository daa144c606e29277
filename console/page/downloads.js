// An answer as a file.

import { element } from "./dom.js";
import { bare } from "./format.js";

/**
 * Text that a spreadsheet would run gets an apostrophe before it, which `nigh import` takes off again.
 * @param {unknown} value
 */
function cell(value) {
  if (value === undefined || value === null) return "";
  const isFormula =
    typeof value === "string" && /^'*(?:[\t\r]|\s*[=+@-])/.test(value) && !/^'*-\d+(?:\.\d+)?$/.test(value);
  const text = (isFormula ? "'" : "") + bare(value);
  return /[",;\t\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

/**
 * The attribute keys of some points, and a column for each whose name is not among those that are taken.
 * @param {Found[]} points
 * @param {string[]} taken
 */
function attributeColumns(points, taken) {
  const keys = new Set(points.flatMap((point) => Object.keys(point.attributes ?? {})));
  return [...keys].sort().map((key) => ({ key, name: taken.includes(key) ? JSON.stringify(key) : key }));
}

/**
 * @param {Collection} collection
 * @param {Found[]} points
 */
export function toCsv({ dimensions, metric }, points) {
  const numbered = Array.from({ length: dimensions }, (_, axis) =>
    dimensions <= 3 ? "xyz"[axis] : `x${axis}`,
  );
  const hasDistances = points.some((point) => point.distance !== undefined);
  const names = [
    "id",
    ...(hasDistances ? ["distance"] : []),
    ...(metric === "haversine" ? ["longitude", "latitude"] : numbered),
  ];
  const columns = attributeColumns(points, names);
  const rows = points.map(({ id, distance, coordinates, attributes = {} }) => [
    id,
    ...(hasDistances ? [distance] : []),
    ...coordinates,
    ...columns.map(({ key }) => (Object.hasOwn(attributes, key) ? attributes[key] : undefined)),
  ]);
  const header = [...names, ...columns.map(({ name }) => name)];
  // Without the mark, Excel does not read it as UTF-8.
  return `\ufeff${[header, ...rows].map((row) => `${row.map(cell).join(",")}\r\n`).join("")}`;
}

/**
 * A distance is a member of its feature, where it cannot replace an attribute.
 * @param {Found[]} points
 */
export function toGeojson(points) {
  const features = points.map(({ id, distance, coordinates, attributes = {} }) =>
    JSON.stringify({
      type: "Feature",
      id,
      distance,
      geometry: { type: "Point", coordinates },
      properties: attributes,
    }),
  );
  return `{"type":"FeatureCollection","features":[\n${features.join(",\n")}\n]}\n`;
}

/**
 * @param {string} name
 * @param {string} type
 * @param {string} text
 */
export function save(name, type, text) {
  const href = URL.createObjectURL(new Blob([text], { type }));
  Object.assign(element("a", ""), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
