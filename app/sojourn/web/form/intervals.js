// A table of intervals to edit: those of a timeline, or of a forecast.

import { element, hint } from "../core/dom.js";
import { number } from "../core/format.js";
import { addButton, field, iconButton, offers, removeButton, textField } from "./controls.js";

const MOST_EDITABLE = 200;

/** The intervals whose further fields are on show. */
const unfolded = new WeakSet();

/**
 * `columns` are {name, label, kind, placeholder}. `more` may give {names, draw}: the fields that an interval
 * can have besides, and the way to draw them. `onRemove` is told the index of an interval that goes.
 */
export function intervalsTable(bench, intervals, columns, { more, onRemove } = {}) {
  const row = (interval, index) => {
    const pointer = `/intervals/${index}`;
    const place = `interval ${index + 1}`;
    const boxes = columns.map(({ name, label, kind, placeholder }) => {
      const set = (value) => {
        interval[name] = value;
        bench.edited({ redraw: true });
      };
      const options = {
        pointer: `${pointer}/${name}`,
        label: `${label} of ${place}`,
        title: "",
        placeholder,
      };
      return textField(options, interval[name], set, kind);
    });
    const remove = () => {
      intervals.splice(index, 1);
      onRemove?.(index);
      bench.reshape("intervals:add");
    };
    const hasMore = more?.names.some((name) => name in interval);
    const isOpen = hasMore || unfolded.has(interval);
    const fold = () => {
      unfolded[isOpen ? "delete" : "add"](interval);
      bench.drawInputs(`${pointer}:more`);
    };
    const folder = { id: `${pointer}:more`, "aria-expanded": String(isOpen), disabled: hasMore };
    return element(
      "div",
      { class: "interval", role: "group", "aria-label": `Interval ${index + 1}` },
      boxes,
      element(
        "span",
        {},
        more && iconButton("⋯", `Other changes in ${place}`, fold, folder),
        intervals.length > 1 && removeButton(place, remove),
      ),
      field({ pointer, label: `Interval ${index + 1}`, title: "" }),
      isOpen && element("div", { class: "nested" }, more.draw(interval, pointer)),
    );
  };
  const add = () => {
    const { label: _, starts_at: __, ...last } = intervals.at(-1) ?? {};
    intervals.push(structuredClone(last));
    bench.reshape(`/intervals/${intervals.length - 1}/${columns[0].name}`);
  };
  const heads = columns.map(({ label }) => element("span", {}, label));
  return [
    element(
      "div",
      { class: "intervals" },
      element("div", { class: "interval heads", "aria-hidden": "true" }, heads),
      intervals.slice(0, MOST_EDITABLE).map(row),
    ),
    field({ pointer: "/intervals", label: "Intervals", title: "" }),
    intervals.length > MOST_EDITABLE
      ? hint(
          `The first ${MOST_EDITABLE} of ${number(intervals.length)} intervals can be edited here. All of them count.`,
        )
      : offers(addButton("Interval", "intervals:add", add)),
  ];
}
