// The form for a system, drawn from its model's schema. It edits the state in place.

import { element, hint, select } from "../core/dom.js";
import { number, uncapitalized } from "../core/format.js";
import { suffixOf } from "../core/units.js";
import { choiceName, lawName, lookUp } from "../core/words.js";
import {
  addButton,
  choiceField,
  field,
  flagField,
  group,
  iconButton,
  offers,
  pointerTo,
  removeButton,
  textField,
} from "./controls.js";
import { hintFor, lawHint } from "./hints.js";
import { meanOf, suggestLaw, USUAL_LAWS } from "./laws.js";
import {
  ALTERNATIVES,
  addOption,
  isExpected,
  isInUse,
  isWorthOffering,
  removeOption,
  suggest,
} from "./options.js";
import { partsEditor, percentilesEditor } from "./parts.js";
import { routeEditor } from "./route.js";

const LONGEST_EDITABLE_LIST = 500;
// An object with more fields than this keeps its switches and lists out of sight until they are wanted.
const FEW_FIELDS = 6;
/** The traffic comes first, wherever the schema has it. */
const TRAFFIC = ["arrival_rate", "interarrival", "population", "think_time"];

/** A slot is a place in the state, with how to show it: {parent, name, pointer, label, hint, actions}. */
export class Editor {
  constructor(bench) {
    this.bench = bench;
  }

