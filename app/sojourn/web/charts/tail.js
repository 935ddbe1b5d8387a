// The share of times above each value, on a logarithmic scale, with the percentiles marked.

import { duration, percent, percentileName } from "../core/format.js";
import { symbolOf } from "../core/units.js";
import { measureNamed } from "../core/words.js";
import { chart } from "./plot.js";

const percentilesOf = ({ quantiles }) => quantiles.filter(({ value }) => value > 0);

function seriesOf({ name, color, role, reply, scale, times }, distribution) {
  const found = reply.distributions[distribution];
  const scaled = (value) => value * scale("time");
  if (role === "simulation") {
    const isOurs = ({ value }) => times?.[distribution]?.includes(value);
    const seen = found.tail.filter(isOurs).filter(({ p }) => p > 0);
    const points = [...new Map(seen.map(({ value, p }) => [value, p]))].sort(([a], [b]) => a - b);
    const bounds = reply.confidence.distributions[distribution].tail.filter(isOurs);
    // With too few events behind it, an interval spans the whole chart and says nothing.
    const telling = bounds.filter(({ low, high }) => high !== null && (low > 0 || high < 1));
    const intervals = telling.map(({ value, low, high }) => [value, low, high]);
    return { name, color, kind: "dots", points, intervals };
  }
  // The percentiles lie on the curve too, and carry it on where they are beyond its end.
  const beyond = percentilesOf(found).map(({ p, value }) => [value, 1 - p]);
  const points = [...new Map([...beyond, ...found.curve.map(({ value, p }) => [value, p])])];
  return {
    name,
    color,
    kind: role === "baseline" ? "dashed" : "line",
    points: points.sort(([a], [b]) => a - b).map(([value, p]) => [scaled(value), p]),
  };
}

/** `runs` are replies to draw together. The first has its percentiles marked. */
export function tailChart(runs, distribution, unit) {
  const having = runs.filter(({ reply }) => reply.distributions[distribution]);
  const series = having.map((run) => seriesOf(run, distribution));
  const marks = percentilesOf(having[0].reply.distributions[distribution]).map(({ p, value }) => ({
    x: value,
    y: 1 - p,
    color: having[0].color,
    label: `${percentileName(p)}  ${duration(value, unit, 3)}`,
  }));
  const points = series.flatMap((one) => one.points);
  const shares = points.map(([, share]) => share).filter((share) => share > 0);
  const top = shares.length ? 10 ** Math.ceil(Math.log10(Math.max(...shares)) - 1e-9) : 1;
  const foot = Math.min(top * 1e-4, Math.max(Math.min(...shares), top * 1e-5), ...marks.map(({ y }) => y));
  const end = Math.max(0, ...points.map(([value]) => value));
  // The API spaces a heavy tail's curve by ratios, and such a curve reads best on a scale of ratios.
  const { curve } = having[0].reply.distributions[distribution];
  const next = curve[1];
  const log = marks.length > 0 && curve.at(-1).value - curve.at(-2).value > 2 * next.value;
  const start = log ? Math.min(next.value, ...marks.map(({ x }) => x)) / 2 : 0;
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
      label: "Share above, log scale",
      log: true,
      range: [foot / 1.5, top * 1.1],
      tick: percent,
      format: percent,
    },
  });
}
