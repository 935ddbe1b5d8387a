// The inputs that every question about a system shares: its kind, its fields, and how to answer.

import { toast } from "../core/dom.js";
import { percent } from "../core/format.js";
import { suffixOf, UNITS } from "../core/units.js";
import { choiceField, dropzone, section, textField } from "./controls.js";
import { Editor } from "./editor.js";
import { asModel } from "./model.js";

const METHODS = [
  ["auto", "Best available"],
  ["exact", "Exact only"],
  ["approximate", "Quick estimate"],
  ["simulate", "Simulation"],
];
const PRECISIONS = [0.05, 0.02, 0.01, 0.005, 0.002];

export function switchModel(bench, model, focusId) {
  const { changes, keepsRate, keepsTimes } = asModel(model, bench.state);
  bench.change(changes, focusId);
  const times = keepsTimes
    ? "Your service time is kept."
    : "This kind takes only the mean of your service time. The rest comes back with the next kind.";
  const rate = keepsRate ? "" : " The arrival rate is now one that this system can take.";
  toast(`${times}${rate} Back undoes the change.`);
}

export function systemSection(bench) {
  const { models, state } = bench;
  const kind = choiceField(
    { pointer: "/system/model", label: "Kind of system" },
    [...models].map(([name, { label }]) => [name, label]),
    state.system.model,
    (name) => switchModel(bench, models.get(name)),
  );
  return section(
    "System",
    kind,
    new Editor(bench).members(bench.shape, state.system, "/system"),
    dropzone(
      "choose-timings",
      "Use your own timings",
      "Drop or choose a CSV, a load test's results, a log or a histogram",
      () => bench.chooseFile("timings"),
    ),
  );
}

export function reportSection(bench) {
  const { state } = bench;
  const { report, time_unit: unit, precision } = state;
  const list = (name, options) =>
    textField(
      { pointer: `/report/${name}`, ...options },
      report[name],
      (values) => {
        report[name] = values;
        bench.asked();
      },
      "list",
    );
  const precisions = [...new Set([...PRECISIONS, precision ?? []].flat())];
  return section(
    "Report",
    list("quantiles", { label: "Percentiles to show", hint: "0.99 gives the p99." }),
    list("tail_at", {
      label: "Target times",
      hint: "Shows the share who take longer than each of these.",
      suffix: suffixOf("time", unit),
    }),
    choiceField(
      {
        pointer: "/method",
        label: "Method",
        hint: "The best is exact where it can be, and simulates the rest.",
      },
      METHODS,
      state.method,
      (method) => bench.change({ method }),
    ),
    choiceField(
      {
        pointer: "/precision",
        label: "Precision",
        hint: "With one chosen, a simulation may run for a minute to reach it.",
      },
      [["", "Default"], ...precisions.map((share) => [share, `Within ${percent(share)}`])],
      precision ?? "",
      (chosen) => bench.change({ precision: Number(chosen) || null }),
    ),
    choiceField(
      {
        pointer: "/time_unit",
        label: "Time unit",
        hint: "Of numbers that you type with no unit. Any box also takes its own, as in 250ms or 200/h.",
      },
      Object.entries(UNITS).map(([symbol, { name }]) => [symbol, name]),
      unit,
      (chosen) => bench.change({ time_unit: chosen, edited: true }),
    ),
  );
}
