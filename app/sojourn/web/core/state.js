// Everything that the user has entered, as plain JSON. A share link holds exactly this.

import { UNITS } from "./units.js";

const QUANTILES = [0.5, 0.9, 0.99, 0.999];

const isObject = (value) => value !== null && typeof value === "object" && !Array.isArray(value);

const oneName = (named) =>
  typeof named === "string" ? named : [named.measure, named.at ?? []].flat().join("@");

/** The state for a system, with the question of a scenario's `request` if there is one. */
export function stateFor(origin, { system, request, operation = "solve" }) {
  const { time_unit = "s", report, vary, measures, minimize, maximize, subject_to = [] } = request;
  const constrainedTimes = subject_to.flatMap(({ at }) => at ?? []);
  const constraints = subject_to.map(({ min, max, ...measure }) => ({ measure: oneName(measure), min, max }));
  return structuredClone({
    origin,
    edited: false,
    view: ["sweep", "optimize"].includes(operation) ? operation : "solve",
    time_unit,
    system,
    report: { quantiles: report?.quantiles ?? QUANTILES, tail_at: report?.tail_at ?? constrainedTimes },
    sweep: operation === "sweep" ? { vary, measures: measures?.map(oneName) ?? ["mean_sojourn"] } : null,
    optimize: operation === "optimize" ? { vary, minimize, maximize, subject_to: constraints } : null,
    baseline: null,
    simulate: false,
  });
}

/** Whether a link's content has the outline of a state. The service judges the values. */
export function isState(state, models) {
  const describesSystem = (part) =>
    isObject(part?.system) && models.has(part.system.model) && Object.hasOwn(UNITS, part.time_unit);
  const isListOf = (items, test) => Array.isArray(items) && items.every(test);
  const varies = (study) => isObject(study.vary) && Object.values(study.vary).every(isObject);
  const isNamed = (item) => typeof item?.measure === "string";
  const { sweep, optimize, baseline } = state;
  return (
    describesSystem(state) &&
    isListOf([state.report?.quantiles, state.report?.tail_at], Array.isArray) &&
    (!baseline || (describesSystem(baseline) && typeof baseline.name === "string")) &&
    (!sweep || (varies(sweep) && isListOf(sweep.measures, (item) => typeof item === "string"))) &&
    (!optimize ||
      (varies(optimize) &&
        isObject(optimize.minimize ?? optimize.maximize) &&
        isListOf(optimize.subject_to, isNamed)))
  );
}

/** The part that every request shares. */
export const systemRequest = ({ time_unit, system }) => ({ time_unit, system });