  /**
   * The fields of an object that are in use, and then the offer of the others. `only` limits them to some
   * names, all optional. `compact` makes the offer one list in place of a button each.
   */
  members(object, value, pointer, { only, compact } = {}) {
    const fields = object.fields();
    const { system } = this.bench.state;
    const shown = [];
    const offered = [];
    const isTraffic = ([key]) =>
      TRAFFIC.includes(key) && (isInUse(value, key) || Object.hasOwn(ALTERNATIVES, key));
    const ordered = [...fields]
      .filter(([key]) => only?.includes(key) ?? true)
      .sort((a, b) => isTraffic(b) - isTraffic(a));
    for (const [name, shape] of ordered) {
      const about = { label: shape.label, hint: hintFor(name, value, fields) };
      const slot = { parent: value, name, pointer: pointerTo(pointer, name), ...about };
      const inUse = isInUse(value, name);
      const other = lookUp(ALTERNATIVES, name)?.other;
      const isSwitch = ["choice", "flag"].includes(shape.kind) && fields.size <= FEW_FIELDS;
      if (!inUse && !isWorthOffering(name, value, fields, system)) continue;
      if (fields.has(other) && (only?.includes(other) ?? true)) {
        const comesFirst = [...fields.keys()].find((key) => key === name || key === other) === name;
        if (inUse || (comesFirst && !isInUse(value, other)))
          shown.push(this.draw(shape, { ...slot, actions: this.#swap(slot, other, fields, pointer) }));
      } else if (!only && (object.required.includes(name) || isSwitch || isExpected(name, value, system))) {
        shown.push(this.draw(shape, slot));
      } else if (inUse) {
        shown.push(this.draw(shape, { ...slot, actions: this.#remover(slot, fields) }));
      } else {
        offered.push(slot);
      }
    }
    return [shown, this.#offer(offered, fields, pointer, compact)];
  }

  #offer(slots, fields, pointer, compact) {
    const add = ({ parent, name, pointer: added }) => {
      addOption(name, parent, fields, this.bench);
      this.bench.reshape(added);
    };
    if (!compact || !slots.length) {
      const buttons = slots.map((slot) =>
        addButton(slot.label, `${slot.pointer}:add`, () => add(slot), slot.hint),
      );
      const meanings = slots.map(({ label, hint: text }) => hint(element("strong", {}, `${label}. `), text));
      const glossary = element(
        "details",
        { class: "glossary" },
        element("summary", {}, "What these options mean"),
        meanings,
      );
      return [offers(buttons), pointer === "/system" && slots.length > 1 && glossary];
    }
    const choices = [["", "+ Option"], ...slots.map(({ name, label }) => [name, label])];
    const choose = (chosen) => add(slots.find(({ name }) => name === chosen));
    return offers(
      select(choices, "", choose, { id: `${pointer}:add`, class: "add", "aria-label": "Add an option" }),
    );
  }

  #remover({ parent, name, pointer, label }, fields) {
    return removeButton(uncapitalized(label), () => {
      removeOption(name, parent, fields, this.bench);
      this.bench.reshape(`${pointer}:add`, `${pointer.replace(/\/[^/]*$/, "")}:add`);
    });
  }

  #swap({ parent, name }, other, fields, pointer) {
    const exchange = () => {
      const value = ALTERNATIVES[other].from(parent, this.bench.state);
      delete parent[name];
      parent[other] = typeof value === "number" && !Number.isFinite(value) ? undefined : value;
      this.bench.reshape(pointerTo(pointer, other));
    };
    return iconButton("⇄", `Give ${uncapitalized(fields.get(other).label)} instead`, exchange);
  }

  draw(shape, slot) {
    const { parent, name } = slot;
    const options = { ...slot, suffix: suffixOf(shape.dimension, this.bench.state.time_unit) };
    const set = (value) => {
      parent[name] = value;
      this.bench.edited({ redraw: true });
    };
    switch (shape.kind) {
      case "union":
        return this.#law(shape, slot);
      case "object":
        parent[name] ??= {};
        return group(slot.label, field(slot), this.members(shape, parent[name], slot.pointer));
      case "parts":
        return partsEditor(this, shape, slot);
      case "pairs":
        return percentilesEditor(this, shape, slot);
      case "route":
        return routeEditor(this, shape, slot);
      case "components":
        return this.#components(shape, slot);
      case "choice": {
        const choices = shape.choices.map((choice) => [choice, choiceName(choice, shape.labels)]);
        return choiceField(options, choices, parent[name] ?? shape.fallback, set);
      }
      case "flag":
        return flagField(options, parent[name] === true, set);
    }
    if (shape.kind === "list" && parent[name]?.length > LONGEST_EDITABLE_LIST) {
      return field(slot, element("output", {}, `${number(parent[name].length)} values`));
    }
    return textField({ placeholder: shape.fallback, ...options }, parent[name], set, shape.kind);
  }

  #law(union, slot) {
    const { parent, name, pointer } = slot;
    const unit = this.bench.state.time_unit;
    const type = parent[name]?.[union.tag];
    const types = new Set([
      ...USUAL_LAWS.filter((usual) => union.variants.has(usual)),
      ...union.variants.keys(),
    ]);
    const head = choiceField(
      slot,
      [...types].map((choice) => [choice, lawName(choice)]),
      type,
      (chosen) => {
        parent[name] = suggestLaw(union, chosen, meanOf(parent[name], unit), unit);
        this.bench.reshape(pointer);
      },
    );
    const variant = union.variants.get(type);
    // A constant needs no explaining.
    const about = variant && !variant.fields().has("value") && hint(lawHint(type, variant));
    return group(slot.label, head, about, variant && this.members(variant, parent[name], pointer));
  }

  #components({ item }, { parent, name, pointer }) {
    parent[name] ??= [];
    const laws = parent[name];
    const drop = (index) => {
      laws.splice(index, 1);
      parent.probabilities?.splice(index, 1);
      this.bench.reshape(`${pointer}:add`);
    };
    const append = () => {
      laws.push(suggest(item, name, parent, this.bench));
      parent.probabilities?.push(0);
      this.bench.reshape(pointerTo(pointer, laws.length - 1));
    };
    const parts = laws.map((_, index) => {
      const label = `Component ${index + 1}`;
      const actions = removeButton(label.toLowerCase(), () => drop(index));
      return this.#law(item, {
        parent: laws,
        name: index,
        pointer: pointerTo(pointer, index),
        label,
        actions,
      });
    });
    return [parts, offers(addButton("Component", `${pointer}:add`, append))];
  }
}
