// Everything that the user has entered, as plain JSON. A share link holds exactly this.

import { roughly, UNITS } from "./units.js";

const QUANTILES = [0.5, 0.9, 0.99, 0.999];

/** Each takes a link's state from one version to the next. The first takes version 1. */
export const UPGRADES = [
  (state) => ({ ...state, method: "auto", precision: null, timeline: null, staff: null }),
];

export const isObject = (value) => value !== null && typeof value === "object" && !Array.isArray(value);

const oneName = (named) =>
  typeof named === "string" ? named : [named.measure, named.at ?? []].flat().join("@");

/** Sets the field at a dotted path. A path that leads nowhere is left alone. */
export function setField(system, path, value, { keep } = {}) {
  const names = path.split(".");
  const last = names.pop();
  const parent = names.reduce(
    (node, name) => (node && Object.hasOwn(node, name) ? node[name] : null),
    system,
  );
  if (parent && typeof parent === "object" && !(keep && parent[last] != null)) parent[last] = value;
}

/** A request may leave out what it varies, or what every interval gives. The other tabs need it. */
function wholeSystem({ system: given, vary = {}, intervals = [], time_unit = "s" }) {
  const system = structuredClone(given);
  for (const [path, { from, to, values }] of Object.entries(vary)) {
    const isLoad = path.endsWith("arrival_rate");
    setField(system, path, values?.at(isLoad ? 0 : -1) ?? (isLoad ? from : to), { keep: true });
  }
  const hasArrivals = system.classes || system.interarrival;
  for (const name of ["service", "servers", ...(hasArrivals ? [] : ["arrival_rate"])]) {
    const found = intervals.find((one) => one[name] && roughly(one[name], time_unit) !== 0);
    if (found) system[name] ??= found[name];
  }
  return system;
}

/** The state for a scenario, or for any request with its `operation`. */
export function stateFor(origin, { request, operation = "solve", system = wholeSystem(request) }) {
  const { time_unit = "s", report, method = "auto", precision = null } = request;
  const { vary, measures, minimize, maximize, subject_to = [] } = request;
  const { intervals, start, drain_to, drain_from } = request;
  const constrainedTimes = subject_to.flatMap(({ at }) => at ?? []);
  const constraints = subject_to.map(({ min, max, ...measure }) => ({ measure: oneName(measure), min, max }));
  return structuredClone({
    origin,
    edited: false,
    view: operation,
    time_unit,
    system,
    method,
    precision,
    report: { quantiles: report?.quantiles ?? QUANTILES, tail_at: report?.tail_at ?? constrainedTimes },
    sweep: operation === "sweep" ? { vary, measures: measures?.map(oneName) ?? ["mean_sojourn"] } : null,
    optimize: operation === "optimize" ? { vary, minimize, maximize, subject_to: constraints } : null,
    timeline: operation === "timeline" ? { intervals, start, drain_to, drain_from } : null,
    staff: null,
    baseline: null,
    simulate: false,
  });
}

/** A staffing question has no system, so it stands beside the rest of the state, with its own origin. */
export const staffingFor = (origin, request) =>
  structuredClone({ origin, edited: false, file: null, request: { time_unit: "s", ...request } });

/** Whether a link's content has the outline of a state. The service judges the values. */
export function isState(state, models) {
  const describesSystem = (part) =>
    isObject(part?.system) && models.has(part.system.model) && Object.hasOwn(UNITS, part.time_unit);
  const isListOf = (items, test) => Array.isArray(items) && items.every(test);
  const varies = (study) => isObject(study.vary) && Object.values(study.vary).every(isObject);
  const isNamed = (item) => typeof item?.measure === "string";
  const isFile = (file) =>
    typeof file.name === "string" && typeof file.data === "string" && isObject(file.options);
  const { sweep, optimize, baseline, timeline, staff } = state;
  return (
    describesSystem(state) &&
    isListOf([state.report?.quantiles, state.report?.tail_at], Array.isArray) &&
    (!baseline || (describesSystem(baseline) && typeof baseline.name === "string")) &&
    (!sweep || (varies(sweep) && isListOf(sweep.measures, (item) => typeof item === "string"))) &&
    (!optimize ||
      (varies(optimize) &&
        isObject(optimize.minimize ?? optimize.maximize) &&
        isListOf(optimize.subject_to, isNamed))) &&
    (!timeline || isListOf(timeline.intervals, isObject)) &&
    (!staff ||
      (Object.hasOwn(UNITS, staff.request?.time_unit) &&
        (staff.file ? isFile(staff.file) : isListOf(staff.request.intervals, isObject))))
  );
}

/** The part that every request about a system shares. */
export const systemRequest = ({ time_unit, system, method, precision }) => ({
  time_unit,
  system,
  ...(method && method !== "auto" && { method }),
  ...(precision && { precision }),
});
