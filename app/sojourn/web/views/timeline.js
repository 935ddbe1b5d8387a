// A pool through time: its load, servers, backlog and service level on one axis.

import { clockTicks, stepsOver, tracks } from "../charts/tracks.js";
import { Problem } from "../core/api.js";
import { button, card, hint, table } from "../core/dom.js";
import { number, percentileName, quantity } from "../core/format.js";
import { systemRequest } from "../core/state.js";
import { display } from "../core/units.js";
import { measureNamed } from "../core/words.js";
import { isPool } from "../form/schema.js";
import { reportSection, switchModel, systemSection } from "../form/system.js";
import { intervalsSection, timelineOf, timelineQuestion, usualTarget } from "../form/timeline.js";
import { classesCards } from "./classes.js";
import { figureOf, figures, intervalOf, numberOf, partOf, summaryOf, withMargin } from "./figures.js";
import { methodOf, notes, verdict } from "./notes.js";
import { worded } from "./wording.js";

const CURVE_POINTS = 200;
const MOST_ROWS = 200;
const LOSSES = ["prob_failure", "prob_abandon", "prob_blocking"];

function request(bench) {
  const { state } = bench;
  if (!isPool(bench.model)) return systemRequest(state);
  const { intervals, start, drain_to, drain_from } = timelineOf(bench);
  const { quantiles, tail_at } = state.report;
  return {
    ...systemRequest(state),
    intervals,
    start,
    ...(drain_to != null && { drain_to, drain_from }),
    report: { quantiles, tail_at: tail_at.length ? tail_at : [usualTarget(bench)] },
  };
}

/** The p99, or else the highest percentile that was asked for, as a name such as `wait.p99`. */
function highPercentile(distribution, quantiles) {
  const level = quantiles.includes(0.99) ? 0.99 : Math.max(...quantiles);
  return quantiles.length > 0 && `${distribution}.${percentileName(level)}`;
}

function chartCard(run, parts, { target, slow }) {
  const { reply, units } = run;
  const last = reply.intervals.at(-1);
  const { factor, suffix } = display(last.start + last.duration, "time", units);
  const spans = reply.intervals.map(({ start, label }, index) => ({
    from: start * factor,
    to: (reply.intervals[index + 1]?.start ?? last.start + last.duration) * factor,
    label,
  }));
  const given = (name, label, color, style) =>
    stepsOver(spans, label, color, (index) => reply.intervals[index][name], style);
  const found = (name, label, color, times = () => 1) =>
    stepsOver(spans, label, color, (index) => {
      const [value, interval] = [numberOf(parts[index], name), intervalOf(parts[index], name)];
      const scaled = (size) => (size == null ? null : size * times(index));
      return [scaled(value), interval && { low: scaled(interval.low), high: scaled(interval.high) }];
    });
  const curve = (name, label, color) => ({
    name: label,
    color,
    points: reply.curve.map((point) => [point.time * factor, point[name] ?? null]),
    intervals: reply.confidence?.curve?.flatMap((point, index) =>
      point[name] ? [[reply.curve[index].time * factor, point[name].low, point[name].high]] : [],
    ),
  });
  const has = (name) => numberOf(run, name) !== undefined;
  const servers = (index) => reply.intervals[index].servers;
  const panels = [
    {
      title: "Load",
      dimension: "rate",
      series: [
        given("arrival_rate", "Arriving", "series-1", { kind: "columns" }),
        has("goodput")
          ? found("goodput", "Succeeding", "series-1")
          : found("throughput", "Finishing", "series-1"),
      ],
    },
    reply.intervals.some((interval) => interval.servers != null) && {
      title: "Servers",
      series: [
        given("servers", has("mean_servers") ? "Allowed" : "Available", "series-3", { kind: "columns" }),
        found("utilization", "Busy", "series-3", servers),
        curve("mean_servers", "On or starting", "ink"),
      ],
    },
    {
      title: "Backlog",
      tall: true,
      series: [
        curve("mean_in_system", "Waiting or in service", "muted"),
        curve("mean_in_queue", "Waiting", "series-2"),
      ],
    },
    {
      title: "Service level",
      dimension: "share",
      series: [
        found("service_level", `Start within ${target}`, "series-4"),
        ...LOSSES.filter(has)
          .slice(0, 1)
          .map((name) => found(name, measureNamed(name).label, "series-5")),
      ],
    },
    slow && {
      title: "Wait",
      dimension: "time",
      series: [found(slow, slow.replace("wait.", ""), "series-5"), found("mean_wait", "Mean", "series-6")],
    },
  ];
  const ticks = clockTicks(spans);
  const format = (at) => {
    const { label } = spans.findLast(({ from }) => from <= at) ?? {};
    return [quantity(at / factor, "time", units, 3), label].filter(Boolean).join(" · ");
  };
  return card(
    "Through time",
    tracks(
      panels,
      { spans, ticks, format, label: ticks ? undefined : `Time from the start (${suffix})` },
      units,
    ),
    hint(
      "Each line is a mean over all the ways that chance can fall. A step is the average of its interval, and a wait counts in the interval in which it begins.",
      reply.confidence && " A pale band around a line is its 95% interval.",
    ),
  );
}

