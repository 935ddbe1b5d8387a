// The numbers of one or more solve replies: headline figures, tables, warnings and CSV rows.

import { card, element, table } from "../core/dom.js";
import { number, percent, percentileName, quantity, sentence } from "../core/format.js";
import { displayFactor } from "../core/units.js";
import { declarationOf, measureNamed } from "../core/words.js";

const OF_STATIONS = ["utilization", "visits", "mean_wait", "mean_sojourn", "time_share", "tail_share"];
const OTHER_NULLS = ["limit_exceeded", "unsupported"];
// The service words these for someone who reads its JSON.
const REWORDED = new Map([
  ["infinite_value", "A heavy tail makes some means or variances infinite, or they are too large to hold."],
  ["precision_missed", "The simulation reached its limit of work, so some margins are wider than 1%."],
  [
    "simulated",
    "No exact method covers all of this system. A number with ± is an estimate from a simulation.",
  ],
]);

/** A measure or a quantile, such as `sojourn.p99`, out of a reply or out of its `confidence`. */
function entryOf(part, name) {
  const [distribution, level] = name.split(/\.(.*)/);
  if (!level) return part?.measures[name];
  return part?.distributions[distribution]?.quantiles.find(({ p }) => percentileName(p) === level);
}

/** A run's measure or quantile in the page's time unit. Undefined if it has none. */
function figureOf({ reply, scale }, name) {
  const entry = entryOf(reply, name);
  const value = name.includes(".") ? entry?.value : entry;
  return value == null ? value : value * scale(measureNamed(name).dimension);
}

/** For an estimate, the distance to the farther end of its interval, as text. `scale` changes the time unit. */
export function margin(value, interval, dimension, units, scale = 1) {
  if (!interval || value == null) return null;
  if (interval.low === null || interval.high === null) return "± ?";
  const factor = dimension === "share" ? 100 : scale * displayFactor(dimension, units);
  return `± ${number(factor * Math.max(interval.high - value, value - interval.low), 2)}`;
}

function marginOf({ reply, scale }, name, units) {
  const { dimension } = measureNamed(name);
  const value = figureOf({ reply, scale: () => 1 }, name);
  return margin(value, entryOf(reply.confidence, name), dimension, units, scale(dimension));
}

function shown(run, name, units, digits) {
  const value = figureOf(run, name);
  const codes = run.reply.warnings.map(({ code }) => code);
  const isInfinite = codes.includes("infinite_value") && !codes.some((code) => OTHER_NULLS.includes(code));
  return value === null && isInfinite ? "∞" : quantity(value, measureNamed(name).dimension, units, digits);
}

/** The measures that most people came for, out of those that this reply has. */
export function headline([run, ...others], units) {
  const firstOf = (...names) => names.find((name) => figureOf(run, name) !== undefined);
  const names = [
    firstOf("sojourn.p99", "mean_sojourn", "mean_workload"),
    firstOf("mean_wait"),
    firstOf("prob_abandon", "prob_blocking", "mean_in_system"),
    figureOf(run, "prob_fast") === undefined ? firstOf("utilization") : firstOf("switch_rate"),
  ];
  const known = names.filter(Boolean);
  return (known.length ? known : Object.keys(run.reply.measures).slice(0, names.length)).map((name) => ({
    label: measureNamed(name).label,
    value: shown(run, name, units),
    asides: [
      marginOf(run, name, units),
      ...others.map((other) => `${other.name}: ${shown(other, name, units)}`),
    ].filter(Boolean),
  }));
}

export function figures(items) {
  const figure = ({ label, value, asides = [] }) =>
    element(
      "div",
      {},
      element("dt", {}, label),
      element("dd", {}, value),
      asides.map((text) => element("dd", { class: "aside" }, text)),
    );
  return element("dl", { class: "figures" }, items.map(figure));
}

export const withAside = (text, aside) => [
  text,
  aside && [" ", element("small", { class: "margin" }, aside)],
];

const withMargin = (run, name, units, digits) =>
  withAside(shown(run, name, units, digits), marginOf(run, name, units));

const heads = (runs) => (runs.length > 1 ? runs.map(({ name }) => name) : ["Value"]);

export function measuresCard(runs, units) {
  const names = new Set(runs.flatMap(({ reply }) => Object.keys(reply.measures)));
  const rows = [...names].map((name) => {
    const { label } = measureNamed(name);
    const cells = runs.map((run) => withMargin(run, name, units));
    return [element("span", { title: `${name}: ${declarationOf(name).meaning}` }, label), ...cells];
  });
  return card("Measures", table("Measures", ["Measure", ...heads(runs)], rows));
}

