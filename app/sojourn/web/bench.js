// The workbench itself: it holds the state, draws the page from it, and recomputes after each edit.

import { Problem } from "./core/api.js";
import { byId, fill, hint, rebuild } from "./core/dom.js";
import { remember } from "./core/history.js";
import { isState, staffingFor, stateFor } from "./core/state.js";
import { unitsOf } from "./core/units.js";
import { startWork, stopWork } from "./core/work.js";
import { showErrors } from "./form/controls.js";
import { followPaths } from "./form/references.js";
import { shapeOf } from "./form/schema.js";
import { measureChoices, variables } from "./form/study.js";
import { reportSection, systemSection } from "./form/system.js";
import { optimize } from "./views/optimize.js";
import { showPane, showSummary } from "./views/panes.js";
import { explain } from "./views/problem.js";
import { solve } from "./views/solve.js";
import { staff } from "./views/staffing.js";
import { story } from "./views/story.js";
import { sweep } from "./views/sweep.js";
import { tabs } from "./views/tabs.js";
import { timeline } from "./views/timeline.js";

/**
 * The tabs, by the operation that each calls. A view has a `title`, draws its `question`, gives its `call` and
 * can `run` it. It may have a `lead` to introduce it, `inputs` other than the system's, a way to `prepare` its
 * part of the state, and `placeOf` to find an error's field.
 */
const VIEWS = { solve, sweep, optimize, timeline, staff };
const TYPING_PAUSE_MS = { solve: 250, staff: 250 };
const LONG_TYPING_PAUSE_MS = 500;

const systemInputs = (bench) => [systemSection(bench), reportSection(bench)];

export class Bench {
  state = null;
  /** What is on show: {nodes, summary, csv}. */
  result = null;
  /** The system's p99 when it was last solved, from which a search takes its first limit. */
  latency = null;
  #timer;
  /** The fields and measures that a sweep or a search could name when the form was last drawn. */
  #nameable = new Set();
  /** What last changed the state. See `remember`. */
  #step = null;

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

  get units() {
    return unitsOf(this.state);
  }

  /** The part of the state that has the `origin` of what is on show, and whether it was `edited`. */
  get subject() {
    return this.state.view === "staff" ? this.state.staff : this.state;
  }

