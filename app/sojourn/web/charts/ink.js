// What is drawn around and over a chart's series: axes, labelled marks and confidence intervals.

import { number } from "../core/format.js";

const FAMILY = "Inter, system-ui, sans-serif";
const WHOLE_STEPS = Array.from({ length: 10 }, (_, power) =>
  [1, 2, 5].map((step) => step * 10 ** power),
).flat();
const MOST_DECADES = 6;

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

export function axes(x, y) {
  const common = ({ label, log, tick = (value) => number(value, 6) }) => ({
    label,
    labelSize: 20,
    font: `11px ${FAMILY}`,
    labelFont: `12px ${FAMILY}`,
    stroke: () => color("muted"),
    ticks: { show: false },
    grid: { stroke: () => color("line"), width: 1 },
    values: (_plot, splits) => splits.map((value) => tick(value)),
    ...(log && { splits: decades, filter: (_plot, splits) => splits }),
  });
  const widest = (_plot, labels) => 14 + 6.6 * Math.max(2, ...(labels ?? []).map((text) => text.length));
  return [
    { ...common(x), size: 26, space: 64, grid: { show: false }, ...(x.whole && { incrs: WHOLE_STEPS }) },
    {
      ...common(y),
      size: widest,
      space: 36,
    },
  ];
}

const position = (plot, x, y) => [plot.valToPos(x, "x", true), plot.valToPos(y, "y", true)];

export function drawMarks(plot, marks) {
  const { ctx: canvas, bbox: frame } = plot;
  const pixel = devicePixelRatio;
  const taken = [];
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
      lineWidth: 4 * pixel,
    });
    canvas.beginPath();
    canvas.arc(x, y, 4 * pixel, 0, 2 * Math.PI);
    canvas.stroke();
    canvas.fill();

    const width = canvas.measureText(mark.label).width;
    const fitsRight = x + width + 9 * pixel < frame.left + frame.width + 14 * pixel;
    const beside = fitsRight ? [x + 9 * pixel, y - 8 * pixel] : [x - width - 9 * pixel, y + 9 * pixel];
    const [left, top] = mark.above ? [x - width / 2, y - 14 * pixel] : beside;
    if (taken.some((other) => Math.abs(other.top - top) < 12 * pixel && Math.abs(other.left - left) < width))
      continue;
    taken.push({ left, top });
    canvas.fillStyle = color("ink");
    canvas.strokeText(mark.label, left, top);
    canvas.fillText(mark.label, left, top);
  }
  canvas.restore();
}

/** `intervals` holds [x, low, high]. */
export function drawWhiskers(plot, { intervals = [], color: name }, height) {
  const { ctx: canvas, bbox: frame } = plot;
  canvas.save();
  canvas.clip(new Path2D(`M${frame.left} ${frame.top}h${frame.width}v${frame.height}h${-frame.width}z`));
  canvas.setLineDash([]);
  Object.assign(canvas, { strokeStyle: color(name), lineWidth: devicePixelRatio });
  canvas.beginPath();
  for (const [x, low, high] of intervals) {
    canvas.moveTo(...position(plot, x, height(low)));
    canvas.lineTo(...position(plot, x, height(high)));
  }
  canvas.stroke();
  canvas.restore();
}
