// Plain-language names. A name that is missing here is shown as the API spells it, so a new model still works.

import { capitalized, quantity } from "./format.js";

const MODELS = {
  mg1: "One server",
  multi_server: "Several servers",
  hysteretic_rate: "Two speeds, by queue length",
  workload_threshold: "Two speeds, by backlog of work",
};

const FIELDS = {
  service: "Service time",
  interarrival: "Time between arrivals",
  vacation: "Time away",
  duration: "Length",
  policy: "Repeats",
  start_threshold: "Start threshold",
  service_limit: "Service limit",
  setup: "Setup time",
  first_service: "First service time",
  service_rate: "Slow service rate",
  lower_threshold: "Slow down at",
  upper_threshold: "Speed up above",
  threshold: "Speed up above",
  scv: "Variability (scv)",
  std: "Standard deviation",
  low: "Shortest",
  high: "Longest",
  bounds: "Upper edges",
  values: "Percentiles",
  initial: "Starting probabilities",
};

const CHOICES = {
  deterministic: "Constant",
  phase_type: "Phase-type",
  empirical: "Measured samples",
  pmf: "Probabilities",
  multiple: "While too few wait",
  single: "Never",
};

const MEASURES = {
  utilization: ["Utilisation", "share"],
  throughput: ["Throughput", "rate"],
  prob_empty: ["Time empty", "share"],
  mean_in_system: ["Mean number present"],
  mean_in_queue: ["Mean number waiting"],
  mean_wait: ["Mean wait", "time"],
  mean_sojourn: ["Mean time in system", "time"],
  prob_wait: ["Share who wait", "share"],
  prob_blocking: ["Share turned away", "share"],
  prob_abandon: ["Share who give up", "share"],
  prob_vacation: ["Time away", "share"],
  switch_rate: ["Switch rate", "rate"],
  mean_busy_period: ["Mean busy period", "time"],
  mean_served_per_busy_period: ["Served per busy period"],
  prob_slow: ["Time at slow speed", "share"],
  prob_fast: ["Time at fast speed", "share"],
  mean_fast_period: ["Mean fast spell", "time"],
  mean_workload: ["Mean backlog", "time"],
  prob_goes_fast: ["Busy periods that turn fast", "share"],
  service_level: ["Service level", "share"],
};

const DISTRIBUTIONS = {
  sojourn: ["Time in system", "time"],
  wait: ["Wait", "time"],
  workload: ["Backlog", "time"],
  in_system: ["Number present"],
};

const lookUp = (names, name) => (Object.hasOwn(names, name) ? names[name] : undefined);
const spelledOut = (name) => capitalized(String(name).replaceAll("_", " "));

export const modelName = (name) => lookUp(MODELS, name) ?? spelledOut(name);
export const choiceName = (name) => lookUp(CHOICES, name) ?? spelledOut(name);
export const fieldName = (name) => lookUp(FIELDS, name) ?? spelledOut(name);

/** The name of a dotted path: `vacation.duration.mean` is "Time away, length, mean". */
export const pathName = (path) => capitalized(path.split(".").map(fieldName).join(", ").toLowerCase());

/** The label and dimension of a measure, a distribution, a quantile (`wait.p99`) or a tail (`wait.tail@20`). */
export function measureNamed(name, unit) {
  const [base, at] = name.split("@");
  const [head, ...rest] = base.split(".");
  const part = rest.join(".");
  const [label, dimension] = lookUp(MEASURES, head) ?? lookUp(DISTRIBUTIONS, head) ?? [spelledOut(head)];
  const time = Number.isNaN(Number(at))
    ? at
    : quantity(Number(at), part ? dimension : "time", { time: unit });
  if (part === "tail") return { label: `${label}, share above ${time ?? "…"}`, dimension: "share" };
  if (at) return { label: `${label} at ${time}`, dimension };
  return { label: part ? `${label}, ${part}` : label, dimension };
}
