// Finding and making elements. Text only ever becomes text nodes, so no data can turn into markup.

/**
 * @template {HTMLElement} [T=HTMLElement]
 * @param {string} id
 * @param {new () => T} [type]
 * @returns {T}
 */
export function byId(id, type) {
  const found = document.getElementById(id);
  if (!(found instanceof (type ?? HTMLElement))) throw new Error(`the page has no #${id}`);
  return /** @type {T} */ (found);
}

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {string} className
 * @param {...(Node | string)} children
 */
export function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

/**
 * Changes text only if it differs, so that a selection lasts and a screen reader does not repeat it.
 * @param {HTMLElement} target
 * @param {string} text
 * @param {string} [className]
 */
export function setText(target, text, className) {
  if (target.textContent !== text) target.textContent = text;
  if (className !== undefined) target.className = className;
}

/**
 * A row of buttons of which one is pressed. Returns a function that presses the one with some value.
 * @param {string} id
 * @param {(value: string) => void} onChoice
 */
export function segments(id, onChoice) {
  const buttons = [...byId(id).querySelectorAll("button")];
  /** @param {string} value */
  const choose = (value) => {
    for (const button of buttons) button.ariaPressed = String(button.value === value);
    onChoice(value);
  };
  for (const button of buttons) button.addEventListener("click", () => choose(button.value));
  return choose;
}
