// What is drawn around and over a chart's series: axes, steps, labelled marks and confidence intervals.

import { number } from "../core/format.js";

const FAMILY = "Inter, system-ui, sans-serif";
const TICK_FONT = `11px ${FAMILY}`;
const WHOLE_STEPS = Array.from({ length: 10 }, (_, power) =>
  [1, 2, 5].map((step) => step * 10 ** power),
).flat();
const MOST_DECADES = 6;
const MOST_WHISKERS = 16;
const LABEL_GAP = 12;
const BAND_OPACITY = 0.22;

const ruler = Object.assign(document.createElement("canvas").getContext("2d"), { font: TICK_FONT });
const widthOf = (text) => ruler.measureText(text).width;

export const color = (name) =>
  getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

/** An opaque wash of a colour, so that stacked areas keep their own hues. */
export const tint = (name) => `color-mix(in srgb, ${color(name)} 28%, ${color("surface")})`;

function decades(_plot, _axis, least, most) {
  const [low, high] = [Math.ceil(Math.log10(least) - 1e-9), Math.floor(Math.log10(most) + 1e-9)];
  const step = Math.ceil((high - low + 1) / MOST_DECADES);
  return Array.from({ length: Math.floor((high - low) / step) + 1 }, (_, at) =>
    Number(`1e${high - at * step}`),
  ).reverse();
}

/** Every so many of the named places, as far apart as their names need. */
function spaced(ticks, width) {
  const room = LABEL_GAP + ticks.reduce((most, [, text]) => Math.max(most, widthOf(text)), 0);
  const least = (room * ticks.length) / width;
  const stride = [1, 2, 4, 6, 8, 12, 24].find((usual) => usual >= least) ?? 48 * Math.ceil(least / 48);
  return ticks.filter((_, index) => index % stride === 0).map(([at]) => at);
}

/** Leaves out the labels that the canvas would cut off, or that would run into the one before. */
export function dropCrowdedLabels(plot) {
  const { _splits: places, _values: labels } = plot.axes[0];
  let reached = -LABEL_GAP;
  for (const [index, text] of (labels ?? []).entries()) {
    const middle = plot.valToPos(places[index], "x", true) / devicePixelRatio;
    const half = widthOf(text ?? "") / 2;
    if (middle - half < reached + LABEL_GAP / 2 || middle - half < 0 || middle + half > plot.width)
      labels[index] = "";
    else reached = middle + half;
  }
}

export function axes(x, y) {
  const common = ({ label, log, whole, tick = (value) => number(value, 6) }) => ({
    label,
    labelSize: 20,
    font: TICK_FONT,
    labelFont: `12px ${FAMILY}`,
    stroke: () => color("muted"),
    ticks: { show: false },
    grid: { stroke: () => color("line"), width: 1 },
    values: (_plot, splits) => splits.map((value) => tick(value)),
    ...(whole && !log && { incrs: WHOLE_STEPS }),
    ...(log && { splits: decades, filter: (_plot, splits) => splits }),
  });
  const widest = (_plot, labels) => 14 + Math.max(12, ...(labels ?? []).map(widthOf));
  const names = new Map(x.ticks);
  const byName = x.ticks && {
    splits: (plot) => spaced(x.ticks, plot.width - (y.size ?? 0)),
    values: (_plot, splits) => splits.map((at) => names.get(at)),
  };
  return [
    { ...common(x), ...byName, size: 26, space: 64, grid: { show: false } },
    { ...common(y), size: y.size ?? widest, space: y.size ? 26 : 36 },
  ];
}

const position = (plot, x, y) => [plot.valToPos(x, "x", true), plot.valToPos(y, "y", true)];

/** Runs `draw` with a fresh pen that stays within the plot's frame, and a little above and below it. */
function inFrame(plot, pen, draw) {
  const { ctx: canvas, bbox: frame } = plot;
  const edge = 2 * devicePixelRatio;
  canvas.save();
  canvas.beginPath();
  canvas.rect(frame.left, frame.top - edge, frame.width, frame.height + 2 * edge);
  canvas.clip();
  canvas.setLineDash([]);
  Object.assign(canvas, pen);
  canvas.beginPath();
  draw(canvas);
  canvas.restore();
}

