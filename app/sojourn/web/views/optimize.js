// The best settings under constraints, and a map of the alternatives.

import { Problem } from "../core/api.js";
import { button, card, element, hint, table } from "../core/dom.js";
import { digitsFor, margin, number, quantity } from "../core/format.js";
import { setField, systemRequest } from "../core/state.js";
import { asTyped, roughly } from "../core/units.js";
import { constraintsClause, objectiveClause, objectiveOf, weightsOf } from "../form/goal.js";
import { isPool } from "../form/schema.js";
import {
  firstVariable,
  measureChoices,
  named,
  rename,
  suggestRange,
  usualMeasures,
  varyClause,
} from "../form/study.js";
import { figures, withAside } from "./figures.js";
import {
  isItsOwnObjective,
  judge,
  landscapeCards,
  landscapeRequest,
  limitedMeasures,
  objectiveInterval,
} from "./landscape.js";
import { methodOf, notes, verdict } from "./notes.js";
import { sweepCsv } from "./sweep.js";
import { inWords, worded } from "./wording.js";

const USUAL_LOAD = 0.8;
const FEW_LOST = 0.001;
const SLACK = 1.1;

/** A search bisects a count of servers, so a wide range costs little. */
const wideRange = (count) => ({ from: 1, to: Math.max(1000, 10 * Number(count) || 0) });

/** For a pool, the fewest servers that keep about the present p99, and lose hardly anyone. */
function sizing(bench) {
  const { system } = bench.state;
  const path = system.replicas > 1 ? "replicas" : "servers";
  const lost = measureChoices(bench).filter((name) => ["prob_failure", "prob_blocking"].includes(name));
  // An overloaded pool has no p99 to keep, but enough servers bring it down to that of the work alone.
  const idle = roughly(system.service?.values?.p99, bench.state.time_unit);
  const p99 = Math.max(bench.latency || 0, idle || 0);
  const latency = p99 > 0 && asTyped(SLACK * p99, "time", bench.units, 2);
  return {
    vary: { [path]: wideRange(system[path]) },
    minimize: { [path]: 1 },
    subject_to: [
      latency ? { measure: "sojourn.p99", max: latency } : { measure: "utilization", max: USUAL_LOAD },
      ...lost.map((measure) => ({ measure, max: FEW_LOST })),
    ],
  };
}

/** For any other system, how much load it takes at a utilisation of 80%. */
function headroom(bench) {
  const [path, variable] = firstVariable(bench);
  const { from, to } = suggestRange(variable ?? {}, bench.state);
  return {
    vary: path ? { [path]: { from, to } } : {},
    maximize: { [path]: 1 },
    subject_to: [{ measure: usualMeasures(bench, "utilization")[0], max: USUAL_LOAD }],
  };
}

function settings(bench) {
  bench.state.optimize ??=
    isPool(bench.model) && bench.state.system.servers ? sizing(bench) : headroom(bench);
  return bench.state.optimize;
}

function question(bench) {
  const search = settings(bench);
  const follow = (path, other) => {
    rename(weightsOf(search), path, other);
    if (["servers", "replicas"].includes(other)) search.vary[other] = wideRange(bench.state.system[other]);
  };
  const vary = varyClause(bench, search.vary, (whole) => (whole ? "1" : "any"), follow);
  return element(
    "div",
    { class: "card clauses" },
    vary,
    objectiveClause(bench, search),
    constraintsClause(bench, search),
  );
}

const request = (bench) => ({ ...systemRequest(bench.state), ...settings(bench) });

function adopt(bench, parameters) {
  const units = bench.units;
  for (const [path, value] of Object.entries(parameters)) {
    setField(bench.state.system, path, asTyped(value, named(bench, path).dimension, units, 10));
  }
  bench.change({ view: "solve", edited: true }, "tab-solve");
}

function shown(bench, name, value, digits) {
  return quantity(value, named(bench, name).dimension, bench.units, digits);
}

function estimate(bench, { measures, confidence }, name) {
  const interval = confidence?.[name];
  const aside = margin(measures[name], interval, named(bench, name).dimension, bench.units);
  return [shown(bench, name, measures[name], digitsFor(measures[name], interval)), aside];
}

function objective(bench, search, point) {
  const { format, dimension } = objectiveOf(bench, search);
  const interval = objectiveInterval(point, search);
  return [
    format(point.objective, digitsFor(point.objective, interval, 6)),
    margin(point.objective, interval, dimension, bench.units),
  ];
}

