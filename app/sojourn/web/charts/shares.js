// Bars that divide a whole among named parts, over a table of the same numbers.

import { element, styled, table } from "../core/dom.js";
import { percent } from "../core/format.js";
import { legendItem } from "./plot.js";

const WORTH_A_PART = 0.001;
const ROOM_FOR_A_NAME = 0.12;

/** `parts` are {name, color, shares, cells}, with a share and a cell for each bar. `rest` may be empty. */
export function sharesChart(bars, named, rest) {
  const hasRest = rest.shares.some((share) => share > WORTH_A_PART);
  const cells = rest.shares.map((share) => `about ${percent(Math.max(share, 0), 2)}`);
  const parts = hasRest ? [...named, { ...rest, color: "muted", cells }] : named;
  const piece =
    (index) =>
    ({ name, color, shares }) =>
      shares[index] > WORTH_A_PART &&
      styled(element("span", { title: name }, shares[index] > ROOM_FOR_A_NAME && name), {
        color: `var(--${color})`,
        share: 100 * shares[index],
      });
  return element(
    "figure",
    {},
    // The table says the same to a screen reader.
    element(
      "div",
      { class: "shares", "aria-hidden": "true" },
      bars.map((label, index) => [element("span", {}, label), element("div", {}, parts.map(piece(index)))]),
    ),
    table(
      "Where the time goes",
      ["Station", ...bars],
      parts.map(({ name, color, cells: own }) => [legendItem(name, "bars", color), ...own]),
    ),
  );
}
