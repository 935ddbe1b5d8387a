// The options that say how to read a file, as the controls of a form.

import { element } from "../core/dom.js";
import { UNITS } from "../core/units.js";
import { choiceField, field, flagField } from "../form/controls.js";

const UNIT_CHOICES = Object.entries(UNITS).map(([symbol, { name }]) => [symbol, name]);

/** By the name of the service's query parameter. One with no `choices` is a box, unless it `isFlag`. */
export const READING_OPTIONS = {
  unit: { label: "Unit of its numbers", choices: UNIT_CHOICES, unset: "As the file says" },
  column: { label: "Column" },
  end: { label: "Column of end times" },
  weight: { label: "Column of counts" },
  metric: { label: "Metric" },
  time: { label: "Column of start times" },
  date: { label: "Column of dates" },
  duration: { label: "Interval length" },
  volume: { label: "Column of volumes" },
  rate: { label: "Column of rates" },
  handle_time: { label: "Handle time" },
  total_time: { label: "Column of total times" },
  handled: { label: "Column of those handled" },
  queue: { label: "Column of queues" },
  agents: { label: "Column of agents" },
  combine: { label: "Combine the queues", isFlag: true },
  labels: { label: "Only rows with", unset: "name=value" },
  sheet: { label: "Sheet" },
  decimal: {
    label: "Decimal mark",
    choices: [
      ["point", "Point"],
      ["comma", "Comma"],
    ],
  },
  delimiter: { label: "Delimiter" },
  date_order: {
    label: "Dates",
    choices: [
      ["dmy", "Day first"],
      ["mdy", "Month first"],
    ],
  },
  encoding: { label: "Code page" },
  skip_invalid: { label: "Skip invalid rows", isFlag: true },
};

export const OF_ANY_FILE = [
  "labels",
  "sheet",
  "decimal",
  "delimiter",
  "date_order",
  "encoding",
  "skip_invalid",
];
export const OF_INTERVALS = [
  "time",
  "date",
  "end",
  "duration",
  "volume",
  "rate",
  "handle_time",
  "total_time",
  "handled",
  "queue",
  "combine",
  "agents",
  "unit",
];

/** Controls for some `names` among the `options`. `found` holds what the service took for those left empty. */
export function readingFields(prefix, names, options, onSet, found = {}) {
  return names.map((name) => {
    const { label, choices, isFlag, unset = "Detect" } = READING_OPTIONS[name];
    const about = { id: `${prefix}-${name}`, pointer: `/${prefix}/${name}`, label };
    const set = (value) => onSet(name, value);
    if (choices) return choiceField(about, [["", unset], ...choices], options[name] ?? "", set);
    if (isFlag) return flagField(about, options[name], set);
    const oninput = ({ target }) => set(target.value.trim());
    return field(
      about,
      element("input", {
        value: options[name],
        placeholder: found[name] ?? unset,
        autocomplete: "off",
        oninput,
      }),
    );
  });
}
