// The best settings under constraints, and a map of the alternatives.

import { Problem } from "../core/api.js";
import { button, card, element, table } from "../core/dom.js";
import { number, quantity } from "../core/format.js";
import { systemRequest } from "../core/state.js";
import { constraintsClause, objectiveClause } from "../form/goal.js";
import { setField } from "../form/schema.js";
import { named, suggestRange, variables, varyClause } from "../form/study.js";
import { landscapeCards, landscapeRequest } from "./landscape.js";
import { sweepCsv } from "./sweep.js";
import { figures, warningsNotice } from "./tables.js";

/** At first it asks how much load the system takes at a utilisation of 80%. */
function settings(bench) {
  const [path, variable] = [...variables(bench)][0] ?? [];
  const { from, to } = suggestRange(variable ?? {}, bench.state.time_unit);
  bench.state.optimize ??= {
    vary: path ? { [path]: { from, to } } : {},
    [path === "arrival_rate" ? "maximize" : "minimize"]: { [path]: 1 },
    subject_to: [{ measure: "utilization", max: 0.8 }],
  };
  return bench.state.optimize;
}

function question(bench) {
  const search = settings(bench);
  const vary = varyClause(bench, search.vary, (whole) => (whole ? "1" : "any"));
  return element(
    "div",
    { class: "card clauses" },
    element("div", { class: "stack" }, vary, constraintsClause(bench, search)),
    objectiveClause(bench, search),
  );
}

const request = (bench) => ({ ...systemRequest(bench.state), ...settings(bench) });

function adopt(bench, parameters) {
  for (const [path, value] of Object.entries(parameters)) setField(bench.state.system, path, value);
  bench.change({ view: "solve", edited: true }, "tab-solve");
}

function results(bench, reply, charts, notes) {
  const { best, runners_up: others, evaluated, proven_optimal: proven } = reply;
  const paths = Object.keys(best.parameters);
  const shown = (path, value) => quantity(value, named(bench, path).dimension, bench.state.time_unit, 6);
  const labels = paths.map((path) => named(bench, path).label);
  const cells = ({ parameters, objective }) => [
    ...paths.map((path) => shown(path, parameters[path])),
    number(objective, 6),
  ];
  const proof = proven ? "Proven optimal" : "The best found, not proven optimal";
  const ranking = card(
    others.length ? "Best and runners-up" : "Best",
    table("Ranking", [...labels, "Objective"], [best, ...others].map(cells)),
    element("p", { class: "hint" }, `${proof}, after solving ${number(evaluated)} systems.`),
    element(
      "div",
      { class: "buttons" },
      button("Use the best settings", () => adopt(bench, best.parameters), { id: "adopt", class: "primary" }),
    ),
  );
  const items = paths.map((path, index) => ({
    label: labels[index],
    value: shown(path, best.parameters[path]),
  }));
  const warnings = [...(reply.warnings ?? []), ...best.result.warnings].map(({ detail }) => detail);
  return {
    nodes: [
      figures([...items, { label: "Objective", value: number(best.objective, 6), asides: [proof] }]),
      warningsNotice([...notes, ...warnings]),
      element("div", { class: "cards" }, charts, ranking),
    ],
    summary: items.map(({ label, value }) => `${label}: ${value}`).join(", "),
    csv: () => [
      [...paths, "objective"],
      ...[best, ...others].map(({ parameters, objective }) => [
        ...paths.map((path) => parameters[path]),
        objective,
      ]),
    ],
  };
}

async function run(bench, work, show) {
  const search = structuredClone(request(bench));
  let reply, problem;
  try {
    reply = await work.job("Searching", "optimize", search);
    show(results(bench, reply, [], []));
  } catch (error) {
    if (error.code !== "infeasible") throw error;
    problem = error;
    show({ problem, nodes: [], summary: problem.title });
  }

  const best = reply?.best.parameters;
  const asked = landscapeRequest(bench, search, best);
  const notes = asked ? [] : ["For a cost map, write the ranges and bounds as plain numbers."];
  let ground = null;
  try {
    ground = asked && (await work.job("Mapping", "sweep", asked));
  } catch (error) {
    if (!(error instanceof Problem)) throw error;
    notes.push(`The cost map failed. ${error.detail}`);
  }
  const charts =
    ground && landscapeCards(bench, search, ground, best, (parameters) => adopt(bench, parameters));
  if (reply) show(results(bench, reply, charts, notes));
  else if (ground)
    show({
      problem,
      nodes: element("div", { class: "cards" }, charts),
      summary: problem.title,
      csv: () => sweepCsv(ground),
    });
}

export const optimize = { title: "Optimise", question, request, run };
