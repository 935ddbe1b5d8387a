// Builds elements. Strings always become text nodes, so nothing that a user wrote is read as markup.

export function element(tag, attributes = {}, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name.slice(2), value);
    else if (value === true) node.setAttribute(name, "");
    else if (value !== false && value != null) node.setAttribute(name, value);
  }
  return fill(node, ...children);
}

/** Replaces the children. Lists are flattened, and what is false, null, undefined or empty is left out. */
export function fill(node, ...children) {
  node.replaceChildren(...children.flat(Infinity).filter((child) => child || child === 0));
  return node;
}

export const byId = (id) => document.getElementById(id);

export const button = (text, onclick, attributes = {}) =>
  element("button", { type: "button", onclick, ...attributes }, text);

/** A drop-down list of [value, text] pairs. */
export function select(choices, chosen, onChoose, attributes = {}) {
  const node = element("select", { ...attributes, onchange: () => onChoose(node.value) }, options(choices));
  node.value = chosen;
  return node;
}

export const options = (choices) => choices.map(([value, text]) => element("option", { value }, text));

/** A table whose first column heads the rows. It scrolls by itself where it is too wide. */
export function table(label, head, rows) {
  const row = ([first, ...rest]) =>
    element(
      "tr",
      {},
      element("th", { scope: "row" }, first),
      rest.map((cell) => element("td", {}, cell)),
    );
  return element(
    "div",
    { class: "table", role: "region", "aria-label": label, tabindex: 0 },
    element(
      "table",
      {},
      element(
        "thead",
        {},
        element(
          "tr",
          {},
          head.map((text) => element("th", { scope: "col" }, text)),
        ),
      ),
      element("tbody", {}, rows.map(row)),
    ),
  );
}

export const card = (title, ...children) =>
  element("section", { class: "card" }, element("h3", {}, title), children);

/** Rebuilds a container, and gives the focus back to the control with the same id, or to `focusId`. */
export function rebuild(container, children, focusId) {
  const id = focusId ?? (container.contains(document.activeElement) ? document.activeElement.id : null);
  fill(container, children);
  if (id) byId(id)?.focus();
}

let toastTimer;

export function toast(text) {
  const node = byId("toast");
  node.textContent = text;
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => node.replaceChildren(), 5000);
}
