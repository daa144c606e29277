// The light and dark themes. The style sheet has the page's colors, and these are the map's.

import { byId } from "./dom.js";

const LIGHT = {
  water: "#dfe8f1",
  land: "#fbfbf9",
  border: "#c2cad6",
  rule: "#e6eaf0",
  label: "#556176",
  halo: "#ffffff",
  point: "#2456d6",
  answer: "#c2410c",
  zone: "#0f766e",
  /** From one point in a cell to the most. */
  ramp: ["#93b7f5", "#4a7be8", "#4a35b5", "#3b0764"],
};

/** @typedef {typeof LIGHT} Palette */

/** @type {Palette} */
const DARK = {
  water: "#0b0f16",
  land: "#1b222e",
  border: "#364154",
  rule: "#262f3e",
  label: "#9ba7bb",
  halo: "#0d1526",
  point: "#8db0ff",
  answer: "#ffb25e",
  zone: "#4fd1bb",
  ramp: ["#31509e", "#3f8ae0", "#6fdcec", "#fdfbd4"],
};

const THEME_ITEM = "nigh-theme";

/**
 * Follows the system until the button is pressed.
 * @param {(colors: Palette) => void} onChange
 */
export function startTheme(onChange) {
  const button = byId("theme");
  const system = matchMedia("(prefers-color-scheme: dark)");
  /** @type {string | null} */
  let chosen = null;
  const isDark = () => (chosen ? chosen === "dark" : system.matches);
  const apply = () => {
    document.documentElement.dataset.theme = isDark() ? "dark" : "light";
    button.textContent = isDark() ? "Light theme" : "Dark theme";
    onChange(isDark() ? DARK : LIGHT);
  };
  try {
    chosen = localStorage.getItem(THEME_ITEM);
    button.addEventListener("click", () => localStorage.setItem(THEME_ITEM, isDark() ? "light" : "dark"));
  } catch {
    // Storage is turned off, so a choice lasts only until a reload.
  }
  button.addEventListener("click", () => {
    chosen = isDark() ? "light" : "dark";
    apply();
  });
  system.addEventListener("change", apply);
  apply();
}
