// The time unit, and the percentiles and targets to report.

import { suffixOf, UNITS } from "../core/units.js";
import { choiceField, textField } from "./controls.js";

export function reportFields(bench) {
  const { report, time_unit: unit } = bench.state;
  const list = (name, options) =>
    textField(
      { pointer: `/report/${name}`, ...options },
      report[name],
      (values) => {
        report[name] = values;
        bench.refresh();
      },
      "list",
    );
  return [
    choiceField(
      {
        pointer: "/time_unit",
        label: "Time unit",
        hint: "Of plain numbers and of the results. Any box also takes its own unit, as in 250ms or 200/h.",
      },
      Object.entries(UNITS).map(([symbol, { name }]) => [symbol, name]),
      unit,
      (chosen) => bench.change({ time_unit: chosen, edited: true }),
    ),
    list("quantiles", { label: "Quantiles", hint: "0.99 gives the p99." }),
    list("tail_at", {
      label: "Target times",
      hint: "Gives the share of customers who take longer.",
      suffix: suffixOf("time", unit),
    }),
  ];
}
