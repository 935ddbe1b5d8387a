// Starts the workbench: fetches the models and scenarios, connects the page, and opens a first system.

import { Bench } from "./bench.js";
import { get } from "./core/api.js";
import { button, byId, fill, toast } from "./core/dom.js";
import { onTravel } from "./core/history.js";
import { isState, stateFor } from "./core/state.js";
import { learnMeasures } from "./core/words.js";
import { connectExports } from "./export/actions.js";
import { holdsState, stateIn } from "./export/link.js";
import { connectFiles } from "./files/drop.js";
import { connectPanes } from "./views/panes.js";
import { notice } from "./views/problem.js";
import { FIRST_SCENARIO, startingPoints } from "./views/story.js";

/** Opens what the address or its entry in the history holds, or else the first scenario. */
async function openAddress(bench) {
  bench.stop();
  const { hash } = location;
  const example = () => stateFor(FIRST_SCENARIO, bench.scenarios.get(FIRST_SCENARIO));
  try {
    const state = holdsState(hash) ? await stateIn(hash) : (history.state ?? example());
    if (hash !== location.hash) return;
    if (!isState(state, bench.models)) throw new Error("not a state");
    bench.load(state, undefined, null);
  } catch {
    toast("That link is damaged, or comes from a later version. Here is an example instead.");
    bench.load(example(), undefined, null);
  }
}

function connect(bench) {
  fill(byId("start"), startingPoints(bench));
  byId("start").onchange = (event) => bench.open(event.target.value);
  byId("cancel").onclick = () => bench.cancel();
  onTravel(() => openAddress(bench));
  connectPanes();
  connectExports(bench);
  connectFiles(bench);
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
  await openAddress(bench);
  byId("workbench").hidden = false;
}

start();
