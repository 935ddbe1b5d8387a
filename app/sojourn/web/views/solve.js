// How the system performs, beside a second system or a simulation if the user wants one.

import { queueChart } from "../charts/queue.js";
import { tailChart } from "../charts/tail.js";
import { Problem } from "../core/api.js";
import { button, element, rebuild, select } from "../core/dom.js";
import { number, rounded } from "../core/format.js";
import { systemRequest } from "../core/state.js";
import { conversion, unitsOf } from "../core/units.js";
import { measureNamed } from "../core/words.js";
import { comparison } from "../form/comparison.js";
import * as tables from "./tables.js";

const CURVE_POINTS = 160;
const PREVIEW_AFTER_MS = 1000;
const SIMULATED_POINTS = 16;
const RUN_LENGTHS = [300_000, 3_000_000, 30_000_000];
// Beside the answer's curve, the intervals themselves say this much.
const SAID_BY_INTERVALS = ["simulated", "rare_event"];

let chosenTime = "sojourn";

function request(state) {
  const { quantiles, tail_at } = state.report;
  return { ...systemRequest(state), report: { quantiles, ...(tail_at.length && { tail_at }) } };
}

function question(bench) {
  const { simulate, customers = RUN_LENGTHS[0] } = bench.state;
  const toggle = button("Check by simulation", () => bench.change({ simulate: !simulate }), {
    id: "simulate",
    "aria-pressed": String(Boolean(simulate)),
  });
  const lengths = RUN_LENGTHS.map((count) => [count, `${number(count)} customers`]);
  const length = select(lengths, customers, (count) => bench.change({ customers: Number(count) }), {
    id: "customers",
    "aria-label": "Length of the simulation",
  });
  return element("div", { class: "options" }, toggle, simulate && length, comparison(bench));
}

function tailCard(runs, unit) {
  const names = Object.keys(runs[0].reply.distributions).filter(
    (name) => runs[0].reply.distributions[name]?.curve,
  );
  const node = element("section", { class: "card" });
  const draw = (name) => {
    const choose = (other) => {
      chosenTime = other;
      draw(other);
    };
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
  const header = element("header", {}, element("h3", {}, "Queue length"));
  return (
    runs[0].reply.distributions.in_system && element("section", { class: "card" }, header, queueChart(runs))
  );
}

function results(runs, state, notes) {
  const units = unitsOf(state);
  const items = tables.headline(runs, units);
  const warnings = runs.flatMap(({ name, reply }, index) =>
    reply.warnings
      .filter(({ code }) => !index || !SAID_BY_INTERVALS.includes(code))
      .map((warning) => (index ? `${name}: ` : "") + tables.worded(warning)),
  );
  const stack = [
    tables.percentilesCard(runs, units),
    tables.targetsCard(runs, units, state.report.tail_at.length),
  ];
  return {
    nodes: [
      tables.figures(items),
      tables.warningsNotice([...notes, ...warnings]),
      element("div", { class: "cards" }, tailCard(runs, units.time), queueCard(runs)),
      tables.stationsCard(runs[0], units),
      element(
        "div",
        { class: "cards" },
        element("div", { class: "stack" }, stack, runs.length === 1 && tables.accuracyCard(runs)),
        element(
          "div",
          { class: "stack" },
          tables.measuresCard(runs, units),
          runs.length > 1 && tables.accuracyCard(runs),
        ),
      ),
    ],
    summary: `${items[0].label}: ${items[0].value}`,
    csv: () => tables.csvRows(runs),
  };
}

/** Times spread along each curve, by its name, at which the simulation is to estimate the tail. */
function timesAlong(reply) {
  const spread = (end) =>
    Array.from({ length: SIMULATED_POINTS }, (_, index) =>
      rounded(((index + 0.5) * end) / SIMULATED_POINTS, 4),
    );
  const curves = Object.entries(reply.distributions).filter(([, { curve }]) => curve);
  return Object.fromEntries(curves.map(([name, { curve }]) => [name, spread(curve.at(-1).value)]));
}

/** Awaits `solving`. If that is slow, `preview` fetches a part of the answer, and gives the way to show it. */
async function withPreview(solving, preview) {
  let waiting = true;
  // Whatever stops the preview stops the whole too, which reports it.
  const start = () =>
    preview().then(
      (show) => waiting && show(),
      () => {},
    );
  const timer = setTimeout(start, PREVIEW_AFTER_MS);
  try {
    return await solving;
  } finally {
    waiting = false;
    clearTimeout(timer);
  }
}

const nameOf = (reply) => (reply.confidence ? "Estimated" : "Solved");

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

  const solving = work.ask("Solving", "solve", { ...asked, report: plotted });
  const answer = await withPreview(solving, async () => {
    const distributions = bench.model.distributions.includes("in_system") ? ["in_system"] : [];
    const reply = await work.ask("Solving", "solve", { ...asked, report: { ...plotted, distributions } });
    const preview = { role: "answer", name: nameOf(reply), color: "series-1", reply, scale: () => 1 };
    return () =>
      show(results([preview], state, ["The latency percentiles take longer, and are not in yet."]));
  });
  add("answer", state.baseline ? "Current" : nameOf(answer), "series-1", answer);
  if (state.baseline) {
    const toItsUnit = conversion("time", state.time_unit, state.baseline.time_unit);
    const tail_at = state.report.tail_at.map((time) => (typeof time === "number" ? time * toItsUnit : time));
    await work
      .ask("Solving", "solve", { ...systemRequest(state.baseline), report: { ...plotted, tail_at } })
      .then(
        (reply) => add("baseline", state.baseline.name, "series-2", reply),
        noting("The other system has no answer."),
      );
  }
  show(results(runs, state, notes));
  if (!state.simulate) return;

  const times = timesAlong(answer);
  const report = { ...asked.report, tail_at: [...state.report.tail_at, ...Object.values(times).flat()] };
  // An answer that is itself an estimate used the default seed, and the check must not repeat its run.
  const check = { ...asked, report, customers: state.customers ?? RUN_LENGTHS[0], seed: 1 };
  await work
    .job("Simulating", "simulate", check)
    .then((reply) => add("simulation", "Simulated", "ink", reply, times))
    .catch(noting("The simulation failed."));
  show(results(runs, state, notes));
}

export const solve = { title: "Performance", question, request: ({ state }) => request(state), run };
