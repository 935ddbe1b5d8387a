// The service words its warnings and errors for someone who reads JSON. This puts them in the page's words:
// the labels of the form and the results, and numbers with their units.

import { capitalized, quantity, sentence, uncapitalized } from "../core/format.js";
import { inPart, isDeclared, lookUp, measureNamed } from "../core/words.js";
import { READING_OPTIONS } from "../files/reading.js";
import { fieldsOf, pathName } from "../form/schema.js";
import { named } from "../form/study.js";

/** The page's names for the members of a request that are no part of a system. */
const MEMBERS = {
  method: "Method",
  precision: "Precision",
  time_unit: "Time unit",
  quantiles: "Percentiles to show",
  tail_at: "Target times",
  subject_to: "Subject to",
  drain_to: "Drained when down to",
  drain_from: "Counted from",
  service_level: "Service level",
  max_abandon: "Most who give up",
  max_occupancy: "Highest occupancy",
  max_mean_wait: "Longest mean wait",
  carry_over: "Carry backlog over",
  handle_time: "Handle time",
  exact: "Exact only",
  approximate: "Quick estimate",
  auto: "Best available",
  simulate: "Simulation",
};
// Names that are one word, and still mean nothing to a newcomer.
const JARGON = {
  sojourn: "time in system",
  scv: "variability",
  vacations: "spells away",
  vacation: "time away",
};

const NUMBER = String.raw`\d+(?:\.\d+)?(?:e[-+]?\d+)?`;
const NAME = String.raw`\b(?:(?:stations|classes)\.[^.]+\.)?[a-z][a-z_]*(?:\.\w+)*(?:@${NUMBER}[a-z]*)?`;
const QUOTED_OR_NAME = new RegExp(String.raw`"[^"]*"|\x60[^\x60]*\x60|(${NAME})(?: = (${NUMBER}))?`, "g");

/** The label of the nearest field with this name, at any depth of a system. */
function fieldLabel(shape, name) {
  let level = [shape];
  while (level.length) {
    const fields = level.flatMap((one) => [...(one.kind === "object" ? one.fields() : [])]);
    const found = fields.find(([key]) => key === name);
    if (found) return found[1].label;
    // A step holds steps, so only what stands beside a route's own kind of list is followed.
    level = fields.flatMap(([key, one]) =>
      one.kind === "parts" ? one.item : key === "route" ? one.step : one.kind === "object" ? one : [],
    );
  }
}

function labelOf(name, { shape, state }) {
  const head = (inPart(name)?.[1] ?? name).split(/[.@]/)[0];
  if (Object.hasOwn(MEMBERS, name)) return lookUp(MEMBERS, name);
  if (isDeclared(head)) return measureNamed(name, state.time_unit).label;
  if (fieldsOf(shape, state.system).has(name.split(".")[0])) return pathName(shape, state.system, name);
  return fieldLabel(shape, name);
}

/** A message about a system, with labels in place of names. */
export function inWords(text, bench) {
  const replace = (whole, name, value) => {
    if (!name) {
      const label = labelOf(whole.slice(1, -1), bench);
      return label ? `“${label}”` : whole;
    }
    const label = (value || /[_.@]/.test(name)) && labelOf(name, bench);
    if (!label) return value ? whole : (lookUp(JARGON, name) ?? whole);
    const shown = inPart(name) ? label : uncapitalized(label);
    return value ? `${shown} ${quantity(Number(value), named(bench, name).dimension, bench.units)}` : shown;
  };
  return text
    .replaceAll(/:? [Ss]ee "confidence"\.?/g, (found) => (found.startsWith(":") ? "." : ""))
    .replaceAll(/\bintervals\.(\d+)\.?/g, (_, place) => `interval ${Number(place) + 1}, `)
    .replaceAll(/\b(is|are) null\b/g, "$1 not shown")
    .replaceAll(/\bnull\b/g, "nothing")
    .replaceAll(/\bGive "precision"/g, 'Choose a "precision"')
    .replaceAll(/\bLeave "method" out\b/g, 'Set "method" to "auto"')
    .replaceAll(QUOTED_OR_NAME, replace);
}

/** A message about a file or a forecast. What it quotes is the user's own text, and stays as it is. */
export function aboutFile(text) {
  const label = (name) => lookUp(READING_OPTIONS, name)?.label ?? lookUp(MEMBERS, name);
  const option = /"[^"]*"|\b((?:[Gg]ive|[Ss]et|Leave out|unless|give it as) )?([a-z]+(?:_[a-z]+)*)\b/g;
  return text.replaceAll(option, (whole, verb, name) =>
    name && (verb || name.includes("_")) && label(name) ? `${verb ?? ""}“${label(name)}”` : whole,
  );
}

const LONGER_RUN = "Choose a “Precision” for a longer run.";

/** Replaces the plain number after each of some phrases by the same with its unit. */
const withUnits = (text, phrases, dimension, { units }) =>
  text.replaceAll(new RegExp(`(?<=(?:${phrases}) )${NUMBER}`, "g"), (value) =>
    quantity(Number(value), dimension, units, 3),
  );

const REWORDED = {
  simulated: () => null,
  precision_missed: (_, { state }) =>
    `The simulation reached its limit of work, so some intervals are wider than it aimed for. ${state.precision ? "" : LONGER_RUN}`,
  rare_event: () =>
    "Some events were too rare to be counted well. Go by the intervals of the smallest shares and the highest percentiles.",
  infinite_value: (text) =>
    text.includes("heavy tail")
      ? "A heavy tail makes some means or variances infinite, or too large to hold."
      : text,
  assumed_tail: (text) =>
    text
      .replace(
        /come from a lognormal law, so the tail is lognormal with sigma \S+\./,
        "lie on a lognormal curve, the usual shape of timings.",
      )
      .replace(/ with sigma \S+\./, ".")
      .replace(/, and an scv of \S+\./, "."),
  too_close_to_call: (text) =>
    text.replace(
      /The better point (.*) may be feasible too: .*? interval\./,
      "With $1 the limits may be met too, but that is too close to call.",
    ),
  open_bucket: (text, bench) => withUnits(text, "above|with mean", "time", bench),
  never_drains: (text, bench) =>
    withUnits(text.replace("replications", "simulated runs"), "a time of", "time", bench).replace(
      "a time of ",
      "",
    ),
  metastable: (text, bench) =>
    withUnits(text, "goodput is", "rate", bench).replace(
      /goodput is (.*?) and (.*?) of requests fail/,
      "$2 of requests fail and successes come at $1",
    ),
};

/** These tell how an answer was reached, and need no attention. Any other warning does. */
const MILD = ["precision_missed", "rare_event", "assumed_tail", "latency_is_not_service_time"];

/** A warning as {text, isMild}. One that the page says in another way has no text. */
export function worded({ code, detail }, bench) {
  // A warning about a law starts with the law's path.
  const [, path, rest] = detail.match(/^((?:(?:stations|classes)\.[^.]+\.)?[a-z_\d.]+): (.*)$/s) ?? [];
  const subject = path ? `${pathName(bench.shape, bench.state.system, path)}: ` : "";
  const text = (lookUp(REWORDED, code) ?? ((same) => same))(rest ?? detail, bench);
  const words = text && inWords(text.trim(), bench);
  return {
    text: words && (subject ? subject + uncapitalized(words) : sentence(capitalized(words))),
    isMild: MILD.includes(code),
  };
}
