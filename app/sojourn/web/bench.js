// The workbench itself: it holds the state, draws the page from it, and recomputes after each edit.

import { Problem } from "./core/api.js";
import { byId, fill, rebuild } from "./core/dom.js";
import { stateFor } from "./core/state.js";
import { startWork, stopWork } from "./core/work.js";
import { linkTo } from "./export/link.js";
import { showErrors } from "./form/controls.js";
import { reportFields } from "./form/report.js";
import { shapeOf } from "./form/schema.js";
import { drawSystem } from "./form/system.js";
import { optimize } from "./views/optimize.js";
import { explain } from "./views/problem.js";
import { solve } from "./views/solve.js";
import { story } from "./views/story.js";
import { sweep } from "./views/sweep.js";
import { tabs } from "./views/tabs.js";

const VIEWS = { solve, sweep, optimize };
const TYPING_PAUSE_MS = { solve: 180, sweep: 500, optimize: 500 };

export class Bench {
  state = null;
  /** What is on show: {nodes, summary, csv}. */
  result = null;
  #timer;
  #revision = 0;

  constructor(models, scenarios) {
    this.models = models;
    this.scenarios = scenarios;
  }

  get model() {
    return this.models.get(this.state.system.model);
  }

  get shape() {
    return shapeOf(this.model.schema);
  }

  request() {
    return VIEWS[this.state.view].request(this);
  }

  /** Starts from a scenario or a model. A comparison carries over. */
  open(name, focusId) {
    const example = this.models.get(name)?.example;
    const state = stateFor(name, this.scenarios.get(name) ?? { system: example.system, request: example });
    this.load({ ...state, baseline: this.state?.baseline ?? null }, focusId);
  }

  load(state, focusId) {
    this.state = { ...state, view: Object.hasOwn(VIEWS, state.view) ? state.view : "solve" };
    fill(byId("results"));
    this.change({}, focusId);
  }

  /** Applies changes that the whole page follows. */
  change(changes, focusId = document.activeElement.id) {
    if (changes.view && changes.view !== this.state.view) fill(byId("results"));
    fill(byId("problem"));
    const { origin, system, view } = Object.assign(this.state, changes);
    byId("start").value = this.scenarios.has(origin) ? origin : system.model;
    byId("panel").setAttribute("aria-labelledby", `tab-${view}`);
    fill(byId("story"), story(this));
    fill(byId("report"), reportFields(this));
    fill(
      byId("tabs"),
      tabs(VIEWS, view, (name) => this.change({ view: name }, `tab-${name}`)),
    );
    drawSystem(byId("system"), this.shape, this.state, () => this.edited({ redraw: true }));
    this.#drawQuestion();
    if (focusId) byId(focusId)?.focus();
    this.refresh(0);
  }

  /** Follows an edit that was made in place. `redraw` is for one that changes the question's controls. */
  edited({ redraw, focusId } = {}) {
    if (!this.state.edited) {
      this.state.edited = true;
      fill(byId("story"), story(this));
    }
    if (redraw) this.#drawQuestion(focusId);
    this.refresh();
  }

  refresh(pause = TYPING_PAUSE_MS[this.state.view]) {
    stopWork();
    this.#outdate();
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => {
      startWork(
        (work) => VIEWS[this.state.view].run(this, work, (result) => this.#show(result)),
        (problem) => this.#fail(problem),
      );
      this.#remember();
    }, pause);
  }

  cancel() {
    stopWork();
    const detail = this.result ? "The results below are as far as the work had come." : "";
    fill(byId("problem"), explain(new Problem({ code: "cancelled", title: "Cancelled", detail }), this));
    byId("problem").querySelector("button").focus();
  }

  #drawQuestion(focusId) {
    rebuild(byId("question"), VIEWS[this.state.view].question(this), focusId);
  }

  #outdate() {
    this.result = null;
    byId("results").classList.add("outdated");
    byId("download-csv").disabled = true;
  }

  #show(result) {
    this.result = result;
    showErrors([]);
    fill(byId("problem"), result.problem && explain(result.problem, this));
    rebuild(byId("results"), result.nodes);
    byId("results").classList.remove("outdated");
    byId("download-csv").disabled = !result.csv;
    byId("glance").textContent = byId("announcement").textContent = result.summary;
  }

  #fail(problem) {
    this.#outdate();
    fill(byId("problem"), explain(problem, this));
    byId("glance").textContent = problem.title ?? "";
  }

  /** Keeps the state in the address, so that a reload loses nothing. */
  async #remember() {
    const revision = ++this.#revision;
    const link = await linkTo(this.state);
    if (revision === this.#revision) history.replaceState(null, "", link ?? location.pathname);
  }
}