function rankingCard(bench, search, { best, runners_up, evaluated, proven_optimal }) {
  const paths = Object.keys(best.parameters);
  const settingsOf = ({ parameters }, digits) =>
    paths.map((path) => shown(bench, path, parameters[path], digits));
  // A continuous search ends among points that hardly differ.
  const places = [best, ...runners_up].map((point) => String(settingsOf(point, 2)));
  const ranked = [best, ...runners_up].filter((_, index) => places.indexOf(places[index]) === index);
  const goals = isItsOwnObjective(search) ? [] : [objectiveOf(bench, search)];
  const limited = limitedMeasures(search);
  const head = [
    ...paths.map((path) => named(bench, path)),
    ...goals,
    ...limited.map((name) => named(bench, name)),
  ];
  const cells = (point) => [
    ...settingsOf(point, 6),
    ...goals.map(() => withAside(...objective(bench, search, point))),
    ...limited.map((name) => withAside(...estimate(bench, point, name))),
  ];
  const proof = proven_optimal ? "Proven optimal" : "The best found, but not proven optimal";
  const use = button("Use the best settings", () => adopt(bench, best.parameters), {
    id: "adopt",
    class: "primary",
  });
  return card(
    ranked.length > 1 ? "Best and runners-up" : "Best",
    table(
      "Ranking",
      head.map(({ label }) => label),
      ranked.map(cells),
    ),
    hint(`${proof}, after solving ${number(evaluated)} systems.`),
    element("div", { class: "buttons" }, use),
  );
}

function rankingCsv(search, { best, runners_up }) {
  const points = [best, ...runners_up];
  const names = Object.keys(best.measures).filter((name) => !(name in best.parameters));
  const estimated = names.filter((name) => points.some(({ confidence }) => confidence?.[name]));
  const row = ({ parameters, objective: score, measures, confidence }) => [
    ...Object.values(parameters),
    score,
    ...names.map((name) => measures[name]),
    ...estimated.flatMap((name) => [confidence?.[name]?.low, confidence?.[name]?.high]),
  ];
  const ends = estimated.flatMap((name) => [`${name}.low`, `${name}.high`]);
  return [[...Object.keys(search.vary), "objective", ...names, ...ends], ...points.map(row)];
}

function results(bench, search, reply, { charts, remarks = [] } = {}) {
  const { best } = reply;
  const figure = (label, [value, aside]) => ({ label, value, asides: [aside] });
  const answer = Object.entries(best.parameters).map(([path, value]) =>
    figure(named(bench, path).label, [shown(bench, path, value, 6)]),
  );
  const goal = isItsOwnObjective(search)
    ? []
    : [figure(objectiveOf(bench, search).label, objective(bench, search, best))];
  const limited = limitedMeasures(search).map((name) =>
    figure(named(bench, name).label, estimate(bench, best, name)),
  );
  const warnings = [...(reply.warnings ?? []), ...best.result.warnings].map((one) => worded(one, bench));
  return {
    nodes: [
      figures([...answer, ...goal, ...limited]),
      notes([...remarks.map((text) => ({ text })), ...warnings], verdict(best.result), [
        methodOf(best.result),
      ]),
      element("div", { class: "cards" }, charts, rankingCard(bench, search, reply)),
    ],
    summary: answer.map(({ label, value }) => `${label}: ${value}`).join(", "),
    csv: () => rankingCsv(search, reply),
  };
}

async function survey(bench, work, search, best, isEstimated) {
  const asked = landscapeRequest(bench, search, best, isEstimated);
  if (!asked) return { remarks: ["For a cost map, write the ranges and bounds as plain numbers."] };
  try {
    const ground = await work.job("Mapping", "sweep", asked);
    const points = ground.rows.map((row) => judge(row, search, best));
    const charts = landscapeCards(bench, search, points, (parameters) => adopt(bench, parameters));
    return { charts, csv: () => sweepCsv(ground) };
  } catch (error) {
    if (!(error instanceof Problem)) throw error;
    return { remarks: [`The cost map failed. ${inWords(error.detail, bench)}`] };
  }
}

async function run(bench, work, show) {
  const search = structuredClone(request(bench));
  let reply;
  try {
    reply = await work.job("Searching", "optimize", search);
  } catch (problem) {
    if (problem.code !== "infeasible") throw problem;
    show({ problem, nodes: [], summary: problem.title });
    const { charts, csv } = await survey(bench, work, search, undefined, problem.nearest_miss?.confidence);
    show({ problem, nodes: element("div", { class: "cards" }, charts), summary: problem.title, csv });
    return;
  }
  show(results(bench, search, reply));
  show(
    results(
      bench,
      search,
      reply,
      await survey(bench, work, search, reply.best.parameters, reply.best.confidence),
    ),
  );
}

export const optimize = {
  title: "Optimise",
  lead: "Find the best settings that stay within your limits, such as the fewest servers for a p99.",
  question,
  call: (bench) => ({ body: request(bench) }),
  run,
};
