// Time units, for labels and for suggested values. Requests go out as typed: the service reads them.

export const UNITS = {
  ns: { seconds: 1e-9, name: "nanoseconds", spelled: /^(ns|nanos?|nanoseconds?)$/ },
  us: { seconds: 1e-6, name: "microseconds", spelled: /^([uµμ]s|micros?|microseconds?)$/, symbol: "µs" },
  ms: { seconds: 1e-3, name: "milliseconds", spelled: /^(ms|msecs?|millis?|milliseconds?)$/ },
  s: { seconds: 1, name: "seconds", spelled: /^(s|secs?|seconds?)$/ },
  min: { seconds: 60, name: "minutes", spelled: /^(m|mins?|minutes?)$/ },
  h: { seconds: 3600, name: "hours", spelled: /^(h|hrs?|hours?)$/ },
  d: { seconds: 86400, name: "days", spelled: /^(d|days?)$/ },
  week: { seconds: 604800, name: "weeks", spelled: /^weeks?$/ },
};

// The seconds from which each unit reads best. People say "90 seconds" and "36 hours".
const READS_BEST_FROM = { d: 172800, h: 7200, min: 120, s: 1, ms: 1e-3, us: 1e-6, ns: 0 };

export const symbolOf = (unit) => UNITS[unit]?.symbol ?? unit;

export function suffixOf(dimension, unit) {
  return { time: symbolOf(unit), rate: `/${symbolOf(unit)}` }[dimension] ?? "";
}

/** The factor that takes a time or a rate from one unit to another. */
export function conversion(dimension, from, to) {
  return (UNITS[from].seconds / UNITS[to].seconds) ** ({ time: 1, rate: -1 }[dimension] ?? 0);
}

const unitNamed = (word) => Object.keys(UNITS).find((unit) => UNITS[unit].spelled.test(word));

/** The usual ways to write a rate, as "count/period". */
const withSlash = (text) =>
  text
    .toLowerCase()
    .replace(/\s*(?:[rqt]ps|hz)\s*$/, "/s")
    .replace(/\s*[rq]pm\s*$/, "/min")
    .replace(/\s+(?:[a-z]+\s+)?(?:per|every)\s+/, "/")
    .replace(/(?<=\d)\s*k(?=\s*\/)/, "e3");

/** The size in `unit` of a plain number, "250ms", "00:03:00" or "200/h". A rarer spelling gives NaN. */
export function roughly(value, unit) {
  if (typeof value !== "string") return value ?? NaN;
  const [count, period] = withSlash(value).split("/");
  if (period) return Number(count) / roughly(period, unit);
  if (/^\d*(:\d\d){1,2}$/.test(count)) {
    return count.split(":").reduce((sum, part) => 60 * sum + Number(part), 0) * conversion("time", "s", unit);
  }
  const [, number, word] = count.match(/^\s*([\d.]*(?:e[-+]?\d+)?)\s*(\p{L}+)\s*$/u) ?? [];
  return unitNamed(word) ? Number(number || 1) * conversion("time", unitNamed(word), unit) : NaN;
}

/** The unit of a reply's numbers, and the unit to show rates in: the one that the arrivals are written in. */
export function unitsOf({ time_unit, system, timeline }) {
  const sources = [system, ...Object.values(system.classes ?? {}), ...(timeline?.intervals ?? [])];
  const written = sources.map((source) => source?.arrival_rate).find((rate) => typeof rate === "string");
  const [, period] = withSlash(written ?? "").match(/\/\s*[\d.]*\s*(\p{L}+)\s*$/u) ?? [];
  return { time: time_unit, rate: unitNamed(period) ?? time_unit };
}

/** The unit in which a time of `size` in `unit` reads best. */
export function naturalUnit(size, unit) {
  // Just under a unit, rounding would give "1,000 ms".
  const seconds = 1.0005 * Math.abs(size) * UNITS[unit].seconds;
  if (!(seconds > 0 && seconds < Infinity)) return unit;
  return Object.keys(READS_BEST_FROM).find((name) => seconds >= READS_BEST_FROM[name]);
}

/** How to show a reply's numbers of about this size: the `unit`, its `suffix`, and the `factor` to it. */
export function display(size, dimension, units) {
  if (dimension !== "time" && dimension !== "rate") return { factor: 1, suffix: "" };
  const unit = dimension === "time" ? naturalUnit(size, units.time) : (units.rate ?? units.time);
  return { unit, factor: conversion(dimension, units.time, unit), suffix: suffixOf(dimension, unit) };
}

/** A number from a reply as the user would type it, to so many digits. */
export function asTyped(value, dimension, units, digits) {
  const { unit, factor } = display(value, dimension, units);
  const size = Number((value * factor).toPrecision(digits));
  return unit && Number.isFinite(size) ? `${size}${dimension === "rate" ? "/" : ""}${unit}` : size;
}
