// The nodes of the server's group, and the ranges that are missing or have no spare.

import { call, Latest } from "./api.js";
import { byId, element, setText } from "./dom.js";
import { counted } from "./format.js";

const asking = new Latest();

/**
 * If the call fails, nothing is shown, since the last answer may no longer be true.
 * @param {number} patience In milliseconds.
 */
export function refreshNodes(patience) {
  const work = async (/** @type {AbortSignal} */ signal) =>
    show(await call("ListNodes", {}, { signal: AbortSignal.any([signal, AbortSignal.timeout(patience)]) }));
  return asking.start(work, () => show({}));
}

/** @param {Group} group */
function show(group) {
  const isGroup = group.nodes?.some(({ range }, index) => index > 0 || range !== "1/1");
  const { nodes = [], missingRanges = [], rangesWithoutSpare = [] } = isGroup ? group : {};
  byId("group").hidden = !isGroup;
  tell("missing-ranges", missingRanges, "No serving node has", "Most reads fail until one does.");
  tell("ranges-without-spare", rangesWithoutSpare, "There is no spare node for");

  // Only the rows that differ are replaced, so that a selected address stays selected.
  const list = byId("nodes");
  for (const [index, row] of nodes.map(nodeElement).entries()) {
    const old = list.children[index];
    if (!old) list.append(row);
    else if (!old.isEqualNode(row)) old.replaceWith(row);
  }
  while (list.children.length > nodes.length) list.lastElementChild?.remove();
}

/**
 * @param {string} id
 * @param {string[]} ranges
 * @param {string} problem
 */
function tell(id, ranges, problem, consequence = "") {
  const names = `the ${ranges.length > 1 ? "ranges" : "range"} ${new Intl.ListFormat("en-GB").format(ranges)}`;
  byId(id).hidden = ranges.length === 0;
  setText(byId(id), ranges.length === 0 ? "" : `${problem} ${names}. ${consequence}`.trim());
}

/** @param {GroupNode} node */
function stateOf({ serving, following, unreachable }) {
  if (!serving) return "catching up";
  if (unreachable) return "unreachable";
  return following ? "serving" : "not following";
}

/** @param {GroupNode} node */
function nodeElement(node) {
  const { range, address, following, pointCount, lagMessages, lagSeconds = 0 } = node;
  const state = stateOf(node);
  const lag = lagMessages ? `${lagSeconds.toFixed(1)} s behind` : following ? "no lag" : "lag unknown";
  return element(
    "li",
    "",
    element("b", "", `Range ${range}`),
    element("span", state === "serving" ? "good" : "warning", state),
    element("code", "", address),
    element("span", "", counted(Number(pointCount ?? 0), "point")),
    element("span", "", lag),
  );
}
