// How the system performs, beside a second system or a simulation if the user wants one.

import { queueChart } from "../charts/queue.js";
import { tailChart } from "../charts/tail.js";
import { Problem } from "../core/api.js";
import { button, element, options, rebuild, select } from "../core/dom.js";
import { number, percent, rounded } from "../core/format.js";
import { systemRequest } from "../core/state.js";
import { conversion } from "../core/units.js";
import { measureNamed } from "../core/words.js";
import * as tables from "./tables.js";

const CURVE_POINTS = 160;
const SIMULATED_POINTS = 16;
const RUN_LENGTHS = [300_000, 3_000_000, 30_000_000];
// Beside an exact curve, the intervals themselves say this much.
const SAID_BY_INTERVALS = ["simulated", "rare_event"];
const TIMES = ["sojourn", "wait", "workload"];

let chosenTime = TIMES[0];

function request(state) {
  const { quantiles, tail_at } = state.report;
  return { ...systemRequest(state), report: { quantiles, ...(tail_at.length && { tail_at }) } };
}

function question(bench) {
  const { state, scenarios } = bench;
  const pin = () =>
    bench.change({ baseline: { name: "Pinned", ...structuredClone(systemRequest(state)) } }, "unpin");
  const compareWith = (event) => {
    const { title, system, request: asked } = scenarios.get(event.target.value);
    bench.change({ baseline: { name: title, system, time_unit: asked.time_unit ?? "s" } }, "unpin");
  };
  const comparing = state.baseline
    ? button(`Stop comparing with “${state.baseline.name}”`, () => bench.change({ baseline: null }, "pin"), {
        id: "unpin",
      })
    : [
        button("Pin to compare", pin, {
          id: "pin",
          title: "Keep these results in sight while you edit the system",
        }),
        element(
          "select",
          { id: "compare", "aria-label": "Compare with a scenario", onchange: compareWith },
          element("option", { value: "", disabled: true, selected: true }, "Compare with a scenario"),
          options([...scenarios].map(([name, { title }]) => [name, title])),
        ),
      ];
  const toggle = () => bench.change({ simulate: !state.simulate });
  const simulating = button("Check by simulation", toggle, {
    id: "simulate",
    "aria-pressed": String(Boolean(state.simulate)),
  });
  const lengths = RUN_LENGTHS.map((count) => [count, `${number(count)} customers`]);
  const lengthen = (count) => bench.change({ customers: Number(count) });
  const length = select(lengths, state.customers ?? RUN_LENGTHS[0], lengthen, {
    id: "customers",
    "aria-label": "Length of the simulation",
  });
  return element("div", { class: "options" }, simulating, state.simulate && length, comparing);
}

function tailCard(runs, unit) {
  const names = TIMES.filter((name) => runs[0].reply.distributions[name]);
  const node = element("section", { class: "card" });
  const draw = (name) => {
    const choose = (other) => draw((chosenTime = other));
    const choices = names.map((other) =>
      button(measureNamed(other).label, () => choose(other), {
        id: `tail-${other}`,
        "aria-pressed": String(other === name),
      }),
    );
    const header = element(
      "header",
      {},
      element("h3", {}, "Latency tail"),
      element("div", { class: "switch" }, choices),
    );
    rebuild(node, [header, tailChart(runs, name, unit)]);
  };
  if (!names.length) return null;
  draw(names.includes(chosenTime) ? chosenTime : names[0]);
  return node;
}

function queueCard(runs) {
  const counts = runs[0].reply.distributions.in_system;
  if (!counts) return null;
  const beyond = `For ${percent(counts.tail_mass)} of the time there are more present than the chart reaches.`;
  const header = element("header", {}, element("h3", {}, "Queue length"));
  return element(
    "section",
    { class: "card" },
    header,
    queueChart(runs),
    counts.tail_mass > 1e-3 && element("p", { class: "hint" }, beyond),
  );
}

