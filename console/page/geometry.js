// Reading a zone's shape, which comes as it was written: GeoJSON, WKT or WKB. The server has checked it.

/** By their numbers in WKB. Each has lists this deep around its positions, and holds this kind of part. */
const TYPES = /** @type {const} */ ([
  { name: "point", depth: 0, kind: "points" },
  { name: "linestring", depth: 1, kind: "lines" },
  { name: "polygon", depth: 2, kind: "polygons" },
]);

/**
 * @param {Shape} shape
 * @returns {Parts}
 */
export function readShape({ geojson, wkt, wkb }) {
  /** @type {Parts} */
  const parts = { polygons: [], lines: [], points: [] };
  if (geojson) readGeojson(JSON.parse(geojson.trim()), parts);
  if (wkt) readWkt(wkt, parts);
  if (wkb)
    readWkb(
      Uint8Array.from(atob(wkb), (letter) => letter.charCodeAt(0)),
      parts,
    );
  return parts;
}

/**
 * @param {Parts} parts
 * @param {string} name Of a geometry's type, in any case.
 * @param {any[]} nested Its positions, as in GeoJSON.
 */
function add(parts, name, nested) {
  const single = name.toLowerCase().replace("multi", "");
  const type = TYPES.find((type) => type.name === single);
  const each = single === name.toLowerCase() ? [nested] : nested;
  for (const part of each) {
    // WKT may put a point's position in brackets of its own.
    if (type && part.length > 0) parts[type.kind].push(type.depth === 0 ? part.flat() : part);
  }
}

/**
 * @param {any} object
 * @param {Parts} parts
 */
function readGeojson(object, parts) {
  if (object?.coordinates) return add(parts, object.type, object.coordinates);
  for (const inner of object?.features ?? object?.geometries ?? (object?.geometry ? [object.geometry] : [])) {
    readGeojson(inner, parts);
  }
}

/**
 * @param {string} text
 * @param {Parts} parts
 */
function readWkt(text, parts) {
  // A collection needs no reading of its own, since its members name their types.
  for (const [, name, body] of text.matchAll(
    /((?:multi)?(?:point|linestring|polygon))\s*z?m?\s*(\((?:[\d\s(),.+-]|e(?:mpty)?)*)/gi,
  )) {
    /** @type {any[][]} The lists that are open, with the result in the first. */
    const open = [[]];
    for (const [token] of body.matchAll(/[()]|[\d.+-][^(),]*/g)) {
      if (token === "(") open.push([]);
      else if (token !== ")") open[open.length - 1].push(token.trim().split(/\s+/).map(Number));
      else if (open[open.length - 2].push(open.pop()) && open.length === 1) break;
    }
    add(parts, name, open[0][0]);
  }
}

/**
 * Both ISO's form and PostGIS's, which mark heights and measures differently.
 * @param {Uint8Array} bytes
 * @param {Parts} parts
 */
function readWkb(bytes, parts) {
  const view = new DataView(bytes.buffer);
  let offset = 0;
  const skip = (/** @type {number} */ length) => {
    offset += length;
    return offset - length;
  };

  const readGeometry = () => {
    const isLittleEndian = view.getUint8(skip(1)) === 1;
    const integer = () => view.getUint32(skip(4), isLittleEndian);
    const code = integer();
    const [hasHeight, hasMeasure, hasSrid] = [31, 30, 29].map((bit) => (code >>> bit) & 1);
    const extras = hasHeight + hasMeasure + Math.ceil(Math.floor((code & 0xffff) / 1000) / 2);
    skip(4 * hasSrid);
    /** @type {(depth: number) => any[]} */
    const read = (depth) => {
      if (depth > 0) return Array.from({ length: integer() }, () => read(depth - 1));
      const start = skip(8 * (2 + extras));
      return [view.getFloat64(start, isLittleEndian), view.getFloat64(start + 8, isLittleEndian)];
    };
    const type = TYPES.at(((code & 0xffff) % 1000) - 1);
    if (type) add(parts, type.name, read(type.depth));
    else for (let members = integer(); members > 0; members--) readGeometry();
  };
  readGeometry();
  // An empty point is written as two NaNs.
  parts.points = parts.points.filter(([x]) => !Number.isNaN(x));
}
