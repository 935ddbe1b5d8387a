// A request's route through the stations: a list of steps, some of which hold routes of their own.

import { element } from "../core/dom.js";
import {
  addButton,
  choiceField,
  field,
  group,
  iconButton,
  offers,
  pointerTo,
  removeButton,
  textField,
} from "./controls.js";
import { suggest } from "./options.js";

const KINDS = {
  delay: "Delay with no queue",
  choose: "Take one branch",
  repeat: "Repeat",
  parallel: "Run in parallel",
};

export function routeEditor(editor, { step: stepShape }, slot) {
  const { bench } = editor;
  const stations = Object.keys(bench.state.system.stations ?? {});
  const fields = stepShape.fields();

  /** A step of another kind. A visit that it replaces becomes its content. */
  function stepOfKind(kind, old) {
    const inner = typeof old === "string" || old.visit ? old : stations[0];
    if (kind === "delay") return { delay: suggest(fields.get("delay"), "delay", {}, bench) };
    if (kind === "repeat") return { repeat: [inner], times: 2 };
    if (kind === "parallel") return { parallel: [[inner], []] };
    if (kind === "choose") return { choose: [{ probability: 0.5, route: [inner] }, { route: [] }] };
    const visit = kind.slice("visit:".length);
    return old.visit ? { ...old, visit } : visit;
  }

  function branches(list, pointer, newBranch, drawBranch) {
    const drawn = list.map((branch, index) => {
      const remove = () => {
        list.splice(index, 1);
        bench.reshape(`${pointer}:new`);
      };
      const label = `Branch ${index + 1}`;
      const actions = list.length > 1 && removeButton(label.toLowerCase(), remove);
      return drawBranch(branch, { pointer: pointerTo(pointer, index), label, actions });
    });
    const add = () => {
      list.push(newBranch());
      bench.reshape(`${pointer}:new`);
    };
    return [drawn, offers(addButton("Branch", `${pointer}:new`, add))];
  }

  function chance(branch, { pointer, label, actions }) {
    const options = {
      pointer: `${pointer}/probability`,
      label: `${label}, share`,
      actions,
      placeholder: "the rest",
    };
    const set = (share) => {
      branch.probability = share;
      bench.edited();
    };
    branch.route ??= [];
    return group(
      label,
      textField(options, branch.probability, set, "percent"),
      steps(branch.route, `${pointer}/route`, "Step in this branch"),
    );
  }

  function content(list, index, pointer) {
    const step = list[index];
    if (typeof step === "string") return visitOptions(list, index, pointer);
    if (step.delay)
      return editor.draw(fields.get("delay"), {
        parent: step,
        name: "delay",
        pointer: `${pointer}/delay`,
        label: "Time",
      });
    if (step.choose) {
      const hasRest = () => step.choose.some(({ probability }) => probability == null);
      return branches(
        step.choose,
        `${pointer}/choose`,
        () => ({ ...(hasRest() && { probability: 0 }), route: [] }),
        chance,
      );
    }
    if (step.parallel) {
      const drawBranch = (route, about) =>
        group(about.label, field(about), steps(route, about.pointer, "Step in this branch"));
      return branches(step.parallel, `${pointer}/parallel`, () => stations.slice(0, 1), drawBranch);
    }
    if (step.repeat) {
      return [
        editor.members(stepShape, step, pointer, { only: ["times", "mean_times"] }),
        steps(step.repeat, `${pointer}/repeat`, "Step to repeat"),
      ];
    }
    return visitOptions(list, index, pointer);
  }

  /** A visit is just its station's name, until it has calls or a service time of its own. */
  function visitOptions(list, index, pointer) {
    const visit = typeof list[index] === "string" ? { visit: list[index] } : list[index];
    const set = (name, value) => {
      const { [name]: _, ...rest } = visit;
      const changed = value ? { ...rest, [name]: value } : rest;
      list[index] = Object.keys(changed).length > 1 ? changed : changed.visit;
      bench.reshape(`${pointer}/${name}`, `${pointer}/${name}:add`);
    };
    const option = (name, label, about, first) => {
      const at = `${pointer}/${name}`;
      if (!visit[name]) return { offer: addButton(label, `${at}:add`, () => set(name, first()), about) };
      const actions = removeButton(label.toLowerCase(), () => set(name));
      return { shown: editor.draw(fields.get(name), { parent: visit, name, pointer: at, label, actions }) };
    };
    const options = [
      option("service", "Own time", "A service time for this visit, in place of the station's.", () =>
        suggest(fields.get("service"), "service", {}, bench),
      ),
      option("calls", "Calls", "Steps that run while this station's server stays held.", () => []),
    ];
    return [options.map(({ shown }) => shown), offers(options.map(({ offer }) => offer))];
  }

  /** `adds` names the button that adds a step, since those of nested routes stand close together. */
  function steps(list, pointer, adds) {
    const items = list.map((step, index) => {
      const at = pointerTo(pointer, index);
      const visited = typeof step === "string" ? step : step.visit;
      const kind = visited === undefined ? Object.keys(KINDS).find((name) => step[name]) : `visit:${visited}`;
      const visits = [...new Set([...stations, visited ?? []].flat())].map((name) => [
        `visit:${name}`,
        `Visit ${name}`,
      ]);
      const label = `Step ${index + 1}`;
      const head = choiceField(
        { pointer: at, label, title: "" },
        [...visits, ...Object.entries(KINDS)],
        kind,
        (other) => {
          list[index] = stepOfKind(other, list[index]);
          bench.reshape(at);
        },
      );
      const raise = () => {
        list.splice(index - 1, 2, list[index], list[index - 1]);
        bench.reshape(pointerTo(pointer, index - 1));
      };
      const remove = () => {
        list.splice(index, 1);
        bench.reshape(`${pointer}:new`);
      };
      const actions = [
        index > 0 && iconButton("↑", `Move step ${index + 1} up`, raise),
        removeButton(label.toLowerCase(), remove),
      ];
      const line = element("div", { class: "step" }, head, actions);
      return element("li", {}, line, element("div", { class: "nested" }, content(list, index, at)));
    });
    const add = () => {
      list.push(stations.at(-1));
      bench.reshape(pointerTo(pointer, list.length - 1));
    };
    return [element("ol", { class: "steps" }, items), offers(addButton(adds, `${pointer}:new`, add))];
  }

  slot.parent[slot.name] ??= [];
  // The schema's own hint is about the JSON.
  const hint = slot.hint && "What a request does, in order.";
  return element(
    "div",
    { class: "route", role: "group", "aria-label": slot.label },
    field({ ...slot, hint }),
    steps(slot.parent[slot.name], slot.pointer, slot.name === "calls" ? "Call" : "Step"),
  );
}
