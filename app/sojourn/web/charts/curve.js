// A measure against a varied field, with a line for each setting of the other fields.

import { number, percent, quantity } from "../core/format.js";
import { suffixOf } from "../core/units.js";
import { chart } from "./plot.js";

export const COLORS = 6;
const SHARE_SPAN = 1000;
const CLIMB = 25;

export function axisTitle({ label, dimension }, unit) {
  const suffix = suffixOf(dimension, unit).replace("/", "per ");
  return suffix ? `${label} (${suffix})` : label;
}

const extremes = (values) =>
  values.reduce(([low, high], value) => [Math.min(low, value), Math.max(high, value)], [Infinity, -Infinity]);

/** `across` and `up` are {label, dimension}. A point whose y is null leaves a gap. */
export function curveChart({ series, marks = [], across, up, unit }) {
  const points = series.flatMap((one) => one.points);
  const [left, right] = extremes(points.map(([x]) => x));
  const [low, high] = extremes(points.flatMap(([, y]) => y ?? []));
  // Small shares matter in their own right, and so do the values before a climb to instability.
  const sorted = points.flatMap(([, y]) => y ?? []).sort((a, b) => a - b);
  const typical = up.dimension === "share" ? low : sorted[Math.floor(0.75 * sorted.length)];
  const log = low > 1e-300 && high / typical > (up.dimension === "share" ? SHARE_SPAN : CLIMB);
  const side = (right - left) / 50 || 1;
  const room = (high - low) / 12 || Math.abs(high) / 10 || 1;
  const foot = low >= 0 && low < high / 2 ? 0 : low - room;
  return chart(`${up.label} against ${across.label.toLowerCase()}, from ${number(low)} to ${number(high)}`, {
    series,
    marks,
    x: {
      label: axisTitle(across, unit),
      whole: across.whole,
      range: [left - side, right + side],
      format: (value) => `${across.label}: ${quantity(value, across.dimension, unit)}`,
    },
    y: {
      label: axisTitle(up, unit) + (log ? ", log scale" : ""),
      log,
      range: log ? [low / 1.5, high * 1.5] : [foot, high + room],
      tick: up.dimension === "share" ? (share) => percent(share, 5) : undefined,
      format: (value) => quantity(value, up.dimension, unit),
    },
  });
}
