// Labelled controls. Each carries the JSON pointer of its field, so that the service's errors find it.

import { button, element, select, styled } from "../core/dom.js";
import { sentence, uncapitalized } from "../core/format.js";
import { TEXT } from "./text.js";

const HAS_UNIT = /[\d.]\s*(?!e[-+\d])[\p{L}/%]|:\d\d/u;
const UNCORRECTED = { autocomplete: "off", autocapitalize: "off", spellcheck: "false" };

const ruler = document.createElement("canvas").getContext("2d");
ruler.font = `100px ${getComputedStyle(document.body).fontFamily}`;
/** In ems. */
const widthOf = (text) => ruler.measureText(text.slice(0, 24)).width / 100;

export const pointerTo = (pointer, key) =>
  `${pointer}/${String(key).replaceAll("~", "~0").replaceAll("/", "~1")}`;

/**
 * A control with its label, hint and room for an error. `id` is the pointer unless several forms share it.
 * `title` stands in place of the label, which then only names the control for a screen reader.
 */
export function field({ pointer, id = pointer, label, title, hint, suffix, wide, actions }, control) {
  // A list of ids is split at spaces, and a user's names may hold some.
  const part = (name) => `${id?.replaceAll(/\s/g, "~_")}:${name}`;
  control?.setAttribute("id", id);
  control?.setAttribute("aria-describedby", ["error", "unit", "hint"].map(part).join(" "));
  if (title !== undefined) control?.setAttribute("aria-label", label);
  const name = title ?? element(control ? "label" : "span", { for: control && id, title: hint }, label);
  return element(
    "div",
    { class: wide ? "field wide" : "field", "data-pointer": pointer, "data-label": label },
    element("div", { class: "name" }, name, actions),
    control &&
      element("div", { class: "control" }, control, suffix && element("span", { id: part("unit") }, suffix)),
    hint && element("p", { class: "hint", id: part("hint") }, hint),
    element("p", { class: "error", id: id && part("error") }),
  );
}

/** A box for a number, a percentage, a text, a list or a matrix. */
export function textField(options, value, onValue, kind = "number") {
  const text = TEXT[kind].write(value);
  const isLong = kind === "list" || kind === "matrix";
  const rows = isLong ? Math.min(text.split("\n").length + Math.floor(text.length / 40), 5) : null;
  const box = element(rows ? "textarea" : "input", {
    ...UNCORRECTED,
    rows,
    placeholder: options.placeholder,
    oninput: () => {
      follow();
      onValue(TEXT[kind].read(box.value));
    },
  });
  const follow = () => {
    box.classList.toggle("own-unit", HAS_UNIT.test(box.value));
    // Where boxes share a line, this keeps each wide enough for what it holds.
    styled(box, { content: `${widthOf(box.value || box.placeholder)}em` });
  };
  box.value = text;
  follow();
  return field({ wide: isLong, suffix: kind === "percent" && "%", ...options }, box);
}

export const choiceField = (options, choices, chosen, onChoose) =>
  field(options, select(choices, chosen, onChoose));

export function flagField(options, checked, onSet) {
  const onchange = (event) => onSet(event.target.checked);
  return field(options, element("input", { type: "checkbox", checked: Boolean(checked), onchange }));
}

/** A box for the name of something. `fault` says what is wrong with a name, which is then not taken. */
export function nameBox({ id, label, name, fault }, onName) {
  const error = element("span", { class: "error", id: `${id}:error`, role: "alert" });
  const take = (event) => {
    if (event.isComposing) return;
    error.textContent = box.value === name ? "" : (fault(box.value) ?? "");
    box.setAttribute("aria-invalid", Boolean(error.textContent));
    if (box.value !== name && !error.textContent) onName(box.value);
  };
  const box = element("input", {
    ...UNCORRECTED,
    id,
    value: name,
    "aria-label": label,
    "aria-describedby": `${id}:error`,
    oninput: take,
    oncompositionend: take,
  });
  return element("span", { class: "naming" }, box, error);
}

export const iconButton = (icon, label, onclick, attributes) =>
  button(icon, onclick, { class: "icon", "aria-label": label, title: label, ...attributes });

export const removeButton = (what, onRemove) => iconButton("×", `Remove ${what}`, onRemove);

export const addButton = (text, id, onAdd, hint) =>
  button(text, onAdd, { class: "add", id, "aria-label": `Add ${uncapitalized(text)}`, title: hint });

export const offers = (...buttons) =>
  buttons.flat().some(Boolean) && element("div", { class: "offers" }, buttons);

export const group = (label, head, ...body) =>
  element(
    "div",
    { class: "group", role: "group", "aria-label": label },
    head,
    element("div", { class: "nested" }, body),
  );

/** A section of the inputs, with its heading. */
export const section = (title, ...children) =>
  element("section", { "aria-label": title }, element("h2", {}, title), children);

export const dropzone = (id, title, text, onclick) =>
  button([element("strong", {}, title), element("span", {}, text)], onclick, { id, class: "dropzone" });

/** Shows each error at the nearest field that holds it, and returns the errors that have none. */
export function showErrors(errors) {
  const fields = [...document.querySelectorAll("main [data-pointer]")];
  const messages = new Map(fields.map((node) => [node, []]));
  const homeless = errors.filter(({ pointer, detail }) => {
    const holds = (node) => `${pointer}/`.startsWith(`${node.dataset.pointer}/`);
    const [home] = fields.filter(holds).sort((a, b) => b.dataset.pointer.length - a.dataset.pointer.length);
    if (!home) return true;
    const item = pointer.slice(home.dataset.pointer.length).match(/^\/(\d+)$/);
    messages.get(home).push(sentence(item ? `item ${Number(item[1]) + 1}: ${detail}` : detail));
    home.closest("details")?.setAttribute("open", "");
    return false;
  });
  for (const [node, texts] of messages) {
    node.querySelector(":scope > .error").textContent = texts.join(" ");
    node.querySelector(":scope > .control > [id]")?.setAttribute("aria-invalid", texts.length > 0);
  }
  return homeless;
}
