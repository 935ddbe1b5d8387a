// Starts the workbench: fetches the models and scenarios, connects the page, and opens a first system.

import { Bench } from "./bench.js";
import { get } from "./core/api.js";
import { button, byId, fill, toast } from "./core/dom.js";
import { isState, stateFor } from "./core/state.js";
import { learnMeasures } from "./core/words.js";
import { connectExports } from "./export/actions.js";
import { holdsState, stateIn } from "./export/link.js";
import { connectTimings } from "./form/timings.js";
import { notice } from "./views/problem.js";
import { startingPoints } from "./views/story.js";

const FIRST_SCENARIO = "interrupt-coalescing";

function openExample(bench) {
  bench.load({ ...stateFor(FIRST_SCENARIO, bench.scenarios.get(FIRST_SCENARIO)), view: "solve" });
}

async function openLink(bench) {
  try {
    const state = await stateIn(location.hash);
    if (!isState(state, bench.models)) throw new Error("not a state");
    bench.load(state);
  } catch {
    toast("That link is damaged, or comes from a later version. Here is an example instead.");
    openExample(bench);
  }
}

function connect(bench) {
  fill(byId("start"), startingPoints(bench));
  byId("start").onchange = (event) => bench.open(event.target.value);
  byId("cancel").onclick = () => bench.cancel();
  byId("skip").onclick = byId("glance").onclick = () => {
    byId("outputs").focus({ preventScroll: true });
    byId("outputs").scrollIntoView();
  };
  new IntersectionObserver(([{ isIntersecting }]) => (byId("glance").hidden = isIntersecting), {
    rootMargin: "0px 0px -30% 0px",
  }).observe(byId("outputs"));
  window.onhashchange = () => holdsState(location.hash) && openLink(bench);
  connectExports(bench);
  connectTimings(bench);
}

async function start() {
  let catalog, scenarios;
  fill(byId("startup"));
  try {
    [catalog, scenarios] = await Promise.all([get("v1/models"), get("static/scenarios.json")]);
  } catch (problem) {
    fill(
      byId("startup"),
      notice(problem.title ?? "The workbench could not start", [problem.detail], button("Try again", start)),
    );
    return;
  }
  learnMeasures(catalog);
  const bench = new Bench(
    new Map(catalog.models.map((model) => [model.name, model])),
    new Map(Object.entries(scenarios)),
  );
  connect(bench);
  if (holdsState(location.hash)) await openLink(bench);
  else openExample(bench);
  byId("workbench").hidden = false;
}

start();
