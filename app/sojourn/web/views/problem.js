// What went wrong: at the fields concerned, and in a notice with the way out.

import { Problem } from "../core/api.js";
import { button, element } from "../core/dom.js";
import { margin, number, quantity, sentence, uncapitalized } from "../core/format.js";
import { showErrors } from "../form/controls.js";
import { pathName } from "../form/schema.js";
import { named } from "../form/study.js";
import { scaleRates, totalRate } from "../form/traffic.js";
import { aboutFile, inWords } from "./wording.js";

const SAFE_LOAD = 0.9;
const MOST_LISTED = 6;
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
  const { state, units } = bench;
  const { max_arrival_rate: most, min_servers, min_replicas, station } = problem;
  const limit = quantity(most, "rate", units, 4);
  showErrors(
    problem.errors.map(({ pointer }) => ({
      pointer,
      detail: `the system keeps up only with less than ${limit}`,
    })),
  );
  const lower = () => {
    scaleRates(state, (SAFE_LOAD * most) / totalRate(state));
    bench.change({ edited: true }, "outputs");
  };
  const [field, least] = min_servers ? ["servers", min_servers] : ["replicas", min_replicas];
  // The fewest that keep up would be busy nearly all the time.
  const enough = Math.ceil(least / SAFE_LOAD);
  const raise = () => {
    (station ? state.system.stations[station] : state.system)[field] = enough;
    bench.change({ edited: true }, "outputs");
  };
  // Whoever types one replica's threads beside the whole service's rate ends up here.
  const { servers, replicas } = state.system;
  const mayReplicate = min_servers && !station && !replicas && servers > 1;
  const copies = Math.ceil(enough / servers);
  const replicate = () => {
    state.system.replicas = copies;
    bench.change({ edited: true }, "outputs");
  };
  const where = station ? ` at ${station}` : "";
  const cure = least
    ? `At this rate it needs at least ${number(least)} ${field}${where}.`
    : "Lower the load, or serve faster.";
  return notice(
    problem.title,
    [
      `Work arrives${where} faster than it can be done. This system can take any arrival rate below ${limit}. ${cure}`,
    ],
    [
      least > 0 && button(`Try ${number(enough)} ${field}`, raise),
      mayReplicate && button(`Try ${number(copies)} replicas of ${number(servers)}`, replicate),
      !state.system.interarrival &&
        totalRate(state) > 0 &&
        button(`Try ${quantity(SAFE_LOAD * most, "rate", units, 3)}`, lower),
    ],
  );
}

/** The point that came closest in a search, and the limits that it breaks. */
function nearestMiss({ parameters, violations, confidence }, bench) {
  const shown = (name, value) => quantity(value, named(bench, name).dimension, bench.units, 3);
  const label = (name) => named(bench, name).label;
  const place = Object.entries(parameters).map(
    ([path, value]) => `${uncapitalized(label(path))} ${shown(path, value)}`,
  );
  const broken = violations.map(({ measure, value, min, max }) => {
    const within = margin(value, confidence?.[measure], named(bench, measure).dimension, bench.units);
    const limit =
      max !== undefined && !(value < min)
        ? `at most ${shown(measure, max)}`
        : `at least ${shown(measure, min)}`;
    return `“${label(measure)}” is ${value === null ? "infinite" : shown(measure, value)}${within ? ` (${within})` : ""}, and must be ${limit}.`;
  });
  return [
    `The nearest has ${place.join(" and ")}. ${broken.join(" ")}`,
    "Widen the ranges, or loosen a limit.",
  ];
}

/** Marks the bad fields, and returns the notice. */
export function explain(problem, bench) {
  if (!(problem instanceof Problem)) {
    reportError(problem);
    return notice("The workbench could not show this result", [String(problem)]);
  }
  const isSteady = bench.state.view === "solve";
  if (problem.code === "unstable" && problem.max_arrival_rate && isSteady) return unstable(problem, bench);
  const words = (text) => (bench.state.view === "staff" ? aboutFile(text) : inWords(text, bench));
  const homeless = showErrors(
    problem.errors.map(({ pointer, detail }) => ({ pointer: bench.placeOf(pointer), detail: words(detail) })),
  );
  if (problem.code === "infeasible" && problem.nearest_miss?.violations?.length)
    return notice(problem.title, nearestMiss(problem.nearest_miss, bench));

  const marked = [...document.querySelectorAll("main [data-pointer]:has(> .error:not(:empty))")];
  const atField = (field) => [
    button(
      field.dataset.label,
      () =>
        bench.reveal(
          field.querySelector(".control > *") ?? field.querySelector("input, select, button") ?? field,
        ),
      { class: "link" },
    ),
    `: ${field.querySelector(":scope > .error").textContent}`,
  ];
  const elsewhere = ({ pointer, detail }) => {
    const path = pointer.replace(/^\/(system\/)?/, "").replaceAll("/", ".");
    return path
      ? `${pathName(bench.shape, bench.state.system, path)}: ${sentence(detail)}`
      : sentence(detail);
  };
  const lines = marked.length
    ? [...marked.map(atField), ...homeless.map(elsewhere)]
    : [sentence(words(problem.detail))];
  const more = lines.length > MOST_LISTED && `And ${number(lines.length - MOST_LISTED)} more.`;
  return notice(
    problem.title,
    [...lines.slice(0, MOST_LISTED), more],
    [problem.cure, WORTH_RETRYING.includes(problem.code) && button("Try again", () => bench.retry())],
  );
}
