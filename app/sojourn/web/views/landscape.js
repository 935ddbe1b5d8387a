// The ground that a search covers: a coarse sweep of it, judged by the objective and the constraints.

import { curveChart } from "../charts/curve.js";
import { costMap } from "../charts/map.js";
import { card, element } from "../core/dom.js";
import { quantity } from "../core/format.js";
import { roughly, unitsOf } from "../core/units.js";
import { objectiveOf, weightsOf } from "../form/goal.js";
import { named } from "../form/study.js";
import { sample } from "./grid.js";

const POINTS_ON_A_CURVE = 41;
const POINTS_ON_A_SIDE = 16;

const measuresAmong = (names, search) => [...new Set(names)].filter((name) => !(name in search.vary));

export const limitedMeasures = (search) =>
  measuresAmong(
    search.subject_to.map(({ measure }) => measure),
    search,
  );

/** Whether the objective is just the one varied field, as in "how many servers?". */
export function isItsOwnObjective(search) {
  return new Set([...Object.keys(search.vary), ...Object.keys(weightsOf(search))]).size === 1;
}

function boundsOf(constraints, unit) {
  return constraints
    .flatMap(({ min, max }) => [min ?? [], max ?? []].flat())
    .map((bound) => roughly(bound, unit));
}

/** The sweep to ask for, or null if only the service can read the units in the question. */
export function landscapeRequest(bench, search, best = {}) {
  const { time_unit, system, vary, subject_to } = search;
  const paths = Object.keys(vary);
  const count = paths.length > 1 ? POINTS_ON_A_SIDE : POINTS_ON_A_CURVE;
  const grid = paths.map((path, index) => {
    const values = sample(vary[path], named(bench, path).whole, count, best[path], time_unit);
    return [path, { values: index < 2 ? values : [best[path] ?? values[0]] }];
  });
  const amounts = [...boundsOf(subject_to, time_unit), ...grid.flatMap(([, { values }]) => values)];
  if (amounts.some(Number.isNaN)) return null;
  const names = measuresAmong([...Object.keys(weightsOf(search)), ...limitedMeasures(search)], search);
  return {
    time_unit,
    system,
    vary: Object.fromEntries(grid),
    measures: names.length ? names : [bench.model.measures[0]],
  };
}

/** A row of the sweep as {parameters, values, objective, verdict, why, isBest}. */
export function judge({ parameters, measures, error }, search, best) {
  const values = { ...measures, ...parameters };
  const unsolved = (why) => ({ parameters, values, objective: null, verdict: "unsolved", why });
  if (error) return unsolved(error.code.replace("_", " "));
  const read = (name) => values[name] ?? Infinity;
  const terms = Object.entries(weightsOf(search)).map(([name, weight]) => weight && weight * read(name));
  const objective = terms.reduce((sum, term) => sum + term);
  if (!Number.isFinite(objective)) return unsolved("infinite");

  const unit = search.time_unit;
  const holds = ({ measure, min, max }) =>
    read(measure) >= roughly(min ?? -Infinity, unit) && read(measure) <= roughly(max ?? Infinity, unit);
  const isBest = Object.entries(parameters).every(([path, value]) => best?.[path] === value);
  if (isBest || search.subject_to.every(holds))
    return { parameters, values, objective, verdict: "feasible", isBest };
  return { parameters, values, objective, verdict: "infeasible", why: "breaks a constraint" };
}

function curveCards(bench, search, points) {
  const [path] = Object.keys(search.vary);
  const unit = search.time_unit;
  const ends = [points[0], points.at(-1)].map(({ parameters }) => parameters[path]);

  function curveCard(title, up, read, bounds = []) {
    if (points.every((point) => read(point) == null)) return null;
    const trace = (keep) => points.map((point) => [point.parameters[path], keep(point) ? read(point) : null]);
    const series = [
      {
        name: "Feasible",
        color: "series-1",
        kind: "joined",
        points: trace(({ verdict }) => verdict === "feasible"),
      },
      {
        name: "Breaks a constraint",
        color: "muted",
        kind: "dots",
        size: 5,
        points: trace(({ verdict }) => verdict === "infeasible"),
      },
      ...bounds.map((bound) => ({
        name: "Limit",
        color: "series-2",
        kind: "dashed",
        points: ends.map((x) => [x, bound]),
      })),
    ];
    const best = trace(({ isBest }) => isBest).filter(([, y]) => y !== null);
    const marks = best.map(([x, y]) => ({ x, y, color: "series-2", label: "Best", above: true }));
    return card(
      title,
      curveChart({
        series,
        marks,
        across: named(bench, path),
        up,
        units: unitsOf(bench.state),
        focus: bounds[0],
      }),
    );
  }

  const limited = limitedMeasures(search).map((name) => {
    const bounds = boundsOf(
      search.subject_to.filter(({ measure }) => measure === name),
      unit,
    );
    return curveCard(named(bench, name).label, named(bench, name), ({ values }) => values[name], bounds);
  });
  if (limited.length && isItsOwnObjective(search)) return limited;
  return [curveCard("Cost map", objectiveOf(bench, search), ({ objective }) => objective), limited];
}

function mapCard(bench, search, points, onPick) {
  const units = unitsOf(bench.state);
  const paths = Object.keys(search.vary);
  const [across, up] = paths.map((path) => named(bench, path));
  const written = ({ label, dimension }, value) => `${label} ${quantity(value, dimension, units)}`;
  const { format } = objectiveOf(bench, search);
  const cells = points.map((point) => {
    const [x, y] = paths.map((path) => point.parameters[path]);
    const place = `${written(across, x)}, ${written(up, y).toLowerCase()}`;
    const findings = [point.objective !== null && format(point.objective), point.why, point.isBest && "best"];
    return { ...point, x, y, description: `${place}: ${findings.filter(Boolean).join(", ")}` };
  });
  const heldAt = points.some(({ isBest }) => isBest) ? "best" : "first";
  const held = paths.length > 2 ? ` The other fields are held at their ${heldAt} values.` : "";
  return card(
    "Cost map",
    costMap({ points: cells, across, up, units, format, sign: search.maximize ? -1 : 1, onPick }),
    element("p", { class: "hint" }, `Choose a cell to see how that system performs.${held}`),
  );
}

/** The charts of the judged points. `onPick` is told the parameters of a cell that is chosen. */
export function landscapeCards(bench, search, points, onPick) {
  return (Object.keys(search.vary).length > 1 ? mapCard : curveCards)(bench, search, points, onPick);
}
