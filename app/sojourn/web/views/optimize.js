// The best settings under constraints, and a map of the alternatives.

import { Problem } from "../core/api.js";
import { button, card, element, table } from "../core/dom.js";
import { number, quantity } from "../core/format.js";
import { systemRequest } from "../core/state.js";
import { asTyped, unitsOf } from "../core/units.js";
import { constraintsClause, objectiveClause, objectiveOf, weightsOf } from "../form/goal.js";
import { setField } from "../form/schema.js";
import { firstVariable, named, rename, suggestRange, usualMeasures, varyClause } from "../form/study.js";
import { isItsOwnObjective, judge, landscapeCards, landscapeRequest, limitedMeasures } from "./landscape.js";
import { sweepCsv } from "./sweep.js";
import { figures, margin, warningsNotice, worded } from "./tables.js";

/** At first it asks how much load the system takes at a utilisation of 80%. */
function settings(bench) {
  const [path, variable] = firstVariable(bench);
  const { from, to } = suggestRange(variable ?? {}, bench.state);
  bench.state.optimize ??= {
    vary: path ? { [path]: { from, to } } : {},
    [path === "arrival_rate" ? "maximize" : "minimize"]: { [path]: 1 },
    subject_to: [{ measure: usualMeasures(bench, "utilization")[0], max: 0.8 }],
  };
  return bench.state.optimize;
}

function question(bench) {
  const search = settings(bench);
  const follow = (path, other) => rename(weightsOf(search), path, other);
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
  const units = unitsOf(bench.state);
  for (const [path, value] of Object.entries(parameters)) {
    setField(bench.state.system, path, asTyped(value, named(bench, path).dimension, units, 10));
  }
  bench.change({ view: "solve", edited: true }, "tab-solve");
}

function shown(bench, name, value, digits) {
  return quantity(value, named(bench, name).dimension, unitsOf(bench.state), digits);
}

function rankingCard(bench, search, { best, runners_up, evaluated, proven_optimal }) {
  const paths = Object.keys(best.parameters);
  const cells = ({ parameters }, digits) => paths.map((path) => shown(bench, path, parameters[path], digits));
  // A continuous search ends among points that hardly differ.
  const places = [best, ...runners_up].map((point) => String(cells(point, 2)));
  const ranked = [best, ...runners_up].filter((_, index) => places.indexOf(places[index]) === index);
  const goals = isItsOwnObjective(search) ? [] : [objectiveOf(bench, search)];
  const head = [...paths.map((path) => named(bench, path)), ...goals].map(({ label }) => label);
  const proof = proven_optimal ? "Proven optimal" : "The best found, but not proven optimal";
  const use = button("Use the best settings", () => adopt(bench, best.parameters), {
    id: "adopt",
    class: "primary",
  });
  return card(
    ranked.length > 1 ? "Best and runners-up" : "Best",
    table(
      "Ranking",
      head,
      ranked.map((point) => [...cells(point, 6), ...goals.map(({ format }) => format(point.objective))]),
    ),
    element("p", { class: "hint" }, `${proof}, after solving ${number(evaluated)} systems.`),
    element("div", { class: "buttons" }, use),
  );
}

function results(bench, search, reply, { charts, notes = [] } = {}) {
  const { best } = reply;
  const figure = (name, value, digits) => ({
    label: named(bench, name).label,
    value: shown(bench, name, value, digits),
    asides: [
      margin(value, best.confidence?.[name], named(bench, name).dimension, unitsOf(bench.state)) ?? [],
    ].flat(),
  });
  const answer = Object.entries(best.parameters).map(([path, value]) => figure(path, value, 6));
  const goal = objectiveOf(bench, search);
  const objective = isItsOwnObjective(search)
    ? []
    : [{ label: goal.label, value: goal.format(best.objective) }];
  const limited = limitedMeasures(search).map((name) => figure(name, best.measures[name]));
  const warnings = [...(reply.warnings ?? []), ...best.result.warnings].map(worded);
  const row = (point) => [...Object.values(point.parameters), point.objective];
  return {
    nodes: [
      figures([...answer, ...objective, ...limited]),
      warningsNotice([...notes, ...warnings]),
      element("div", { class: "cards" }, charts, rankingCard(bench, search, reply)),
    ],
    summary: answer.map(({ label, value }) => `${label}: ${value}`).join(", "),
    csv: () => [[...Object.keys(best.parameters), "objective"], ...[best, ...reply.runners_up].map(row)],
  };
}

async function survey(bench, work, search, best) {
  const asked = landscapeRequest(bench, search, best);
  if (!asked) return { notes: ["For a cost map, write the ranges and bounds as plain numbers."] };
  try {
    const ground = await work.job("Mapping", "sweep", asked);
    const points = ground.rows.map((row) => judge(row, search, best));
    const charts = landscapeCards(bench, search, points, (parameters) => adopt(bench, parameters));
    return { charts, csv: () => sweepCsv(ground) };
  } catch (error) {
    if (!(error instanceof Problem)) throw error;
    return { notes: [`The cost map failed. ${error.detail}`] };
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
    const { charts, csv } = await survey(bench, work, search);
    show({ problem, nodes: element("div", { class: "cards" }, charts), summary: problem.title, csv });
    return;
  }
  show(results(bench, search, reply));
  show(results(bench, search, reply, await survey(bench, work, search, reply.best.parameters)));
}

export const optimize = { title: "Optimise", question, request, run };
