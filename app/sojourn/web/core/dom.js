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

export const byId = (id) => (id ? document.getElementById(id) : null);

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

export const hint = (...children) => element("p", { class: "hint" }, children);

/** Sets CSS variables. The page's policy allows no `style` attribute. */
export function styled(node, variables) {
  for (const [name, value] of Object.entries(variables)) node.style.setProperty(`--${name}`, value);
  return node;
}

/** A card that shows one of several things. `choices` are [value, text], and `draw` gives the content. */
export function switchedCard(title, choices, first, draw) {
  const node = element("section", { class: "card" });
  const show = (chosen) => {
    const buttons = choices.map(([value, text], index) =>
      button(text, () => show(value), { id: `${title}-${index}`, "aria-pressed": String(value === chosen) }),
    );
    const switches = choices.length > 1 && element("div", { class: "switch" }, buttons);
    rebuild(node, [element("header", {}, element("h3", {}, title), switches), draw(chosen)]);
  };
  show(choices.some(([value]) => value === first) ? first : choices[0][0]);
  return node;
}

/** Rebuilds a container, and gives the focus back to the control with the same id, or to `focusId`. */
export function rebuild(container, children, focusId) {
  const focused = container.contains(document.activeElement) ? document.activeElement : null;
  const { selectionStart, selectionEnd } = focused ?? {};
  fill(container, children);
  const control = byId(focusId ?? focused?.id);
  control?.focus();
  if (selectionStart != null && control?.id === focused.id)
    control.setSelectionRange?.(selectionStart, selectionEnd);
}

let toastTimer;

export function toast(text) {
  const node = byId("toast");
  node.textContent = text;
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => node.replaceChildren(), Math.max(5000, 70 * text.length));
}