/** A row for each station, where the reply has any. */
export function stationsCard(run, units) {
  const { stations, bottleneck, confidence } = run.reply;
  if (!stations) return null;
  const names = OF_STATIONS.filter((name) =>
    Object.values(stations).some(({ measures }) => name in measures),
  );
  const rows = Object.entries(stations).map(([station, part]) => {
    const reply = { ...run.reply, ...part, confidence: confidence?.stations?.[station] };
    return [
      withAside(station, station === bottleneck && "busiest"),
      ...names.map((name) => withMargin({ ...run, reply }, name, units, 3)),
    ];
  });
  const head = ["Station", ...names.map((name) => measureNamed(name).label)];
  return names.length > 0 && card("Stations", table("Stations", head, rows));
}

const rowName = (text, run, index) => (index ? element("small", { class: "same" }, run.name) : text);

export function percentilesCard(runs, units) {
  const distributions = Object.entries(runs[0].reply.distributions);
  const levels = distributions[0]?.[1].quantiles.map(({ p }) => percentileName(p)) ?? [];
  const rows = distributions.flatMap(([name]) =>
    runs.map((run, index) => [
      rowName(measureNamed(name).label, run, index),
      ...levels.map((level) => withMargin(run, `${name}.${level}`, units, 3)),
    ]),
  );
  return levels.length > 0 && card("Percentiles", table("Percentiles", ["Of", ...levels], rows));
}

/** The first `count` tails are those that the user asked for. */
export function targetsCard(runs, units, count) {
  const lines = Object.keys(runs[0].reply.distributions)
    .filter((name) => measureNamed(name).dimension === "time")
    .map((name) => [`${measureNamed(name).label} above`, (reply) => reply.distributions[name]?.tail]);
  if (runs[0].reply.service_level) lines.unshift(["Service starts within", (reply) => reply.service_level]);
  if (!count || !lines.length) return null;
  const times = lines[0][1](runs[0].reply).slice(0, count);
  const rows = lines.flatMap(([label, read]) =>
    runs.map((run, index) => [
      rowName(label, run, index),
      ...times.map((_, at) => {
        const { confidence } = run.reply;
        const share = read(run.reply)?.[at]?.p;
        return withAside(
          quantity(share, "share"),
          margin(share, confidence && read(confidence)?.[at], "share"),
        );
      }),
    ]),
  );
  const head = ["Share of customers", ...times.map(({ value }) => quantity(value, "time", units))];
  return card("Targets", table("Targets", head, rows));
}

export function accuracyCard(runs) {
  const line = ({ name, reply: { accuracy, simulation, confidence } }) => {
    const kind = simulation ? "Estimated" : accuracy.exact ? "Exact" : "Approximate";
    const error = simulation
      ? ` ${number(simulation.customers)} customers; ± and whiskers are ${percent(confidence.level)} intervals.`
      : ` The error is estimated at ${number(accuracy.error_estimate, 1)}.`;
    const title = runs.length > 1 ? `${name}: ${kind.toLowerCase()}.` : `${kind}.`;
    return element(
      "p",
      { class: "hint" },
      element("strong", {}, title),
      ` ${sentence(accuracy.method)}${error}`,
    );
  };
  return card("Accuracy", runs.map(line));
}

export const worded = ({ code, detail }) => REWORDED.get(code) ?? detail;

export function warningsNotice(texts) {
  const lines = [...new Set(texts)].map((text) => element("p", {}, text));
  return lines.length > 0 && element("div", { class: "notice" }, lines);
}

/** One row a number, so that a spreadsheet can filter or pivot them. */
export function csvRows(runs) {
  const rows = runs.flatMap(({ name: series, reply }) => {
    const row = (name, at, value) => {
      const { low, high } = (at === null && entryOf(reply.confidence, name)) || {};
      return [series, name, at, value, reply.time_unit, low, high];
    };
    const ofDistribution = ([name, { mean, variance, quantiles, tail, curve = [], pmf = [] }]) => [
      row(`${name}.mean`, null, mean),
      row(`${name}.variance`, null, variance),
      ...quantiles.map(({ p, value }) => row(`${name}.${percentileName(p)}`, null, value)),
      ...[...tail, ...curve].map(({ p, value }) => row(`${name}.tail`, value, p)),
      ...pmf.map((share, count) => row(`${name}.pmf`, count, share)),
    ];
    return [
      ...Object.entries(reply.measures).map(([name, value]) => row(name, null, value)),
      ...(reply.service_level ?? []).map(({ p, value }) => row("service_level", value, p)),
      ...Object.entries(reply.distributions)
        .filter(([, found]) => found)
        .flatMap(ofDistribution),
      ...reply.warnings.map(({ code, detail }) => row(`warning.${code}`, null, detail)),
    ];
  });
  return [["series", "quantity", "at", "value", "time_unit", "low", "high"], ...rows];
}
