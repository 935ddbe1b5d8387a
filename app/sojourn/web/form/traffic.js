// What a system of any model holds: its arrivals, its service times, and how busy the two make it.

import { asTyped, roughly, unitsOf } from "../core/units.js";
import { meanOf } from "./laws.js";

const partsOf = (system, group) =>
  Object.entries(system[group] ?? {}).map(([name, holder]) => ({ name, holder }));

/** The objects that have a service time, as {holder, name}. The system itself has no name. */
export const servicesOf = (system) =>
  [{ holder: system }, ...partsOf(system, "stations"), ...partsOf(system, "classes")].filter(
    ({ holder }) => holder?.service,
  );

/** The objects that have an arrival rate. */
export const sourcesOf = (system) =>
  [system, ...Object.values(system.classes ?? {})].filter((source) => source?.arrival_rate != null);

/** The system's usual service time, as a scale for other times. */
export function usualTime({ system, time_unit: unit }) {
  const [first] = servicesOf(system);
  return first ? meanOf(first.holder.service, unit) : 1 / roughly(system.service_rate, unit) || 1;
}

/** All arrivals per unit of time, or NaN. */
export function totalRate({ system, time_unit: unit }) {
  if (system.interarrival) return 1 / meanOf(system.interarrival, unit);
  if (system.arrival_rate != null) return roughly(system.arrival_rate, unit);
  return sourcesOf(system).reduce((sum, { arrival_rate }) => sum + roughly(arrival_rate, unit), 0) || NaN;
}

/** A rate as the user would type it, in the unit that the system's rates have. */
export const typedRate = (rate, state, digits = 3) => asTyped(rate, "rate", unitsOf(state), digits);

/** Multiplies every arrival rate. */
export function scaleRates(state, factor, digits = 3) {
  for (const source of sourcesOf(state.system)) {
    const rate = factor * roughly(source.arrival_rate, state.time_unit);
    // A spelling that only the service can read is left as it is.
    if (factor !== 1 && rate > 0) source.arrival_rate = typedRate(rate, state, digits);
  }
}
