// How measures move as fields vary.

import { COLORS, curveChart } from "../charts/curve.js";
import { card, element, hint, table } from "../core/dom.js";
import { digitsFor, margin, number, quantity } from "../core/format.js";
import { systemRequest } from "../core/state.js";
import { asTyped, display, roughly } from "../core/units.js";
import { addButton } from "../form/controls.js";
import {
  clause,
  firstVariable,
  measureChoices,
  measureFields,
  named,
  row,
  suggestRange,
  usualMeasures,
  varyClause,
} from "../form/study.js";
import { withAside } from "./figures.js";
import { roundStep } from "./grid.js";
import { notes } from "./notes.js";
import { inWords, worded } from "./wording.js";

const STEPS_ACROSS = 30;
const MOST_ROWS = 200;
const MOST_CHARTS = 6;

function settings(bench) {
  const [path, variable] = firstVariable(bench);
  bench.state.sweep ??= {
    vary: path ? { [path]: suggestRange(variable, bench.state) } : {},
    measures: usualMeasures(bench, "mean_wait", "sojourn.p99"),
  };
  return bench.state.sweep;
}

function question(bench) {
  const { vary, measures } = settings(bench);
  const choices = measureChoices(bench);
  const reshape = (focusId) => bench.edited({ redraw: true, focusId });
  const rows = measures.map((name, index) => {
    const fields = measureFields(bench, { pointer: `/measures/${index}`, name, choices }, (other, redraw) => {
      measures[index] = other;
      bench.edited({ redraw });
    });
    const remove = () => {
      measures.splice(index, 1);
      reshape("measures:add");
    };
    return row(fields, named(bench, name).label.toLowerCase(), measures.length > 1 && remove);
  });
  const add = () => {
    measures.push(choices.find((name) => !measures.includes(name)));
    reshape(`/measures/${measures.length - 1}`);
  };
  const plot = clause(
    "/measures",
    "Plot",
    rows,
    measures.length < MOST_CHARTS && addButton("Measure", "measures:add", add),
  );
  return element(
    "div",
    { class: "card clauses" },
    varyClause(bench, vary, () => "auto"),
    plot,
  );
}

function request(bench) {
  const { vary, measures } = settings(bench);
  const units = bench.units;
  const stepped = Object.entries(vary).map(([path, range], index) => {
    const span = roughly(range.to, units.time) - roughly(range.from, units.time);
    if (range.step !== undefined || !(span > 0)) return [path, range];
    const { whole, dimension } = named(bench, path);
    const { factor } = display(span, dimension, units);
    const step = roundStep(span * factor, index ? COLORS - 1 : STEPS_ACROSS) / factor;
    return [path, { ...range, step: whole ? Math.ceil(step) : asTyped(step, dimension, units, 3) }];
  });
  return { ...systemRequest(bench.state), vary: Object.fromEntries(stepped), measures };
}

export function sweepCsv({ columns, rows }) {
  const described = ({ code, detail }) => `${code}: ${detail}`;
  const estimated = columns.measures.filter((name) => rows.some(({ confidence }) => confidence?.[name]));
  const ends = estimated.flatMap((name) => [`${name}.low`, `${name}.high`]);
  const line = ({ parameters, measures = {}, confidence = {}, error, warnings = [] }) => [
    ...columns.parameters.map((name) => parameters[name]),
    ...columns.measures.map((name) => measures[name]),
    error && described(error),
    warnings.map(described).join(" "),
    ...estimated.flatMap((name) => [confidence[name]?.low, confidence[name]?.high]),
  ];
  return [[...columns.parameters, ...columns.measures, "error", "warnings", ...ends], ...rows.map(line)];
}

