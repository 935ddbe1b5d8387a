// A measure against a varied field, with a line for each setting of the other fields.

import { percentTick, quantity } from "../core/format.js";
import { display } from "../core/units.js";
import { chart } from "./plot.js";

export const COLORS = 6;
const SMALL_SHARE = 0.01;
const CLIMB = 25;

/** The title of an axis whose numbers reach `size`, and the factor from a reply's numbers to its own. */
export function axisFor({ label, dimension }, size, units) {
  const { factor, suffix } = display(size, dimension, units);
  return { factor, title: suffix ? `${label} (${suffix.replace("/", "per ")})` : label };
}

const ascending = (values) => values.toSorted((a, b) => a - b);

/** Logarithmic where small shares are what matters, or where a climb to instability would flatten the rest. */
function verticalScale(values, isShare, focus) {
  const [low, high] = [values[0], values.at(-1)];
  const typical = focus ?? values[Math.floor((isShare ? 0.5 : 0.75) * values.length)];
  if (low > 0 && high > CLIMB * typical && (!isShare || typical < SMALL_SHARE)) {
    return {
      log: true,
      range: [Math.max(low, focus ? focus / 1e4 : high / (isShare ? 1e9 : 1e4)) / 1.5, high * 1.5],
    };
  }
  // A curve that hardly moves must look flat.
  const room = Math.max((high - low) / 12, Math.abs(high) / 100) || 1;
  return { log: false, range: [low >= 0 && low < high / 2 ? 0 : low - room, high + room] };
}

/**
 * `across` and `up` are {label, dimension}, and `focus` is the height of most interest, if there is one.
 * A point whose y is null leaves a gap. A series may have `intervals`, [x, low, high].
 */
export function curveChart({ series, marks = [], across, up, units, focus }) {
  const largest = (side) =>
    series.flatMap(({ points }) => points).reduce((most, point) => Math.max(most, Math.abs(point[side])), 0);
  const [xAxis, yAxis] = [across, up].map((about, side) => axisFor(about, largest(side), units));
  const [perX, perY] = [xAxis.factor, yAxis.factor];
  const scaled = ([x, ...ys]) => [x * perX, ...ys.map((y) => (y === null ? null : y * perY))];
  const lines = series.map((one) => ({
    ...one,
    points: one.points.map(scaled),
    intervals: one.intervals?.map(scaled),
  }));
  const points = lines.flatMap((one) => one.points);
  const places = ascending(points.map(([x]) => x));
  const heights = ascending(points.flatMap(([, y]) => y ?? []));
  const isShare = up.dimension === "share";
  const scale = verticalScale(heights, isShare, focus ? focus * perY : undefined);
  const side = (places.at(-1) - places[0]) / 50 || 1;
  const format = (y) => quantity(y / perY, up.dimension, units);
  const span = `from ${format(heights[0])} to ${format(heights.at(-1))}`;
  return chart(`${up.label} against ${across.label.toLowerCase()}, ${span}`, {
    series: lines,
    marks: marks.map((mark) => ({ ...mark, x: mark.x * perX, y: mark.y * perY })),
    x: {
      label: xAxis.title,
      whole: across.whole,
      range: [places[0] - side, places.at(-1) + side],
      format: (x) => `${across.label}: ${quantity(x / perX, across.dimension, units)}`,
    },
    y: {
      ...scale,
      label: yAxis.title + (scale.log ? ", log scale" : ""),
      tick: isShare ? percentTick : undefined,
      format,
    },
  });
}
