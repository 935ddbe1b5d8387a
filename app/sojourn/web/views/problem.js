// What went wrong: at the fields concerned, and in a notice with the way out.

import { Problem } from "../core/api.js";
import { button, element } from "../core/dom.js";
import { quantity, sentence } from "../core/format.js";
import { asTyped, unitsOf } from "../core/units.js";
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

function unstable(problem, bench, most) {
  const { system } = bench.state;
  const units = unitsOf(bench.state);
  const safe = SAFE_LOAD * problem.max_arrival_rate;
  const changes = { system: { ...system, arrival_rate: asTyped(safe, "rate", units, 3) }, edited: true };
  return notice(
    problem.title,
    [`This system can take any arrival rate below ${most}. Lower the load, or serve faster.`],
    "arrival_rate" in system &&
      button(`Try ${quantity(safe, "rate", units, 3)}`, () => bench.change(changes, "/system/arrival_rate")),
  );
}

/** Marks the bad fields, and returns the notice. */
export function explain(problem, bench) {
  if (!(problem instanceof Problem)) {
    reportError(problem);
    return notice("The workbench could not show this result", [String(problem)]);
  }
  if (problem.code === "unstable" && problem.max_arrival_rate) {
    const most = quantity(problem.max_arrival_rate, "rate", unitsOf(bench.state), 6);
    showErrors(
      problem.errors.map(({ pointer }) => ({ pointer, detail: `the system takes less than ${most}` })),
    );
    return unstable(problem, bench, most);
  }
  const homeless = showErrors(problem.errors);
  const marked = [...document.querySelectorAll("[data-pointer]:has(> .error:not(:empty))")];
  const atField = (field) => {
    const show = () => field.querySelector(".control > *, select, button")?.focus();
    const name = field.querySelector(".name > *").firstChild;
    const label = name.value ? "Objective" : name.textContent;
    return [button(label, show, { class: "link" }), `: ${field.querySelector(".error").textContent}`];
  };
  const lines = marked.length
    ? [...marked.map(atField), ...homeless.map(({ pointer, detail }) => `${pointer}: ${detail}`)]
    : [sentence(problem.detail)];
  return notice(problem.title, lines, [
    WORTH_RETRYING.includes(problem.code) && button("Try again", () => bench.change({}, "outputs")),
  ]);
}
