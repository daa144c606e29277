// Longitudes, latitudes and meters, on the sphere that the server uses.

export const RADIUS_METERS = 6_371_008.8;
export const RADIANS = Math.PI / 180;

/**
 * The same meridian, within 180° of another.
 * @param {number} longitude
 */
export function wrapped(longitude, near = 0) {
  return longitude - 360 * Math.round((longitude - near) / 360);
}

/**
 * The great circle between two places: its length, and its bearing at the start in radians.
 * @param {Pair} from
 * @param {Pair} to
 */
export function course(from, to) {
  const start = from[1] * RADIANS;
  const end = to[1] * RADIANS;
  const across = (to[0] - from[0]) * RADIANS;
  const east = Math.cos(end) * Math.sin(across);
  const north = Math.cos(start) * Math.sin(end) - Math.sin(start) * Math.cos(end) * Math.cos(across);
  const up = Math.sin(start) * Math.sin(end) + Math.cos(start) * Math.cos(end) * Math.cos(across);
  return {
    meters: RADIUS_METERS * Math.atan2(Math.hypot(east, north), up),
    bearing: Math.atan2(east, north),
  };
}

/**
 * Where a great circle leads.
 * @param {Pair} from
 * @param {number} bearing
 * @param {number} meters
 * @returns {Pair}
 */
export function travel(from, bearing, meters) {
  const angle = meters / RADIUS_METERS;
  const start = from[1] * RADIANS;
  const north = Math.sin(angle) * Math.cos(bearing);
  const east = Math.sin(angle) * Math.sin(bearing);
  const height = Math.sin(start) * Math.cos(angle) + Math.cos(start) * north;
  const outward = Math.cos(start) * Math.cos(angle) - Math.sin(start) * north;
  return [
    from[0] + Math.atan2(east, outward) / RADIANS,
    Math.atan2(height, Math.hypot(east, outward)) / RADIANS,
  ];
}

/**
 * A line whose longitudes run on past ±180, and never jump.
 * @param {Pair[]} line
 * @returns {Pair[]}
 */
export function unwrapped(line) {
  let last = line[0][0];
  return line.map(([longitude, latitude]) => {
    last = wrapped(longitude, last);
    return [last, latitude];
  });
}

/**
 * A closed line as a flat ring. One that circles a pole is closed along that pole.
 * @param {Pair[]} line
 * @param {90 | -90} pole
 * @returns {Pair[]}
 */
export function flatRing(line, pole) {
  const ring = unwrapped(line);
  const start = ring[0][0];
  const end = ring[ring.length - 1][0];
  return Math.abs(end - start) < 180 ? ring : [...ring, [end, pole], [start, pole]];
}
