// First values for a field that is added, or a law that changes type. They keep the system's scale.

import { rounded } from "../core/format.js";
import { roughly } from "../core/units.js";
import { numericFields } from "./schema.js";

const exponential = (mean) => ({ type: "exponential", mean: rounded(mean, 6) });
const multiples = (mean, ...factors) => factors.map((factor) => rounded(mean * factor, 6));

const LAWS_WITH_MEAN = {
  deterministic: (mean) => ({ value: mean }),
  exponential: (mean) => ({ mean }),
  erlang: (mean) => ({ mean, shape: 3 }),
  gamma: (mean) => ({ mean, scv: 0.5 }),
  lognormal: (mean) => ({ mean, scv: 1 }),
  hyperexponential: (mean) => ({ probabilities: [0.9, 0.1], means: multiples(mean, 0.5, 5.5) }),
  uniform: (mean) => ({ low: 0, high: 2 * mean }),
  weibull: (mean) => ({ scale: rounded(mean * 1.128), shape: 2 }),
  pareto: (mean) => ({ scale: rounded(mean * 0.75, 6), shape: 4 }),
  phase_type: (mean) => ({
    initial: [1, 0],
    generator: [multiples(2 / mean, -1, 1), multiples(2 / mean, 0, -1)],
  }),
  empirical: (mean) => ({ samples: multiples(mean, 0.4, 0.7, 0.9, 1.1, 1.9) }),
  histogram: (mean) => ({ bounds: multiples(mean, 1, 2, 4), counts: [65, 25, 10] }),
  percentiles: (mean) => ({ values: { p50: rounded(mean * 0.85), p99: rounded(mean * 3.2) } }),
  mixture: (mean) => ({ components: multiples(mean, 0.5, 5.5).map(exponential), probabilities: [0.9, 0.1] }),
};

/** A number of the same size as the law's mean. */
function scaleOf(law, unit) {
  const size = (value) => roughly(value, unit);
  const average = (values, weights) =>
    Array.isArray(values)
      ? values.reduce((sum, value, at) => sum + value * (weights?.[at] ?? 1 / values.length), 0)
      : NaN;
  const candidates = [
    law?.type === "pareto" ? (size(law.scale) * law.shape) / (law.shape - 1) : NaN,
    size(law?.mean ?? law?.value ?? law?.scale),
    1 / size(law?.rate),
    (size(law?.low) + size(law?.high)) / 2,
    average((law?.samples ?? law?.means ?? law?.bounds)?.map?.(size), law?.probabilities),
    average(
      law?.components?.map?.((component) => scaleOf(component, unit)),
      law?.probabilities,
    ),
    size(Object.values(law?.values ?? {})[0]),
  ];
  return candidates.find((value) => value > 0 && value < Infinity) ?? 1;
}

/** A law of this type, on the scale of the law `like`. */
export function suggestLaw(shape, type, like, unit) {
  const fields = LAWS_WITH_MEAN[type]?.(rounded(scaleOf(like, unit), 6));
  return { ...(fields ?? structuredClone(shape.variants.get(type).example)), [shape.tag]: type };
}

/** A first value for the optional field `name` of `parent`. `model` is the shape of the whole system. */
export function suggest(shape, name, parent, model, state) {
  const { system, time_unit: unit } = state;
  if (shape.kind === "union") {
    const type =
      ["exponential", "geometric"].find((usual) => shape.variants.has(usual)) ??
      [...shape.variants.keys()][0];
    return suggestLaw(shape, type, system.service, unit);
  }
  if (shape.kind === "object") {
    const required = [...shape.fields()].filter(([inner]) => shape.required.includes(inner));
    return Object.fromEntries(
      required.map(([inner, field]) => [inner, suggest(field, inner, {}, model, state)]),
    );
  }
  if (shape.kind === "list") return name === "weights" ? parent.samples?.map(() => 1) : [];
  if (shape.kind === "json") return [];
  if (!shape.whole) return undefined;
  if (shape.fallback) return shape.fallback + 1;
  // A limit, such as a capacity, must as a rule exceed the counts that are already there.
  const counts = [...numericFields(model, system).values()].filter(({ whole, value }) => whole && value > 0);
  return Math.min(10 + Math.max(0, ...counts.map(({ value }) => value)), shape.most ?? Infinity);
}

const meanOf = (law, unit) => roughly(law.mean, unit);

/** Pairs of fields that say the same thing, each with the way to get it from the other. */
export const ALTERNATIVES = {
  mean: { other: "rate", from: (law, unit) => 1 / roughly(law.rate, unit) },
  rate: { other: "mean", from: (law, unit) => 1 / meanOf(law, unit) },
  scv: { other: "std", from: (law, unit) => (roughly(law.std, unit) / meanOf(law, unit)) ** 2 },
  std: { other: "scv", from: (law, unit) => Math.sqrt(law.scv) * meanOf(law, unit) },
  arrival_rate: { other: "interarrival", from: (system, unit) => 1 / scaleOf(system.interarrival, unit) },
  interarrival: {
    other: "arrival_rate",
    from: (system, unit) => exponential(1 / roughly(system.arrival_rate, unit) || 1),
  },
};
