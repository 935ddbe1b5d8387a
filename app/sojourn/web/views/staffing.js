// The agents that each interval of a forecast needs.

import { clockTicks, stepsOver, tracks } from "../charts/tracks.js";
import { byId, card, hint, switchedCard, table } from "../core/dom.js";
import { number, percent, quantity } from "../core/format.js";
import { staffingFor } from "../core/state.js";
import { conversion } from "../core/units.js";
import { bytesOf } from "../files/forecast.js";
import { READING_OPTIONS } from "../files/reading.js";
import { forecastChooser, forecastSection, isJustAMean, targetsSection } from "../form/staffing.js";
import { figures, summaryOf, withAside } from "./figures.js";
import { methodOf, notes } from "./notes.js";
import { FIRST_FORECAST } from "./story.js";
import { aboutFile } from "./wording.js";

const MOST_ROWS = 400;
/** What was found in a file and is most likely right. Any other warning needs attention. */
const MILD = ["handle_time_summed", "rows_filtered", "column_unused", "queues_apart"];
/** Where the form has the targets that a file's query names differently. */
const PLACES = { level: "/service_level/min", at: "/service_level/at", formula: "/service_level/formula" };

let chosenQueue;

function staffingOf({ state, scenarios }) {
  state.staff ??= staffingFor(FIRST_FORECAST, scenarios.get(FIRST_FORECAST).request);
  return state.staff;
}

const withoutEmpty = (object) =>
  Object.fromEntries(Object.entries(object).filter(([, value]) => value || value === 0));

function call(bench) {
  const { request, file } = staffingOf(bench);
  const { service_level = {}, max_abandon, start, carry_over, patience, ...rest } = request;
  // What the form hides must not be sent.
  const level = withoutEmpty({ ...service_level, formula: patience && service_level.formula });
  const targets = withoutEmpty({
    ...rest,
    patience,
    max_abandon: patience && max_abandon,
    carry_over,
    start: carry_over && start,
  });
  if (!file) return { body: { ...targets, ...(Object.keys(level).length && { service_level: level }) } };

  const { time_unit: unit, ...options } = targets;
  const time = (given) => (typeof given === "number" ? `${given}${unit}` : given);
  const query = withoutEmpty({
    ...options,
    level: level.min,
    at: time(level.at),
    formula: level.formula,
    max_mean_wait: time(options.max_mean_wait),
    patience: isJustAMean(patience) ? time(patience.mean) : JSON.stringify(patience),
    ...file.options,
  });
  return { file: file.name, query };
}

function placeOf(pointer, { state }) {
  const name = pointer.slice(1);
  if (!state.staff.file) return pointer;
  return Object.hasOwn(PLACES, name)
    ? PLACES[name]
    : Object.hasOwn(READING_OPTIONS, name)
      ? `/reading/${name}`
      : pointer;
}

const levelOf = (plan) => plan?.service_level?.[0]?.p;

function chartOf(intervals, { target, goal, units }) {
  const spans = intervals.map(({ label }, index) => ({
    from: index,
    to: index + 1,
    label: label ?? String(index + 1),
  }));
  const steps = (name, color, read, style) =>
    stepsOver(spans, name, color, (index) => read(intervals[index]), style);
  const hasShrinkage = intervals.some(({ staff, agents }) => staff !== agents);
  const dashed = { dashed: true };
  const panels = [
    {
      title: "People",
      tall: true,
      series: [
        steps("Workload", "muted", ({ load }) => load, { kind: "columns" }),
        steps("Agents on the phones", "series-1", ({ agents }) => agents),
        hasShrinkage && steps("Staff to schedule", "series-3", ({ staff }) => staff),
        steps("Agents without carry-over", "series-2", ({ plain }) => plain?.agents, dashed),
      ].filter(Boolean),
    },
    {
      title: "Calls",
      series: [steps("In each interval", "series-1", ({ volume }) => volume, { kind: "columns" })],
    },
    target && {
      title: "Service level",
      dimension: "share",
      series: [
        steps(`Answered within ${target}`, "series-4", (one) => (one.volume ? levelOf(one) : null)),
        steps("Without carry-over", "series-2", (one) => (one.volume ? levelOf(one.plain) : null), dashed),
        steps("Target", "muted", () => goal, dashed),
      ],
    },
  ];
  const ticks = clockTicks(spans) ?? spans.map(({ from, label }) => [from + 0.5, label]);
  const format = (at) => spans[Math.min(Math.floor(at), spans.length - 1)]?.label;
  return [
    tracks(panels, { spans, ticks, format }, units),
    hint(
      "The workload is the agents that the calls would keep busy without a pause. Those above it keep the waits short.",
    ),
  ];
}

/** Minutes and seconds, as phone systems report a handle time. */
function asClock(seconds) {
  const whole = Math.round(seconds);
  return whole ? `${Math.floor(whole / 60)}:${String(whole % 60).padStart(2, "0")}` : "–";
}

