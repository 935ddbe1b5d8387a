// The inputs of a timeline: its intervals, how it starts, and what to measure.

import { element, hint } from "../core/dom.js";
import { asTyped, suffixOf, UNITS } from "../core/units.js";
import { choiceField, dropzone, section, textField } from "./controls.js";
import { Editor } from "./editor.js";
import { intervalsTable } from "./intervals.js";
import { totalRate, typedRate, usualTime } from "./traffic.js";

const SPIKE = 1.5;
/** In service times: long enough for a queue to build up, and short enough to simulate often. */
const USUAL_LENGTH = 100;
const ROUND_LENGTHS = [0.001, 0.01, 0.1, 1, 5, 10, 30, 60, 120, 300, 600, 1800, 3600];
const CHANGEABLE = ["service", "capacity", "max_queue", "patience", "burst"];
/** An interval can change these only if the system has them. */
const CHANGEABLE_IF_ANY = ["scaling", "retry"];
const STARTS = [
  ["empty", "Empty"],
  ["steady", "Already running"],
  ["backlog", "With a backlog"],
  ["periodic", "As the last ends"],
];

/** At first, the system meets a spike, and gets time to recover. */
export function timelineOf({ state }) {
  const seconds = USUAL_LENGTH * usualTime(state) * UNITS[state.time_unit].seconds;
  const length = asTyped(ROUND_LENGTHS.find((one) => one >= seconds) ?? seconds, "time", { time: "s" }, 2);
  state.timeline ??= {
    intervals: [
      { label: "before", duration: length },
      { label: "spike", duration: length, arrival_rate: typedRate(SPIKE * totalRate(state) || 1, state) },
      { label: "after", duration: length },
      { label: "later", duration: length },
    ],
  };
  return state.timeline;
}

/** The wait that counts as in time if the user gives none: about one service. */
export const usualTarget = ({ state, units }) => asTyped(usualTime(state), "time", units, 1);

export function intervalsSection(bench) {
  const timeline = timelineOf(bench);
  const { system, time_unit: unit } = bench.state;
  const columns = [
    { name: "label", label: "Name", kind: "text" },
    { name: "duration", label: "Length" },
    { name: "arrival_rate", label: "Arrivals", placeholder: "same" },
    { name: "servers", label: "Servers", placeholder: "same" },
  ];
  const given = (name) => system[name] || timeline.intervals.some((interval) => interval[name]);
  const names = [...CHANGEABLE, ...CHANGEABLE_IF_ANY.filter(given)];
  const draw = (interval, pointer) => {
    const only = [
      ...names,
      ...Object.keys(interval).filter((name) => !columns.some((one) => one.name === name)),
    ];
    return new Editor(bench).members(bench.shape, interval, pointer, { only, compact: true });
  };
  const onRemove = (index) => {
    if (timeline.drain_from > index || timeline.drain_from === timeline.intervals.length)
      timeline.drain_from--;
  };
  return section(
    "Intervals",
    hint(`“Same” takes the system's value, below. A number with no unit is in ${UNITS[unit].name}.`),
    intervalsTable(bench, timeline.intervals, columns, {
      more: { names: [...names, "classes", "interarrival"], draw },
      onRemove,
    }),
    dropzone(
      "choose-rates",
      "Use your own load",
      "Drop or choose a CSV or a workbook of rates over time",
      () => bench.chooseFile("rates"),
    ),
  );
}

export function timelineQuestion(bench) {
  const timeline = timelineOf(bench);
  const { state } = bench;
  const { start = "empty", intervals } = timeline;
  const setter = (object, name, redraw) => (value) => {
    object[name] = value;
    bench.edited({ redraw });
  };
  const hasBacklog = typeof start === "object";
  const setStart = (chosen) =>
    setter(timeline, "start", true)(chosen === "backlog" ? { in_system: 100 } : chosen);
  const setTarget = (time) => {
    state.report.tail_at.splice(0, 1, ...(time === undefined ? [] : [time]));
    bench.drawInputs();
    bench.asked();
  };
  const target = {
    pointer: null,
    id: "target-wait",
    label: "Target for the wait",
    placeholder: usualTarget(bench),
    suffix: suffixOf("time", state.time_unit),
  };
  const places = intervals.map(({ label }, index) => [index, label ?? `Interval ${index + 1}`]);
  return element(
    "div",
    { class: "card row" },
    choiceField({ pointer: "/start", label: "It starts" }, STARTS, hasBacklog ? "backlog" : start, setStart),
    hasBacklog &&
      textField(
        { pointer: "/start/in_system", label: "Backlog" },
        start.in_system,
        setter(start, "in_system"),
      ),
    textField(target, state.report.tail_at[0], setTarget),
    textField(
      { pointer: "/drain_to", label: "Drained when down to", placeholder: "not timed" },
      timeline.drain_to,
      setter(timeline, "drain_to", true),
    ),
    timeline.drain_to != null &&
      choiceField(
        { pointer: "/drain_from", label: "Counted from" },
        places,
        timeline.drain_from ?? 0,
        (index) => setter(timeline, "drain_from")(Number(index)),
      ),
  );
}
