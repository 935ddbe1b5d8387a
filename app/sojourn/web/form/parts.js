// The members that the user names: classes, stations, and the percentiles of a law.

import { element } from "../core/dom.js";
import { suffixOf } from "../core/units.js";
import { addButton, field, nameBox, offers, pointerTo, removeButton, textField } from "./controls.js";
import { lawWithMean, suggestPercentile } from "./laws.js";
import { suggest } from "./options.js";
import { followPart, renamed } from "./references.js";
import { totalRate, typedRate, usualTime } from "./traffic.js";

const USUAL_PERCENTILES = ["50", "99", "90", "95", "99.9", "75", "25", "10"];
// A part that is added brings so little load that a stable system stays stable, as a rule.
const LIGHT = 0.05;

const singular = (label) => label.replace(/(?<=ss)es$|s$/, "");

function nameFault(members, forbidden) {
  return (name) => {
    if (!name.trim()) return "Give it a name.";
    if (Object.hasOwn(members, name)) return "That name is taken.";
    return forbidden?.test(name) ? "A name cannot hold a dot or an @." : null;
  };
}

function newPart(item, name, bench) {
  const { state } = bench;
  const fields = item.fields();
  const part = suggest(item, name, {}, bench);
  const mean = usualTime(state);
  const rate = totalRate(state) || 1 / mean;
  if (fields.has("arrival_rate")) part.arrival_rate = typedRate(LIGHT * rate, state, 1);
  if (fields.has("servers")) part.servers = Math.ceil(2 * rate * mean);
  if (fields.has("service") && (fields.has("servers") || !state.system.service))
    part.service = lawWithMean("exponential", mean, state.time_unit, 2);
  if (fields.has("route") && !state.system.route)
    part.route = suggest(fields.get("route"), "route", {}, bench);
  return part;
}

export function partsEditor(editor, { item }, slot) {
  const { bench } = editor;
  const { parent, name: groupName, pointer } = slot;
  parent[groupName] ??= {};
  const members = parent[groupName];
  const names = Object.keys(members);
  const kind = singular(slot.label);
  const what = kind.toLowerCase();
  // An interval of a timeline can change the system's classes, but not their names.
  const isOwn = parent === bench.state.system;

  const parts = names.map((name, index) => {
    const become = (other) => {
      parent[groupName] = renamed(members, name, other);
      followPart(bench.state, groupName, name, other);
    };
    const naming = { id: `${pointer}:name-${index}`, label: `Name of ${what} ${index + 1}`, name };
    const title = nameBox({ ...naming, fault: nameFault(members, /[.@]/) }, (other) => {
      become(other);
      bench.reshape();
    });
    const remove = () => {
      become(null);
      bench.reshape(`${pointer}:new`);
    };
    const actions = isOwn && names.length > 1 && removeButton(`${what} ${name}`, remove);
    const at = pointerTo(pointer, name);
    members[name] ??= {};
    return element(
      "div",
      { class: "part", role: "group", "aria-label": `${kind} ${name}` },
      field({ pointer: at, label: name, title: isOwn ? title : undefined, actions }),
      editor.members(item, members[name], at, { compact: true }),
    );
  });
  const add = () => {
    let count = names.length + 1;
    while (Object.hasOwn(members, `${what} ${count}`)) count++;
    const name = `${what} ${count}`;
    members[name] = newPart(item, name, bench);
    // A station that no route visits would have nothing to show.
    if (groupName === "stations") (parent.route ?? Object.values(parent.classes ?? {})[0]?.route)?.push(name);
    bench.reshape(`${pointer}:name-${names.length}`);
  };
  return element(
    "div",
    { role: "group", "aria-label": slot.label },
    field(slot),
    parts,
    isOwn && offers(addButton(kind, `${pointer}:new`, add)),
  );
}

export function percentilesEditor({ bench }, { dimension }, { parent, name: key, pointer }) {
  parent[key] ??= {};
  const values = parent[key];
  const names = Object.keys(values);
  const unit = bench.state.time_unit;
  const rows = names.map((name, index) => {
    const become = (other, focusId) => {
      parent[key] = renamed(values, name, other);
      bench.reshape(focusId);
    };
    const naming = { id: `${pointer}:name-${index}`, label: `Percentile ${index + 1}`, name };
    const options = {
      pointer: pointerTo(pointer, name),
      label: name,
      title: nameBox({ ...naming, fault: nameFault(values) }, become),
      suffix: suffixOf(dimension, unit),
      actions: names.length > 1 && removeButton(name, () => become(null, `${pointer}:new`)),
    };
    return textField(options, values[name], (time) => {
      // An empty box must not drop the percentile from the request.
      values[name] = time ?? "";
      bench.edited({ redraw: true });
    });
  });
  const add = () => {
    const levels = names.map((name) => name.match(/[\d.]+/)?.[0]);
    const name = `p${USUAL_PERCENTILES.find((level) => !levels.includes(level)) ?? names.length}`;
    values[name] = suggestPercentile(values, name, unit);
    bench.reshape(pointerTo(pointer, name));
  };
  return [
    element("div", { class: "percentiles" }, rows, field({ pointer, label: "Percentiles", title: "" })),
    offers(addButton("Percentile", `${pointer}:new`, add)),
  ];
}
