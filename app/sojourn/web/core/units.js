// Time units, for labels and for suggested values. Requests go out as typed: the service reads them.

export const UNITS = {
  ns: { seconds: 1e-9, name: "nanoseconds" },
  us: { seconds: 1e-6, name: "microseconds", symbol: "µs" },
  ms: { seconds: 1e-3, name: "milliseconds" },
  s: { seconds: 1, name: "seconds" },
  min: { seconds: 60, name: "minutes" },
  h: { seconds: 3600, name: "hours" },
  d: { seconds: 86400, name: "days" },
  week: { seconds: 604800, name: "weeks" },
};

export const symbolOf = (unit) => UNITS[unit]?.symbol ?? unit;

export function suffixOf(dimension, unit) {
  return { time: symbolOf(unit), rate: `/${symbolOf(unit)}` }[dimension] ?? "";
}

/** The factor that takes a time or a rate from one unit to another. */
export function conversion(dimension, from, to) {
  return (UNITS[from].seconds / UNITS[to].seconds) ** ({ time: 1, rate: -1 }[dimension] ?? 0);
}

/** The size in `unit` of a plain number, "250ms", "00:03:00" or "200/h". Anything else gives NaN. */
export function roughly(value, unit) {
  if (typeof value !== "string") return value ?? NaN;
  const [count, period] = value.split("/");
  if (period) return Number(count) / roughly(period, unit);
  if (/^\d*(:\d\d){1,2}$/.test(value)) {
    return value.split(":").reduce((sum, part) => 60 * sum + Number(part), 0) * conversion("time", "s", unit);
  }
  const [, number, name] = value.match(/^\s*([\d.]*(?:e[-+]?\d+)?)\s*([a-z]+)\s*$/) ?? [];
  return Object.hasOwn(UNITS, name) ? Number(number || 1) * conversion("time", name, unit) : NaN;
}

/** The units to show: the chosen one for times, and for rates the one that the arrival rate is written in. */
export function unitsOf({ time_unit, system }) {
  const [, period] = String(system.arrival_rate).match(/\/\s*[\d.]*\s*([a-z]+)\s*$/) ?? [];
  return { time: time_unit, rate: Object.hasOwn(UNITS, period) ? period : time_unit };
}

/** The factor from a number in a reply to the number shown. */
export const displayFactor = (dimension, units) =>
  conversion(dimension, units.time, units[dimension] ?? units.time);

/** A number from a reply as the user would type it, to so many digits. */
export function asTyped(value, dimension, units, digits) {
  const factor = displayFactor(dimension, units);
  const size = Number((value * factor).toPrecision(digits));
  return factor === 1 ? size : `${size}/${units.rate}`;
}
