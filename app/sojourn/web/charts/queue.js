// The distribution of the number present.

import { hint } from "../core/dom.js";
import { number, percent, percentTick } from "../core/format.js";
import { chart } from "./plot.js";

const UNSEEN = 5e-4;
const WORTH_A_NOTE = 0.005;
const MOST_BARS = 90;
const MOST_DOTS = 45;

/** The first and last counts that hold a visible share. */
function extent(pmf) {
  const least = UNSEEN * pmf.reduce((most, share) => Math.max(most, share));
  const isVisible = (share) => share >= least;
  return [pmf.findIndex(isVisible), pmf.findLastIndex(isVisible)];
}

export function queueChart(runs) {
  const having = runs.filter(({ reply }) => reply.distributions.in_system?.pmf?.length);
  const extents = having.map(({ reply }) => extent(reply.distributions.in_system.pmf));
  const last = Math.max(4, ...extents.map(([, end]) => end));
  const start = Math.min(...extents.map(([begin]) => begin));
  const first = start > last / 4 ? start : 0;
  const size = last - first + 1;
  const pointsOf = (pmf) => pmf.slice(first, last + 1).map((share, at) => [first + at, share]);

  const series = having.flatMap(({ name, color, role, reply }, index) => {
    const { pmf, pmf_by_speed: speeds } = reply.distributions.in_system;
    const kind = size <= MOST_BARS ? "bars" : "area";
    const points = pointsOf(pmf);
    if (index > 0 && role === "baseline") return { name, color, kind: "dashed", points };
    if (index > 0) {
      const every = Math.ceil(size / MOST_DOTS);
      return { name, color, kind: "dots", size: 5, points: points.filter((_, at) => at % every === 0) };
    }
    if (!speeds) return { name, color, kind, points };
    // The slow part is drawn over the whole, so what stays in sight of the whole is the fast part.
    return [
      { name: "Fast", color: "series-3", kind, points, values: speeds.fast.slice(first, last + 1) },
      { name: "Slow", color, kind, points: pointsOf(speeds.slow) },
    ];
  });
  const highest = series
    .flatMap(({ points }) => points)
    .reduce((most, [, share]) => Math.max(most, share), 0);
  const margin = size <= MOST_BARS ? 0.6 : size / 100;
  const { mean, pmf } = having[0].reply.distributions.in_system;
  const beyond = pmf.slice(0, last + 1).reduce((rest, share) => rest - share, 1);
  const note = `For ${percent(beyond)} of the time, more than ${number(last)} are present.`;
  const figure = chart(`Number present: the share of time at each count. The mean is ${number(mean)}.`, {
    series,
    x: {
      label: "Number waiting or in service",
      whole: true,
      range: [first - margin, last + margin],
      format: (at) => `${number(at)} present`,
    },
    y: { label: "Share of time", range: [0, 1.05 * highest || 1], tick: percentTick, format: percent },
  });
  return [figure, beyond > WORTH_A_NOTE && hint(note)];
}
