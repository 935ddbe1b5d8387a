// A file of timings becomes a service time, and a file of timestamps an arrival rate.

import { button, hint, toast } from "../core/dom.js";
import { duration, number, percent, quantity, rounded } from "../core/format.js";
import { stateFor } from "../core/state.js";
import { conversion, roughly, UNITS } from "../core/units.js";
import { lawName, lookUp } from "../core/words.js";
import { choiceField, flagField } from "../form/controls.js";
import { meanOf } from "../form/laws.js";
import { isWorthOffering } from "../form/options.js";
import { isPool } from "../form/schema.js";
import { scaleRates, servicesOf, sourcesOf, totalRate } from "../form/traffic.js";
import { figures } from "../views/figures.js";
import { warningsNotice } from "../views/notes.js";
import { aboutFile } from "../views/wording.js";
import { closeReview, reviewFile } from "./dialog.js";
import { OF_ANY_FILE } from "./reading.js";

const PLAIN_LOAD = 0.7;
const REWORDED = {
  unit_unknown: "The file states no unit. Choose one above.",
  poor_fit: "No standard curve fits these timings well, so use them as measured.",
};

const about = (name, label, more) => ({ id: `file-${name}`, pointer: null, label, ...more });

/** A rate as a user would type it: per second at the finest. */
function typedRate(rate, unit, digits) {
  const per = UNITS[unit].seconds < 1 ? "s" : unit;
  return `${rounded(rate * conversion("rate", unit, per), digits)}/${per}`;
}

const remarksOn = ({ warnings }) =>
  warnings
    .filter(({ code }) => code !== "gaps_between_stamps")
    .map(({ code, detail }) => lookUp(REWORDED, code) ?? aboutFile(detail));

const timeOf = ({ summary, time_unit: unit }, name) =>
  unit ? duration(summary[name], unit, 3) : number(summary[name], 3);

/** The staffing tab has no system, so a change to the system shows in the first tab. */
const viewOfSystem = ({ state }) => (state.view === "staff" ? "solve" : state.view);

function reviewArrivals(reply, file, bench) {
  const { state } = bench;
  const { system } = state;
  const fields = bench.shape.fields();
  const takesBursts = fields.has("burst") && isWorthOffering("burst", system, fields, system);
  const use = () => {
    const rate = typedRate(reply.arrival_rate, reply.time_unit, 6);
    if (system.classes) scaleRates(state, roughly(rate, state.time_unit) / totalRate(state));
    else system.arrival_rate = rate;
    delete system.interarrival;
    if (takesBursts && reply.burst) system.burst = reply.burst;
    else if (takesBursts) delete system.burst;
    closeReview();
    bench.change({ edited: true, view: viewOfSystem(bench) });
    toast(`The arrival rate now comes from ${file.name}.`);
  };
  const bursts = takesBursts
    ? "They come in bursts, which the system gets too."
    : "They come in bursts, so a steady rate understates the waits.";
  return {
    findings: [
      figures([
        { label: "Gaps between arrivals", value: number(reply.summary.count) },
        { label: "Mean", value: timeOf(reply, "mean") },
      ]),
      warningsNotice([
        "These are times of arrival, not service times.",
        reply.burst && bursts,
        ...remarksOn(reply),
      ]),
    ],
    uses: button("Use its arrival rate", use, {
      id: "file-use",
      class: "primary",
      disabled: !reply.time_unit,
    }),
  };
}

/** Whether the arrival rates are still those of an example, and so say nothing about the user's system. */
function hasExampleRates({ state, scenarios }) {
  const scenario = scenarios.get(state.origin);
  const rates = ({ system }) => JSON.stringify(sourcesOf(system).map(({ arrival_rate }) => arrival_rate));
  return Boolean(scenario) && rates(stateFor(state.origin, scenario)) === rates(state);
}

