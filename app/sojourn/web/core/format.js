// Numbers as people read them.

import { display } from "./units.js";

const RARE = 9.99e-6;
const UNSEEN = 5e-5;
const WIDE = 0.25;
const RAISED = { "-": "⁻", "+": "", ...Object.fromEntries([..."⁰¹²³⁴⁵⁶⁷⁸⁹"].entries()) };

export function number(value, digits = 4) {
  if (value == null) return "–";
  const size = Math.abs(value);
  if (size !== 0 && (size < 1e-4 || size >= 1e9)) {
    const [mantissa, exponent] = value.toExponential(digits - 1).split("e");
    const power = `10${[...exponent].map((character) => RAISED[character]).join("")}`;
    return Number(mantissa) === 1 ? power : `${Number(mantissa)}×${power}`;
  }
  const precision =
    size >= 10 ** digits ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: digits };
  return value.toLocaleString("en-US", precision);
}

/** A share on an axis, where there is no room for words. */
export function percentTick(share, digits = 5) {
  if (share !== 0 && share < RARE) return number(share, digits);
  // A load of 99.99% must not read as 100%.
  const nines = share < 1 ? Math.floor(-Math.log10(1 - share) + 1e-9) : 0;
  return `${number(100 * share, Math.min(Math.max(digits, nines + 1), 10))}%`;
}

function oneIn(share) {
  if (share < 1e-12) return "under 1 in a trillion";
  const count = (1 / share).toLocaleString("en-US", {
    notation: share < 1.005e-6 ? "compact" : "standard",
    compactDisplay: "long",
    maximumSignificantDigits: 2,
  });
  return `1 in ${count}`;
}

const isRare = (share) => share > 0 && share < RARE;

export const percent = (share, digits = 3) => (isRare(share) ? oneIn(share) : percentTick(share, digits));

const withSuffix = (text, suffix) => (suffix ? `${text}\u00a0${suffix}` : text);

/** A value with its unit. `dimension` is time, rate, share or anything else for a plain number. */
export function quantity(value, dimension, units, digits = 4) {
  if (value == null) return "–";
  if (dimension === "share") return percent(value, digits);
  const { factor, suffix } = display(value, dimension, units);
  return withSuffix(number(value * factor, digits), suffix);
}

/**
 * An estimate's interval as text: ± the distance to its farther end or, if it is wide, both ends. There is no
 * text for an exact number, or for an interval too narrow to change a digit on show.
 */
export function margin(value, interval, dimension, units) {
  if (!interval || value == null) return null;
  const { low, high } = interval;
  const end = (bound) => quantity(bound, dimension, units, 2);
  if (high === null) return low === null ? "no bounds" : `at least ${end(low)}`;
  const reach = Math.max(high - value, value - (low ?? 0));
  if (reach <= UNSEEN * Math.abs(value)) return null;
  if (dimension === "share" && high < 1e-12) return null;
  if (dimension === "share" && (high < 10 * RARE || (low < RARE && reach > WIDE * value)))
    return `at most ${isRare(value) && high < 0.1 ? oneIn(high) : end(high)}`;
  if (reach > WIDE * Math.abs(value)) return `${end(low ?? 0)} to ${end(high)}`;
  if (dimension === "share") return `± ${number(100 * reach, 2)}%`;
  const { factor, suffix } = display(value, dimension, units);
  return withSuffix(`± ${number(factor * reach, 2)}`, suffix);
}

/** The digits to show of a number. An estimate gets those that reach the first digit of its margin. */
export function digitsFor(value, interval, exact = 4) {
  if (!interval) return exact;
  const reach = Math.max((interval.high ?? Infinity) - value, value - (interval.low ?? 0));
  if (!(reach > UNSEEN * Math.abs(value))) return exact;
  const place = (size) => Math.floor(Math.log10(Math.abs(size)));
  return Math.max(3, place(value) - place(reach) + 1 || 0);
}

export const duration = (value, unit, digits) => quantity(value, "time", { time: unit }, digits);

export const rounded = (value, digits = 3) => Number(value.toPrecision(digits));

export const percentileName = (level) => `p${rounded(100 * level, 10)}`;

export const capitalized = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** A label as it stands within a sentence. */
export const uncapitalized = (text) => text.charAt(0).toLowerCase() + text.slice(1);

/** A message from the service, as a sentence. */
export const sentence = (text) => capitalized(text) + (/[.?]$/.test(text) || !text ? "" : ".");
