// The controls that a sweep and a search share: the fields to vary, and measures to pick.

import { element } from "../core/dom.js";
import { uncapitalized } from "../core/format.js";
import { asTyped, roughly, suffixOf, unitsOf } from "../core/units.js";
import { declarationOf, lookUp, measureNamed } from "../core/words.js";
import { addButton, choiceField, field, iconButton, pointerTo, removeButton, textField } from "./controls.js";
import { numericFields, pathName } from "./schema.js";
import { usualTime } from "./traffic.js";

const MOST_VARIED = 3;
const PARTS = ["p50", "p90", "p95", "p99", "p99.9", "tail"];
const OF_PARTS = {
  stations: [
    "utilization",
    "mean_wait",
    "wait.p99",
    "mean_sojourn",
    "sojourn.p99",
    "prob_blocking",
    "time_share",
  ],
  classes: [
    "sojourn.p99",
    "mean_sojourn",
    "wait.p99",
    "mean_wait",
    "service_level",
    "prob_blocking",
    "prob_abandon",
    "prob_failure",
    "throughput",
  ],
};
/** The measures and distributions that only some systems have, by the fields of which any one brings them. */
const BROUGHT_BY = {
  prob_blocking: ["capacity", "max_queue"],
  prob_abandon: ["patience"],
  mean_batch_size: ["batching"],
  mean_servers: ["scaling"],
  mean_attempts: ["retry"],
  goodput: ["retry"],
  response: ["retry"],
  prob_failure: ["retry", "stations"],
};

export const variables = (bench) => numericFields(bench.shape, bench.state.system);
const variableName = (bench, path) => pathName(bench.shape, bench.state.system, path);

/** The label and dimension of a varied field or a measure. */
export function named(bench, name) {
  const variable = variables(bench).get(name);
  return variable
    ? { ...variable, label: variableName(bench, name) }
    : measureNamed(name, bench.state.time_unit);
}

export function suggestRange({ value, whole, dimension }, state) {
  const size = roughly(value, state.time_unit) || (whole ? 10 : 1);
  const times = (factor) => asTyped(size * factor, dimension, unitsOf(state), 2);
  if (!whole) return { from: times(0.1), to: times(1.5) };
  return { from: Math.max(1, Math.floor(size / 2)), to: Math.max(8, Math.ceil(size * 1.5)) };
}

/** Replaces a key in place, and keeps the order. */
export function rename(object, from, to, value = object[from]) {
  for (const [key, old] of Object.entries(object)) {
    delete object[key];
    object[key === from ? to : key] = key === from ? value : old;
  }
}

export function clause(pointer, label, rows, adder, title) {
  return element(
    "div",
    { class: "clause" },
    field({ pointer, label, title }),
    rows,
    adder && element("div", { class: "offers" }, adder),
  );
}

export const row = (fields, what, onRemove) =>
  element("div", { class: "row" }, fields, onRemove && removeButton(what, onRemove));

/** A box for `object[key]`. */
export function amountField(bench, object, key, options, kind) {
  const onValue = (value) => {
    object[key] = value;
    bench.edited();
  };
  return textField(
    { ...options, suffix: suffixOf(options.dimension, bench.state.time_unit) },
    object[key],
    onValue,
    kind,
  );
}

export function varyClause(bench, vary, stepPlaceholder, onRename) {
  const fields = variables(bench);
  const paths = Object.keys(vary);
  const unused = [...fields.keys()].filter((path) => !paths.includes(path));
  const reshape = (path) =>
    bench.edited({ redraw: true, focusId: path ? pointerTo("/vary", path) : "vary:add" });

  const rows = paths.map((path) => {
    const pointer = pointerTo("/vary", path);
    const { dimension, whole } = fields.get(path) ?? {};
    const box = (key, label, placeholder, kind) =>
      amountField(
        bench,
        vary[path],
        key,
        { pointer: `${pointer}/${key}`, label, dimension, placeholder },
        kind,
      );
    const choices = [path, ...unused].map((name) => [name, variableName(bench, name)]);
    const choice = choiceField({ pointer, label: "Field" }, choices, path, (other) => {
      rename(vary, path, other, suggestRange(fields.get(other), bench.state));
      onRename?.(path, other);
      reshape(other);
    });
    const { values, from, to } = vary[path];
    const range = values
      ? box("values", "Values", null, "list")
      : [box("from", "From"), box("to", "To"), box("step", "Step", stepPlaceholder(whole))];
    const swap = iconButton("⇄", values ? "Give a range instead" : "List the values instead", () => {
      vary[path] = values
        ? { from: values[0], to: values.at(-1) }
        : { values: [from ?? [], to ?? []].flat() };
      reshape(path);
    });
    const remove = () => {
      delete vary[path];
      reshape();
    };
    return row([choice, range, swap], uncapitalized(variableName(bench, path)), paths.length > 1 && remove);
  });
  const add = () => {
    vary[unused[0]] = suggestRange(fields.get(unused[0]), bench.state);
    reshape(unused[0]);
  };
  return clause(
    "/vary",
    "Vary",
    rows,
    unused.length > 0 && paths.length < MOST_VARIED && addButton("Field to vary", "vary:add", add),
  );
}