/** One server with nothing else, at a load that shows some queueing. */
function plainSystem(bench, service, { summary, time_unit }) {
  const { name } = [...bench.models.values()].find(isPool);
  const system = {
    model: name,
    arrival_rate: typedRate(PLAIN_LOAD / summary.mean, time_unit),
    service,
    servers: 1,
  };
  return { ...stateFor(name, { system, request: {} }), staff: bench.state.staff };
}

function reviewTimings(reply, file, bench) {
  const { state } = bench;
  const { summary, fits, time_unit: unit } = reply;
  const isReady = Boolean(unit && summary.mean > 0);
  const places = servicesOf(state.system);
  const chosen = { law: "", place: 0, lowers: hasExampleRates(bench) };
  const law = () => fits.find(({ name }) => name === chosen.law)?.law ?? reply.law;
  // Slower timings at the example's rate would overload it, so the rate can fall in step.
  const speed = ({ holder }) =>
    meanOf(holder.service, state.time_unit) / (summary.mean * conversion("time", unit, state.time_unit));
  const canLower =
    isReady && totalRate(state) > 0 && !state.system.interarrival && places.some((place) => speed(place) < 1);

  const here = () => {
    const place = places[chosen.place];
    const factor = canLower && chosen.lowers ? Math.min(speed(place), 1) : 1;
    place.holder.service = law();
    if (factor < 1) scaleRates(state, factor);
    closeReview();
    bench.change({ edited: true, view: viewOfSystem(bench) });
    const rate =
      factor < 1
        ? ` The arrival rate is lowered to ${quantity(totalRate(state), "rate", bench.units, 3)}: type your own.`
        : "";
    toast(`The service time now comes from ${file.name}.${rate}`);
  };
  const afresh = () => {
    closeReview();
    bench.load(plainSystem(bench, law(), reply), "/system/arrival_rate");
    toast(`The service time comes from ${file.name}. Type your arrival rate and your servers.`);
  };
  const laws = fits.map(({ name, ks_distance }) => [
    name,
    `${lawName(name)}, within ${percent(ks_distance, 2)}`,
  ]);
  const lowering = {
    hint: "These timings are slower than the present ones. A lower rate keeps the servers as busy as they are now.",
  };
  return {
    findings: [
      figures([
        { label: "Timings", value: number(summary.count) },
        { label: "Mean", value: timeOf(reply, "mean") },
        { label: "p50", value: timeOf(reply, "p50") },
        { label: "p99", value: timeOf(reply, "p99") },
      ]),
      warningsNotice(remarksOn(reply)),
      choiceField(
        about("law", "Use them"),
        [["", "As measured"], ...laws],
        "",
        (name) => (chosen.law = name),
      ),
      places.length > 1 &&
        choiceField(
          about("place", "As the service time of"),
          places.map(({ name }, index) => [index, name ?? "The system"]),
          0,
          (index) => (chosen.place = index),
        ),
      canLower &&
        flagField(
          about("lowers", "Lower the arrival rate to match", lowering),
          chosen.lowers,
          (lowers) => (chosen.lowers = lowers),
        ),
      !places.length && hint("This kind of system has service rates, and takes no measured times."),
    ],
    uses: [
      places.length > 0 &&
        button("Use in this system", here, { id: "file-use", class: "primary", disabled: !isReady }),
      button("Start a plain system", afresh, {
        id: "file-plain",
        disabled: !isReady,
        title: "One server with these timings, and nothing else",
      }),
    ],
  };
}

export function openTimings(file, bench, others) {
  reviewFile(file, {
    title: "Timings",
    operation: "fit",
    usual: ["unit", "column"],
    rare: ["end", "weight", "metric", ...OF_ANY_FILE],
    found: ({ source }) => Object.fromEntries(Object.entries(source).filter(([, taken]) => taken)),
    review: (reply) => (reply.arrival_rate ? reviewArrivals : reviewTimings)(reply, file, bench),
    others,
  });
}
