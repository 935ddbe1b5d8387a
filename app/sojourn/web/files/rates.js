// A file of rates over time becomes the intervals of a timeline.

import { button, toast } from "../core/dom.js";
import { duration, number, quantity } from "../core/format.js";
import { asTyped } from "../core/units.js";
import { asModel } from "../form/model.js";
import { isPool } from "../form/schema.js";
import { figures } from "../views/figures.js";
import { warningsNotice } from "../views/notes.js";
import { aboutFile } from "../views/wording.js";
import { closeReview, reviewFile } from "./dialog.js";
import { OF_ANY_FILE, OF_INTERVALS } from "./reading.js";

// The service lists what it read beside an answer. A pool with no queue makes that answer cost next to nothing.
const ONLY_READ = JSON.stringify({
  system: { servers: 1, max_queue: 0, service: { type: "exponential", mean: 1 } },
  curve_points: 0,
  report: { distributions: [] },
});
const USUAL = ["time", "rate", "volume"];

function review({ source, warnings }, file, bench) {
  const read = source.intervals;
  const peak = read.reduce((most, { arrival_rate }) => Math.max(most, arrival_rate), 0);
  const units = { time: "s", rate: peak >= 1 ? "s" : "h" };
  const time = (seconds) => asTyped(seconds, "time", units, 6);
  const intervals = read.map(({ duration: length, arrival_rate, service, ...rest }) => ({
    ...rest,
    duration: time(length),
    arrival_rate: asTyped(arrival_rate, "rate", units, 6),
    ...(service && { service: { ...service, mean: time(service.mean) } }),
  }));
  const use = () => {
    const pool = isPool(bench.model)
      ? {}
      : asModel([...bench.models.values()].find(isPool), bench.state).changes;
    closeReview();
    bench.change({ ...pool, view: "timeline", timeline: { intervals }, edited: true });
    toast(`The intervals now come from ${file.name}.`);
  };
  const replaces = (name, what) =>
    read.some((one) => name in one) && `The file's ${what} take the place of the system's.`;
  return {
    findings: [
      figures([
        { label: "Intervals", value: number(read.length) },
        {
          label: "Length",
          value: duration(
            read.reduce((sum, one) => sum + one.duration, 0),
            "s",
            3,
          ),
        },
        { label: "Highest rate", value: quantity(peak, "rate", units, 3) },
      ]),
      warningsNotice([
        replaces("servers", "servers"),
        replaces("service", "handle times"),
        ...warnings.map(({ detail }) => aboutFile(detail)),
      ]),
    ],
    uses: button("Use as the timeline", use, { id: "file-use", class: "primary" }),
  };
}

export function openRates(file, bench, others) {
  reviewFile(file, {
    title: "Load",
    operation: "timeline",
    fixed: { members: ONLY_READ },
    usual: USUAL,
    rare: [...OF_INTERVALS.filter((name) => !USUAL.includes(name)), ...OF_ANY_FILE],
    found: ({ source }) => source.columns,
    review: (reply) => review(reply, file, bench),
    others,
  });
}
