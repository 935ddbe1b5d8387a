// The stations of a reply: the route as a diagram, where the time goes, and each station's numbers.

import { COLORS } from "../charts/curve.js";
import { routeDiagram } from "../charts/diagram.js";
import { sharesChart } from "../charts/shares.js";
import { card, hint, table } from "../core/dom.js";
import { number } from "../core/format.js";
import { measureNamed } from "../core/words.js";
import { marginOf, numberOf, partOf, shown, withAside, withMargin } from "./figures.js";

const LISTED = ["utilization", "visits", "mean_wait", "mean_sojourn", "sojourn.p99"];
const LISTED_IF_ANY = ["prob_blocking", "prob_abandon", "mean_servers", "mean_batch_size"];
const SHARES = { time_share: "All requests", tail_share: "The slowest 1%" };

function diagramCard(stations, system, bottleneck, unit) {
  const ownRoutes = Object.entries(system.classes ?? {}).filter(([, { route }]) => route);
  const sharesRoute = !system.classes || ownRoutes.length < Object.keys(system.classes).length;
  const routes = [
    ...(sharesRoute && system.route ? [[ownRoutes.length ? "Others" : "In", system.route]] : []),
    ...ownRoutes.map(([name, { route }]) => [name, route]),
  ];
  if (!routes.length) return null;
  const describe = (name) => {
    const station = stations.find((one) => one.name === name);
    const { servers, replicas = 1 } = system.stations[name];
    const count =
      servers && `${number(servers * replicas)} ${servers * replicas === 1 ? "server" : "servers"}`;
    return {
      load: numberOf(station, "utilization"),
      isBusiest: name === bottleneck && stations.length > 1,
      headline: withAside(`${shown(station, "utilization", 3)} busy`, marginOf(station, "utilization")),
      lines: [count, ["wait ", withMargin(station, "mean_wait", 3)]],
    };
  };
  return card("The route, coloured by load", routeDiagram(routes, describe, unit));
}

function sharesCard(stations) {
  const names = Object.keys(SHARES).filter((name) => stations.some((one) => numberOf(one, name) != null));
  if (!names.length) return null;
  const rest = (name) => 1 - stations.reduce((sum, one) => sum + numberOf(one, name), 0);
  const parts = stations.map((one, index) => ({
    name: one.name,
    color: `series-${(index % COLORS) + 1}`,
    shares: names.map((name) => numberOf(one, name) ?? 0),
    cells: names.map((name) => withMargin(one, name, 3)),
  }));
  return card(
    "Where the time goes",
    sharesChart(
      names.map((name) => SHARES[name]),
      parts,
      { name: "Delays", shares: names.map(rest) },
    ),
    hint("A station's part is the wait and the service there, without the calls that it makes."),
  );
}

function tableCard(stations, bottleneck) {
  const names = [...LISTED, ...LISTED_IF_ANY].filter((name) =>
    stations.some((one) => numberOf(one, name) !== undefined),
  );
  const rows = stations.map((one) => [
    withAside(one.name, one.name === bottleneck && "busiest"),
    ...names.map((name) => withMargin(one, name, 3)),
  ]);
  const head = ["Station", ...names.map((name) => measureNamed(name).label)];
  return (
    names.length > 0 &&
    card(
      "Stations",
      table("Stations", head, rows),
      hint("Times are per visit, and include the calls that a visit makes."),
    )
  );
}

/** The cards `diagram`, `shares` and `table`, where the reply has stations. */
export function stationsCards(run, system) {
  const { stations: parts, bottleneck } = run.reply;
  if (!parts) return {};
  const stations = Object.keys(parts).map((name) => partOf(run, "stations", name));
  return {
    diagram: diagramCard(stations, system, bottleneck, run.units.time),
    shares: sharesCard(stations),
    table: tableCard(stations, bottleneck),
  };
}