/** What the rows that failed or warned have to say, briefly. */
function remarks({ rows, warnings: ofAll = [] }, bench) {
  const failed = rows.filter(({ error }) => error);
  const byCode = new Map(failed.toReversed().map(({ error }) => [error.code, error]));
  const failures = [...byCode].map(([code, { detail }]) => {
    const share = `${number(failed.filter(({ error }) => error.code === code).length)} of ${number(rows.length)} points`;
    return code === "unstable"
      ? `At ${share} the queue grows without bound.`
      : `At ${share} there is no answer. The first: ${inWords(detail, bench)}`;
  });
  // A text that many rows share stands in the sweep's own warnings, and the rows keep only its code.
  const warnings = new Map(
    [...rows.flatMap((one) => one.warnings ?? []), ...ofAll].map((one) => [one.code, one]),
  );
  return [...failures.map((text) => ({ text })), ...[...warnings.values()].map((one) => worded(one, bench))];
}

/** [x, low, high] for each of some rows that estimates a measure. */
export const intervalsAlong = (rows, path, measure) =>
  rows
    .filter(({ confidence }) => confidence?.[measure])
    .map(({ parameters, confidence }) => [
      parameters[path],
      confidence[measure].low,
      confidence[measure].high,
    ])
    .sort(([a], [b]) => a - b);

function results(bench, reply) {
  const { columns, rows } = reply;
  const units = bench.units;
  const about = new Map(
    [...columns.parameters, ...columns.measures].map((name) => [name, named(bench, name)]),
  );
  const shown = (name, value, digits) => quantity(value, about.get(name).dimension, units, digits);
  const [first, ...others] = columns.parameters;

  const lines = new Map();
  for (const one of rows) {
    const name = others
      .map((path) => `${about.get(path).label} ${shown(path, one.parameters[path])}`)
      .join(", ");
    (lines.get(name) ?? lines.set(name, []).get(name)).push(one);
  }
  const chartOf = (measure) => {
    const series = [...lines].slice(0, COLORS).map(([name, members], index) => ({
      name: name || about.get(measure).label,
      color: `series-${index + 1}`,
      kind: "joined",
      points: members
        .map((one) => [one.parameters[first], one.measures?.[measure] ?? null])
        .sort(([a], [b]) => a - b),
      intervals: intervalsAlong(members, first, measure),
    }));
    const hasValues = series.some(({ points }) => points.some(([, value]) => value !== null));
    return (
      hasValues &&
      card(
        about.get(measure).label,
        curveChart({ series, across: about.get(first), up: about.get(measure), units }),
      )
    );
  };
  const cells = ({ parameters, measures, confidence, error }) => [
    ...columns.parameters.map((name) => shown(name, parameters[name])),
    ...columns.measures.map((name) =>
      error
        ? element("small", { title: inWords(error.detail, bench) }, error.code.replace("_", " "))
        : withAside(
            shown(name, measures[name], digitsFor(measures[name], confidence?.[name])),
            margin(measures[name], confidence?.[name], about.get(name).dimension, units),
          ),
    ),
  ];
  const cut = (count, most, what) =>
    count > most && `The first ${most} of ${number(count)} ${what} are shown. The CSV has all.`;
  const listing = table(
    "Points",
    [...about.values()].map(({ label }) => label),
    rows.slice(0, MOST_ROWS).map(cells),
  );
  const isEstimated = rows.some(({ confidence }) => confidence);
  const cutRows = cut(rows.length, MOST_ROWS, "points");
  return {
    nodes: [
      element("div", { class: "cards" }, columns.measures.map(chartOf)),
      notes(
        [...remarks(reply, bench), { text: cut(lines.size, COLORS, "curves") }],
        isEstimated ? "Estimated, with 95% intervals" : "Computed without simulation",
        [
          isEstimated
            ? "A band, a ± or a range is where the true value lies, with 95% confidence."
            : "No point needed an estimate.",
        ],
      ),
      card("Points", listing, cutRows && hint(cutRows)),
    ],
    summary: `${number(rows.length)} points`,
    csv: () => sweepCsv(reply),
  };
}

async function run(bench, work, show) {
  show(results(bench, await work.job("Sweeping", "sweep", request(bench))));
}

export const sweep = {
  title: "Sweep",
  lead: "See how the results move as you vary the load or any setting.",
  question,
  call: (bench) => ({ body: request(bench) }),
  run,
};
