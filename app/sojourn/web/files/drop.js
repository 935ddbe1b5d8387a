// Takes a file that is dropped or chosen, and finds out what it holds.

import { button, byId, toast } from "../core/dom.js";
import { isForecast, openForecast } from "./forecast.js";
import { openRates } from "./rates.js";
import { openIfRequest } from "./request.js";
import { openTimings } from "./timings.js";

const KINDS = {
  timings: { open: openTimings, text: "timings" },
  forecast: { open: openForecast, text: "a forecast" },
  rates: { open: openRates, text: "load over time" },
};
const KIND_OF_VIEW = { staff: "forecast", timeline: "rates" };

function openAs(kind, file, bench) {
  const others = Object.entries(KINDS)
    .filter(([name]) => name !== kind)
    .map(([name, { text }], index) => [
      index > 0 && " or ",
      button(text, () => openAs(name, file, bench), { class: "link" }),
    ]);
  KINDS[kind].open(file, bench, others);
}

/** `kind` is what the user asked for. A file that is just dropped goes by the tab, or else by its content. */
async function take(file, bench, kind = KIND_OF_VIEW[bench.state.view]) {
  try {
    if (!(await openIfRequest(file, bench)))
      openAs(kind ?? ((await isForecast(file)) ? "forecast" : "timings"), file, bench);
  } catch (error) {
    if (!(error instanceof DOMException)) throw error;
    toast(`${file.name} could not be opened. A folder cannot be dropped.`);
  }
}

export function connectFiles(bench) {
  const input = byId("file");
  bench.chooseFile = (kind) => {
    input.onchange = () => {
      if (input.files.length) take(input.files[0], bench, kind);
      input.value = "";
    };
    input.click();
  };
  const whenFiles = (action) => (event) => {
    if (!event.dataTransfer?.types.includes("Files")) return;
    event.preventDefault();
    document.body.classList.toggle("dragging", event.type === "dragover");
    action?.(event.dataTransfer.files);
  };
  window.ondragover = window.ondragleave = whenFiles();
  window.ondrop = whenFiles((files) =>
    files.length === 1 ? take(files[0], bench) : toast("Drop one file at a time."),
  );
}
