// The points to solve for a chart: round steps for a sweep, and a coarse sample of a search's ground.

import { rounded } from "../core/format.js";
import { roughly } from "../core/units.js";

const WORTH_ZOOMING = 4;

/** A round step that crosses `span` in at most `count` steps. */
export function roundStep(span, count) {
  const size = 10 ** Math.floor(Math.log10(span / count));
  return rounded(size * [1, 2, 2.5, 5, 10].find((factor) => span / (size * factor) <= count + 1e-9));
}

function thinned(size, count, valueAt) {
  const stride = Math.ceil(size / count);
  return Array.from({ length: Math.ceil(size / stride) }, (_, index) => valueAt(index * stride));
}

function stepped(range, whole, count, best, unit) {
  const given = [range.from, range.to, range.step ?? (whole ? 1 : 0)];
  const [from, to, step] = given.map((value) => roughly(value, unit));
  // A range is often given far wider than the part that matters.
  const near = Math.max(2 * (best - from), (count - 1) * step);
  const span = near > 0 && to - from > WORTH_ZOOMING * near ? near : to - from;
  if (span === 0) return [from];
  if (!(span > 0) || Number.isNaN(step)) return [NaN];
  const gap = step || roundStep(span, count - 1);
  return thinned(Math.floor(span / gap + 1e-9) + 1, count, (index) => rounded(from + index * gap, 12));
}

/** At most `count` of a range's values, with `best` among them. A value that cannot be read is NaN. */
export function sample(range, whole, count, best, unit) {
  const listed = range.values?.map((value) => roughly(value, unit)).sort((a, b) => a - b);
  const values = listed
    ? thinned(listed.length, count, (index) => listed[index])
    : stepped(range, whole, count, best, unit);
  const distances = values.map((value) => Math.abs(value - best));
  const nearest = distances.indexOf(Math.min(...distances));
  return [...new Set(nearest < 0 ? values : values.with(nearest, best))];
}
