// A file of timings becomes the service time: the service reads it, and a dialog shows what it found.

import { Problem, post } from "../core/api.js";
import { button, byId, element, rebuild, toast } from "../core/dom.js";
import { duration, number, percent, rounded } from "../core/format.js";
import { stateFor } from "../core/state.js";
import { conversion, UNITS } from "../core/units.js";
import { lawName } from "../core/words.js";
import { notice } from "../views/problem.js";
import { figures, warningsNotice } from "../views/tables.js";
import { choiceField, field } from "./controls.js";

const PLAIN_LOAD = 0.7;
const UNIT_CHOICES = [
  ["", "As the file says"],
  ...Object.entries(UNITS).map(([symbol, { name }]) => [symbol, name]),
];
const DECIMAL_CHOICES = [
  ["", "Detect"],
  ["point", "Point"],
  ["comma", "Comma"],
];
const DATE_CHOICES = [
  ["", "Detect"],
  ["dmy", "Day first"],
  ["mdy", "Month first"],
];

/** A rate as a user would type it: per second at the finest. */
function typedRate(rate, unit, digits) {
  const per = UNITS[unit].seconds < 1 ? "s" : unit;
  return `${rounded(rate * conversion("rate", unit, per), digits)}/${per}`;
}

/** The first model that needs only an arrival rate and a service time, at a load that shows some queueing. */
function plainSystem(models, service, { summary, time_unit }) {
  const isPlain = ({ schema }) => schema.required.toSorted().join() === "arrival_rate,model,service";
  const model = [...models.values()].find(isPlain).name;
  const system = { model, arrival_rate: typedRate(PLAIN_LOAD / summary.mean, time_unit), service };
  return stateFor(model, { system, request: { time_unit } });
}

