// Numbers and points as people read them.

import { element } from "./dom.js";

const SHOWN_CHARACTERS = 120;

/** @param {number} count */
export function whole(count) {
  return count.toLocaleString("en-US");
}

/**
 * @param {number} count
 * @param {string} noun
 */
export function counted(count, noun) {
  return `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;
}

/**
 * @param {number} value
 * @param {boolean} isMeters
 */
export function distance(value, isMeters) {
  if (!isMeters) return String(Number(value.toPrecision(4)));
  const [amount, unit] = value >= 1000 ? [value / 1000, "km"] : [value, "m"];
  return `${amount.toLocaleString("en-US", { maximumSignificantDigits: amount >= 1000 ? 5 : 3 })} ${unit}`;
}

/**
 * Text as it is, and any other value as JSON.
 * @param {unknown} value
 */
export function bare(value) {
  return typeof value === "string" ? value : JSON.stringify(value);
}

/** @param {string} text */
export function shortened(text, most = SHOWN_CHARACTERS) {
  return text.length > most ? `${text.slice(0, most)}…` : text;
}

/**
 * A point's id and any `name`. Under them are at most `most` of its other attributes, or else its coordinates.
 * @param {Point} point
 * @param {number} most
 */
export function pointElement({ id, coordinates, attributes = {} }, most) {
  const name = typeof attributes.name === "string" ? shortened(attributes.name) : "";
  const entries = Object.entries(attributes).filter(([key]) => !name || key !== "name");
  entries.sort(([a], [b]) => (a < b ? -1 : 1));
  const pair = (/** @type {string} */ key, value = "") =>
    element("span", "", element("i", "", shortened(key)), " ", shortened(value));
  const shown = entries.slice(0, most).map(([key, value]) => pair(key, bare(value)));
  if (entries.length > most) shown.push(pair(`and ${entries.length - most} more`));
  if (entries.length === 0)
    shown.push(pair(coordinates.map((value) => Number(value.toPrecision(8))).join(", ")));
  const title = element("div", "", ...(name ? [element("b", "", name), " "] : []), element("span", "id", id));
  return element("div", "point", title, element("div", "attributes", ...shown));
}
