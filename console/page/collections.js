// The list of collections, and the attributes of the chosen one.

import { call } from "./api.js";
import { byId, element } from "./dom.js";
import { counted, shortened } from "./format.js";

/**
 * @param {AbortSignal} signal
 * @returns {Promise<Collection[]>}
 */
export async function listCollections(signal) {
  const all = [];
  let pageToken = "";
  do {
    const page = await call("ListCollections", { pageToken }, { signal });
    for (const { name, dimensions, metric, pointCount = 0, revision } of page.collections ?? []) {
      all.push({
        name,
        dimensions,
        metric: metric.replace("METRIC_", "").toLowerCase(),
        pointCount: Number(pointCount),
        revision,
      });
    }
    pageToken = page.nextPageToken;
  } while (pageToken);
  return all;
}

/** @type {Map<string, HTMLLIElement>} Rows are kept, so that an update takes the focus from none. */
let rows = new Map();

/**
 * @param {Collection[]} collections
 * @param {string} chosen
 */
export function showCollections(collections, chosen) {
  const before = rows;
  rows = new Map();
  for (const { name, dimensions, metric, pointCount } of collections) {
    const row =
      before.get(name) ??
      element("li", "", element("a", "", element("b", "", name), element("small", ""), element("small", "")));
    const link = /** @type {HTMLAnchorElement} */ (row.firstChild);
    link.href = `#${new URLSearchParams({ collection: name })}`;
    link.ariaCurrent = name === chosen ? "page" : null;
    link.children[1].textContent = counted(pointCount, "point");
    link.children[2].textContent =
      metric === "haversine" ? "longitude, latitude" : `${dimensions}-D, ${metric}`;
    rows.set(name, row);
  }
  if ([...rows.keys()].join() !== [...before.keys()].join())
    byId("collections").replaceChildren(...rows.values());
}

/** @param {Summary | undefined} summary */
export function showAttributes(summary) {
  const keys = summary?.keys ?? [];
  byId("attributes").hidden = keys.length === 0;
  const shown = keys.map(({ name = "", types }) =>
    element("li", "", element("code", "", shortened(name)), element("span", "", types.join(", "))),
  );
  byId("keys").replaceChildren(...shown);
}

/**
 * A filter that suits a collection, to show how one is written.
 * @param {Summary} summary
 */
export function exampleFilter({ keys = [] }) {
  const plain = keys.filter(({ name = "" }) => /^[a-z_]\w{0,20}$/i.test(name));
  const [number, text, flag] = ["number", "text", "boolean"].map(
    (type) => plain.find(({ types }) => types.includes(type))?.name,
  );
  const parts = [flag, number && `${number} > 100`, text && `${text} LIKE 'A%'`].filter(Boolean);
  return `such as ${parts.slice(0, 2).join(" AND ") || "id() IN ('1', '2')"}`;
}
