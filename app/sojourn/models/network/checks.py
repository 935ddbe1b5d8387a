"""Refuses a network whose parts do not fit together. Each refusal points at the field or step at fault."""

from collections.abc import Iterator, Mapping

from sojourn.models.network import limits
from sojourn.models.network.flows import Demands, Flow, Traffic
from sojourn.models.network.steps import Path, Route, refuse_steps, steps_in
from sojourn.spec.echo import did_you_mean, listed, quoted
from sojourn.spec.fields import refuse
from sojourn.stations.station import Station


def check_traffic(traffic: Traffic, *path: str) -> None:
    given = [name for name in ("arrival_rate", "interarrival", "population") if getattr(traffic, name)]
    if not given:
        cure = 'give "arrival_rate" or "interarrival" for requests from outside, or a "population" of users'
        refuse(cure, *path, "arrival_rate")
    if len(given) > 1:
        hint = '. A user\'s pause between requests is "think_time"' if traffic.population else ""
        refuse(f'give either "{given[0]}" or "{given[1]}", not both{hint}', *path, given[1])
    if traffic.population and traffic.burst:
        refuse('give either "population" or "burst": they do not combine', *path, "burst")
    if traffic.think_time and not traffic.population:
        refuse('only users think: give "population" in place of the arrivals', *path, "think_time")


def check_routes(stations: Mapping[str, Station], routes: Mapping[Path, Route]) -> None:
    """Every visit has a station and a law, and no station's calls can come back to it."""
    callees: dict[str, set[str]] = {name: set() for name in stations}
    count = 0
    for start, route in routes.items():
        for step, path, holder in steps_in(route, start):
            count += 1 + len(step.choose or step.parallel or ())
            if count > limits.STEPS:
                refuse_steps(*start)
            if (name := step.visit) is None:
                continue
            if name not in stations:
                cure = did_you_mean(name, stations) or f": use one of {listed(stations)}"
                refuse(f"there is no station {quoted(name)}{cure}", *path)
            if not (step.service or stations[name].service):
                refuse(f'give this visit a "service", or give the station {quoted(name)} one', *path)
            if holder is not None:
                if back := _chain(callees, name, holder):
                    cycle = " calls ".join(map(quoted, (holder, *back)))
                    refuse(
                        f"held servers could wait for each other for ever, since {cycle}: break this cycle",
                        *path,
                    )
                callees[holder].add(name)


def _chain(callees: Mapping[str, set[str]], first: str, last: str) -> list[str]:
    """The shortest chain of calls from one station to another, or nothing."""
    chains, seen = [[first]], {first}
    for chain in chains:
        if chain[-1] == last:
            return chain
        fresh = sorted(callees[chain[-1]] - seen)
        seen.update(fresh)
        chains += [[*chain, name] for name in fresh]
    return []


def check_demands(demands: Demands) -> None:
    """Time must pass, and the work must be within the limits."""
    if demands.population > limits.POPULATION:
        detail = f"give at most {limits.POPULATION:,} users in all, which is the limit"
        refuse(detail, "classes", code="limit_exceeded")
    for flow in demands.flows:
        if flow.steps_taken > limits.STEPS_TAKEN:
            detail = (
                f"a request may take {limits.STEPS_TAKEN:,} steps on average, which is the limit: repeat less"
            )
            refuse(detail, *flow.path, code="limit_exceeded")
        if not (flow.visits or (flow.least_time and demands.at)):
            refuse("give a route that visits a station", *flow.path)
        if flow.population and not flow.think_time:
            _check_failures_take_time(demands, flow)
    for name in demands.at:
        station = demands.stations[name]
        if not (batching := station.batching) or batching.max_delay is not None or station.patience:
            continue
        for most, who in _bounds_on_visits(demands, name):
            if most <= station.replicas * (batching.min_size - 1):
                cure = f'{who} could wait for batches that never fill: give less, or a "max_delay"'
                refuse(cure, "stations", name, "batching", "min_size")


def _bounds_on_visits(demands: Demands, name: str) -> Iterator[tuple[int, str]]:
    """Each bound on the visits that can be at a station at once, with those who make them."""
    flows = {flow.scope: flow for flow, _ in demands.at[name]}.values()
    if all(flow.population for flow in flows):
        yield sum(flow.population * _most_at_once(flow.route, name) for flow in flows), "every user"
    for caller, visits in demands.at.items():
        station = demands.stations[caller]
        called = sum(call.station == name for _, visit in visits for call in visit.calls or ())
        if station.servers and called == len(demands.at[name]):
            steps = (step for flow in flows for step, _, _ in steps_in(flow.route, ()))
            each = max(_most_at_once(step.calls or (), name) for step in steps if step.visit == caller)
            held = station.replicas * station.servers * (station.batching.max_size if station.batching else 1)
            yield held * each, f"every server of {quoted(caller)}"


def _most_at_once(route: Route, name: str) -> int:
    """The visits that one request can have under way at a station."""
    most = 0
    for step in route:
        inner = [_most_at_once(branch, name) for branch, _ in step.routes(())]
        most = max(most, step.visit == name, sum(inner) if step.parallel else max(inner, default=0))
    return most


def _check_failures_take_time(demands: Demands, flow: Flow) -> None:
    for name in _first_visits(flow.route)[0]:
        patience = demands.stations[name].patience
        if demands.may_refuse(name) or (patience and demands.may_give_up(name) and not patience.moment(1)):
            cure = f'a user whom {quoted(name)} refuses would try again for ever: give a "think_time"'
            refuse(cure, *(flow.scope.split(".") if flow.scope else ()), "think_time")


def _first_visits(route: Route) -> tuple[list[str], bool]:
    """The stations that a request may reach in no time, and whether it may reach the end so."""
    names: list[str] = []
    for step in route:
        if step.visit is not None:
            return [*names, step.visit], False
        routes = [inner for inner, _ in step.routes(())]
        if step.choose:
            routes = [inner for inner, chance in zip(routes, step.chances(), strict=True) if chance]
        parts = [_first_visits(inner) for inner in routes]
        names += [name for found, _ in parts for name in found]
        passes = (any if step.choose else all)(passes for _, passes in parts)
        if not passes or (step.delay and step.delay.moment(1)):
            return names, False
    return names, True
