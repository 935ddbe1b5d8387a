// Labelled controls. Each carries the JSON pointer of its field, so that the service's errors find it.

import { button, element, select } from "../core/dom.js";
import { sentence } from "../core/format.js";
import { TEXT } from "./text.js";

const HAS_UNIT = /[\d.]\s*(?!e[-+\d])[\p{L}/]|:\d\d/u;

export const pointerTo = (pointer, key) =>
  `${pointer}/${String(key).replaceAll("~", "~0").replaceAll("/", "~1")}`;

/** A control with its label, hint and room for an error. `id` is the pointer unless several forms share it. */
export function field({ pointer, id = pointer, label, hint, suffix, wide, actions }, control) {
  control?.setAttribute("id", id);
  control?.setAttribute("aria-describedby", `${id}:error ${id}:unit ${id}:hint`);
  return element(
    "div",
    { class: wide ? "field wide" : "field", "data-pointer": pointer },
    element(
      "div",
      { class: "name" },
      element(control ? "label" : "span", { for: control && id }, label),
      actions,
    ),
    control &&
      element("div", { class: "control" }, control, suffix && element("span", { id: `${id}:unit` }, suffix)),
    hint && element("p", { class: "hint", id: `${id}:hint` }, hint),
    element("p", { class: "error", id: `${id}:error` }),
  );
}

/** A box for a number, a list, a matrix or pairs. */
export function textField(options, value, onValue, kind = "number") {
  const text = TEXT[kind].write(value);
  const rows = kind === "number" ? null : Math.min(text.split("\n").length + Math.floor(text.length / 40), 5);
  const box = element(rows ? "textarea" : "input", {
    rows,
    placeholder: options.placeholder,
    autocomplete: "off",
    autocapitalize: "off",
    spellcheck: "false",
    oninput: () => {
      markOwnUnit();
      onValue(TEXT[kind].read(box.value));
    },
  });
  const markOwnUnit = () => box.classList.toggle("own-unit", HAS_UNIT.test(box.value));
  box.value = text;
  markOwnUnit();
  return field({ wide: Boolean(rows), ...options }, box);
}

export const choiceField = (options, choices, chosen, onChoose) =>
  field(options, select(choices, chosen, onChoose));

export const removeButton = (what, onRemove) =>
  button("×", onRemove, { class: "remove", "aria-label": `Remove ${what}`, title: "Remove" });

export const addButton = (text, id, onAdd, hint) =>
  button(text, onAdd, { class: "add", id, "aria-label": `Add ${text.toLowerCase()}`, title: hint });

/** Shows each error at the nearest field that holds it, and returns the errors that have none. */
export function showErrors(errors) {
  const fields = [...document.querySelectorAll("[data-pointer]")].filter((node) => !node.closest("[hidden]"));
  const messages = new Map(fields.map((node) => [node, []]));
  const homeless = errors.filter(({ pointer, detail }) => {
    const holds = (node) => `${pointer}/`.startsWith(`${node.dataset.pointer}/`);
    const [home] = fields.filter(holds).sort((a, b) => b.dataset.pointer.length - a.dataset.pointer.length);
    if (!home) return true;
    const item = pointer.slice(home.dataset.pointer.length).match(/^\/(\d+)$/);
    const isList = item && !home.dataset.pointer.endsWith("/values");
    messages.get(home).push(sentence(isList ? `item ${Number(item[1]) + 1}: ${detail}` : detail));
    return false;
  });
  for (const [node, texts] of messages) {
    node.querySelector(":scope > .error").textContent = texts.join(" ");
    node.querySelector(":scope > .control > [id]")?.setAttribute("aria-invalid", texts.length > 0);
  }
  return homeless;
}
