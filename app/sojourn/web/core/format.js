// Numbers as people read them.

import { displayFactor, suffixOf } from "./units.js";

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

export function percent(share, digits = 3) {
  if (share !== 0 && share < 9.99e-6) return number(share, digits);
  // A load of 99.99% must not read as 100%.
  const nines = share < 1 ? Math.floor(-Math.log10(1 - share) + 1e-9) : 0;
  return `${number(100 * share, Math.min(Math.max(digits, nines + 1), 10))}%`;
}

/** A value with its unit. `dimension` is time, rate, share or anything else for a plain number. */
export function quantity(value, dimension, units, digits = 4) {
  if (value == null) return "–";
  if (dimension === "share") return percent(value, digits);
  return `${number(value * displayFactor(dimension, units), digits)}\u00a0${suffixOf(dimension, units[dimension])}`.trim();
}

export const duration = (value, unit, digits) => quantity(value, "time", { time: unit }, digits);

export const rounded = (value, digits = 3) => Number(value.toPrecision(digits));

export const percentileName = (level) => `p${rounded(100 * level, 10)}`;

export const capitalized = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** A message from the service, as a sentence. */
export const sentence = (text) => capitalized(text) + (/[.?]$/.test(text) || !text ? "" : ".");