function tableCard({ intervals, queues, plain }, { target, units, isImpatient }) {
  const time = (value) => quantity(value, "time", units, 3);
  const share = (value) => quantity(value, "share", units, 3);
  const columns = [
    queues && ["Queue", (one) => one.queue],
    ["Calls", (one) => number(one.volume)],
    ["Handle time", (one) => asClock(one.handle_time * conversion("time", units.time, "s"))],
    ["Agents", (one) => number(one.agents)],
    ["Staff", (one) => number(one.staff)],
    target && [`Within ${target}`, (one) => share(levelOf(one))],
    ["Occupancy", (one) => share(one.measures.utilization)],
    [
      "Mean wait",
      (one) => (one.volume && one.measures.mean_wait === null ? "no end" : time(one.measures.mean_wait)),
    ],
    isImpatient && ["Give up", (one) => share(one.measures.prob_abandon)],
    plain && [
      "Agents without carry-over",
      (one) => withAside(number(one.plain?.agents), target && `reach ${share(levelOf(one.plain))}`),
    ],
  ].filter(Boolean);
  const rows = intervals
    .slice(0, MOST_ROWS)
    .map((one, index) => [
      withAside(one.label ?? String(index + 1), !one.meets_targets && "misses a target"),
      ...columns.map(([, cell]) => cell(one)),
    ]);
  return card(
    "The plan",
    table("The plan", ["Interval", ...columns.map(([head]) => head)], rows),
    hint(
      "Agents are on the phones. Staff are those to schedule, after shrinkage.",
      intervals.length > MOST_ROWS &&
        ` The first ${MOST_ROWS} of ${number(intervals.length)} intervals are shown. The CSV has all.`,
    ),
  );
}

function headline(reply, { target, units, isImpatient }) {
  const { totals, measures, plain, queues } = reply;
  const hours = (time) => number(time * conversion("time", units.time, "h"));
  const without = (text) => plain && `without carry-over: ${text}`;
  return [
    {
      label: queues ? "Most staff in one queue" : "Most staff at once",
      value: number(totals.peak_staff),
      asides: [`${number(totals.peak_agents)} on the phones`],
    },
    {
      label: "Staff hours",
      value: hours(totals.staff_time),
      asides: [`${hours(totals.agent_time)} on the phones`, without(plain && hours(plain.totals.staff_time))],
    },
    target && {
      label: `Answered within ${target}`,
      value: quantity(levelOf(reply), "share", units, 3),
      asides: [
        `of ${number(totals.volume)} calls`,
        without(plain && `${number(plain.totals.intervals_missed)} intervals miss`),
      ],
    },
    {
      label: "Occupancy",
      value: quantity(measures.utilization, "share", units, 3),
      asides: [isImpatient && `${percent(measures.prob_abandon ?? 0)} of callers give up`],
    },
  ].filter(Boolean);
}

function csv({ intervals, queues, plain, time_unit }) {
  const own = [
    "label",
    ...(queues ? ["queue"] : []),
    "duration",
    "volume",
    "handle_time",
    "load",
    "fractional_agents",
    "agents",
    "staff",
  ];
  const measures = Object.keys(intervals[0].measures);
  const head = [
    ...own,
    "service_level",
    ...measures,
    "meets_targets",
    ...(plain ? ["plain.agents", "plain.staff", "plain.service_level"] : []),
    "time_unit",
  ];
  const row = (one) => [
    ...own.map((name) => one[name]),
    levelOf(one),
    ...measures.map((name) => one.measures[name]),
    one.meets_targets,
    ...(plain ? [one.plain?.agents, one.plain?.staff, levelOf(one.plain)] : []),
    time_unit,
  ];
  return [head, ...intervals.map(row)];
}

function whatWasRead({ columns, sheet }) {
  const taken = Object.entries(columns).map(([name, column]) => `“${column}” for ${name.replace("_", " ")}`);
  return `Read${sheet ? ` from the sheet “${sheet}”` : ""}: ${taken.join(", ")}`;
}

async function run(bench, work, show) {
  const { file, request } = structuredClone(staffingOf(bench));
  const { body, query } = call(bench);
  const reply = await work[request.carry_over ? "job" : "ask"](
    "Staffing",
    "staff",
    body ?? bytesOf(file),
    query,
  );
  const units = { time: reply.time_unit };
  const within = reply.service_level?.[0]?.value;
  const about = {
    units,
    target: within !== undefined && quantity(within, "time", units),
    goal: request.service_level?.min,
    isImpatient: Boolean(request.patience),
  };
  const items = headline(reply, about);
  const isMild = ({ code, detail }) =>
    MILD.includes(code) || (code === "rows_skipped" && detail.endsWith("a total."));
  const warnings = reply.warnings.map((warning) => ({
    text: aboutFile(warning.detail),
    isMild: isMild(warning),
  }));
  const queues = reply.queues ? Object.keys(reply.queues) : [undefined];
  const chart = (queue) => {
    chosenQueue = queue;
    return chartOf(
      reply.intervals.filter((one) => !reply.queues || (one.queue ?? "") === queue),
      about,
    );
  };
  for (const [name, column] of Object.entries(reply.source?.columns ?? {}))
    byId(`reading-${name}`)?.setAttribute("placeholder", column);
  show({
    nodes: [
      figures(items),
      notes(warnings, reply.source ? whatWasRead(reply.source) : "Exact, for calls that arrive at random", [
        methodOf(reply),
      ]),
      switchedCard(
        "Through the day",
        queues.map((queue) => [queue, queue]),
        chosenQueue,
        chart,
      ),
      tableCard(reply, about),
    ],
    summary: summaryOf(items),
    csv: () => csv(reply),
  });
}

export const staff = {
  title: "Staffing",
  prepare: staffingOf,
  inputs: (bench) => [forecastChooser(bench), targetsSection(bench), forecastSection(bench)],
  question: () => null,
  placeOf,
  call,
  run,
};