export function drawMarks(plot, marks) {
  const { ctx: canvas } = plot;
  const pixel = devicePixelRatio;
  const taken = [];
  for (const { within, y, color: name } of marks.filter((mark) => mark.within)) {
    inFrame(plot, { strokeStyle: color(name), lineWidth: 1.5 * pixel }, () => {
      const [[left, top], [right]] = within.map((end) => position(plot, end, y));
      canvas.moveTo(left, top);
      canvas.lineTo(right, top);
      for (const end of [left, right]) canvas.rect(end, top - 3 * pixel, 0, 6 * pixel);
      canvas.stroke();
    });
  }
  canvas.save();
  canvas.setLineDash([]);
  Object.assign(canvas, {
    font: `600 ${11 * pixel}px ${FAMILY}`,
    textAlign: "left",
    textBaseline: "middle",
    lineJoin: "round",
  });
  for (const mark of marks) {
    const [x, y] = position(plot, mark.x, mark.y);
    Object.assign(canvas, {
      strokeStyle: color("surface"),
      fillStyle: color(mark.color),
      lineWidth: 3 * pixel,
    });
    canvas.beginPath();
    canvas.arc(x, y, 4 * pixel, 0, 2 * Math.PI);
    canvas.stroke();
    canvas.fill();

    const width = canvas.measureText(mark.label).width;
    const last = canvas.canvas.width - width - pixel;
    const beside =
      x + 9 * pixel < last ? [x + 9 * pixel, y - 8 * pixel] : [x - width - 9 * pixel, y + 9 * pixel];
    const [left, top] = mark.above ? [Math.min(x - width / 2, last), y - 14 * pixel] : beside;
    if (taken.some((other) => Math.abs(other.top - top) < 12 * pixel && Math.abs(other.left - left) < width))
      continue;
    taken.push({ left, top });
    canvas.fillStyle = color("ink");
    canvas.strokeText(mark.label, left, top);
    canvas.fillText(mark.label, left, top);
  }
  canvas.restore();
}

/** A series' `intervals`, [x, low, high]: whiskers for dots, and a band for a line. A null `high` is no bound. */
export function drawIntervals(plot, { intervals = [], kind, color: name }, height) {
  if (!intervals.length) return;
  const at = (x, value) => position(plot, x, value === null ? 2 * plot.scales.y.max : height(value));
  const pen = { strokeStyle: color(name), fillStyle: color(name), lineWidth: devicePixelRatio };
  inFrame(plot, pen, (canvas) => {
    if (kind === "dots" || (kind === "joined" && intervals.length <= MOST_WHISKERS)) {
      for (const [x, low, high] of intervals) {
        canvas.moveTo(...at(x, low ?? 0));
        canvas.lineTo(...at(x, high));
      }
      canvas.stroke();
      canvas.beginPath();
    }
    if (kind === "dots") return;
    for (const [x, low] of intervals) canvas.lineTo(...at(x, low ?? 0));
    for (const [x, , high] of intervals.toReversed()) canvas.lineTo(...at(x, high));
    canvas.globalAlpha = BAND_OPACITY;
    canvas.fill();
  });
}

/** A series' `steps`, {from, to, value, interval}, as a stepped line or, for `columns`, as filled blocks. */
export function drawSteps(plot, { steps, kind, dashed, color: name }) {
  if (!steps) return;
  const pixel = devicePixelRatio;
  const block = (canvas, { from, to }, low, high, gap = 0) => {
    const [[left, foot], [right, top]] = [position(plot, from, low), position(plot, to, high)];
    canvas.fillRect(left, top, right - left - (right - left > 5 * gap ? gap : 0), foot - top);
  };
  const known = steps.filter(({ value }) => value != null);
  const pen = { strokeStyle: color(name), fillStyle: color(name), lineWidth: (dashed ? 1.5 : 2) * pixel };
  inFrame(plot, { ...pen, globalAlpha: kind === "columns" ? 0.3 : BAND_OPACITY }, (canvas) => {
    for (const step of known) {
      if (kind === "columns") block(canvas, step, 0, step.value, pixel);
      else if (step.interval)
        block(canvas, step, step.interval.low ?? 0, step.interval.high ?? plot.scales.y.max);
    }
    if (kind === "columns") return;
    for (const [index, { from, to, value }] of known.entries()) {
      canvas[known[index - 1]?.to === from ? "lineTo" : "moveTo"](...position(plot, from, value));
      canvas.lineTo(...position(plot, to, value));
    }
    canvas.globalAlpha = 1;
    canvas.setLineDash(dashed ? [5 * pixel, 4 * pixel] : []);
    canvas.stroke();
  });
}

/** Lines between `spans`, {from, to, label}, and with `named` their labels above the frame. */
export function drawSpans(plot, spans, named) {
  const { ctx: canvas, bbox: frame } = plot;
  const pixel = devicePixelRatio;
  if (frame.width / pixel < 24 * spans.length) return;
  canvas.save();
  Object.assign(canvas, { font: `${11 * pixel}px ${FAMILY}`, textAlign: "center", textBaseline: "bottom" });
  for (const [index, { from, to, label }] of spans.entries()) {
    const [left, right] = [from, to].map((at) => plot.valToPos(at, "x", true));
    canvas.fillStyle = color("line");
    if (index) canvas.fillRect(left, frame.top, pixel, frame.height);
    canvas.fillStyle = color("muted");
    if (named && label && canvas.measureText(label).width < right - left)
      canvas.fillText(label, (left + right) / 2, frame.top - 2 * pixel);
  }
  canvas.restore();
}
