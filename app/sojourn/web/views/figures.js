// Reads numbers and their intervals out of replies, and shows them.
//
// A run is {name, color, role, reply, units}: one reply, or one part of it, with how to show it.

import { element } from "../core/dom.js";
import { digitsFor, margin, percentileName, quantity } from "../core/format.js";
import { measureNamed } from "../core/words.js";

const OTHER_NULLS = ["limit_exceeded", "unsupported"];

/** The run of a class or a station, or of a timeline's interval at an index. */
export function partOf(run, group, key) {
  const { warnings, confidence } = run.reply;
  const part = { ...run.reply[group][key], warnings, confidence: confidence?.[group]?.[key] };
  return { ...run, name: key, reply: part };
}

/** The entry for a name such as `mean_wait`, `sojourn.p99` or `drain.mean`, in a reply or its `confidence`. */
function entryOf(part, name) {
  const [head, rest] = name.split(/\.(.*)/);
  if (head === "service_level") return part?.service_level?.[0];
  if (!rest) return part?.measures?.[name];
  const distribution = part?.distributions?.[head];
  if (distribution === null) return null;
  return (
    distribution?.[rest] ??
    distribution?.quantiles.find(({ p }) => percentileName(p) === rest) ??
    distribution?.[rest]
  );
}

/** Undefined if the run has no such number, and null if it has no value. A service level is at the first time. */
export function numberOf({ reply }, name) {
  const entry = entryOf(reply, name);
  if (typeof entry !== "object" || entry === null) return entry;
  return name === "service_level" ? entry.p : entry.value;
}

export const intervalOf = ({ reply }, name) => entryOf(reply.confidence, name);

export const marginOf = (run, name) =>
  margin(numberOf(run, name), intervalOf(run, name), measureNamed(name).dimension, run.units);

/** `exact` is the number of digits for a number that is no estimate. */
export function shown(run, name, exact) {
  const value = numberOf(run, name);
  const digits = digitsFor(value, intervalOf(run, name), exact);
  const codes = run.reply.warnings.map(({ code }) => code);
  const isInfinite = codes.includes("infinite_value") && !codes.some((code) => OTHER_NULLS.includes(code));
  return value === null && isInfinite
    ? "∞"
    : quantity(value, measureNamed(name).dimension, run.units, digits);
}

export const withAside = (text, aside) => [
  text,
  aside && [" ", element("small", { class: "margin" }, aside)],
];

export const withMargin = (run, name, digits) => withAside(shown(run, name, digits), marginOf(run, name));

/** A headline figure for a run's number, with that of each other run beneath. */
export const figureOf = (run, name, others = []) => ({
  label: measureNamed(name).label,
  value: shown(run, name),
  asides: [
    marginOf(run, name),
    ...others.map((other) => `${other.name}: ${shown(other, name)} ${marginOf(other, name) ?? ""}`.trim()),
  ],
});

/** `items` are {label, value, asides}. */
export function figures(items) {
  const figure = ({ label, value, asides = [] }) =>
    element(
      "div",
      {},
      element("dt", {}, label),
      element("dd", {}, value),
      asides.filter(Boolean).map((text) => element("dd", { class: "aside" }, text)),
    );
  return element("dl", { class: "figures" }, items.map(figure));
}

export const summaryOf = ([{ label, value }]) => `${label}: ${value}`;
