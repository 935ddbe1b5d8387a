// On a narrow screen the inputs and the results take turns. A bar at the foot leads from one to the other, and
// keeps the answer in sight during an edit.

import { byId } from "../core/dom.js";

const scrolled = { inputs: 0, results: 0 };

export function showPane(pane) {
  const { dataset } = document.body;
  if (dataset.pane === pane) return;
  scrolled[dataset.pane] = scrollY;
  dataset.pane = pane;
  // On a wide screen both are always on show.
  if (byId("to-results").checkVisibility() || byId("to-inputs").checkVisibility())
    scrollTo(0, scrolled[pane]);
}

export function showSummary(text) {
  byId("glance").textContent = text;
}

export function connectPanes() {
  const lead = (pane, id) => () => {
    showPane(pane);
    byId(id).focus({ preventScroll: true });
  };
  byId("to-inputs").onclick = lead("inputs", "inputs");
  byId("to-results").onclick = lead("results", "outputs");
  byId("skip").onclick = () => {
    showPane("results");
    byId("outputs").focus();
  };
}
