// Charts one above the other, on one time axis, with one cursor.

import { element } from "../core/dom.js";
import { number, percentTick, quantity } from "../core/format.js";
import { axisFor } from "./curve.js";
import { chart } from "./plot.js";

const AXIS_WIDTH = 50;
const TIME_OF_DAY = /\d:\d\d/;

/** A series with one value for each of the `spans`. `read` gives a span's [value, interval] by its index. */
export function stepsOver(spans, name, color, read, style = {}) {
  const steps = spans.map(({ from, to }, index) => {
    const [value = null, interval] = [read(index)].flat();
    return { from, to, value, interval };
  });
  return { name, color, kind: "steps", steps, ...style };
}

/** The spans' starts with their labels, if those are times of day. A range gives its first half. */
export function clockTicks(spans) {
  const labelled = spans.filter(({ label }) => label);
  if (!labelled.length || !labelled.every(({ label }) => TIME_OF_DAY.test(label))) return undefined;
  return labelled.map(({ from, label }) => [from, label.replace(/(?<=:\d\d\D*?)\s*[-–]\s*\d+:\d\d.*$/, "")]);
}

function track({ title, dimension, series, tall }, x, units) {
  const heights = series.flatMap(
    ({ steps, points }) => steps?.map(({ value }) => value) ?? points.map(([, y]) => y),
  );
  const highest = heights.reduce((most, value) => Math.max(most, value ?? 0), 0);
  const { factor, title: heading } = axisFor({ label: title, dimension }, highest, units);
  const scaled = (value) => (value == null ? null : value * factor);
  const drawn = series.map(({ steps: given, points, intervals, ...rest }) => {
    const steps = given?.map(({ value, interval, ...span }) => ({
      ...span,
      value: scaled(value),
      interval: interval && { low: scaled(interval.low), high: scaled(interval.high) },
    }));
    return {
      ...rest,
      steps,
      points:
        steps?.map(({ from, value }) => [from, value]) ?? points.map(([at, value]) => [at, scaled(value)]),
      intervals: intervals?.map(([at, ...ends]) => [at, ...ends.map(scaled)]),
    };
  });
  const isShare = dimension === "share";
  const lowest = heights.reduce((least, value) => Math.min(least, value ?? 1), 1);
  const format = (value) => quantity(value / factor, dimension, units, 3);
  const node = chart(
    `${title}: ${series.map(({ name }) => name).join(", ")}. The highest is ${format(highest * factor)}.`,
    {
      title: heading,
      series: drawn,
      together: "tracks",
      x,
      y: {
        size: AXIS_WIDTH,
        range: isShare ? [lowest > 0.55 ? 0.5 : 0, 1] : [0, 1.08 * highest * factor || 1],
        tick: isShare
          ? percentTick
          : (value) =>
              value >= 1e5 ? value.toLocaleString("en-US", { notation: "compact" }) : number(value),
        format,
      },
    },
  );
  node.classList.toggle("tall", Boolean(tall));
  return node;
}

/**
 * `panels` are {title, dimension, series, tall}. `x` is {spans, ticks, label, format}, where `spans` are
 * {from, to, label}. Without `ticks` the axis is numbered, and the first panel names the spans.
 */
export function tracks(panels, x, units) {
  const range = [x.spans[0].from, x.spans.at(-1).to];
  const shown = panels.filter(Boolean);
  const axisOf = (index) => ({
    ...x,
    range,
    label: index === shown.length - 1 ? x.label : undefined,
    spans: !x.ticks && x.spans,
    namesSpans: index === 0,
  });
  return element(
    "div",
    { class: "tracks" },
    shown.map((panel, index) => track(panel, axisOf(index), units)),
  );
}
