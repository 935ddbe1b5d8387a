// The inputs of a staffing plan: the targets, and the forecast as a file or as intervals.

import { element, hint } from "../core/dom.js";
import { suffixOf } from "../core/units.js";
import { lawName } from "../core/words.js";
import { OF_ANY_FILE, OF_INTERVALS, readingFields } from "../files/reading.js";
import { choiceField, dropzone, field, flagField, removeButton, section, textField } from "./controls.js";
import { intervalsTable } from "./intervals.js";

const FORMULAS = [
  ["offered", "As missed"],
  ["excluding_short_abandons", "Missed unless quick"],
  ["answered", "Not at all"],
  ["short_abandons_count", "As met if quick"],
  ["virtual", "As if they stayed"],
];
const STARTS = [
  ["empty", "Empty"],
  ["steady", "Already running"],
];
const COLUMNS = [
  { name: "label", label: "Name", kind: "text" },
  { name: "duration", label: "Length" },
  { name: "volume", label: "Calls" },
  { name: "handle_time", label: "Handle time" },
];

export const isJustAMean = (law) => law?.type === "exponential" && "mean" in law;

export function targetsSection(bench) {
  const { request } = bench.state.staff;
  request.service_level ??= {};
  const level = request.service_level;
  const time = { suffix: suffixOf("time", request.time_unit) };
  const setter = (object, name) => (value) => {
    object[name] = value;
    bench.edited();
  };
  const box = (name, label, text, kind, more) =>
    textField(
      { pointer: `/${name}`, label, hint: text, placeholder: "none", ...more },
      request[name],
      setter(request, name),
      kind,
    );
  const reshaping = (name) => (value) => {
    request[name] = value;
    bench.reshape();
  };
  const about = {
    pointer: "/patience",
    label: "Mean patience",
    hint: "How long a caller waits before hanging up. Leave it empty if nobody does.",
  };
  const patience =
    request.patience && !isJustAMean(request.patience)
      ? field(
          { ...about, actions: removeButton("patience", () => reshaping("patience")()) },
          element("output", {}, lawName(request.patience.type)),
        )
      : textField({ ...about, ...time, placeholder: "for ever" }, request.patience?.mean, (mean) => {
          request.patience = mean === undefined ? undefined : { type: "exponential", mean };
          bench.edited();
          for (const node of impatient) node.hidden = !request.patience;
        });
  const impatient = [
    box("max_abandon", "Most who give up", null, "percent"),
    choiceField(
      {
        pointer: "/service_level/formula",
        label: "Hang-ups count",
        hint: "In the service level. Quick means within the time to answer.",
      },
      FORMULAS,
      level.formula ?? "offered",
      setter(level, "formula"),
    ),
  ];
  for (const node of impatient) node.hidden = !request.patience;
  return section(
    "Targets",
    textField(
      { pointer: "/service_level/min", label: "Answer this share" },
      level.min,
      setter(level, "min"),
      "percent",
    ),
    textField(
      {
        pointer: "/service_level/at",
        label: "Within",
        hint: "The service level that each interval must reach.",
        ...time,
      },
      level.at,
      setter(level, "at"),
    ),
    box(
      "shrinkage",
      "Shrinkage",
      "The share of paid time that goes to breaks, training and leave.",
      "percent",
    ),
    box(
      "max_occupancy",
      "Highest occupancy",
      "The most of their time that agents may spend on calls.",
      "percent",
    ),
    box("max_mean_wait", "Longest mean wait", null, "number", time),
    patience,
    impatient,
    flagField(
      {
        pointer: "/carry_over",
        label: "Carry backlog over",
        hint: "Allows for the calls that a busy interval hands to the next. It takes some seconds.",
      },
      request.carry_over,
      reshaping("carry_over"),
    ),
    request.carry_over &&
      choiceField(
        { pointer: "/start", label: "The day starts" },
        STARTS,
        request.start ?? "empty",
        setter(request, "start"),
      ),
  );
}

export const forecastChooser = (bench) =>
  dropzone(
    "choose-forecast",
    "Use your own forecast",
    "Drop or choose a CSV or a workbook with times, call volumes and handle times",
    () => bench.chooseFile("forecast"),
  );

export function forecastSection(bench) {
  const { request, file } = bench.state.staff;
  if (!file) return section("Forecast", intervalsTable(bench, request.intervals, COLUMNS));
  const set = (name, value) => {
    file.options[name] = value;
    bench.edited();
  };
  const isOpen = Object.values(file.options).some(Boolean) || document.getElementById("reading")?.open;
  return section(
    "Forecast",
    element("p", { class: "file" }, file.name),
    element(
      "details",
      { id: "reading", open: isOpen },
      element("summary", {}, "How to read it"),
      hint(
        "Give a column by its name or its position, or “none” to do without it. The interval length and the handle time may also be times, such as 30min.",
      ),
      readingFields("reading", [...OF_INTERVALS, ...OF_ANY_FILE], file.options, set),
    ),
  );
}
