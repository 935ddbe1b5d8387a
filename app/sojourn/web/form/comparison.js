// The controls that put a second system beside the first.

import { button, element, options } from "../core/dom.js";
import { uncapitalized } from "../core/format.js";
import { stateFor } from "../core/state.js";
import { pathName, shapeOf } from "./schema.js";

const MOST_DIFFERENCES = 3;

/** Each value that is not an object, by its dotted path. */
function leaves(node, prefix = "") {
  return Object.entries(node).flatMap(([name, value]) =>
    value?.constructor === Object ? leaves(value, `${prefix}${name}.`) : [[prefix + name, value]],
  );
}

/** How the other system differs, if a few words can say it. */
function differences(other, { state: current, models }) {
  const [theirs, ours] = [other, current].map(({ system }) => new Map(leaves(system)));
  const paths = new Set([...theirs.keys(), ...ours.keys()]);
  const changed = [...paths].filter(
    (path) => JSON.stringify(theirs.get(path)) !== JSON.stringify(ours.get(path)),
  );
  if (other.time_unit !== current.time_unit || changed.length > MOST_DIFFERENCES) return "";
  if (!changed.length) return "Now edit the system.";
  const described = (path) => {
    const value = theirs.get(path);
    const { system } = value === undefined ? current : other;
    const name = uncapitalized(pathName(shapeOf(models.get(system.model).schema), system, path));
    return value === undefined ? `no ${name}` : Array.isArray(value) ? `other ${name}` : `${name} ${value}`;
  };
  return `${other.name} has ${changed.map(described).join("; ")}.`;
}

export function comparison(bench) {
  const { state, scenarios } = bench;
  if (state.baseline) {
    return [
      button("Stop comparing", () => bench.change({ baseline: null }, "pin"), { id: "unpin" }),
      element("span", { class: "hint" }, differences(state.baseline, bench)),
    ];
  }
  const compare = (name, { time_unit, system }) =>
    bench.change({ baseline: structuredClone({ name, time_unit, system }) }, "unpin");
  const onchange = ({ target: { value } }) =>
    compare(scenarios.get(value).title, stateFor(value, scenarios.get(value)));
  const steady = [...scenarios].filter(([, { system }]) => system);
  return [
    button("Pin to compare", () => compare("Pinned", state), {
      id: "pin",
      title: "Keep these results in sight while you edit the system",
    }),
    element(
      "select",
      { id: "compare", "aria-label": "Compare with a scenario", onchange },
      element("option", { value: "", disabled: true, selected: true }, "Compare with a scenario"),
      options(steady.map(([name, { title }]) => [name, title])),
    ),
  ];
}
