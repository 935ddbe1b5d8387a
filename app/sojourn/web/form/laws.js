// Time laws: the size of one, and first values for a law that changes type. They keep the system's scale.

import { rounded } from "../core/format.js";
import { asTyped, roughly } from "../core/units.js";

/** The laws that most people have the figures for, in the order to offer them. */
export const USUAL_LAWS = ["percentiles", "exponential", "deterministic", "lognormal", "gamma", "empirical"];

/** Each is given a function that writes a multiple of the mean as a time, and the mean itself. */
const LAWS_WITH_MEAN = {
  deterministic: (time) => ({ value: time(1) }),
  exponential: (time) => ({ mean: time(1) }),
  erlang: (time) => ({ mean: time(1), shape: 3 }),
  gamma: (time) => ({ mean: time(1), scv: 0.5 }),
  lognormal: (time) => ({ mean: time(1), scv: 1 }),
  hyperexponential: (time) => ({ probabilities: [0.9, 0.1], means: [0.5, 5.5].map(time) }),
  uniform: (time) => ({ low: 0, high: time(2) }),
  weibull: (time) => ({ scale: time(1.128), shape: 2 }),
  pareto: (time) => ({ scale: time(0.75), shape: 4 }),
  phase_type: (_, mean) => ({
    initial: [1, 0],
    generator: [
      [-1, 1],
      [0, -1],
    ].map((row) => row.map((rate) => rounded((2 * rate) / mean, 4))),
  }),
  empirical: (time) => ({ samples: [0.4, 0.7, 0.9, 1.1, 1.9].map(time) }),
  histogram: (time) => ({ bounds: [1, 2, 4].map(time), counts: [65, 25, 10] }),
  percentiles: (time) => ({ values: { p50: time(0.85), p99: time(3.2) } }),
  mixture: (time) => ({
    components: [0.5, 5.5].map((factor) => ({ type: "exponential", mean: time(factor) })),
    probabilities: [0.9, 0.1],
  }),
};

/** The share below a percentile's name, such as "p99", "99.9%" or "median". */
function levelOf(name) {
  const digits = name === "median" ? "50" : (name.match(/[\d.]+/)?.[0] ?? "");
  return Number(/^99\d+$/.test(digits) ? `99.${digits.slice(2)}` : digits) / 100;
}

// Tukey's approximation, which is within 1% from p1 to p99.9.
const normalScore = (level) => 4.91 * (level ** 0.14 - (1 - level) ** 0.14);

/** The lognormal law through the outermost percentiles, as a function from a normal score to a time. */
function throughPercentiles(values, unit) {
  const points = Object.entries(values)
    .map(([name, time]) => [levelOf(name), Math.log(roughly(time, unit))])
    .filter(([level, log]) => level > 0 && level < 1 && Number.isFinite(log))
    .map(([level, log]) => [normalScore(level), log])
    .sort(([a], [b]) => a - b);
  if (!points.length) return { sigma: 0, at: () => NaN };
  const [[first, low], [last, high]] = [points[0], points.at(-1)];
  const sigma = last > first ? (high - low) / (last - first) : 0;
  return { sigma, at: (score) => Math.exp(low + sigma * (score - first)) };
}

/** A time for the percentile `name` that fits between those in `values`. */
export function suggestPercentile(values, name, unit) {
  const time = throughPercentiles(values, unit).at(normalScore(levelOf(name)));
  return time > 0 ? asTyped(time, "time", { time: unit }, 3) : "";
}

function average(values, weights) {
  if (!Array.isArray(values)) return NaN;
  const weight = (at) => (Array.isArray(weights) ? weights[at] : 1);
  const total = values.reduce((sum, _, at) => sum + weight(at), 0);
  return values.reduce((sum, value, at) => sum + value * weight(at), 0) / total;
}

function histogramMean({ bounds, counts, cumulative }, size) {
  if (!Array.isArray(bounds) || !Array.isArray(counts)) return NaN;
  const edges = [0, ...bounds.map(size)];
  // An open bucket has no upper edge.
  const middles = bounds.map((_, at) => (edges[at] + (edges[at + 1] || 2 * edges[at])) / 2);
  return average(middles, cumulative ? counts.map((count, at) => count - (counts[at - 1] ?? 0)) : counts);
}

/** A number close to the law's mean, or 1 if there is no telling. */
export function meanOf(law, unit) {
  if (!law) return 1;
  const size = (value) => roughly(value, unit);
  const { sigma, at } = throughPercentiles(law.values ?? {}, unit);
  const candidates = [
    law.type === "pareto" ? (size(law.scale) * law.shape) / (law.shape - 1) : NaN,
    size(law.mean ?? law.value ?? law.scale),
    1 / size(law.rate),
    (size(law.low) + size(law.high)) / 2,
    average((law.samples ?? law.means)?.map?.(size), law.probabilities ?? law.weights),
    histogramMean(law, size),
    average(
      law.components?.map?.((component) => meanOf(component, unit)),
      law.probabilities,
    ),
    at(sigma / 2),
  ];
  return candidates.find((value) => value > 0 && value < Infinity) ?? 1;
}

/** A law of this type with about this mean, or undefined if the type is no time law. */
export function lawWithMean(type, mean, unit, digits = 4) {
  const time = (factor) => asTyped(mean * factor, "time", { time: unit }, digits);
  return LAWS_WITH_MEAN[type] && { type, ...LAWS_WITH_MEAN[type](time, mean) };
}

/** A law of one of a union's types, which for a time has about this mean. */
export function suggestLaw(union, type, mean, unit) {
  return (
    lawWithMean(type, mean, unit) ?? {
      ...structuredClone(union.variants.get(type).example),
      [union.tag]: type,
    }
  );
}
