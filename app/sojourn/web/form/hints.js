// The line under a field. It is the schema's description, less what only a reader of the JSON needs.

import { choiceName, lookUp } from "../core/words.js";
import { isInUse } from "./options.js";

const SELF_EVIDENT = ["mean", "value", "low", "high", "values", "samples"];
const OWN = {
  scv: "0 is a constant time, and 1 an exponential one. It is the variance over the squared mean.",
  std: "How far the times spread around their mean.",
  rate: "Completions per unit of time.",
};
/** Plainer words for the schema's most often read sentences. */
const PLAINER = {
  "The time to serve one customer.": "How long one request or call takes when it does not have to queue.",
  "The lowest number goes first.": "The lowest number goes first, and a class with none has 0.",
  "How many customers can be served at once.":
    "Threads, workers, connections or agents. Each serves one customer at a time.",
};
const OF_LAWS = {
  exponential: "A random time of which only the mean is known.",
  percentiles: "Half take less than the p50, and 99 in 100 less than the p99.",
};

const sentences = (text = "") => text.split(/(?<=\.)\s+(?=[A-Z`])/);

/** `fields` holds the shapes of the field `name` and of its siblings. */
export function hintFor(name, parent, fields) {
  if (SELF_EVIDENT.includes(name)) return null;
  const { hint, choices, labels } = fields.get(name);
  const applies = (text) => {
    const [, sibling] = text.match(/^With (?:a )?`?(\w+)`?,/) ?? [];
    return !fields.has(sibling) || isInUse(parent, sibling);
  };
  const label = (_, word) =>
    `“${choices?.includes(word) ? choiceName(word, labels) : (fields.get(word)?.label ?? word)}”`;
  return (
    lookUp(OWN, name) ??
    sentences(hint)
      .filter(applies)
      .map((text) => lookUp(PLAINER, text) ?? text)
      .join(" ")
      .replace(/^In place of `\w+`: (.)/, (_, first) => first.toUpperCase())
      .replace(/^Poisson arrivals(.*) per unit time\./, "How many arrive$1, each at a random moment.")
      .replaceAll(/`(\w+)`/g, label)
      .replaceAll(/\b(?:one )?vacation\b/g, "one spell away")
  );
}

/** What kind of time a law stands for. */
export const lawHint = (type, variant) => lookUp(OF_LAWS, type) ?? sentences(variant.hint)[0];
