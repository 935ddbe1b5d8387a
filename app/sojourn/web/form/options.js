// The optional fields of a system: which are worth offering, and what adding or removing one does.

import { rounded } from "../core/format.js";
import { asTyped, roughly } from "../core/units.js";
import { lookUp } from "../core/words.js";
import { lawWithMean, meanOf, suggestLaw } from "./laws.js";
import { numericFields } from "./schema.js";
import { scaleRates, totalRate, typedRate, usualTime } from "./traffic.js";

const USERS = 20;
const GROUP = 2;
/** The service takes at most one field of each group. */
const RIVALS = [
  ["capacity", "max_queue"],
  ["batching", "max_queue"],
  ["contention", "batching", "scaling", "preemptive"],
  ...["burst", "batch_size", "classes", "retry"].map((name) => ["population", name]),
];

export const isInUse = (parent, name) => Object.hasOwn(parent, name) && parent[name] !== null;

/** Users who pause to think stand in place of an arrival rate. In a pool, each user has a rate. */
const usersSendRequests = (fields) => fields.has("think_time");

/** Whether a field that is not in use could have any effect. `fields` are its own and its siblings' shapes. */
export function isWorthOffering(name, parent, fields, system) {
  const has = (other) => isInUse(parent, other);
  if (RIVALS.some((names) => names.includes(name) && names.some((other) => other !== name && has(other))))
    return false;
  const needs = {
    arrival_rate: !has("classes") && !(has("population") && usersSendRequests(fields)),
    burst: !(has("classes") && usersSendRequests(fields)),
    balancer: has("replicas"),
    think_time: has("population"),
    preemptive: Boolean(system.classes),
    multiplier: has("backoff"),
  };
  return lookUp(needs, name === "interarrival" ? "arrival_rate" : name) ?? true;
}

/** Whether the form shows a field even when it is empty, since most systems need it. */
export const isExpected = (name, parent, system) =>
  ["servers", "balancer"].includes(name) ||
  (["service", "route"].includes(name) && !system.classes) ||
  (name === "timeout" && "attempts" in parent);

function firstValues(parent, state) {
  const unit = state.time_unit;
  const mean = parent.service ? meanOf(parent.service, unit) : usualTime(state);
  const time = (factor) => asTyped(factor * mean, "time", { time: unit }, 1);
  const constant = (factor) => ({ type: "deterministic", value: time(factor) });
  return {
    burst: { factor: 2, share: 0.1, mean_duration: time(20) },
    retry: { attempts: 1, timeout: time(15) },
    backoff: constant(2),
    multiplier: 2,
    contention: { cores: parent.servers ?? 1 },
    cores: 4,
    linear: 0.01,
    quadratic: 0.0001,
    batching: { max_size: 8 },
    max_delay: time(1),
    per_item: time(0.1),
    scaling: { setup: constant(10), keep_alive: constant(100) },
    keep_alive: constant(100),
    min_servers: 1,
    target: 2,
    max_queue: 100,
    priority: 1,
    batch_size: { type: "geometric", mean: GROUP },
    population: USERS,
    route: structuredClone(state.system.route ?? Object.keys(state.system.stations ?? {}).slice(0, 1)),
  };
}

/** A first value for the field `name` of `parent`. */
export function suggest(shape, name, parent, bench) {
  const { state } = bench;
  const known = lookUp(firstValues(parent, state), name);
  if (known !== undefined) return known;
  switch (shape.kind) {
    case "union": {
      const types = ["exponential", "geometric", ...shape.variants.keys()];
      const type = types.find((usual) => shape.variants.has(usual));
      return suggestLaw(shape, type, usualTime(state), state.time_unit);
    }
    case "object": {
      const required = [...shape.fields()].filter(([inner]) => shape.required.includes(inner));
      return Object.fromEntries(required.map(([inner, field]) => [inner, suggest(field, inner, {}, bench)]));
    }
    case "list":
      return name === "weights" ? parent.samples?.map(() => 1) : [];
    case "choice":
      return shape.choices.find((choice) => choice !== shape.fallback);
    case "flag":
      return true;
  }
  if (!shape.whole) return undefined;
  if (shape.fallback) return shape.fallback + 1;
  // A limit, such as a capacity, must as a rule exceed the counts that are already there.
  const counts = [...numericFields(bench.shape, state.system).values()].filter(({ whole }) => whole);
  return Math.min(10 + Math.max(0, ...counts.map(({ value }) => Number(value) || 0)), shape.most ?? Infinity);
}

