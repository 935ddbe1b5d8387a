// The starting point: the list to pick it from, and what it asks and answers.

import { button, element, options } from "../core/dom.js";

export const FIRST_SCENARIO = "size-a-service";
export const FIRST_FORECAST = "staff-a-day";

/** Scenarios that are not named here follow in a last group. */
const GROUPS = {
  Services: [FIRST_SCENARIO, "replicas", "retries", "batcher", "autoscaling", "priorities", "chain"],
  "Load that changes": ["spike", "backlog"],
  "Contact centres": [FIRST_FORECAST, "call-centre"],
};

export function startingPoints({ scenarios }) {
  const grouped = Object.values(GROUPS).flat();
  const others = [...scenarios.keys()].filter((name) => !grouped.includes(name));
  return [
    element("option", { value: "", disabled: true, hidden: true }, "Your own"),
    Object.entries({ ...GROUPS, "Servers that sleep or change speed": others }).map(([label, names]) =>
      element("optgroup", { label }, options(names.map((name) => [name, scenarios.get(name).title]))),
    ),
  ];
}

function ownStory({ state, model }) {
  if (state.view !== "staff") return [model.label, model.description];
  const title = state.staff.file ? `Staffing for ${state.staff.file.name}` : "Staffing";
  return [title, "The agents that each interval of a forecast needs, to meet your targets."];
}

export function story(bench) {
  const { origin, edited } = bench.subject;
  const scenario = bench.scenarios.get(origin);
  if (!scenario) {
    const [title, text] = ownStory(bench);
    return [element("h2", {}, title), element("p", { class: "asks" }, text)];
  }
  const restore = button("Restore it", () => bench.open(origin, "start"), { class: "link" });
  return [
    element("h2", {}, scenario.title),
    element("p", { class: "asks" }, scenario.question),
    // In the same place, so that the first edit does not move the results.
    element(
      "div",
      { class: edited ? "outcome edited" : "outcome" },
      element("p", { class: "answer" }, scenario.answer),
      edited &&
        element(
          "p",
          {},
          "You have changed this scenario, and the results below are of your version. ",
          restore,
        ),
    ),
    element(
      "details",
      {},
      element("summary", {}, "What the model leaves out"),
      [scenario.leaves_out].flat().map((text) => element("p", {}, text)),
    ),
  ];
}
