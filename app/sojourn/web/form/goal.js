// The controls of a search: what to make small or large, and the constraints.

import { select } from "../core/dom.js";
import { quantity } from "../core/format.js";
import { addButton, pointerTo, textField } from "./controls.js";
import {
  amountField,
  clause,
  measureChoices,
  measureFields,
  named,
  rename,
  row,
  usualMeasures,
} from "./study.js";

const DIRECTIONS = [
  ["minimize", "Minimise"],
  ["maximize", "Maximise"],
];

export const weightsOf = (search) => search.maximize ?? search.minimize;

/** The objective's label, dimension and format. A lone term with a weight of 1 is that measure itself. */
export function objectiveOf(bench, search) {
  const [[name, weight], ...others] = Object.entries(weightsOf(search));
  const { label, dimension } = weight === 1 && !others.length ? named(bench, name) : { label: "Objective" };
  return { label, dimension, format: (value, digits = 6) => quantity(value, dimension, bench.units, digits) };
}

const choicesFor = (bench, search) => [...Object.keys(search.vary), ...measureChoices(bench)];

export function objectiveClause(bench, search) {
  const direction = search.maximize ? "maximize" : "minimize";
  const weights = weightsOf(search);
  const names = Object.keys(weights);
  const unused = choicesFor(bench, search).filter((name) => !names.includes(name));
  const reshape = (focusId) => bench.edited({ redraw: true, focusId });

  const rows = names.map((name, index) => {
    const options = { pointer: pointerTo(`/${direction}`, name), id: `term-${index}`, name, choices: unused };
    const fields = measureFields(bench, options, (other, redraw) => {
      if (!(other in weights)) {
        rename(weights, name, other);
        name = other;
      }
      bench.edited({ redraw });
    });
    const weight = textField({ id: `weight-${index}`, label: "Weight" }, weights[name], (value) => {
      // An empty box must not drop the term from the request.
      weights[name] = value ?? "";
      bench.edited();
    });
    const remove = () => {
      delete weights[name];
      reshape("term:add");
    };
    return row([fields, weight], named(bench, name).label.toLowerCase(), names.length > 1 && remove);
  });
  const turn = (other) => {
    delete search[direction];
    search[other] = weights;
    reshape();
  };
  const add = () => {
    weights[unused[0]] = 1;
    reshape(`term-${names.length}`);
  };
  const title = select(DIRECTIONS, direction, turn, { id: "direction", "aria-label": "Direction" });
  return clause(`/${direction}`, "Objective", rows, addButton("Term", "term:add", add), title);
}

export function constraintsClause(bench, search) {
  const constraints = search.subject_to;
  const reshape = (focusId) => bench.edited({ redraw: true, focusId });
  const rows = constraints.map((constraint, index) => {
    const pointer = `/subject_to/${index}`;
    const { label, dimension } = named(bench, constraint.measure);
    const options = { pointer, name: constraint.measure, choices: choicesFor(bench, search) };
    const fields = measureFields(bench, options, (measure, redraw) => {
      constraint.measure = measure;
      bench.edited({ redraw });
    });
    const placeholder = dimension === "share" ? "as in 5%" : null;
    const bound = (key, text) =>
      amountField(bench, constraint, key, {
        pointer: `${pointer}/${key}`,
        label: text,
        dimension,
        placeholder,
      });
    const remove = () => {
      constraints.splice(index, 1);
      reshape("constraint:add");
    };
    return row(
      [fields, bound("min", "At least"), bound("max", "At most")],
      `the constraint on ${label.toLowerCase()}`,
      remove,
    );
  });
  const add = () => {
    constraints.push({ measure: usualMeasures(bench, "sojourn.p99")[0] });
    reshape(`/subject_to/${constraints.length - 1}/max`);
  };
  return clause("/subject_to", "Subject to", rows, addButton("Constraint", "constraint:add", add));
}
