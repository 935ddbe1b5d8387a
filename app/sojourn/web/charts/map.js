// The objective over two varied fields, as a table of coloured cells.

import { element } from "../core/dom.js";
import { number } from "../core/format.js";
import { axisFor } from "./curve.js";
import { legendItem } from "./plot.js";

const CHARACTERS_ACROSS = 36;

const distinct = (values) => [...new Set(values)].sort((a, b) => a - b);

function heading(scope, values, index) {
  const room = scope === "row" ? 2 : 1 + Math.max(...values.map((value) => number(value).length));
  const labelled = index % Math.ceil((values.length * room) / CHARACTERS_ACROSS) === 0;
  return element(
    "th",
    { scope, class: !labelled && "unlabelled" },
    element("span", {}, number(values[index])),
  );
}

/** `points` are {x, y, objective, verdict, isBest, description}. `sign` is 1 where less is better. */
export function costMap({ points, across, up, units, format, sign, onPick }) {
  const columns = distinct(points.map(({ x }) => x));
  const rows = distinct(points.map(({ y }) => y)).reverse();
  const byPlace = new Map(points.map((point) => [`${point.x} ${point.y}`, point]));
  // By rank, since near instability a few huge costs would wash out all the rest.
  const ranked = distinct(
    points.filter(({ verdict }) => verdict === "feasible").map(({ objective }) => sign * objective),
  );

  const [xAxis, yAxis] = [axisFor(across, columns.at(-1), units), axisFor(up, rows[0], units)];
  const scaled = (values, { factor }) => values.map((value) => value * factor);

  function cell(point) {
    const node = element(
      "td",
      {
        class: point.isBest ? `${point.verdict} best` : point.verdict,
        title: point.description,
        onclick: () => onPick(point.parameters),
      },
      element("span", { class: "unseen" }, point.description),
    );
    const rank = ranked.indexOf(sign * point.objective) / Math.max(ranked.length - 1, 1);
    if (point.verdict === "feasible")
      node.style.setProperty("--merit", `${Math.round(100 - 92 * rank ** 0.75)}%`);
    return node;
  }

  const line = (y, index) =>
    element(
      "tr",
      {},
      heading("row", scaled(rows, yAxis), index),
      columns.map((x) => cell(byPlace.get(`${x} ${y}`))),
    );
  const grid = element(
    "table",
    { "aria-label": `The objective by ${across.label.toLowerCase()} and ${up.label.toLowerCase()}` },
    element("colgroup", {}, element("col")),
    element("tbody", {}, rows.map(line)),
    element(
      "tfoot",
      {},
      element(
        "tr",
        {},
        element("th"),
        columns.map((_, index) => heading("col", scaled(columns, xAxis), index)),
      ),
    ),
  );
  const has = (verdict) => points.some((point) => point.verdict === verdict);
  return element(
    "figure",
    {},
    element(
      "div",
      { class: "map" },
      element("span", { class: "side" }, yAxis.title),
      grid,
      element("span", { class: "foot" }, xAxis.title),
    ),
    element(
      "figcaption",
      { class: "legend" },
      points.some(({ isBest }) => isBest) && legendItem("Best", "best"),
      has("feasible") &&
        legendItem(`${format(sign * ranked[0])} to ${format(sign * ranked.at(-1))}`, "scale"),
      has("infeasible") && legendItem("Breaks a constraint", "infeasible"),
      has("unsolved") && legendItem("Unstable or invalid", "unsolved"),
    ),
  );
}
