// The numbers of one or more solve replies, as tables and as CSV rows.

import { card, element, table } from "../core/dom.js";
import { margin, percentileName, quantity } from "../core/format.js";
import { declarationOf, measureNamed } from "../core/words.js";
import { intervalOf, partOf, withAside, withMargin } from "./figures.js";

const heads = (runs) => (runs.length > 1 ? runs.map(({ name }) => name) : ["Value"]);

export function measuresCard(runs) {
  const names = new Set(runs.flatMap(({ reply }) => Object.keys(reply.measures)));
  const rows = [...names].map((name) => {
    const { label, meaning } = declarationOf(name);
    const head = [element("span", {}, label), element("small", { class: "meaning" }, meaning)];
    return [head, ...runs.map((run) => withMargin(run, name))];
  });
  return card("Measures", table("Measures", ["Measure", ...heads(runs)], rows));
}

const rowName = (text, run, index) => (index ? element("small", { class: "same" }, run.name) : text);

/** The names of a reply's percentiles, such as "p99". */
export function levelsOf({ reply }) {
  const [first] = Object.values(reply.distributions).filter(Boolean);
  return first?.quantiles.map(({ p }) => percentileName(p)) ?? [];
}

export function percentilesCard(runs) {
  const levels = levelsOf(runs[0]);
  const rows = Object.keys(runs[0].reply.distributions).flatMap((name) =>
    runs.map((run, index) => [
      rowName(element("span", { title: declarationOf(name).meaning }, measureNamed(name).label), run, index),
      ...levels.map((level) => withMargin(run, `${name}.${level}`, 3)),
    ]),
  );
  return levels.length > 0 && card("Percentiles", table("Percentiles", ["Of", ...levels], rows));
}

/** The first `count` tails are those that the user asked for. */
export function targetsCard(runs, count) {
  const [{ reply: first, units }] = runs;
  const lines = Object.keys(first.distributions)
    .filter((name) => first.distributions[name] && measureNamed(name).dimension === "time")
    .map((name) => [`${measureNamed(name).label} above`, (reply) => reply.distributions[name]?.tail]);
  if (first.service_level) lines.unshift(["Service starts within", (reply) => reply.service_level]);
  if (!count || !lines.length) return null;
  const times = lines[0][1](first).slice(0, count);
  const rows = lines.flatMap(([label, read]) =>
    runs.map((run, index) => [
      rowName(label, run, index),
      ...times.map((_, at) => {
        const { confidence } = run.reply;
        const share = read(run.reply)?.[at]?.p;
        const interval = confidence && read(confidence)?.[at];
        return withAside(quantity(share, "share"), margin(share, interval, "share"));
      }),
    ]),
  );
  const head = ["Share of arrivals", ...times.map(({ value }) => quantity(value, "time", units))];
  return card("Targets", table("Targets", head, rows));
}

/** [quantity, at, value, interval] for each number of a run, without its parts. */
function numbersOf(run) {
  const { measures, distributions, service_level = [], confidence } = run.reply;
  const ofDistribution = ([name, { mean, variance, quantiles, tail, curve = [], pmf = [] }]) => {
    const single = (part, value) => [`${name}.${part}`, null, value, intervalOf(run, `${name}.${part}`)];
    return [
      single("mean", mean),
      single("variance", variance),
      ...quantiles.map(({ p, value }) => single(percentileName(p), value)),
      ...tail.map(({ p, value }, at) => [
        `${name}.tail`,
        value,
        p,
        confidence?.distributions[name]?.tail[at],
      ]),
      ...curve.map(({ p, value }) => [`${name}.tail`, value, p]),
      ...pmf.map((share, count) => [`${name}.pmf`, count, share]),
    ];
  };
  return [
    ...Object.entries(measures).map(([name, value]) => [name, null, value, intervalOf(run, name)]),
    ...service_level.map(({ p, value }, at) => ["service_level", value, p, confidence?.service_level?.[at]]),
    ...Object.entries(distributions)
      .filter(([, found]) => found)
      .flatMap(ofDistribution),
  ];
}

/** One row a number, so that a spreadsheet can filter or pivot them. */
export function csvRows(runs) {
  const rows = runs.flatMap((run) => {
    const { reply } = run;
    const parts = ["classes", "stations"].flatMap((group) =>
      Object.keys(reply[group] ?? {}).map((key) => [`${group}.${key}.`, partOf(run, group, key)]),
    );
    const numbers = [["", run], ...parts].flatMap(([prefix, part]) =>
      numbersOf(part).map(([name, ...rest]) => [prefix + name, ...rest]),
    );
    const warnings = reply.warnings.map(({ code, detail }) => [`warning.${code}`, null, detail]);
    return [...numbers, ...warnings].map(([name, at, value, interval]) => [
      run.name,
      name,
      at,
      value,
      reply.time_unit,
      interval?.low,
      interval?.high,
    ]);
  });
  return [["series", "quantity", "at", "value", "time_unit", "low", "high"], ...rows];
}