function review(file, bench) {
  const dialog = byId("timings-dialog");
  const options = {};
  let reading, reply, problem;
  let chosen = "";

  async function read() {
    reading?.abort();
    reading = new AbortController();
    const { signal } = reading;
    reply = problem = null;
    chosen = "";
    draw();
    const query = new URLSearchParams(Object.entries(options).filter(([, value]) => value));
    try {
      reply = await post(`v1/fit?${query}`, file, { signal });
    } catch (error) {
      if (signal.aborted) return;
      problem =
        error instanceof Problem ? error : { title: "The file could not be read", detail: String(error) };
    }
    draw();
  }

  function set(name, value) {
    options[name] = value;
    read();
  }

  function use(apply) {
    apply(reply.fits.find(({ name }) => name === chosen)?.law ?? reply.law);
    dialog.close();
    toast(`The service time now comes from ${file.name}.`);
  }

  function useArrivalRate() {
    const { interarrival, ...system } = bench.state.system;
    system.arrival_rate = typedRate(reply.arrival_rate, reply.time_unit, 6);
    bench.change({ system, edited: true });
    dialog.close();
    toast(`The arrival rate now comes from ${file.name}.`);
  }

  const about = (name, label, hint) => ({ id: `timings-${name}`, pointer: null, label, hint });
  const choice = (name, label, choices) =>
    choiceField(about(name, label), choices, options[name] ?? "", (value) => set(name, value));
  const box = (name, label, placeholder) =>
    field(
      about(name, label),
      element("input", {
        value: options[name],
        placeholder,
        // By then the focus has moved on, and the redrawn dialog can keep it there.
        onchange: ({ target }) => setTimeout(() => set(name, target.value.trim())),
      }),
    );

  function findings() {
    const { summary, fits, warnings, time_unit: unit } = reply;
    const time = (name) => (unit ? duration(summary[name], unit, 3) : number(summary[name], 3));
    const laws = fits.map(({ name, ks_distance }) => [
      name,
      `${lawName(name)}, within ${percent(ks_distance, 2)}`,
    ]);
    const noUnit = "The file states no unit. Choose one above.";
    const remarks = warnings.map(({ code, detail }) => (code === "unit_unknown" ? noUnit : detail));
    if (reply.arrival_rate) {
      const bursts = reply.burst && "They come in bursts, so a steady rate understates the waits.";
      return [
        figures([
          { label: "Gaps between arrivals", value: number(summary.count) },
          { label: "Mean", value: time("mean") },
        ]),
        warningsNotice(
          ["These are times of arrival, not service times.", bursts, ...remarks].filter(Boolean),
        ),
      ];
    }
    return [
      figures([
        { label: "Timings", value: number(summary.count) },
        { label: "Mean", value: time("mean") },
        { label: "p50", value: time("p50") },
        { label: "p99", value: time("p99") },
      ]),
      choiceField(
        about("law", "Use them"),
        [["", "As measured"], ...laws],
        chosen,
        (name) => (chosen = name),
      ),
      warningsNotice(remarks),
    ];
  }

  function draw() {
    const ready = Boolean(reply?.time_unit && reply.summary.mean > 0);
    const areArrivals = Boolean(reply?.arrival_rate);
    const takesLaw = bench.shape.fields().has("service");
    const here = () =>
      use((service) => bench.change({ system: { ...bench.state.system, service }, edited: true }));
    const afresh = () => use((service) => bench.load(plainSystem(bench.models, service, reply)));
    const uses = [
      takesLaw &&
        button("Use in this system", here, { id: "timings-use", class: "primary", disabled: !ready }),
      button("Start a plain system", afresh, {
        id: "timings-plain",
        disabled: !ready,
        title: "One server with these timings, and nothing else",
      }),
    ];
    const skip = element("input", {
      type: "checkbox",
      checked: options.skip_invalid,
      onchange: (event) => set("skip_invalid", event.target.checked),
    });
    rebuild(
      dialog,
      element(
        "form",
        { onsubmit: (event) => event.preventDefault() },
        element("h2", { id: "timings-title" }, `Timings from ${file.name}`),
        choice("unit", "Unit of its numbers", UNIT_CHOICES),
        box("column", "Column", reply?.source.column ?? "Detect"),
        element(
          "details",
          { open: Boolean(problem || dialog.querySelector("details")?.open) },
          element("summary", { id: "timings-more" }, "More ways to read it"),
          box("end", "Column of end times", "Detect"),
          box("weight", "Column of counts", "Detect"),
          box("sheet", "Sheet", "Detect"),
          box("metric", "Metric", "Detect"),
          box("labels", "Only with these labels", "route=/pay"),
          choice("decimal", "Decimal mark", DECIMAL_CHOICES),
          box("delimiter", "Delimiter", "Detect"),
          choice("date_order", "Dates", DATE_CHOICES),
          field(about("skip_invalid", "Skip invalid rows"), skip),
        ),
        element(
          "div",
          { class: "stack", role: "status" },
          problem
            ? notice(problem.title, [problem.detail])
            : reply
              ? findings()
              : element("progress", { "aria-label": "Reading" }),
        ),
        !(takesLaw || areArrivals) &&
          element(
            "p",
            { class: "hint" },
            "The current model has service rates, and takes no measured times.",
          ),
        element(
          "div",
          { class: "buttons" },
          areArrivals
            ? button("Use its arrival rate", useArrivalRate, {
                id: "timings-use",
                class: "primary",
                disabled: !ready,
              })
            : uses,
          button("Cancel", () => dialog.close(), { id: "timings-cancel" }),
        ),
      ),
    );
  }

  dialog.onclose?.();
  dialog.onclose = () => reading.abort();
  dialog.replaceChildren();
  read();
  if (!dialog.open) dialog.showModal();
}

export function connectTimings(bench) {
  const input = byId("file");
  byId("choose-file").onclick = () => input.click();
  input.onchange = () => {
    if (input.files.length) review(input.files[0], bench);
    input.value = "";
  };
  const whenFiles = (action) => (event) => {
    if (!event.dataTransfer?.types.includes("Files")) return;
    event.preventDefault();
    document.body.classList.toggle("dragging", event.type === "dragover");
    action?.(event.dataTransfer.files);
  };
  window.ondragover = window.ondragleave = whenFiles();
  window.ondrop = whenFiles((files) =>
    files.length === 1 ? review(files[0], bench) : toast("Drop one file at a time."),
  );
}
