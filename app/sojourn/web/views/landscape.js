// The ground that a search covers: a coarse sweep of it, judged by the objective and the constraints.

import { curveChart } from "../charts/curve.js";
import { costMap } from "../charts/map.js";
import { card, element } from "../core/dom.js";
import { number, quantity, rounded } from "../core/format.js";
import { roughly } from "../core/units.js";
import { directionOf } from "../form/goal.js";
import { named } from "../form/study.js";

const POINTS_ON_A_CURVE = 41;
const POINTS_ON_A_SIDE = 16;

/** At most `count` of the values that the search may take, with the best among them. */
function sample(range, whole, count, best, unit) {
  const [from, to, step] = [range.from, range.to, range.step ?? (whole ? 1 : 0)].map((value) =>
    roughly(value, unit),
  );
  const listed = range.values?.map((value) => roughly(value, unit)).sort((a, b) => a - b);
  const size = listed?.length ?? (step ? Math.floor((to - from) / step + 1e-9) + 1 : count);
  const stride = Math.ceil(size / count);
  const at = (index) => listed?.[index] ?? rounded(from + index * (step || (to - from) / (count - 1)), 12);
  const values = Array.from({ length: Math.ceil(size / stride) }, (_, index) => at(index * stride));
  if (!values.length || values.some(Number.isNaN)) return [NaN];
  const distance = (value) => Math.abs(value - best);
  if (best !== undefined)
    values[values.findIndex((value) => values.every((other) => distance(value) <= distance(other)))] = best;
  return [...new Set(values)];
}

/** The sweep to ask for, or null if only the service can read the units in the question. */
export function landscapeRequest(bench, search, best = {}) {
  const { time_unit: unit, system, vary, subject_to } = search;
  const paths = Object.keys(vary);
  const count = paths.length > 1 ? POINTS_ON_A_SIDE : POINTS_ON_A_CURVE;
  const grid = paths.map((path, index) => {
    const values = sample(vary[path], named(bench, path).whole, count, best[path], unit);
    return [path, { values: index < 2 ? values : [best[path] ?? values[0]] }];
  });
  const bounds = subject_to.flatMap(({ min = 0, max = 0 }) => [roughly(min, unit), roughly(max, unit)]);
  if ([...bounds, ...grid.flatMap(([, { values }]) => values)].some(Number.isNaN)) return null;
  const names = [...Object.keys(search[directionOf(search)]), ...subject_to.map(({ measure }) => measure)];
  const measures = [...new Set(names)].filter((name) => !paths.includes(name));
  return {
    time_unit: unit,
    system,
    vary: Object.fromEntries(grid),
    measures: measures.length ? measures : ["utilization"],
  };
}

function judge({ parameters, measures, error }, search, best) {
  const isBest = Object.entries(parameters).every(([path, value]) => best?.[path] === value);
  if (error) return { parameters, objective: null, verdict: "unsolved", why: error.code.replace("_", " ") };
  const values = { ...measures, ...parameters };
  const valueOf = (name) => values[name] ?? Infinity;
  const objective = Object.entries(search[directionOf(search)]).reduce(
    (sum, [name, weight]) => sum + (weight && weight * valueOf(name)),
    0,
  );
  const holds = ({ measure, min = -Infinity, max = Infinity }) =>
    valueOf(measure) >= roughly(min, search.time_unit) && valueOf(measure) <= roughly(max, search.time_unit);
  if (!Number.isFinite(objective))
    return { parameters, values, objective: null, verdict: "unsolved", why: "infinite" };
  const verdict = isBest || search.subject_to.every(holds) ? "feasible" : "infeasible";
  return {
    parameters,
    values,
    objective,
    verdict,
    isBest,
    why: verdict === "infeasible" && "breaks a constraint",
  };
}

function curveCard(points, { path, across, unit }, title, up, valueOf) {
  const pointsOf = (some) => some.map((point) => [point.parameters[path], valueOf(point) ?? null]);
  const where = (verdict) => pointsOf(points.filter((point) => point.verdict === verdict));
  if (points.every((point) => valueOf(point) == null)) return null;
  const series = [
    { name: "Feasible", color: "series-1", kind: "joined", points: where("feasible") },
    { name: "Breaks a constraint", color: "muted", kind: "dots", size: 5, points: where("infeasible") },
  ];
  const marks = pointsOf(points.filter(({ isBest }) => isBest)).map(([x, y]) => ({
    x,
    y,
    color: "series-2",
    label: "Best",
  }));
  return card(title, curveChart({ series, marks, across, up, unit }));
}

/** The charts of a sweep that `landscapeRequest` asked for. `onPick` is told the parameters of a clicked cell. */
export function landscapeCards(bench, search, { rows }, best, onPick) {
  const unit = search.time_unit;
  const paths = Object.keys(search.vary);
  const [across, up] = paths.map((path) => named(bench, path));
  const points = rows.map((one) => judge(one, search, best));

  if (!up) {
    const frame = { path: paths[0], across, unit };
    const limited = [...new Set(search.subject_to.map(({ measure }) => measure))].filter(
      (name) => name !== paths[0],
    );
    // An objective that is the varied field itself would be a straight line.
    const isTrivial =
      limited.length > 0 && Object.keys(search[directionOf(search)]).every((name) => name === paths[0]);
    return [
      !isTrivial &&
        curveCard(points, frame, "Cost map", { label: "Objective" }, ({ objective }) => objective),
      limited.map((name) =>
        curveCard(
          points,
          frame,
          named(bench, name).label,
          named(bench, name),
          ({ values }) => values?.[name],
        ),
      ),
    ];
  }
  const cells = points.map((point) => {
    const [x, y] = paths.map((path) => point.parameters[path]);
    const place = `${across.label} ${quantity(x, across.dimension, unit)}, ${up.label.toLowerCase()} ${quantity(y, up.dimension, unit)}`;
    const findings = [
      point.objective !== null && number(point.objective, 6),
      point.why,
      point.isBest && "best",
    ];
    return { ...point, x, y, description: `${place}: ${findings.filter(Boolean).join(", ")}` };
  });
  const sign = search.maximize ? -1 : 1;
  const map = costMap({
    points: cells,
    across,
    up,
    unit,
    sign,
    onPick: ({ parameters }) => onPick(parameters),
  });
  const held =
    paths.length > 2 ? ` The other fields are held at their ${best ? "best" : "first"} values.` : "";
  return card(
    "Cost map",
    map,
    element("p", { class: "hint" }, `Choose a cell to see how that system performs.${held}`),
  );
}
