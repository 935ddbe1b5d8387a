// The classes of a reply, side by side.

import { COLORS } from "../charts/curve.js";
import { legendItem } from "../charts/plot.js";
import { tailChart } from "../charts/tail.js";
import { card, element, switchedCard, table } from "../core/dom.js";
import { declarationOf, measureNamed } from "../core/words.js";
import { numberOf, partOf, withMargin } from "./figures.js";
import { levelsOf } from "./tables.js";

/** The distributions of a run that have a curve to draw, as [name, label]. */
export const curvesOf = ({ reply }) =>
  Object.keys(reply.distributions)
    .filter((name) => reply.distributions[name]?.curve)
    .map((name) => [name, measureNamed(name).label]);

let chosenTime = "sojourn";

export function classesCards(run) {
  const classes = Object.keys(run.reply.classes ?? {}).map((name, index) => ({
    ...partOf(run, "classes", name),
    color: `series-${(index % COLORS) + 1}`,
  }));
  if (!classes.length) return null;
  const [first] = classes;
  const levels = levelsOf(first).filter(
    (level, _, all) => ["p50", "p99"].includes(level) || !all.includes("p99"),
  );
  const times = Object.keys(first.reply.distributions).filter(
    (name) => declarationOf(name).dimension === "time",
  );
  const names = [
    ...times.toReversed().flatMap((name) => levels.map((level) => `${name}.${level}`)),
    ...new Set(classes.flatMap(({ reply }) => Object.keys(reply.measures))),
  ].filter((name) => classes.some((one) => numberOf(one, name) !== undefined));
  const rows = names.map((name) => [
    measureNamed(name).label,
    ...[...classes, run].map((one) => withMargin(one, name, 3)),
  ]);
  const heads = classes.map(({ name, color }) => legendItem(name, "line", color));
  const chart = (name) => {
    chosenTime = name;
    return tailChart(classes.slice(0, COLORS), name, { marksAll: true });
  };
  return element(
    "div",
    { class: "cards" },
    card("Classes", table("Classes", ["Measure", ...heads, "All"], rows)),
    curvesOf(first).length > 0 && switchedCard("Latency by class", curvesOf(first), chosenTime, chart),
  );
}
