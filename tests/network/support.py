"""Short ways to write a network, and a brute-force chain that knows nothing of product forms."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from sojourn.operations.flat import figures
from tests.simulation.support import exponential


def pool(mean, servers=1, **options):
    return {"service": exponential(mean), "servers": servers, **options}


def network(stations, route=None, **traffic):
    return {
        "model": "network",
        "stations": stations,
        **({} if route is None else {"route": route}),
        **traffic,
    }


def values(reply):
    return {name: figure.value for name, figure in figures(reply).items()}


def outside_intervals(truth, reply, widening=2.5):
    """The true values that an estimate's interval misses, once it is that many times as wide."""
    missed, found = [], figures(reply)
    for name, value in truth.items():
        estimate, (low, high) = found[name]
        margin = 1e-4 * value + 1e-9
        if (
            not estimate - widening * (estimate - low) - margin
            <= value
            <= estimate + widening * (high - estimate) + margin
        ):
            missed.append((name, value, estimate, low, high))
    return missed


def _pace(station, serving):
    given = station.get("contention", {})
    sharing = max(1, serving / given.get("cores", np.inf))
    growth = 1 + given.get("linear", 0) * (serving - 1) + given.get("quadratic", 0) * serving * (serving - 1)
    return 1 / (sharing * growth)


def brute_force(system, most_outside=0):
    """Every measure of a network with classes, exponential laws, and routes that are lists of visits.

    A state lists each replica's queue in order. Arrivals stop while `most_outside` of them are present.
    """
    stations, classes = system["stations"], system["classes"]
    places = [
        (name, copy) for name, station in stations.items() for copy in range(station.get("replicas", 1))
    ]

    def serving(name, queue):
        return min(len(queue), stations[name].get("servers", len(queue)))

    def sent_on(state, kind, step):
        """Each next state, with its chance, and the station and the queue that the request finds."""
        if step == len(classes[kind]["route"]):
            if "think_time" in classes[kind] or "arrival_rate" in classes[kind]:
                yield state, 1.0, None
                return
            step = 0
        name = classes[kind]["route"][step]["visit"]
        for place, (owner, _) in enumerate(places):
            if owner == name:
                queue, station = list(state[place]), stations[name]
                queue.insert(
                    serving(name, queue) if station.get("order") == "lifo" else len(queue), (kind, step)
                )
                # The order of those in service does not matter.
                busy = serving(name, queue)
                queue = (*sorted(queue[:busy]), *queue[busy:])
                waits = len(state[place]) >= station.get("servers", np.inf)
                yield (
                    (*state[:place], queue, *state[place + 1 :]),
                    1 / station.get("replicas", 1),
                    (name, waits),
                )

    def events(state):
        present = [kind for queue in state for kind, _ in queue]
        for kind, given in classes.items():
            rate = given.get("arrival_rate", 0) * (present.count(kind) < most_outside)
            if "think_time" in given:
                rate = (given["population"] - present.count(kind)) / given["think_time"]["mean"]
            if rate:
                yield from (
                    (after, rate * chance, None, seen) for after, chance, seen in sent_on(state, kind, 0)
                )
        for place, queue in enumerate(state):
            name = places[place][0]
            busy = serving(name, queue)
            for index, (kind, step) in enumerate(queue[:busy]):
                route, rest = classes[kind]["route"], queue[:index] + queue[index + 1 :]
                rate = (
                    _pace(stations[name], busy)
                    / route[step].get("service", stations[name]["service"])["mean"]
                )
                left = (*state[:place], (*sorted(rest[:busy]), *rest[busy:]), *state[place + 1 :])
                for after, chance, seen in sent_on(left, kind, step + 1):
                    yield after, rate * chance, kind if step + 1 == len(route) else None, seen

    start = ((),) * len(places)
    for kind, given in classes.items():
        for _ in range(0 if "think_time" in given else given.get("population", 0)):
            start = next(sent_on(start, kind, 0))[0]
    states, numbers, moves = [start], {start: 0}, []
    for number, state in enumerate(states):
        for after, *event in events(state):
            if numbers.setdefault(after, len(states)) == len(states):
                states.append(after)
            moves.append((number, numbers[after], *event))
    sources, targets, rates, _, _ = zip(*moves, strict=True)
    inflow = sparse.csc_array((rates, (targets, sources)), shape=(len(states),) * 2)
    balance = (inflow - sparse.diags_array(inflow.sum(axis=0))).tocsc()
    law = np.append(1, spsolve(balance[1:, 1:], -balance[1:, [0]].toarray()) if len(states) > 1 else [])
    law /= law.sum()

    def mean(function):
        return sum(p * function(state) for p, state in zip(law, states, strict=True))

    def flow(counts):
        return sum(law[source] * rate for source, _, rate, done, seen in moves if counts(done, seen))

    def of_class(kind):
        present = mean(lambda state: sum(own == kind for queue in state for own, _ in queue))
        throughput = flow(lambda done, _: done == kind)
        return {"throughput": throughput, "mean_in_system": present, "mean_sojourn": present / throughput}

    def of_station(name):
        station, own = stations[name], [place for place, (owner, _) in enumerate(places) if owner == name]
        width = station.get("servers") or station["contention"].get("cores", 1)
        throughput = flow(lambda _, seen: seen and seen[0] == name)
        waiting = mean(lambda state: sum(len(state[at]) - serving(name, state[at]) for at in own))
        return {
            "throughput": throughput,
            "utilization": mean(lambda state: min(len(state[own[0]]) / width, 1)),
            "prob_empty": mean(lambda state: not any(state[at] for at in own)),
            "mean_in_system": mean(lambda state: sum(len(state[at]) for at in own)),
            "mean_wait": waiting / throughput,
            "prob_wait": flow(lambda _, seen: seen == (name, True)) / throughput,
        }

    parts = {f"classes.{kind}": of_class(kind) for kind in classes}
    parts |= {
        f"stations.{name}": of_station(name)
        for name in sorted({step["visit"] for given in classes.values() for step in given["route"]})
    }
    return {f"{scope}.{name}": value for scope, part in parts.items() for name, value in part.items()}