const take = (parent, ...names) => {
  const taken = Object.fromEntries(
    names.filter((name) => name in parent).map((name) => [name, parent[name]]),
  );
  for (const name of names) delete parent[name];
  return taken;
};

const lightRate = (state) => 0.1 / usualTime(state);

/** Two classes that share the traffic which the system had. */
function firstClasses(system, fields, state) {
  const half = typedRate((totalRate(state) || lightRate(state)) / 2, state, 6);
  take(system, "arrival_rate", "interarrival");
  const own = usersSendRequests(fields) ? take(system, "burst") : {};
  return {
    interactive: { arrival_rate: half, ...structuredClone(own) },
    background: { arrival_rate: half, ...own, priority: 1 },
  };
}

/** Adds a field, and moves or removes what it stands in place of. */
export function addOption(name, parent, fields, bench) {
  const { state } = bench;
  if (name === "classes") {
    parent.classes = firstClasses(parent, fields, state);
    return;
  }
  if (name === "population") {
    const rate = totalRate({ ...state, system: parent }) || lightRate(state);
    if (usersSendRequests(fields)) {
      take(parent, "arrival_rate", "interarrival");
      parent.think_time = lawWithMean("exponential", USERS / rate, state.time_unit, 2);
    } else {
      parent.arrival_rate = typedRate(rate / USERS, state);
      take(parent, "interarrival");
    }
  }
  // The rate then counts groups.
  if (name === "batch_size") scaleRates(state, 1 / GROUP, 6);
  parent[name] = suggest(fields.get(name), name, parent, bench);
}

/** Removes a field, and brings back what it stood in place of. */
export function removeOption(name, parent, fields, { state }) {
  const rate = totalRate({ ...state, system: parent });
  if (name === "classes" && parent === state.system) {
    const [first = {}] = Object.values(parent.classes);
    for (const shared of ["service", "route"]) {
      if (fields.has(shared) && first[shared]) parent[shared] ??= first[shared];
    }
    parent.arrival_rate = typedRate(rate || lightRate(state), state, 6);
    for (const holder of [parent, ...Object.values(parent.stations ?? {})]) take(holder, "preemptive");
    for (const interval of state.timeline?.intervals ?? []) take(interval, "classes");
  } else if (name === "population") {
    const { think_time: pause } = take(parent, "think_time");
    const each = usersSendRequests(fields) ? pause && 1 / meanOf(pause, state.time_unit) : rate;
    parent.arrival_rate = typedRate(each * parent.population || lightRate(state), state);
  } else if (name === "batch_size") {
    scaleRates(state, Number(parent[name]?.mean ?? parent[name]?.value) || 1, 6);
  } else if (name === "replicas") {
    take(parent, "balancer");
  }
  delete parent[name];
}

const lawMean = (law, { time_unit }) => roughly(law.mean, time_unit);
const typedTime = (time, { time_unit }) => asTyped(time, "time", { time: time_unit }, 6);

/** Pairs of fields that say the same thing, each with the way to get it from the other. */
export const ALTERNATIVES = {
  mean: { other: "rate", from: (law, state) => typedTime(1 / roughly(law.rate, state.time_unit), state) },
  rate: { other: "mean", from: (law, state) => typedRate(1 / lawMean(law, state), state, 6) },
  scv: {
    other: "std",
    from: (law, state) => rounded((roughly(law.std, state.time_unit) / lawMean(law, state)) ** 2, 6),
  },
  std: { other: "scv", from: (law, state) => typedTime(Math.sqrt(law.scv) * lawMean(law, state), state) },
  times: { other: "mean_times", from: (step) => Math.round(step.mean_times) },
  mean_times: { other: "times", from: (step) => step.times },
  arrival_rate: {
    other: "interarrival",
    from: (source, state) => typedRate(1 / meanOf(source.interarrival, state.time_unit), state, 6),
  },
  interarrival: {
    other: "arrival_rate",
    from: (source, { time_unit }) =>
      lawWithMean("exponential", 1 / roughly(source.arrival_rate, time_unit) || 1, time_unit, 6),
  },
};
