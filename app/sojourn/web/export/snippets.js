// A request as a curl command or a Python program.

import { currentKey } from "../core/access.js";

const WIDTH = 88;
const PYTHON_CONSTANTS = { true: "True", false: "False", null: "None" };

/** JSON or a Python literal, on one line where that fits. */
function literal(value, constants = {}, indent = "") {
  if (value === null || typeof value === "boolean") return constants[value] ?? String(value);
  if (typeof value !== "object") return JSON.stringify(value);
  const inner = `${indent}    `;
  const isList = Array.isArray(value);
  const parts = Object.entries(value)
    .filter(([, item]) => item !== undefined)
    .map(([key, item]) => (isList ? "" : `${JSON.stringify(key)}: `) + literal(item, constants, inner));
  const [open, close] = isList ? "[]" : "{}";
  const line = open + parts.join(", ") + close;
  if (line.length + inner.length <= WIDTH || (isList && value.every(Number.isFinite))) return line;
  return `${open}\n${inner}${parts.join(`,\n${inner}`)}\n${indent}${close}`;
}

const serviceUrl = () => new URL(".", location.href).href.replace(/\/$/, "");

export function asCurl(operation, request) {
  // In a quoted here-document the shell reads nothing, and no line of JSON can end it.
  return [
    `curl -sS '${serviceUrl().replaceAll("'", "%27")}/v1/${operation}' \\`,
    ...(currentKey() ? ['  -H "Authorization: Bearer $SOJOURN_API_KEY" \\'] : []),
    "  -H 'Content-Type: application/json' --data-binary @- <<'JSON'",
    literal(request),
    "JSON\n",
  ].join("\n");
}

export function asPython(operation, request) {
  return `import sojourn\n\nrequest = ${literal(request, PYTHON_CONSTANTS)}\nprint(sojourn.${operation}(request))\n`;
}
