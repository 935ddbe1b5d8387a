// Moves the user's timings, traffic and servers from one model to another.

import { asTyped, roughly } from "../core/units.js";
import { lawWithMean, meanOf } from "./laws.js";
import { fieldsOf, shapeOf } from "./schema.js";
import { servicesOf, totalRate, typedRate, usualTime } from "./traffic.js";

/** A model's example keeps these and its required fields. Its options would only surprise. */
const ESSENTIAL = ["arrival_rate", "service", "servers", "route"];
const SAFE_LOAD = 0.95;

/** Makes every time in `value` longer by `factor`, and every rate lower. */
function stretch(shape, value, factor, state) {
  for (const [name, field] of fieldsOf(shape, value)) {
    const power = { time: 1, rate: -1 }[field.dimension];
    if (value[name] == null) continue;
    if (field.kind !== "number") stretch(field, value[name], factor, state);
    else if (power) {
      const size = roughly(value[name], state.time_unit) * factor ** power;
      value[name] = power > 0 ? asTyped(size, "time", { time: state.time_unit }, 3) : typedRate(size, state);
    }
  }
}

/** The load of the busiest servers if every request passed them once. */
function loadOf(state) {
  const times = servicesOf(state.system).map(
    ({ holder }) => meanOf(holder.service, state.time_unit) / (holder.servers ?? 1),
  );
  return totalRate(state) * (times.length ? Math.max(...times) : usualTime(state));
}

/**
 * The changes that make the state one of `model`. The arrival rate stays unless it would overload the new
 * system. A model with no place for a service time leaves it in `spare`, from where the next one takes it.
 */
export function asModel(model, state) {
  const shape = shapeOf(model.schema);
  const old = servicesOf(state.system)[0]?.holder;
  const service =
    old?.service ?? state.spare ?? lawWithMean("exponential", usualTime(state), state.time_unit);
  const isKept = ([name]) => shape.required.includes(name) || ESSENTIAL.includes(name);
  const system = structuredClone(Object.fromEntries(Object.entries(model.example.system).filter(isKept)));
  const next = { ...state, system };
  stretch(shape, system, meanOf(service, state.time_unit) / usualTime(next), state);

  const [first, ...others] = servicesOf(system).map(({ holder }) => holder);
  if (first) first.service = service;
  if (first?.servers) {
    const growth = (Number(old?.servers ?? state.system.servers) || 1) / first.servers;
    for (const holder of others) holder.servers = Math.ceil(growth * holder.servers);
    first.servers = Math.round(growth * first.servers);
    system.arrival_rate = typedRate(growth * totalRate(next), state);
  }
  const arrival_rate = state.system.arrival_rate ?? typedRate(totalRate(state), state, 6);
  const keepsRate = loadOf({ ...next, system: { ...system, arrival_rate } }) < SAFE_LOAD;
  if (keepsRate) system.arrival_rate = arrival_rate;
  const changes = { system, spare: first ? null : service, sweep: null, optimize: null, timeline: null };
  return { changes: { ...changes, origin: model.name, edited: true }, keepsRate, keepsTimes: Boolean(first) };
}
