// One chart: series of [x, y] points, drawn by uPlot in the page's colours and at its container's width.

import { element, styled } from "../core/dom.js";
import { number } from "../core/format.js";
import uPlot from "../vendor/uplot/uPlot.esm.js";
import {
  axes,
  color,
  drawIntervals,
  drawMarks,
  drawSpans,
  drawSteps,
  dropCrowdedLabels,
  tint,
} from "./ink.js";

const DARK = matchMedia("(prefers-color-scheme: dark)");
const MOST_JOINED_DOTS = 24;

function style({ kind, color: name, size = 6, points }) {
  const stroke = () => color(name);
  const none = { show: false };
  switch (kind) {
    case "steps":
    case "columns":
      return { paths: () => null, points: none };
    case "bars":
      return { fill: stroke, width: 0, points: none, paths: uPlot.paths.bars({ size: [0.8, 48] }) };
    case "area":
      return { stroke, fill: () => tint(name), width: 1.5, points: none };
    case "dots":
      return {
        stroke,
        paths: () => null,
        points: { show: true, size, width: 1.5, fill: () => color("surface") },
      };
    case "joined":
      return { stroke, width: 2, points: { show: points.length <= MOST_JOINED_DOTS, size: 5, fill: stroke } };
    default:
      return {
        stroke,
        width: 2,
        dash: kind === "dashed" ? [6, 4].map((dash) => dash * devicePixelRatio) : [],
        points: none,
      };
  }
}

/** A series' value and interval at `at`. A line is read between its points, and dots only at one. */
function valueAt({ points, steps, kind, values, intervals }, at) {
  if (steps) return steps.find(({ from, to }) => from <= at && at < to) ?? {};
  const after = points.findIndex(([position]) => position >= at);
  const [position, value] = points[after] ?? [];
  const [before, earlier] = points[after - 1] ?? [];
  if (position === at) {
    const [, low, high] = intervals?.find(([place]) => place === at) ?? [];
    return { value: values?.[after] ?? value, interval: low !== undefined && { low, high } };
  }
  if (!(position > at) || earlier == null || value == null || kind === "dots") return {};
  return { value: earlier + ((value - earlier) * (at - before)) / (position - before) };
}

/** The series' values at the pointer. */
function readout(plot, { series, x, y }) {
  const { idx, left } = plot.cursor;
  if (idx == null || left < 0) return "";
  const at = series.every(({ steps }) => !steps) ? plot.data[0][idx] : plot.posToVal(left, "x");
  const lines = series.flatMap((one) => {
    const { value, interval } = valueAt(one, at);
    const isWide = interval && interval.low !== interval.high;
    const range = isWide
      ? ` (${y.format(interval.low ?? 0)} to ${interval.high === null ? "?" : y.format(interval.high)})`
      : "";
    return value == null ? [] : [`${one.name}: ${y.format(value)}${range}`];
  });
  return [x.format?.(at) ?? number(at), ...lines].join("\n");
}

class ChartPlot extends HTMLElement {
  #plot = null;
  #observer = new ResizeObserver(() => this.#fit());
  #repaint = () => this.#plot?.redraw();

  connectedCallback() {
    this.#observer.observe(this);
    DARK.addEventListener("change", this.#repaint);
  }

  disconnectedCallback() {
    this.#observer.disconnect();
    DARK.removeEventListener("change", this.#repaint);
    this.#plot?.destroy();
    this.#plot = null;
  }

  #fit() {
    const size = { width: this.clientWidth, height: this.clientHeight };
    if (!size.width) return;
    if (this.#plot) this.#plot.setSize(size);
    else this.#plot = this.#draw(size);
  }

  #draw(size) {
    const { series, x, y, marks = [], together } = this.chart;
    const box = element("div", { class: "readout" });
    // A logarithmic scale has no 0, so such a point is put well below the chart's foot.
    const height = (value) => (y.log && value != null ? Math.max(value, y.range[0] / 1e3) : value);
    const tables = series.map(({ points }) => [
      points.map(([at]) => at),
      points.map(([, value]) => height(value)),
    ]);
    const follow = (plot) => {
      box.textContent = readout(plot, this.chart);
      box.classList.toggle("left", plot.cursor.left > plot.over.clientWidth / 2);
    };
    const options = {
      ...size,
      padding: [16, 18, 0, 0],
      legend: { show: false },
      cursor: {
        y: false,
        drag: { x: false },
        points: { show: false },
        ...(together && { sync: { key: together, scales: ["x", null] } }),
      },
      scales: {
        x: { time: false, distr: x.log ? 3 : 1, range: x.range },
        y: { distr: y.log ? 3 : 1, range: y.range },
      },
      axes: axes(x, y),
      series: [{}, ...series.map((one) => ({ pxAlign: one.kind === "bars", ...style(one) }))],
      hooks: {
        ready: [(plot) => plot.over.append(box)],
        drawClear: [dropCrowdedLabels],
        drawAxes: [
          (plot) => x.spans && drawSpans(plot, x.spans, x.namesSpans),
          ...series.map((one) => (plot) => drawIntervals(plot, one, height)),
          ...series.map((one) => (plot) => drawSteps(plot, one)),
        ],
        draw: [(plot) => drawMarks(plot, marks)],
        setCursor: [follow],
      },
    };
    return new uPlot(options, uPlot.join(tables), this);
  }
}

customElements.define("chart-plot", ChartPlot);

export function legendItem(name, kind, colorName) {
  const key = element("i", { class: `key ${kind ?? ""}` });
  return element(
    "span",
    { class: "keyed" },
    colorName ? styled(key, { color: `var(--${colorName})` }) : key,
    name,
  );
}

/**
 * A chart with its legend. `series` are {name, points, kind, color, intervals, steps}; `x` and `y` are
 * {label, range, format, tick, whole, log}; `marks` are labelled points {x, y, label, color, within}.
 * With a `title`, that and the legend stand above the chart.
 */
export function chart(description, { series, title, ...rest }) {
  const drawn = series.filter(({ points }) => points.some(([, value]) => value != null));
  const plot = element("chart-plot", { role: "img", "aria-label": description });
  plot.chart = { series: drawn, ...rest };
  const isEstimate = ({ intervals, steps }) => intervals?.length || steps?.some(({ interval }) => interval);
  const keys = [
    (drawn.length > 1 || title) &&
      drawn.map((one) => legendItem(one.name, one.dashed ? "dashed" : one.kind, one.color)),
    !title &&
      drawn.some((one) => one.kind !== "dots" && isEstimate(one)) &&
      legendItem("95% interval", "band", "muted"),
    rest.marks?.some(({ within }) => within) &&
      legendItem("95% interval of a percentile", "whisker", "muted"),
  ];
  const caption = element("figcaption", { class: "legend" }, title && element("h4", {}, title), keys);
  return element("figure", {}, title ? [caption, plot] : [plot, keys.some(Boolean) && caption]);
}