function results(runs, state, notes) {
  const unit = state.time_unit;
  const items = tables.headline(runs, unit);
  const warnings = runs.flatMap(({ name, reply }, index) =>
    reply.warnings
      .filter(({ code }) => !index || !SAID_BY_INTERVALS.includes(code))
      .map(({ detail }) => (index ? `${name}: ${detail}` : detail)),
  );
  const stack = [
    tables.percentilesCard(runs, unit),
    tables.targetsCard(runs, unit, state.report.tail_at.length),
  ];
  return {
    nodes: [
      tables.figures(items),
      tables.warningsNotice([...notes, ...warnings]),
      element("div", { class: "cards" }, tailCard(runs, unit), queueCard(runs)),
      element(
        "div",
        { class: "cards" },
        element("div", { class: "stack" }, stack, runs.length === 1 && tables.accuracyCard(runs)),
        element(
          "div",
          { class: "stack" },
          tables.measuresCard(runs, unit),
          runs.length > 1 && tables.accuracyCard(runs),
        ),
      ),
    ],
    summary: `${items[0].label}: ${items[0].value}`,
    csv: () => tables.csvRows(runs),
  };
}

/** Times spread along each exact curve, by its name, at which the simulation is to estimate the tail. */
function timesAlong(reply) {
  const spread = (end) =>
    Array.from({ length: SIMULATED_POINTS }, (_, index) =>
      rounded(((index + 0.5) * end) / SIMULATED_POINTS, 4),
    );
  const curves = Object.entries(reply.distributions).filter(([, { curve }]) => curve);
  return Object.fromEntries(curves.map(([name, { curve }]) => [name, spread(curve.at(-1).value)]));
}

async function run(bench, work, show) {
  const state = structuredClone(bench.state);
  const asked = request(state);
  const plotted = { ...asked.report, curve_points: CURVE_POINTS };
  const runs = [];
  const notes = [];
  const add = (role, name, color, reply, times) => {
    const scale = (dimension) => conversion(dimension, reply.time_unit, state.time_unit);
    runs.push({ role, name, color, reply, scale, times });
  };
  const noting = (what) => (error) => {
    if (!(error instanceof Problem)) throw error;
    notes.push(`${what} ${error.detail}`);
  };

  let exact = null;
  try {
    exact = await work.ask("Solving", "solve", { ...asked, report: plotted });
    add("exact", state.baseline ? "Current" : "Solved", "series-1", exact);
  } catch (error) {
    if (!state.simulate || error.code !== "unsupported") throw error;
    notes.push("No solver covers this system, so these are estimates from a simulation.");
  }
  if (exact && state.baseline) {
    const toItsUnit = conversion("time", state.time_unit, state.baseline.time_unit);
    const tail_at = state.report.tail_at.map((time) => (typeof time === "number" ? time * toItsUnit : time));
    await work
      .ask("Solving", "solve", { ...systemRequest(state.baseline), report: { ...plotted, tail_at } })
      .then(
        (reply) => add("baseline", state.baseline.name, "series-2", reply),
        noting("The other system has no answer."),
      );
  }
  if (exact) show(results(runs, state, notes));
  if (!state.simulate) return;

  const times = exact && timesAlong(exact);
  const report = exact
    ? { ...asked.report, tail_at: [...state.report.tail_at, ...Object.values(times).flat()] }
    : { ...asked.report, curve_points: 2 * SIMULATED_POINTS };
  const simulation = work
    .job("Simulating", "simulate", { ...asked, report, customers: state.customers ?? RUN_LENGTHS[0] })
    .then((reply) => add("simulation", "Simulated", exact ? "ink" : "series-1", reply, times));
  await (exact ? simulation.catch(noting("The simulation failed.")) : simulation);
  show(results(runs, state, notes));
}

export const solve = { title: "Performance", question, request: ({ state }) => request(state), run };
