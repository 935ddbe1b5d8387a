// A route as boxes and arrows. It is made of nested lists, so it reads aloud in order, and folds on a phone.

import { element, styled } from "../core/dom.js";
import { duration, number, percent } from "../core/format.js";
import { meanOf } from "../form/laws.js";

/** From here on, queues grow fast with the load. */
const STRAINED = 0.75;

function loadColor(load) {
  const [from, to, part] =
    load < STRAINED
      ? ["low", "middle", (load / STRAINED) ** 3]
      : ["middle", "high", (load - STRAINED) / (1 - STRAINED)];
  return `color-mix(in oklab, var(--load-${to}) ${Math.round(100 * Math.min(part, 1))}%, var(--load-${from}))`;
}

const box = (kind, ...children) => element("div", { class: kind }, children);
const tag = (text) => element("span", { class: "tag" }, text);

/**
 * `routes` are [the name of its start, its steps]. `describe` gives a station's {load, isBusiest, headline,
 * lines}.
 */
export function routeDiagram(routes, describe, unit) {
  function station(name, calls) {
    const { load, isBusiest, headline, lines } = describe(name);
    const node = box(
      "station",
      element("strong", {}, name, isBusiest && [" ", element("small", {}, "busiest")]),
      box("meter"),
      element("span", { class: "busy" }, headline),
      lines.filter(Boolean).map((line) => element("small", {}, line)),
    );
    styled(node, { color: loadColor(load ?? 0), load: `${100 * Math.min(load ?? 0, 1)}%` });
    if (!calls?.length) return node;
    return box("frame", tag(`${name} stays held during its calls`), flow(calls, node));
  }

  const fork = (branches) =>
    element(
      "ul",
      { class: "fork" },
      branches.map(([text, steps]) => element("li", {}, flow(steps, text && tag(text)))),
    );

  function step(one) {
    if (typeof one === "string") return station(one);
    if (one.visit !== undefined) return station(one.visit, one.calls);
    if (one.delay) return box("delay", `Delay of about ${duration(meanOf(one.delay, unit), unit, 2)}`);
    if (one.parallel)
      return box("frame", tag("All at once"), fork(one.parallel.map((steps) => [null, steps])));
    if (one.repeat) {
      const times = one.times ? `${number(one.times)} times` : `${number(one.mean_times)} times on average`;
      return box("frame", tag(times), flow(one.repeat));
    }
    const rest = one.choose.reduce((left, { probability }) => left - (probability ?? 0), 1);
    return fork(
      one.choose.map(({ probability, route }) => [percent(probability ?? Math.max(rest, 0)), route]),
    );
  }

  function flow(steps, first, last) {
    const nodes = [first, ...steps.map(step), last].filter(Boolean);
    return element(
      "ol",
      { class: "flow" },
      nodes.map((node) => element("li", {}, node)),
    );
  }

  const scale = styled(element("i", { class: "key scale" }), {
    colors: [0, 0.25, 0.5, 0.625, STRAINED, 0.875, 1]
      .map((load) => `${loadColor(load)} ${100 * load}%`)
      .join(),
  });
  return element(
    "figure",
    {},
    element(
      "div",
      { class: "diagram", role: "region", "aria-label": "Route", tabindex: 0 },
      routes.map(([name, steps]) => flow(steps, box("end", name), box("end", "Done"))),
    ),
    element("figcaption", { class: "legend" }, element("span", {}, "Idle", scale, "Always busy")),
  );
}
