// Plain-language names. Models, their fields and their measures bring their own, in the service's catalogue.

import { capitalized, quantity, uncapitalized } from "./format.js";

// The fields and the types of the laws, which every model shares. The rest are spelled out.
const LAW_FIELDS = {
  scv: "Variability",
  std: "Standard deviation",
  low: "Shortest",
  high: "Longest",
  bounds: "Upper edges",
  values: "Percentiles",
  initial: "Starting probabilities",
};
const LAW_TYPES = {
  deterministic: "Constant",
  phase_type: "Phase-type",
  empirical: "Measured samples",
  pmf: "Probabilities",
};
// A reply has this beside its measures, so the catalogue lists it with neither them nor the distributions.
const SERVICE_LEVEL = { label: "Service level", dimension: "share" };

let declared = new Map();
let headlines = [];

export const lookUp = (names, name) => (Object.hasOwn(names, name) ? names[name] : undefined);
const spelledOut = (name) => capitalized(String(name).replaceAll("_", " "));

/** Takes the measures and distributions from the reply of `GET /v1/models`. */
export function learnMeasures({ measures, distributions, headline }) {
  declared = new Map(Object.entries({ service_level: SERVICE_LEVEL, ...measures, ...distributions }));
  headlines = headline;
}

export const isDeclared = (name) => declared.has(name);

/** What the catalogue says of a measure or a distribution: {label, dimension, meaning, main}. */
export const declarationOf = (name) => declared.get(name) ?? { label: spelledOut(name) };

/** The measures that most people come for, out of those that pass `isThere`. */
export const headlineAmong = (isThere) => [
  ...new Set(headlines.flatMap((names) => names.find(isThere) ?? [])),
];

export const lawName = (type) => lookUp(LAW_TYPES, type) ?? spelledOut(type);

/** `labels` is what the field's schema calls its choices, if it does. */
export const choiceName = (choice, labels = {}) => lookUp(labels, choice) ?? spelledOut(choice);

/** A schema's title counts unless it only repeats the name, as a generated one does. */
export function fieldName(name, title) {
  const isOwn = title && title.toLowerCase() !== spelledOut(name).toLowerCase();
  return isOwn ? title : (lookUp(LAW_FIELDS, name) ?? spelledOut(name));
}

/** A path such as `stations.db.utilization` as [the part's name, the rest], or null if it names no part. */
export const inPart = (path) => path.match(/^(?:stations|classes)\.([^.]+)\.(.+)$/s)?.slice(1) ?? null;

export const ofPart = (part, label) => `${part}: ${uncapitalized(label)}`;

/** The label and dimension of a measure, a distribution, a quantile (`wait.p99`) or a tail (`wait.tail@20`). */
export function measureNamed(name, unit) {
  const [station, own] = inPart(name) ?? [];
  if (station) {
    const { label, dimension } = measureNamed(own, unit);
    return { label: ofPart(station, label), dimension };
  }
  const [base, at] = name.split("@");
  const [head, ...rest] = base.split(".");
  const part = rest.join(".");
  const { label, dimension } = declarationOf(head);
  const time = Number.isNaN(Number(at))
    ? at
    : quantity(Number(at), part ? dimension : "time", { time: unit });
  if (part === "tail") return { label: `${label}, share above ${time ?? "…"}`, dimension: "share" };
  if (at) return { label: `${label} at ${time}`, dimension };
  return { label: part ? `${label}, ${part}` : label, dimension };
}
