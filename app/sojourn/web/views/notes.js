// What to know before trusting a result: warnings that need attention, and how the result was reached.

import { element } from "../core/dom.js";
import { capitalized, number, percent, sentence } from "../core/format.js";

export function warningsNotice(texts) {
  const lines = [...new Set(texts.filter(Boolean))].map((text) => element("p", {}, text));
  return lines.length > 0 && element("div", { class: "notice" }, lines);
}

/** How a reply was reached, in a few words. */
export function verdict({ accuracy, confidence, simulation, measures }) {
  if (!confidence) return accuracy.exact ? "Exact" : "Computed, from an assumption";
  const isMixed = Object.keys(measures).some((name) => !(name in confidence.measures));
  const how = simulation ? "simulated" : "estimated";
  return `${capitalized(isMixed ? `partly exact and partly ${how}` : how)}, with ${percent(confidence.level)} intervals`;
}

/** How a reply was reached, in full. */
export function methodOf({ accuracy, confidence, simulation }) {
  const method = `Method: ${sentence(accuracy.method)}`;
  if (!confidence)
    return `${method} The numerical error is estimated at ${number(accuracy.error_estimate, 1)}.`;
  const run = simulation ? ` It played ${number(simulation.customers)} arrivals.` : "";
  return `${method}${run} A ± or a range beside a number is where the true value lies, with ${percent(confidence.level)} confidence.`;
}

/** `warnings` are {text, isMild}. The mild ones fold away under the `summary`, after the `lines`. */
export function notes(warnings, summary, lines = []) {
  const texts = (mild) => warnings.filter(({ isMild }) => Boolean(isMild) === mild).map(({ text }) => text);
  const mild = [...new Set(texts(true).filter(Boolean))];
  const count = mild.length ? ` · ${mild.length} ${mild.length > 1 ? "notes" : "note"}` : "";
  const wasOpen = document.getElementById("basis")?.open;
  return [
    warningsNotice(texts(false)),
    summary &&
      element(
        "details",
        { id: "basis", class: "basis", open: wasOpen },
        element("summary", {}, summary + count),
        [...mild, ...lines].map((text) => element("p", {}, text)),
      ),
  ];
}
