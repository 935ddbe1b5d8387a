// The ground that a search covers: a coarse sweep of it, judged by the objective and the constraints.

import { curveChart } from "../charts/curve.js";
import { costMap } from "../charts/map.js";
import { card, hint } from "../core/dom.js";
import { margin, quantity, uncapitalized } from "../core/format.js";
import { roughly } from "../core/units.js";
import { objectiveOf, weightsOf } from "../form/goal.js";
import { named } from "../form/study.js";
import { sample } from "./grid.js";
import { intervalsAlong } from "./sweep.js";

// Points on a curve, and on each side of a map. A simulated point costs far more than an exact one.
const POINTS = { exact: [41, 16], estimated: [11, 7] };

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

/** The part of a range near the best value, where a few points say the most. */
function around(range, best, unit) {
  const [from, to] = [range.from, range.to].map((end) => roughly(end, unit));
  if (range.values || range.step || !(best > 0)) return range;
  const whole = [from, to, best].every(Number.isInteger);
  const reach = whole ? 5 * Math.ceil(best / 50) : best / 4;
  return { from: Math.max(from, best - reach), to: Math.min(to, best + reach) };
}

/** The sweep to ask for, or null if only the service can read the units in the question. */
export function landscapeRequest(bench, search, best = {}, isEstimated = false) {
  const { time_unit, system, method, vary, subject_to } = search;
  const paths = Object.keys(vary);
  const count = POINTS[isEstimated ? "estimated" : "exact"][paths.length > 1 ? 1 : 0];
  const grid = paths.map((path, index) => {
    const values = sample(
      isEstimated ? around(vary[path], best[path], time_unit) : vary[path],
      named(bench, path).whole,
      count,
      best[path],
      time_unit,
    );
    return [path, { values: index < 2 ? values : [best[path] ?? values[0]] }];
  });
  const amounts = [...boundsOf(subject_to, time_unit), ...grid.flatMap(([, { values }]) => values)];
  if (amounts.some(Number.isNaN)) return null;
  const names = measuresAmong([...Object.keys(weightsOf(search)), ...limitedMeasures(search)], search);
  return {
    time_unit,
    system,
    method,
    vary: Object.fromEntries(grid),
    measures: names.length ? names : [bench.model.measures[0]],
  };
}

/** The objective's interval at a point, from those of its terms. Undefined if none is an estimate. */
export function objectiveInterval({ parameters, measures, confidence = {} }, search) {
  const terms = Object.entries(weightsOf(search)).filter(([, weight]) => weight);
  if (!terms.some(([name]) => confidence[name])) return undefined;
  const ends = terms.map(([name, weight]) => {
    const value = parameters[name] ?? measures[name];
    const { low, high } = confidence[name] ?? { low: value, high: value };
    return [weight * (low ?? 0), weight * (high ?? Infinity)];
  });
  const [low, high] = [Math.min, Math.max].map((pick) => ends.reduce((sum, pair) => sum + pick(...pair), 0));
  return { low: Number.isFinite(low) ? low : null, high: Number.isFinite(high) ? high : null };
}

/** A row of the sweep as {parameters, values, confidence, objective, verdict, why, isBest}. */
export function judge(row, search, best) {
  const { parameters, measures, error } = row;
  const values = { ...measures, ...parameters };
  const unsolved = (why) => ({ parameters, values, objective: null, verdict: "unsolved", why });
  if (error) return unsolved(error.code.replace("_", " "));
  const read = (name) => values[name] ?? Infinity;
  const terms = Object.entries(weightsOf(search)).map(([name, weight]) => weight && weight * read(name));
  const objective = terms.reduce((sum, term) => sum + term);
  if (!Number.isFinite(objective)) return unsolved("infinite");

  const unit = search.time_unit;
  const confidence = { ...row.confidence, objective: objectiveInterval(row, search) };
  // As in the search itself, an estimate meets a bound only if its whole interval does.
  const holds = ({ measure, min, max }) => {
    const { low, high } = confidence[measure] ?? { low: read(measure), high: read(measure) };
    return low >= roughly(min ?? -Infinity, unit) && (high ?? Infinity) <= roughly(max ?? Infinity, unit);
  };
  const isBest = Object.entries(parameters).every(([path, value]) => best?.[path] === value);
  const point = { parameters, values, confidence, objective };
  if (isBest || search.subject_to.every(holds)) return { ...point, verdict: "feasible", isBest };
  return { ...point, verdict: "infeasible", why: "breaks a constraint" };
}

function curveCards(bench, search, points) {
  const [path] = Object.keys(search.vary);
  const unit = search.time_unit;
  const ends = [points[0], points.at(-1)].map(({ parameters }) => parameters[path]);

  function curveCard(title, name, up, read, bounds = []) {
    if (points.every((point) => read(point) == null)) return null;
    const trace = (keep) => points.map((point) => [point.parameters[path], keep(point) ? read(point) : null]);
    const intervals = (wanted) =>
      intervalsAlong(
        points.filter(({ verdict }) => verdict === wanted),
        path,
        name,
      );
    const series = [
      {
        name: "Feasible",
        color: "series-1",
        kind: "joined",
        points: trace(({ verdict }) => verdict === "feasible"),
        intervals: intervals("feasible"),
      },
      {
        name: "Breaks a constraint",
        color: "muted",
        kind: "dots",
        size: 5,
        points: trace(({ verdict }) => verdict === "infeasible"),
        intervals: intervals("infeasible"),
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
        units: bench.units,
        focus: bounds[0],
      }),
    );
  }

  const limited = limitedMeasures(search).map((name) => {
    const bounds = boundsOf(
      search.subject_to.filter(({ measure }) => measure === name),
      unit,
    );
    return curveCard(
      named(bench, name).label,
      name,
      named(bench, name),
      ({ values }) => values[name],
      bounds,
    );
  });
  if (limited.length && isItsOwnObjective(search)) return limited;
  return [
    curveCard("Cost map", "objective", objectiveOf(bench, search), ({ objective }) => objective),
    limited,
  ];
}

function mapCard(bench, search, points, onPick) {
  const units = bench.units;
  const paths = Object.keys(search.vary);
  const [across, up] = paths.map((path) => named(bench, path));
  const written = ({ label, dimension }, value) => `${label} ${quantity(value, dimension, units)}`;
  const { format, dimension } = objectiveOf(bench, search);
  const cells = points.map((point) => {
    const [x, y] = paths.map((path) => point.parameters[path]);
    const place = `${written(across, x)}, ${uncapitalized(written(up, y))}`;
    const within = margin(point.objective, point.confidence?.objective, dimension, units);
    const findings = [
      point.objective !== null && format(point.objective),
      within,
      point.why,
      point.isBest && "best",
    ];
    return { ...point, x, y, description: `${place}: ${findings.filter(Boolean).join(", ")}` };
  });
  const heldAt = points.some(({ isBest }) => isBest) ? "best" : "first";
  const held = paths.length > 2 ? ` The other fields are held at their ${heldAt} values.` : "";
  return card(
    "Cost map",
    costMap({ points: cells, across, up, units, format, sign: search.maximize ? -1 : 1, onPick }),
    hint(`Choose a cell to see how that system performs.${held}`),
  );
}

/** The charts of the judged points. `onPick` is told the parameters of a cell that is chosen. */
export function landscapeCards(bench, search, points, onPick) {
  return (Object.keys(search.vary).length > 1 ? mapCard : curveCards)(bench, search, points, onPick);
}
