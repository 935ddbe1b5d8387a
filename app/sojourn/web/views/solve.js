// How the system performs, beside a second system or a simulation if the user wants one.

import { queueChart } from "../charts/queue.js";
import { tailChart } from "../charts/tail.js";
import { Problem } from "../core/api.js";
import { button, card, element, select, switchedCard } from "../core/dom.js";
import { number, rounded } from "../core/format.js";
import { systemRequest } from "../core/state.js";
import { conversion } from "../core/units.js";
import { headlineAmong } from "../core/words.js";
import { comparison } from "../form/comparison.js";
import { classesCards, curvesOf } from "./classes.js";
import { figureOf, figures, numberOf, shown, summaryOf } from "./figures.js";
import { methodOf, notes, verdict } from "./notes.js";
import { stationsCards } from "./stations.js";
import * as tables from "./tables.js";
import { inWords, worded } from "./wording.js";

const CURVE_POINTS = 160;
const PREVIEW_AFTER_MS = 1000;
const SIMULATED_POINTS = 16;
const RUN_LENGTHS = [300_000, 3_000_000, 30_000_000];
const MOST_FIGURES = 4;
const WORTH_A_WARNING = 0.01;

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
  const lengths = RUN_LENGTHS.map((count) => [count, `${number(count)} arrivals`]);
  const length = select(lengths, customers, (count) => bench.change({ customers: Number(count) }), {
    id: "customers",
    "aria-label": "Length of the simulation",
  });
  return element("div", { class: "options" }, toggle, simulate && length, comparison(bench));
}

function tailCard(runs) {
  const choices = curvesOf(runs[0]);
  const draw = (name) => {
    chosenTime = name;
    return tailChart(runs, name);
  };
  return choices.length > 0 && switchedCard("Latency tail", choices, chosenTime, draw);
}

const queueCard = (runs) =>
  runs[0].reply.distributions.in_system?.pmf?.length > 0 && card("Queue length", queueChart(runs));

function headline([run, ...others]) {
  const usual = headlineAmong((name) => numberOf(run, name) !== undefined);
  const names = usual.length ? usual : Object.keys(run.reply.measures).slice(0, MOST_FIGURES);
  return names.map((name) => figureOf(run, name, others));
}

/** A limited queue keeps the latency low by refusing the excess, which is easy to overlook. */
const refusals = (run) =>
  numberOf(run, "prob_blocking") > WORTH_A_WARNING &&
  `${shown(run, "prob_blocking", 3)} of arrivals find no room and are turned away. The times below are of the others only.`;

function results(runs, bench, state, remarks) {
  const [answer] = runs;
  const items = headline(runs);
  const named = (run, text) => text && (run === answer ? text : `${run.name}: ${text}`);
  const warnings = runs.flatMap((run) =>
    run.reply.warnings.map((warning) => {
      const { text, isMild } = worded(warning, run.context ?? bench);
      return { text: named(run, text), isMild };
    }),
  );
  const stations = stationsCards(answer, state.system);
  const classes = classesCards(answer);
  return {
    nodes: [
      figures(items),
      notes(
        [...[...remarks, refusals(answer)].map((text) => ({ text })), ...warnings],
        verdict(answer.reply),
        runs.map((run) => named(run, methodOf(run.reply))),
      ),
      stations.diagram,
      classes,
      element("div", { class: "cards" }, stations.shares, tailCard(runs), queueCard(runs)),
      stations.table,
      element(
        "div",
        { class: "cards" },
        tables.percentilesCard(runs),
        tables.targetsCard(runs, state.report.tail_at.length),
      ),
      tables.measuresCard(runs),
    ],
    summary: summaryOf(items),
    csv: () => tables.csvRows(runs),
  };
}

/** Times spread along each curve, by its name, at which the simulation is to estimate the tail. */
function timesAlong(reply) {
  const spread = (end) =>
    Array.from({ length: SIMULATED_POINTS }, (_, index) =>
      rounded(((index + 0.5) * end) / SIMULATED_POINTS, 4),
    );
  const curves = Object.entries(reply.distributions).filter(([, found]) => found?.curve);
  return Object.fromEntries(curves.map(([name, { curve }]) => [name, spread(curve.at(-1).value)]));
}

/** Awaits `solving`. If that is slow, `preview` fetches a part of the answer, and gives the way to show it. */
async function withPreview(solving, preview) {
  let waiting = true;
  // A preview that fails is no loss: the whole answer, or its fault, follows.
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
  const remarks = [];
  const runOf = (role, name, color, reply, more) => ({
    role,
    name,
    color,
    reply,
    units: { ...bench.units, time: reply.time_unit },
    ...more,
  });
  const add = (...about) => runs.push(runOf(...about));
  const noting = (what) => (error) => {
    if (!(error instanceof Problem)) throw error;
    remarks.push(`${what} ${inWords(error.detail, bench)}`);
  };

  const solving = work.ask("Solving", "solve", { ...asked, report: plotted });
  const answer = await withPreview(solving, async () => {
    const { distributions: all, of_stations_only: ofStations } = bench.model;
    const distributions = all.filter((name) => name === "in_system" && !ofStations.includes(name));
    // Only an exact part comes quickly. A second simulation would just slow the first.
    const part = { ...asked, method: "exact", report: { ...plotted, distributions } };
    const reply = await work.ask("Solving", "solve", part);
    const preview = runOf("answer", nameOf(reply), "series-1", reply);
    return () =>
      show(results([preview], bench, state, ["The latency percentiles take longer, and are not in yet."]));
  });
  bench.latency = numberOf({ reply: answer }, "sojourn.p99");
  add("answer", state.baseline ? "Current" : nameOf(answer), "series-1", answer);
  if (state.baseline) {
    const toItsUnit = conversion("time", state.time_unit, state.baseline.time_unit);
    const tail_at = state.report.tail_at.map((time) => (typeof time === "number" ? time * toItsUnit : time));
    await work
      .ask("Solving", "solve", {
        ...asked,
        ...systemRequest(state.baseline),
        report: { ...plotted, tail_at },
      })
      .then(
        (reply) =>
          add("baseline", state.baseline.name, "series-2", reply, {
            context: bench.contextOf(state.baseline),
          }),
        noting("The other system has no answer."),
      );
  }
  show(results(runs, bench, state, remarks));
  if (!state.simulate) return;

  const times = timesAlong(answer);
  const report = { ...asked.report, tail_at: [...state.report.tail_at, ...Object.values(times).flat()] };
  // An answer that is itself an estimate used the default seed, and the check must not repeat its run.
  const check = {
    time_unit: state.time_unit,
    system: state.system,
    report,
    customers: state.customers ?? RUN_LENGTHS[0],
    seed: 1,
  };
  await work
    .job("Simulating", "simulate", check)
    .then((reply) => add("simulation", "Simulated", "ink", reply, { times }))
    .catch(noting("The simulation failed."));
  show(results(runs, bench, state, remarks));
}

export const solve = {
  title: "Performance",
  question,
  call: ({ state }) => ({ body: request(state) }),
  run,
};
