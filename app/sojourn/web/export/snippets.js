// A request as a curl command or a Python program.

import { currentKey } from "../core/access.js";
import { pathOf } from "../core/api.js";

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

const inShellQuotes = (text) => `'${text.replaceAll("'", "'\\''")}'`;

/** `file` is the name of a file that stands for the `body`, and `query` holds its options. */
export function asCurl({ operation, body, file, query }) {
  const start = [
    `curl -sS ${inShellQuotes(`${serviceUrl()}/${pathOf(operation, query)}`)} \\`,
    ...(currentKey() ? ['  -H "Authorization: Bearer $SOJOURN_API_KEY" \\'] : []),
  ];
  if (file) return [...start, `  --data-binary ${inShellQuotes(`@./${file}`)}\n`].join("\n");
  // In a quoted here-document the shell reads nothing, and no line of JSON can end it.
  const type = "  -H 'Content-Type: application/json' --data-binary @- <<'JSON'";
  return [...start, type, literal(body), "JSON\n"].join("\n");
}

export function asPython({ operation, body, file, query }) {
  const lines = file
    ? [
        "from pathlib import Path\n\nimport sojourn\n",
        `options = ${literal(query, PYTHON_CONSTANTS)}`,
        `print(sojourn.${operation}(Path(${literal(file)}), **options))`,
      ]
    : [
        "import sojourn\n",
        `request = ${literal(body, PYTHON_CONSTANTS)}`,
        `print(sojourn.${operation}(request))`,
      ];
  return `${lines.join("\n")}\n`;
}
