// The controls that a sweep and a search share: the fields to vary, and measures to pick.

import { element } from "../core/dom.js";
import { asTyped, roughly, suffixOf, unitsOf } from "../core/units.js";
import { declarationOf, measureNamed } from "../core/words.js";
import { addButton, choiceField, field, pointerTo, removeButton, textField } from "./controls.js";
import { numericFields, pathName } from "./schema.js";

const MOST_VARIED = 3;
const PARTS = ["p50", "p90", "p95", "p99", "p99.9", "tail"];
const OF_STATIONS = ["utilization", "mean_wait", "time_share"];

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

export function clause(pointer, title, rows, adder) {
  return element(
    "div",
    { class: "clause" },
    field({ pointer, label: title }),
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
    const range = vary[path].values
      ? box("values", "Values", null, "list")
      : [box("from", "From"), box("to", "To"), box("step", "Step", stepPlaceholder(whole))];
    const remove = () => {
      delete vary[path];
      reshape();
    };
    return row([choice, range], variableName(bench, path).toLowerCase(), paths.length > 1 && remove);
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

const needsTime = (name) => name === "service_level" || name.endsWith(".tail");

export function measureChoices({ model, state }) {
  const ofWhole = (name) => !model.of_stations_only.includes(name);
  const distributions = model.distributions.filter((name) => ofWhole(name) && declarationOf(name).main);
  const parts = distributions.flatMap((name) => PARTS.map((part) => `${name}.${part}`));
  const ofStations = Object.keys(state.system.stations ?? {}).flatMap((station) =>
    OF_STATIONS.filter((name) => !ofWhole(name)).map((name) => `stations.${station}.${name}`),
  );
  const level = model.service_level ? ["service_level"] : [];
  return [...model.measures.filter(ofWhole), ...level, ...parts, ...ofStations];
}

/** The field to vary at first: the load, or else the model's first number. */
export function firstVariable(bench) {
  const all = [...variables(bench)];
  return all.find(([path]) => path === "arrival_rate") ?? all[0] ?? [];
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
  const usualTime = at ?? bench.state.report.tail_at[0] ?? 1;
  const choice = choiceField({ pointer, id, label: "Measure" }, labelled, base, (other) =>
    onName(needsTime(other) ? `${other}@${usualTime}` : other, true),
  );
  const timing = {
    pointer: null,
    id: `${id}:at`,
    label: "At",
    suffix: declarationOf(base.split(".")[0]).dimension === "count" ? "" : suffixOf("time", unit),
  };
  return [choice, needsTime(base) && textField(timing, at, (time) => onName(`${base}@${time ?? ""}`, false))];
}
