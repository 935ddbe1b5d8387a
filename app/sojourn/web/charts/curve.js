// A measure against a varied field, with a line for each setting of the other fields.

import { number, percent, quantity } from "../core/format.js";
import { displayFactor, suffixOf } from "../core/units.js";
import { chart } from "./plot.js";

export const COLORS = 6;
const SMALL_SHARE = 0.01;
const CLIMB = 25;

export function axisTitle({ label, dimension }, units) {
  const suffix = suffixOf(dimension, units[dimension]).replace("/", "per ");
  return suffix ? `${label} (${suffix})` : label;
}

const ascending = (values) => values.toSorted((a, b) => a - b);

/** Logarithmic where small shares are what matters, or where a climb to instability would flatten the rest. */
function verticalScale(values, isShare, focus) {
  const [low, high] = [values[0], values.at(-1)];
  const typical = focus ?? values[Math.floor((isShare ? 0.5 : 0.75) * values.length)];
  if (low > 0 && high > CLIMB * typical && (!isShare || typical < SMALL_SHARE)) {
    return { log: true, range: [Math.max(low, focus ? focus / 1e4 : high / 1e9) / 1.5, high * 1.5] };
  }
  const room = (high - low) / 12 || Math.abs(high) / 10 || 1;
  return { log: false, range: [low >= 0 && low < high / 2 ? 0 : low - room, high + room] };
}

/**
 * `across` and `up` are {label, dimension}, and `focus` is the height of most interest, if there is one.
 * A point whose y is null leaves a gap.
 */
export function curveChart({ series, marks = [], across, up, units, focus }) {
  const [perX, perY] = [across, up].map(({ dimension }) => displayFactor(dimension, units));
  const scaled = ([x, y]) => [x * perX, y === null ? null : y * perY];
  const lines = series.map((one) => ({ ...one, points: one.points.map(scaled) }));
  const points = lines.flatMap((one) => one.points);
  const places = ascending(points.map(([x]) => x));
  const heights = ascending(points.flatMap(([, y]) => y ?? []));
  const isShare = up.dimension === "share";
  const scale = verticalScale(heights, isShare, focus ? focus * perY : undefined);
  const side = (places.at(-1) - places[0]) / 50 || 1;
  const span = `from ${number(heights[0])} to ${number(heights.at(-1))}`;
  return chart(`${up.label} against ${across.label.toLowerCase()}, ${span}`, {
    series: lines,
    marks: marks.map((mark) => ({ ...mark, x: mark.x * perX, y: mark.y * perY })),
    x: {
      label: axisTitle(across, units),
      whole: across.whole,
      range: [places[0] - side, places.at(-1) + side],
      format: (x) => `${across.label}: ${quantity(x / perX, across.dimension, units)}`,
    },
    y: {
      ...scale,
      label: axisTitle(up, units) + (scale.log ? ", log scale" : ""),
      tick: isShare ? (share) => percent(share, 5) : undefined,
      format: (y) => quantity(y / perY, up.dimension, units),
    },
  });
}
