// The form for a system, drawn from its model's schema. It edits `state.system` in place.

import { button, element, rebuild } from "../core/dom.js";
import { number, rounded } from "../core/format.js";
import { suffixOf } from "../core/units.js";
import { choiceName, lawName } from "../core/words.js";
import { addButton, choiceField, field, pointerTo, removeButton, textField } from "./controls.js";
import { fieldsOf } from "./schema.js";
import { ALTERNATIVES, suggest, suggestLaw } from "./suggestions.js";

const LONGEST_EDITABLE_LIST = 500;

/** Draws the form into `container`, and calls `onEdit` after each change. */
export function drawSystem(container, shape, state, onEdit) {
  const redraw = (focusId) => rebuild(container, members(shape, state.system, "/system"), focusId);

  function reshape(focusId) {
    redraw(focusId);
    onEdit();
  }

  function members(object, value, pointer) {
    const fields = object.fields();
    const shown = [];
    const offered = [];
    for (const [name, inner] of fields) {
      const slot = { parent: value, name, pointer: pointerTo(pointer, name), label: inner.label };
      const other = fields.has(ALTERNATIVES[name]?.other) && ALTERNATIVES[name].other;
      const inUse = name in value && value[name] !== null;
      if (other) {
        const comesFirst = [...fields.keys()].find((key) => key === name || key === other) === name;
        if (inUse || (comesFirst && !(other in value)))
          shown.push(draw(inner, { ...slot, actions: swap(slot, other, fields.get(other).label, pointer) }));
      } else if (object.required.includes(name) || ["choice", "flag"].includes(inner.kind)) {
        shown.push(draw(inner, slot));
      } else if (inUse) {
        shown.push(
          draw(inner, { ...slot, actions: removeButton(slot.label.toLowerCase(), () => remove(slot)) }),
        );
      } else {
        offered.push(addButton(slot.label, `${slot.pointer}:add`, () => add(inner, slot), inner.hint));
      }
    }
    return [shown, offered.length > 0 && element("div", { class: "offers" }, offered)];
  }

  function add(inner, { parent, name, pointer }) {
    parent[name] = suggest(inner, name, parent, shape, state);
    reshape(inner.kind === "object" ? pointerTo(pointer, inner.required[0]) : pointer);
  }

  function remove({ parent, name, pointer }) {
    delete parent[name];
    reshape(`${pointer}:add`);
  }

  function swap({ parent, name }, other, label, pointer) {
    const exchange = () => {
      const value = ALTERNATIVES[other].from(parent, state.time_unit);
      delete parent[name];
      parent[other] =
        typeof value !== "number" ? value : Number.isFinite(value) ? rounded(value, 10) : undefined;
      reshape(pointerTo(pointer, other));
    };
    const text = `Give ${label.toLowerCase()} instead`;
    return button("⇄", exchange, { class: "swap", "aria-label": text, title: text });
  }

  function draw(inner, slot) {
    const { parent, name } = slot;
    const options = { ...slot, hint: inner.hint, suffix: suffixOf(inner.dimension, state.time_unit) };
    const set = (value) => {
      parent[name] = value;
      onEdit();
    };
    switch (inner.kind) {
      case "union":
        return law(inner, options);
      case "object":
        parent[name] ??= {};
        return group(options, field(options), members(inner, parent[name], slot.pointer));
      case "parts": {
        const parts = [...fieldsOf(inner, parent[name])].map(([key, part]) =>
          draw(part, { parent: parent[name], name: key, pointer: pointerTo(slot.pointer, key), label: key }),
        );
        return group(options, field(options), parts);
      }
      case "components":
        return components(inner, options);
      case "choice": {
        const choices = inner.choices.map((choice) => [choice, choiceName(choice, inner.labels)]);
        return choiceField({ ...options, hint: null }, choices, parent[name] ?? inner.fallback, set);
      }
      case "flag": {
        const onchange = (event) => set(event.target.checked);
        return field(
          options,
          element("input", { type: "checkbox", checked: parent[name] === true, onchange }),
        );
      }
    }
    if (inner.kind === "list" && parent[name]?.length > LONGEST_EDITABLE_LIST) {
      return field(options, element("output", {}, `${number(parent[name].length)} values`));
    }
    return textField({ ...options, placeholder: inner.fallback }, parent[name], set, inner.kind);
  }

  function group({ label }, head, body) {
    return element(
      "div",
      { class: "group", role: "group", "aria-label": label },
      head,
      element("div", { class: "nested" }, body),
    );
  }

  function law(union, options) {
    const { parent, name, pointer } = options;
    const type = parent[name]?.[union.tag];
    const choices = [...union.variants.keys()].map((choice) => [choice, lawName(choice)]);
    const head = choiceField(options, choices, type, (chosen) => {
      parent[name] = suggestLaw(union, chosen, parent[name], state.time_unit);
      reshape();
    });
    const variant = union.variants.get(type);
    head.querySelector("select").title = variant?.hint ?? "";
    return group(options, head, variant && members(variant, parent[name], pointer));
  }

  function components({ item }, options) {
    const { parent, name, pointer } = options;
    parent[name] ??= [];
    const laws = parent[name];
    const drop = (index) => {
      laws.splice(index, 1);
      parent.probabilities?.splice(index, 1);
      reshape(`${pointer}:add`);
    };
    const append = () => {
      laws.push(suggest(item, name, parent, shape, state));
      parent.probabilities?.push(0);
      reshape(pointerTo(pointer, laws.length - 1));
    };
    const parts = laws.map((_, index) => {
      const label = `Component ${index + 1}`;
      const actions = removeButton(label.toLowerCase(), () => drop(index));
      return law(item, { parent: laws, name: index, pointer: pointerTo(pointer, index), label, actions });
    });
    return [parts, element("div", { class: "offers" }, addButton("Component", `${pointer}:add`, append))];
  }

  redraw();
}
