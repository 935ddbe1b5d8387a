// The starting point: the list to pick it from, and what it asks and answers.

import { button, element, options } from "../core/dom.js";

export function startingPoints({ scenarios, models }) {
  const group = (label, choices) => element("optgroup", { label }, options(choices));
  return [
    group(
      "Scenarios",
      [...scenarios].map(([name, { title }]) => [name, title]),
    ),
    group(
      "Models",
      [...models].map(([name, { label }]) => [name, label]),
    ),
  ];
}

export function story(bench) {
  const { origin, edited, system } = bench.state;
  const scenario = bench.scenarios.get(origin);
  if (!scenario) {
    const { label, description } = bench.models.get(system.model);
    return [element("h2", {}, label), element("p", { class: "asks" }, description)];
  }
  const restore = button("Restore it", () => bench.open(origin, "start"), { class: "link" });
  return [
    element("h2", {}, scenario.title),
    element("p", { class: "asks" }, scenario.question),
    edited
      ? element("p", {}, "You have changed this scenario. ", restore)
      : element("p", { class: "answer" }, scenario.answer),
    element(
      "details",
      {},
      element("summary", {}, "What the model leaves out"),
      [scenario.leaves_out].flat().map((text) => element("p", {}, text)),
    ),
  ];
}
