// What went wrong: at the fields concerned, and in a notice with the way out.

import { Problem } from "../core/api.js";
import { button, byId, element } from "../core/dom.js";
import { quantity, rounded, sentence } from "../core/format.js";
import { showErrors } from "../form/controls.js";

const SAFE_LOAD = 0.9;
const WORTH_RETRYING = [
  "unreachable",
  "unauthorized",
  "overloaded",
  "unavailable",
  "timeout",
  "cancelled",
  "not_found",
];

export const notice = (title, lines, buttons) =>
  element(
    "div",
    { class: "notice problem" },
    element("h3", {}, title),
    lines.filter(Boolean).map((line) => element("p", {}, line)),
    element("div", { class: "buttons" }, buttons),
  );

function unstable(problem, bench) {
  const { system, time_unit: unit } = bench.state;
  const rate = (value) => quantity(value, "rate", unit, 6);
  const safe = rounded(SAFE_LOAD * problem.max_arrival_rate);
  const lower = () =>
    bench.change({ system: { ...system, arrival_rate: safe }, edited: true }, "/system/arrival_rate");
  return notice(
    problem.title,
    [
      `This system can take any arrival rate below ${rate(problem.max_arrival_rate)}. Lower the load, or serve faster.`,
    ],
    "arrival_rate" in system && button(`Try ${rate(safe)}`, lower),
  );
}

/** Marks the bad fields, and returns the notice. */
export function explain(problem, bench) {
  if (!(problem instanceof Problem)) {
    reportError(problem);
    return notice("The workbench could not show this result", [String(problem)]);
  }
  const homeless = showErrors(problem.errors);
  if (problem.code === "unstable" && problem.max_arrival_rate) return unstable(problem, bench);

  const marked = homeless.length < problem.errors.length;
  const lines = marked
    ? homeless.map(({ pointer, detail }) => `${pointer}: ${detail}`)
    : [sentence(problem.detail)];
  const showField = () => {
    const field = document.querySelector("[data-pointer] > .error:not(:empty)").parentElement;
    (field.querySelector("input, select, textarea, button") ?? byId("outputs")).focus();
  };
  const canSimulate = problem.code === "unsupported" && bench.state.view === "solve" && !bench.state.simulate;
  return notice(problem.title, lines, [
    marked && button("Go to the field", showField),
    canSimulate && button("Simulate it", () => bench.change({ simulate: true }, "simulate")),
    WORTH_RETRYING.includes(problem.code) && button("Try again", () => bench.change({}, "outputs")),
  ]);
}