function headline(run, { target, slow }, quantiles) {
  const { reply, units } = run;
  const peak = reply.curve.reduce(
    (best, { mean_in_system }, index) => (mean_in_system > reply.curve[best].mean_in_system ? index : best),
    0,
  );
  const atPeak = {
    ...run,
    reply: {
      ...reply,
      measures: reply.curve[peak],
      confidence: { measures: reply.confidence?.curve?.[peak] },
    },
  };
  const backlog = figureOf(atPeak, "mean_in_system");
  const items = [
    {
      ...backlog,
      label: "Backlog at its peak",
      asides: [
        ...backlog.asides,
        peak ? `after ${quantity(reply.curve[peak].time, "time", units, 3)}` : "at the start",
      ],
    },
    { ...figureOf(run, "service_level"), label: `Start within ${target}` },
    figureOf(run, LOSSES.find((name) => numberOf(run, name) !== undefined) ?? (slow || "mean_wait")),
  ];
  if (!("drain" in reply.distributions)) return [...items, figureOf(run, "mean_wait")];
  const late = highPercentile("drain", quantiles);
  const drain = [
    figureOf(run, "drain.mean"),
    figureOf(run, numberOf(run, late || "") ? late : "prob_drained"),
  ];
  return [...drain, ...items.slice(0, 2)];
}

function intervalsCard(run, parts, { target, slow }) {
  const { intervals } = run.reply;
  const names = ["utilization", "mean_at_end", "service_level", "mean_wait", slow, ...LOSSES].filter(
    (name) => name && numberOf(run, name) !== undefined,
  );
  const label = (name) => (name === "service_level" ? `Start within ${target}` : measureNamed(name).label);
  const rows = parts
    .slice(0, MOST_ROWS)
    .map((part, index) => [
      intervals[index].label ?? `From ${quantity(intervals[index].start, "time", run.units, 3)}`,
      quantity(intervals[index].arrival_rate, "rate", run.units, 3),
      number(intervals[index].servers),
      ...names.map((name) => withMargin(part, name, 3)),
    ]);
  return card(
    "Intervals",
    table("Results by interval", ["Interval", "Arrivals", "Servers", ...names.map(label)], rows),
    parts.length > MOST_ROWS &&
      hint(`The first ${MOST_ROWS} of ${number(parts.length)} intervals are shown. The CSV has all.`),
  );
}

/** A row for each interval, and then the total. */
function csv(run, parts, quantiles) {
  const { measures, distributions, time_unit } = run.reply;
  const levels = ["mean", ...quantiles.map(percentileName)];
  const names = [
    ...Object.keys(measures),
    "service_level",
    ...Object.keys(distributions).flatMap((name) => levels.map((level) => `${name}.${level}`)),
  ];
  const estimated = names.filter((name) => intervalOf(run, name));
  const own = ["label", "start", "duration", "arrival_rate", "servers"];
  const row = (part) => [
    ...own.map((name) => (part === run && name === "label" ? "Total" : part.reply[name])),
    time_unit,
    ...names.map((name) => numberOf(part, name)),
    ...estimated.flatMap((name) => [intervalOf(part, name)?.low, intervalOf(part, name)?.high]),
  ];
  const ends = estimated.flatMap((name) => [`${name}.low`, `${name}.high`]);
  return [[...own, "time_unit", ...names, ...ends], ...[...parts, run].map(row)];
}

function needsPool(bench) {
  const pool = [...bench.models.values()].find(isPool);
  return new Problem({
    title: "A timeline needs a pool of servers",
    detail: `The kind of system “${bench.model.label}” has no timeline.`,
    cure: button(`Change to “${pool.label}”`, () => switchModel(bench, pool, "outputs")),
  });
}

async function run(bench, work, show) {
  if (!isPool(bench.model)) throw needsPool(bench);
  const asked = structuredClone(request(bench));
  const reply = await work.job("Playing", "timeline", { ...asked, curve_points: CURVE_POINTS });
  const { quantiles } = asked.report;
  const answer = { reply, units: bench.units };
  const parts = reply.intervals.map((_, index) => partOf(answer, "intervals", index));
  const about = {
    target: quantity(reply.service_level[0].value, "time", answer.units),
    slow: highPercentile("wait", quantiles),
  };
  const items = headline(answer, about, quantiles);
  show({
    nodes: [
      figures(items),
      notes(
        reply.warnings.map((warning) => worded(warning, bench)),
        verdict(reply),
        [methodOf(reply)],
      ),
      chartCard(answer, parts, about),
      intervalsCard(answer, parts, about),
      classesCards(answer),
    ],
    summary: summaryOf(items),
    csv: () => csv(answer, parts, quantiles),
  });
}

export const timeline = {
  title: "Timeline",
  lead: "Play the system through a spike, an outage or a backlog.",
  inputs: (bench) => [
    isPool(bench.model) && intervalsSection(bench),
    systemSection(bench),
    reportSection(bench),
  ],
  question: (bench) => isPool(bench.model) && timelineQuestion(bench),
  call: (bench) => ({ body: request(bench) }),
  run,
};