  get #view() {
    return VIEWS[this.state.view];
  }

  /** What it takes to put messages about another system into words. */
  contextOf(other) {
    const state = { ...this.state, ...other };
    return { state, shape: shapeOf(this.models.get(other.system.model).schema), units: unitsOf(state) };
  }

  /** The current tab's call to the service: {operation, body} or {operation, file, query}. */
  call() {
    return { operation: this.state.view, ...this.#view.call(this) };
  }

  /** The pointer of the field that shows an error at this pointer of the request. */
  placeOf(pointer) {
    return this.#view.placeOf?.(pointer, this) ?? pointer;
  }

  /** A comparison carries over, and so do the system and the forecast where the example has none. */
  #stateFrom(origin, example) {
    const { baseline = null, staff: forecast = null } = this.state ?? {};
    return example.operation === "staff"
      ? { ...this.state, view: "staff", staff: staffingFor(origin, example.request) }
      : { ...stateFor(origin, example), baseline, staff: forecast };
  }

  open(name, focusId) {
    this.load(this.#stateFrom(name, this.scenarios.get(name)), focusId);
  }

  /** Opens an example that came from outside, and says whether it had the outline of one. */
  tryToOpen(origin, example) {
    const before = this.state;
    try {
      const state = this.#stateFrom(origin, example);
      if (!isState(state, this.models)) return false;
      this.load(state);
      return true;
    } catch {
      this.load(before, undefined, null);
      return false;
    }
  }

  load(state, focusId, step) {
    this.state = { ...state, view: Object.hasOwn(VIEWS, state.view) ? state.view : "solve" };
    this.latency = null;
    fill(byId("results"));
    byId("inputs").scrollTop = 0;
    this.change({}, focusId, step);
  }

  /** Applies changes that the whole page follows. Each is a step that Back undoes. */
  change(changes, focusId = document.activeElement.id, step = Symbol()) {
    if (changes.view && changes.view !== this.state.view) {
      fill(byId("results"));
      if (VIEWS[changes.view].inputs !== this.#view.inputs) byId("inputs").scrollTop = 0;
    }
    fill(byId("problem"));
    const { view } = Object.assign(this.state, changes);
    this.#view.prepare?.(this);
    byId("start").value = this.scenarios.has(this.subject.origin) ? this.subject.origin : "";
    byId("panel").setAttribute("aria-labelledby", `tab-${view}`);
    byId("panel").dataset.view = view;
    fill(byId("story"), story(this));
    fill(
      byId("tabs"),
      tabs(VIEWS, view, (name) => this.change({ view: name }, `tab-${name}`)),
    );
    this.drawInputs();
    this.#drawQuestion();
    byId(focusId)?.focus({ preventScroll: focusId === "outputs" });
    this.#refresh(step, 0);
  }

  drawInputs(focusId) {
    rebuild(byId("inputs"), (this.#view.inputs ?? systemInputs)(this), focusId);
    this.#nameable = new Set([...variables(this).keys(), ...measureChoices(this)]);
  }

  /** Follows an edit to the report, which leaves the scenario as it was. */
  asked() {
    this.#refresh(document.activeElement.id);
  }

  /** Follows an edit that was made in place. `redraw` is for one that changes the question's controls. */
  edited({ redraw, focusId } = {}) {
    if (!this.subject.edited) {
      this.subject.edited = true;
      fill(byId("story"), story(this));
    }
    if (redraw) this.#drawQuestion(focusId);
    this.#refresh(document.activeElement.id);
  }

  /** Follows an edit that changes which fields there are. The focus goes to the first id that has a control. */
  reshape(...focusIds) {
    const before = this.#nameable;
    this.drawInputs();
    const isGone = (name) => before.has(name) && !this.#nameable.has(name);
    followPaths(this.state, (path) => (isGone(path.split("@")[0]) ? null : path));
    const controlsAt = (id) =>
      byId(id) ?? byId("inputs").querySelector(`[id^="${CSS.escape(`${id}/`)}"]:is(input, select, textarea)`);
    focusIds.filter(Boolean).map(controlsAt).find(Boolean)?.focus();
    this.edited({ redraw: true });
    // Typing a name reshapes the form at each letter, and is still one step.
    if (focusIds.some(Boolean)) this.#step = Symbol();
  }

  /** Brings a control into sight, even on a phone that shows the results. */
  reveal(control) {
    if (byId("inputs").contains(control)) showPane("inputs");
    control.scrollIntoView({ block: "center" });
    control.focus();
  }

  /** Drops the work in progress, and any that an edit is about to start. */
  stop() {
    stopWork();
    clearTimeout(this.#timer);
  }

  retry() {
    fill(byId("problem"));
    byId("outputs").focus({ preventScroll: true });
    this.#refresh(this.#step, 0);
  }

  cancel() {
    stopWork();
    if (!this.result) fill(byId("results"));
    const detail = this.result ? "The results below are as far as the work had come." : "";
    fill(byId("problem"), explain(new Problem({ code: "cancelled", title: "Cancelled", detail }), this));
    showSummary("Cancelled");
    byId("problem").querySelector("button").focus();
  }

  #refresh(step, pause = TYPING_PAUSE_MS[this.state.view] ?? LONG_TYPING_PAUSE_MS) {
    this.stop();
    this.#outdate();
    this.#step = step;
    this.#timer = setTimeout(() => {
      startWork(
        (work) => this.#view.run(this, work, (result) => this.#show(result)),
        (problem) => this.#fail(problem),
      );
      remember(this.state, this.#step);
    }, pause);
  }

  #drawQuestion(focusId) {
    const { lead, question } = this.#view;
    rebuild(byId("question"), [lead && hint(lead), question(this)], focusId);
  }

  #outdate() {
    this.result = null;
    byId("results").classList.add("outdated");
    byId("download-csv").disabled = true;
    showSummary("Working…");
  }

  #show(result) {
    this.result = result;
    showErrors([]);
    fill(byId("problem"), result.problem && explain(result.problem, this));
    rebuild(byId("results"), result.nodes);
    byId("results").classList.remove("outdated");
    byId("download-csv").disabled = !result.csv;
    byId("announcement").textContent = result.summary;
    showSummary(result.summary);
  }

  /** No figure stays on show, since none is of what the form now holds. */
  #fail(problem) {
    this.#outdate();
    this.latency = null;
    fill(byId("results"));
    fill(byId("announcement"));
    fill(byId("problem"), explain(problem, this));
    showSummary(problem.title ?? "");
  }
}
