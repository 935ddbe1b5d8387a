// The share of times above each value, on a logarithmic scale, with the percentiles marked.

import { duration, percent, percentileName, percentTick } from "../core/format.js";
import { conversion, naturalUnit, symbolOf } from "../core/units.js";
import { measureNamed } from "../core/words.js";
import { chart } from "./plot.js";

const percentilesOf = ({ quantiles }) => quantiles.filter(({ value }) => value > 0);

function seriesOf({ name, color, role, reply, units, times }, distribution, unit) {
  const found = reply.distributions[distribution];
  const scaled = (value) => value * conversion("time", units.time, unit);
  if (role === "simulation") {
    const isOurs = ({ value }) => times?.[distribution]?.includes(value);
    const seen = found.tail.filter(isOurs).filter(({ p }) => p > 0);
    const points = [...new Map(seen.map(({ value, p }) => [scaled(value), p]))].sort(([a], [b]) => a - b);
    const bounds = reply.confidence.distributions[distribution].tail.filter(isOurs);
    // With too few events behind it, an interval spans the whole chart and says nothing.
    const telling = bounds.filter(({ low, high }) => high !== null && (low > 0 || high < 1));
    const intervals = telling.map(({ value, low, high }) => [scaled(value), low, high]);
    return { name, color, kind: "dots", points, intervals };
  }
  // The percentiles lie on the curve too, and carry it on where they are beyond its end.
  const beyond = percentilesOf(found).map(({ p, value }) => [value, 1 - p]);
  const points = [...new Map([...beyond, ...(found.curve ?? []).map(({ value, p }) => [value, p])])];
  return {
    name,
    color,
    kind: role === "baseline" ? "dashed" : "line",
    points: points.sort(([a], [b]) => a - b).map(([value, p]) => [scaled(value), p]),
  };
}

/** A run's percentiles as marks, each with its interval if it is an estimate. */
function marksOf({ color, reply, units }, distribution, unit) {
  const factor = conversion("time", units.time, unit);
  const intervals = reply.confidence?.distributions[distribution]?.quantiles ?? [];
  return percentilesOf(reply.distributions[distribution]).map(({ p, value }) => {
    const { low, high } = intervals.find((interval) => interval.p === p) ?? {};
    return {
      x: value * factor,
      y: 1 - p,
      color,
      label: `${percentileName(p)}  ${duration(value, units.time, 3)}`,
      within: high != null && [low * factor, high * factor],
    };
  });
}

/** `runs` are drawn together. The first has its percentiles marked, or with `marksAll` each has its p99. */
export function tailChart(runs, distribution, { marksAll } = {}) {
  const having = runs.filter(({ reply }) => reply.distributions[distribution]);
  const { curve } = having[0].reply.distributions[distribution];
  // The middle of the curve sets the unit, so that one that ends just past a second still reads in ms.
  const unit = naturalUnit(curve[Math.floor(curve.length / 2)].value, having[0].units.time);
  const series = having.map((run) => seriesOf(run, distribution, unit));
  const marks = marksAll
    ? having.flatMap((run) =>
        marksOf(run, distribution, unit).filter(({ label }) => label.startsWith("p99 ")),
      )
    : marksOf(having[0], distribution, unit);
  // Marks at one height have no room for a label each.
  const last = Math.max(...marks.map(({ x }) => x));
  if (marksAll) for (const mark of marks) mark.label = mark.x === last ? "p99" : "";
  const points = series.flatMap((one) => one.points);
  const shares = points.map(([, share]) => share).filter((share) => share > 0);
  const top = shares.length ? 10 ** Math.ceil(Math.log10(Math.max(...shares)) - 1e-9) : 1;
  const foot = Math.min(top * 1e-4, Math.max(Math.min(...shares), top * 1e-5), ...marks.map(({ y }) => y));
  const end = Math.max(0, ...points.map(([value]) => value));
  // The API spaces a heavy tail's curve by ratios, and such a curve reads best on a scale of ratios.
  const next = curve[1];
  const log = marks.length > 0 && curve.at(-1).value - curve.at(-2).value > 2 * next.value;
  const start = log
    ? Math.min(next.value * conversion("time", having[0].units.time, unit), ...marks.map(({ x }) => x)) / 2
    : 0;
  const { label } = measureNamed(distribution);
  return chart(`${label}: the share above each time. ${marks.map((mark) => mark.label).join(", ")}`, {
    series: series.map((one) => ({ ...one, points: one.points.filter(([value]) => value >= start) })),
    marks,
    x: {
      label: `${label} (${symbolOf(unit)})${log ? ", log scale" : ""}`,
      log,
      range: [start, 1.02 * end || 1],
      format: (at) => `Above ${duration(at, unit, 3)}`,
    },
    y: {
      label: "Share that take longer",
      log: true,
      range: [foot / 1.5, top * 1.1],
      tick: percentTick,
      format: percent,
    },
  });
}
