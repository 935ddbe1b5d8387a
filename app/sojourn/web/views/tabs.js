// The tabs, with the arrow keys that a tab list is expected to have.

import { button } from "../core/dom.js";

export function tabs(views, chosen, onChoose) {
  const names = Object.keys(views);
  return names.map((name, index) => {
    const onkeydown = (event) => {
      const next = { ArrowRight: index + 1, ArrowLeft: index - 1, Home: 0, End: -1 }[event.key];
      if (next === undefined) return;
      event.preventDefault();
      onChoose(names.at(next % names.length));
    };
    return button(views[name].title, () => onChoose(name), {
      id: `tab-${name}`,
      role: "tab",
      "aria-selected": String(name === chosen),
      "aria-controls": "panel",
      tabindex: name === chosen ? 0 : -1,
      onkeydown,
    });
  });
}
