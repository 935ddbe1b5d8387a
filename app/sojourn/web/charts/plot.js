// One chart: series of [x, y] points, drawn by uPlot in the page's colours and at its container's width.

import { element } from "../core/dom.js";
import { number } from "../core/format.js";
import uPlot from "../vendor/uplot/uPlot.esm.js";
import { axes, color, drawMarks, drawWhiskers, tint } from "./ink.js";

const DARK = matchMedia("(prefers-color-scheme: dark)");
const MOST_JOINED_DOTS = 24;

function style({ kind, color: name, size = 6, points }) {
  const stroke = () => color(name);
  const none = { show: false };
  switch (kind) {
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

/** The series' values at the pointer. A line is read between its points, and the rest only near one. */
function readout(plot, { series, x, y }) {
  const { idx, left } = plot.cursor;
  if (idx == null || left < 0) return "";
  const at = plot.data[0][idx];
  const lines = series.flatMap(({ name, points, kind, values }) => {
    const after = points.findIndex(([position]) => position >= at);
    const [position, value] = points[after] ?? [];
    const [before, earlier] = points[after - 1] ?? [];
    let found = position === at ? (values?.[after] ?? value) : null;
    if (position > at && earlier != null && value != null && kind !== "dots") {
      found = earlier + ((value - earlier) * (at - before)) / (position - before);
    }
    return found == null ? [] : [`${name}: ${y.format(found)}`];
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
    if (this.#plot) this.#plot.setSize(size);
    else if (size.width) this.#plot = this.#draw(size);
  }

  #draw(size) {
    const { series, x, y, marks = [] } = this.chart;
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
      padding: [14, 16, 0, 0],
      legend: { show: false },
      cursor: { y: false, drag: { x: false }, points: { show: false } },
      scales: {
        x: { time: false, distr: x.log ? 3 : 1, range: x.range },
        y: { distr: y.log ? 3 : 1, range: y.range },
      },
      axes: axes(x, y),
      series: [{}, ...series.map((one) => ({ pxAlign: one.kind === "bars", ...style(one) }))],
      hooks: {
        ready: [(plot) => plot.over.append(box)],
        drawAxes: series.map((one) => (plot) => drawWhiskers(plot, one, height)),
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
  if (colorName) key.style.setProperty("--color", `var(--${colorName})`);
  return element("span", {}, key, name);
}

/**
 * A chart with its legend. `series` are {name, points, kind, color, intervals}; `x` and `y` are
 * {label, range, format, tick, whole, log}; `marks` are labelled points {x, y, label, color}.
 */
export function chart(description, { series, ...rest }) {
  const drawn = series.filter(({ points }) => points.some(([, value]) => value !== null));
  const plot = element("chart-plot", { role: "img", "aria-label": description });
  plot.chart = { series: drawn, ...rest };
  const keys =
    drawn.length > 1 && drawn.map(({ name, kind, color: colorName }) => legendItem(name, kind, colorName));
  return element("figure", {}, plot, keys && element("figcaption", { class: "legend" }, keys));
}
