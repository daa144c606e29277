// A query as text to paste into a shell or a program. A key is named by its variable, and never written out.

import { BASE, hasKey, SERVICE } from "./api.js";

/** @typedef {ReturnType<typeof import("./queries.js").toCall>} Call */

/**
 * One word of a POSIX shell.
 * @param {string} text
 */
function shell(text) {
  return /^[\w.,:/=+-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}

/**
 * JSON's strings, and its lists of numbers, are Python's too.
 * @param {string | number[]} value
 */
function python(value) {
  return typeof value === "string" ? JSON.stringify(value) : `[${value.join(", ")}]`;
}

/** @param {string[]} lines */
function command(lines) {
  return lines.filter(Boolean).join(" \\\n  ");
}

function keyHeader() {
  return hasKey() ? '-H "Authorization: Bearer $NIGH_API_KEY"' : "";
}

/** @param {string} filename */
export function importCommand(filename) {
  return `nigh import places ${filename} --server ${shell(BASE.origin)}`;
}

/** @type {Record<string, (call: Call) => string>} */
export const SNIPPETS = {
  curl: ({ method, request }) =>
    command([
      `curl ${shell(new URL(`${SERVICE}/${method}`, BASE).href)}`,
      "-H 'Content-Type: application/json'",
      keyHeader(),
      `-d ${shell(JSON.stringify(request))}`,
    ]),

  grpcurl({ method, request }) {
    const isTls = BASE.protocol === "https:";
    const address = `${BASE.hostname}:${BASE.port || (isTls ? 443 : 80)}`;
    const data = `-d ${shell(JSON.stringify(request))}`;
    return command([
      isTls ? "grpcurl" : "grpcurl -plaintext",
      keyHeader(),
      data,
      `${shell(address)} ${SERVICE}/${method}`,
    ]);
  },

  nigh({ method, request: { collection, query, k, filter = {} } }) {
    const { expression, bounds, ball, shape } = filter;
    const flags = [
      query ? `--at ${query} -k ${k}` : "",
      bounds ? `--bounds ${[...bounds.min, ...bounds.max]}` : "",
      ball ? `--at ${ball.center} --within ${ball.radius}` : "",
      shape?.wkt ? `--shape ${shell(shape.wkt)}` : "",
      expression ? `--where ${shell(expression)}` : "",
      `--server ${shell(BASE.origin)}`,
    ];
    const verb = `nigh ${method.toLowerCase()}`;
    // A name that starts with a dash would be taken for a flag.
    return command(
      collection.startsWith("-") ? [verb, ...flags, `-- ${collection}`] : [`${verb} ${collection}`, ...flags],
    );
  },

  python({ method, request: { collection, query, k, filter = {} } }) {
    const { expression, bounds, ball, shape } = filter;
    const parts = [
      query ? `${python(query)}, k=${k}` : "",
      bounds ? `region=nigh.Box(${python(bounds.min)}, ${python(bounds.max)})` : "",
      ball ? `region=nigh.Ball(${python(ball.center)}, ${ball.radius})` : "",
      shape?.wkt ? `region=${python(shape.wkt)}` : "",
      expression ? `where=${python(expression)}` : "",
    ];
    const ask = `client[${python(collection)}].${method.toLowerCase()}(${parts.filter(Boolean).join(", ")})`;
    const print =
      method === "Knn"
        ? `for found in ${ask}:\n    print(found.id, found.distance, found.attributes)`
        : `print(${ask})`;
    return `import nigh\n\nclient = nigh.connect(${python(BASE.origin)})\n${print}\n`;
  },
};