const needsTime = (name) => /(^|\.)service_level$/.test(name) || name.endsWith(".tail");

export function measureChoices({ model, state }) {
  const { system } = state;
  const varied = Object.keys({ ...state.sweep?.vary, ...state.optimize?.vary });
  const head = (name) => name.split(".")[0];
  const offered = [
    ...model.measures,
    ...model.distributions,
    ...(model.service_level ? ["service_level"] : []),
  ];
  const isIn = (holders) => (name) =>
    offered.includes(head(name)) &&
    (lookUp(BROUGHT_BY, head(name))?.some(
      (option) =>
        holders.some((holder) => holder?.[option] != null) || varied.some((path) => path.endsWith(option)),
    ) ??
      true);
  const ofWhole = (name) => !model.of_stations_only.includes(head(name));
  const distributions = model.distributions.filter((name) => declarationOf(name).main);
  const names = [
    ...model.measures,
    "service_level",
    ...distributions.flatMap((name) => PARTS.map((part) => `${name}.${part}`)),
  ];
  const ofParts = Object.entries(OF_PARTS).flatMap(([group, usual]) =>
    Object.entries(system[group] ?? {}).flatMap(([key, part]) =>
      usual
        .filter((name) =>
          group === "stations" ? isIn([part])(name) : ofWhole(name) && isIn([system, part])(name),
        )
        .map((name) => `${group}.${key}.${name}`),
    ),
  );
  return [
    ...names.filter(ofWhole).filter(isIn([system, ...Object.values(system.classes ?? {})])),
    ...ofParts,
  ];
}

/** The field to vary at first: the load, or else the model's first number. */
export function firstVariable(bench) {
  const all = [...variables(bench)];
  const isLoad = ([path, { value }]) => /(^|\.)(arrival_rate|population)$/.test(path) && value != null;
  return all.find(isLoad) ?? all[0] ?? [];
}

/** Those of the `usual` measures that the model or its stations have, or else its first. */
export function usualMeasures(bench, ...usual) {
  const choices = measureChoices(bench);
  const offered = usual.flatMap((name) =>
    choices.includes(name) ? [name] : choices.filter((choice) => choice.endsWith(`.${name}`)).slice(0, 1),
  );
  return offered.length ? offered : choices.slice(0, 1);
}

/**
 * Picks a name such as `mean_wait` or `wait.tail@20` out of `choices`. `onName` is told the new name, and
 * whether the choice itself changed.
 */
export function measureFields(bench, { pointer, id = pointer, name, choices }, onName) {
  const [base, at] = name.split("@");
  const unit = bench.state.time_unit;
  const labelled = [...new Set([...choices, base])].map((choice) => [choice, named(bench, choice).label]);
  const time = at ?? bench.state.report.tail_at[0] ?? asTyped(usualTime(bench.state), "time", bench.units, 1);
  const choice = choiceField({ pointer, id, label: "Measure" }, labelled, base, (other) =>
    onName(needsTime(other) ? `${other}@${time}` : other, true),
  );
  const timing = {
    pointer: null,
    id: `${id}:at`,
    label: "At",
    suffix: declarationOf(base.split(".")[0]).dimension === "count" ? "" : suffixOf("time", unit),
  };
  return [
    choice,
    needsTime(base) && textField(timing, at, (typed) => onName(`${base}@${typed ?? ""}`, false)),
  ];
}
