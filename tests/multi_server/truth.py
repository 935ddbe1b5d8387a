"""Independent answers: textbook formulas in 50 digits, and whole Markov chains in extended precision."""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

import mpmath
import numpy as np
from scipy import linalg

mp = mpmath.mp.clone()
mp.dps = 50
Long = np.longdouble


@dataclass
class Truth:
    measures: dict
    pmf: list = field(default_factory=list)
    tails: dict = field(default_factory=dict)
    """Functions of time, by the distribution's name."""
    variances: dict = field(default_factory=dict)
    service_level: Any = None


def exponential(mean):
    return {"type": "exponential", "mean": mean}


def erlang(mean, shape):
    return {"type": "erlang", "mean": mean, "shape": shape}


def fixed(value):
    return {"type": "deterministic", "value": value}


def balanced(scv, mean=1.0):
    share = (1 + ((scv - 1) / (scv + 1)) ** 0.5) / 2
    shares = [share, 1 - share]
    return {"type": "hyperexponential", "probabilities": shares, "means": [mean / 2 / p for p in shares]}


def system(servers, arrivals, service, **options):
    name = "interarrival" if isinstance(arrivals, dict) else "arrival_rate"
    given = {option: value for option, value in options.items() if value is not None}
    return {"model": "multi_server", "servers": servers, name: arrivals, "service": service, **given}


def _averages(pmf, servers, admitted, service_time):
    present = sum(n * p for n, p in enumerate(pmf))
    queue = sum(max(n - servers, 0) * p for n, p in enumerate(pmf))
    busy = sum(min(n, servers) * p for n, p in enumerate(pmf))
    return {
        "utilization": busy / servers,
        "throughput": busy / service_time,
        "prob_empty": pmf[0],
        "mean_in_system": present,
        "mean_in_queue": queue,
        "mean_wait": queue / admitted,
        "mean_sojourn": present / admitted,
    }


def birth_death(spec):
    """The product form, and a tagged customer's transform inverted on Talbot's contour."""
    servers, rate, mu = spec["servers"], mp.mpf(spec["arrival_rate"]), 1 / mp.mpf(spec["service"]["mean"])
    theta = 1 / mp.mpf(spec["patience"]["mean"]) if "patience" in spec else 0
    room = min(spec.get("capacity", mp.inf), spec.get("population", mp.inf))

    def births(n):
        return rate * (spec["population"] - n) if "population" in spec else rate

    weights, largest = [mp.one], mp.zero
    while (n := len(weights)) <= room and (room < mp.inf or weights[-1] > largest * 1e-22):
        weights.append(weights[-1] * births(n - 1) / (min(n, servers) * mu + max(n - servers, 0) * theta))
        largest = max(largest, weights[-1]) if n >= servers else largest
    total = sum(weights)
    pmf = [weight / total for weight in weights]
    flows = [p * births(n) for n, p in enumerate(pmf)]
    refused = flows.pop() if len(flows) - 1 == spec.get("capacity") else 0
    admitted = sum(flows)
    measures = _averages(pmf, servers, admitted, 1 / mu)
    measures["prob_wait"] = sum(flows[servers:]) / admitted
    if "capacity" in spec:
        measures["prob_blocking"] = refused / (admitted + refused)
    if theta:
        measures["prob_abandon"] = theta * measures["mean_in_queue"] / admitted

    def ending(s, served, gone):
        """E[exp(-sW) times `served` or `gone`], by how the wait ends."""
        value, total = served, served * sum(flows[:servers])
        for ahead, flow in enumerate(flows[servers:]):
            forward = servers * mu + ahead * theta
            value = (forward * value + theta * gone) / (s + forward + theta)
            total += flow * value
        return total / admitted

    transforms = {"wait": lambda s: ending(s, 1, 1), "sojourn": lambda s: ending(s, mu / (mu + s), 1)}

    def invert(transform, time):
        with mp.workdps(30):
            return mp.invertlaplace(transform, time, method="talbot", degree=64)

    return Truth(
        measures,
        pmf,
        {name: lambda t, f=f: invert(lambda s: (1 - f(s)) / s, t) for name, f in transforms.items()},
        {name: mp.diff(f, 0, 2) - mp.diff(f, 0) ** 2 for name, f in transforms.items()},
        lambda t: admitted / (admitted + refused) * invert(lambda s: ending(s, 1, 0) / s, t),
    )


def _phases(law):
    """Initial probabilities and rates, with the exit in the last column."""
    if law["type"] == "phase_type":
        initial, generator = law["initial"], np.array(law["generator"], dtype=Long)
    elif law["type"] == "hyperexponential":
        initial, generator = law["probabilities"], np.diag(-1 / np.array(law["means"], dtype=Long))
    else:
        shape = law.get("shape", 1)
        initial, generator = (
            np.eye(shape)[0],
            (np.eye(shape, k=1) - np.eye(shape)) * shape / Long(law["mean"]),
        )
    rates = np.column_stack([generator, -generator.sum(axis=1)])
    np.fill_diagonal(rates, 0)
    initial = np.array(initial, dtype=Long)
    return initial / initial.sum(), rates


def _explore(starts, events):
    """Every state that can be reached, and the transitions as rows, columns and rates."""
    states, transitions = list(starts), []
    index = {state: position for position, state in enumerate(states)}
    for position, state in enumerate(states):
        for target, rate in events(state):
            if rate > 0:
                if target not in index:
                    index[target] = len(states)
                    states.append(target)
                transitions.append((position, index[target], rate))
    rows, columns, rates = zip(*transitions, strict=True)
    return states, np.array(rows), np.array(columns), np.array(rates, dtype=Long)


def _stationary(matrix):
    size = len(matrix)
    for state in range(size - 1, 0, -1):
        into, out = np.flatnonzero(matrix[:state, state]), np.flatnonzero(matrix[state, :state])
        matrix[into, state] /= matrix[state, out].sum()
        matrix[np.ix_(into, out)] += np.outer(matrix[into, state], matrix[state, out])
    law = np.ones(size, dtype=Long)
    for state in range(1, size):
        law[state] = law[:state] @ matrix[:state, state]
    return law / law.sum()


def whole_chain(spec, cut=None):
    """States are (arrival phase, the busy servers' phases, number waiting). `cut` ends an open queue."""
    servers, population = spec["servers"], spec.get("population")
    room = min(spec.get("capacity", cut or population), population or 10**9)
    renew, arrival_rates = _phases(spec.get("interarrival") or exponential(1 / Long(spec["arrival_rate"])))
    begin, service_rates = _phases(spec["service"])

    def started(busy):
        return [(tuple(sorted((*busy, phase))), share) for phase, share in enumerate(begin)]

    def services(busy):
        """Each event's servers afterwards, whether it ends a service, and its rate."""
        for position, phase in enumerate(busy):
            others = busy[:position] + busy[position + 1 :]
            for target, rate in enumerate(service_rates[phase, :-1]):
                yield tuple(sorted((*others, target))), False, rate
            yield others, True, service_rates[phase, -1]

    def arriving(state):
        return arrival_rates[state[0], -1] * (population - len(state[1]) - state[2] if population else 1)

    def events(state):
        phase, busy, queue = state
        for target, rate in enumerate(arrival_rates[phase, :-1]):
            yield (target, busy, queue), rate
        for target, share in enumerate(renew):
            for after, chance in started(busy) if len(busy) < servers else [(busy, 1)]:
                joined = len(busy) == servers and servers + queue < room
                yield (target, after, queue + joined), arriving(state) * share * chance
        for after, ended, rate in services(busy):
            for following, chance in started(after) if ended and queue else [(after, 1)]:
                yield (phase, following, queue - (ended and queue > 0)), rate * chance

    states, rows, columns, rates = _explore([(0, (), 0)], events)
    matrix = np.zeros((len(states), len(states)), dtype=Long)
    np.add.at(matrix, (rows, columns), rates)
    pmf, found, refused = np.zeros(room + 1, dtype=Long), defaultdict(Long), Long(0)
    for state, share in zip(states, _stationary(matrix), strict=True):
        _, busy, queue = state
        pmf[len(busy) + queue] += share
        if len(busy) + queue == room:
            refused += share * arriving(state)
        elif len(busy) == servers:
            found["wait", busy, queue] += share * arriving(state)
        else:
            for phase, chance in enumerate(begin):
                found["serve", phase] += share * arriving(state) * chance
    admitted = sum(found.values())

    def tagged(state):
        if state[0] == "serve":
            for target, rate in enumerate(service_rates[state[1]]):
                yield ("serve", target) if target < len(begin) else ("gone",), rate
        elif state[0] == "wait":
            for after, ended, rate in services(state[1]):
                if not ended:
                    yield ("wait", after, state[2]), rate
                    continue
                for phase, (following, chance) in enumerate(started(after)):
                    yield ("wait", following, state[2] - 1) if state[2] else ("serve", phase), rate * chance

    places, rows, columns, rates = _explore(found, tagged)
    leaving = np.zeros(len(places), dtype=Long)
    np.add.at(leaving, rows, rates)
    clock = leaving.max()
    kinds = np.array([place[0] for place in places])
    shares, left = np.array([found.get(place, 0) / admitted for place in places]), defaultdict(list)
    while shares[kinds != "gone"].sum() > 1e-21:
        left["wait"].append(shares[kinds == "wait"].sum())
        left["sojourn"].append(shares[kinds != "gone"].sum())
        moved = shares * (1 - leaving / clock)
        np.add.at(moved, columns, shares[rows] * rates / clock)
        shares = moved

    def tail(name, time):
        weights = np.cumprod(np.append(np.exp(-clock * time), clock * time / np.arange(1, len(left[name]))))
        return weights @ np.array(left[name])

    def variance(terms):
        return (2 * np.arange(1, len(terms) + 1) @ np.array(terms) - sum(terms) ** 2) / clock**2

    service_time = (sum(left["sojourn"]) - sum(left["wait"])) / clock
    measures = _averages(pmf, servers, admitted, service_time) | {"prob_wait": left["wait"][0]}
    if "capacity" in spec:
        measures["prob_blocking"] = refused / (admitted + refused)
    return Truth(
        measures,
        pmf,
        {name: lambda t, name=name: tail(name, t) for name in left},
        {name: variance(terms) for name, terms in left.items()},
        lambda t: admitted / (admitted + refused) * (1 - tail("wait", t)),
    )


def takacs(servers, transform):
    """G/M/c with a mean service of 1, from the interarrival transform."""
    low, high = mp.mpf(-600), mp.zero
    for _ in range(200):
        middle = (low + high) / 2
        low, high = (
            (middle, high) if transform(-servers * mp.expm1(middle)) > mp.exp(middle) else (low, middle)
        )
    ratio = mp.exp(low)
    total, product, drain = 1 / (1 - ratio), mp.one, servers * (1 - ratio)
    for j in range(1, servers + 1):
        phi = transform(mp.mpf(j))
        product *= phi / (1 - phi)
        numerator = servers * (1 - phi) - j if j < servers else -servers * phi
        denominator = drain - j if j < servers else -servers * ratio
        total += mp.binomial(servers, j) / (product * (1 - phi)) * numerator / denominator
    share = 1 / (total * (1 - ratio))
    return Truth(
        {"prob_wait": share, "mean_wait": share / drain}, tails={"wait": lambda t: share * mp.exp(-drain * t)}
    )


def crommelin(servers, rate, cut):
    """M/D/c with a service of 1: the chain seen once a service time, and Franx's sum for the wait."""

    def poisson(mean):
        return np.cumprod(np.append(np.exp(-Long(mean)), Long(mean) / np.arange(1, cut)))

    matrix = np.zeros((cut, cut), dtype=Long)
    for present in range(cut):
        queue = max(present - servers, 0)
        matrix[present, queue:] = poisson(rate)[: cut - queue]
    pmf = _stationary(matrix)
    queue = np.append(pmf[: servers + 1].sum(), pmf[servers + 1 :])

    def tail(time):
        periods = int(time) + 1
        return np.convolve(queue, poisson(rate * (periods - Long(time))))[periods * servers :].sum()

    measures = _averages(pmf, servers, Long(rate), 1) | {"prob_wait": pmf[servers:].sum()}
    counts = np.arange(queue.size)
    variance = (counts * (counts - 1)) @ queue / Long(rate) ** 2 - measures["mean_wait"] ** 2
    tails = {"wait": tail, "sojourn": lambda t: tail(t - 1) if t >= 1 else 1}
    return Truth(measures, pmf, tails, {"wait": variance, "sojourn": variance}, lambda t: 1 - tail(t))


def hyperexponential_wait(servers, rate, law):
    """The mean wait of M/H2/c, from matrices indexed by the number of slow services under way."""
    shares = [mp.mpf(p) / mp.fsum(law["probabilities"]) for p in law["probabilities"]]
    speeds = [1 / mp.mpf(mean) for mean in law["means"]]

    def start(busy):
        rows = [[0] * slow + shares + [0] * (busy - slow) for slow in range(busy + 1)]
        return mp.matrix(rows)

    def end(busy):
        rows = [
            [0] * slow + [slow * speeds[1], (busy - slow) * speeds[0]] + [0] * (busy - slow)
            for slow in range(busy + 1)
        ]
        return mp.matrix([row[1:-1] for row in rows])

    def leave(busy):
        return mp.diag([rate + (busy - slow) * speeds[0] + slow * speeds[1] for slow in range(busy + 1)])

    one = mp.eye(servers + 1)
    up, down = leave(servers) ** -1 * rate, leave(servers) ** -1 * end(servers) * start(servers - 1)
    passage, pending = down, up
    while mp.norm(pending, 1) > 1e-40:
        visits = (one - up * down - down * up) ** -1
        up, down = visits * up * up, visits * down * down
        passage, pending = passage + pending * down, pending * up
    returns, steps = rate * passage, []
    ratio = rate * (leave(servers) - returns) ** -1
    for busy in range(servers, 0, -1):
        steps.append(rate * start(busy - 1) * (leave(busy) - returns) ** -1)
        returns = steps[-1] * end(busy)
    level, total, sums = mp.eye(1), 0, (one - ratio) ** -1
    for step in reversed(steps):
        level, total = level * step, total + sum(level)
    return sum(level * ratio * sums * sums) / (total + sum(level * sums)) / rate


def any_patience(servers, rate, survival, waited, corners):
    """M/M/c+G with a mean service of 1, from the closed form of the offered wait's density."""
    low = mp.clone()
    low.dps = 20
    free = [mp.mpf(rate) ** n / mp.factorial(n) for n in range(servers)]

    @cache
    def density(x):
        return rate * free[-1] * mp.exp(rate * waited(mp.mpf(x)) - servers * mp.mpf(x))

    def integral(function, start=0, end=mp.inf, size=1):
        points = sorted({start, end, *(x for x in (*corners, 1, 4, 16) if start < x < end)})
        return size * mp.mpf(low.quad(lambda x: density(x) * function(mp.mpf(x)) / size, points))

    def gone(x):
        return 1 - survival(x)

    total = sum(free) + integral(lambda _: 1)
    at_once, wait = sum(free) / total, integral(waited) / total
    # The quadrature's tolerance is absolute, so a second pass scales by the first.
    abandon = integral(gone, size=integral(gone)) / total

    def waiting(t):
        return survival(mp.mpf(t)) * integral(lambda _: 1, t) / total

    def staying(t):
        return (
            waiting(t) + at_once * mp.exp(-t) + integral(lambda x: survival(x) * mp.exp(x - t), 0, t) / total
        )

    measures = {
        "prob_empty": 1 / total,
        "prob_wait": (1 - at_once) * survival(mp.zero),
        "prob_abandon": abandon,
        "mean_wait": wait,
        "mean_in_system": rate * (wait + 1 - abandon),
    }
    tails = {"wait": waiting, "sojourn": staying}
    return Truth(measures, tails=tails, service_level=lambda t: at_once + integral(survival, 0, t) / total)


def impatient_chain(spec):
    """Erlang patience and a mean service of 1. A state is the busy servers and the queue's phases."""
    servers, population = spec["servers"], spec.get("population")
    room = min(spec.get("capacity", population), population or 10**9)
    shape = spec["patience"]["shape"]
    speed = shape / Long(spec["patience"]["mean"])

    def arriving(busy, queue):
        return Long(spec["arrival_rate"]) * (population - busy - len(queue) if population else 1)

    def aged(queue):
        for place, phase in enumerate(queue):
            yield place, (*queue[:place], *[phase + 1] * (phase + 1 < shape), *queue[place + 1 :])

    def events(state):
        busy, queue = state
        if busy + len(queue) < room:
            yield (busy + 1, ()) if busy < servers else (busy, (*queue, 0)), arriving(busy, queue)
        yield (busy - (not queue), queue[1:]), busy
        yield from (((busy, after), speed) for _, after in aged(queue))

    def matrix_of(states, rows, columns, rates):
        matrix = np.zeros((len(states), len(states)), dtype=Long)
        np.add.at(matrix, (rows, columns), rates)
        return states, matrix

    states, matrix = matrix_of(*_explore([(0, ())], events))
    pmf, found, refused = np.zeros(room + 1, dtype=Long), defaultdict(Long), Long(0)
    for (busy, queue), share in zip(states, _stationary(matrix), strict=True):
        pmf[busy + len(queue)] += share
        if busy + len(queue) == room:
            refused += share * arriving(busy, queue)
        else:
            found["serving" if busy < servers else (*queue, 0)] += share * arriving(busy, queue)
    admitted = sum(found.values())

    def tagged(queue):
        """The tagged customer is the last of the queue."""
        if queue == "serving":
            yield "served", 1
        elif isinstance(queue, tuple):
            yield queue[1:] or "serving", servers
            for place, after in aged(queue):
                yield "gave up" if place == len(after) else after, speed

    places, moves = matrix_of(*_explore(found, tagged))
    generator = (moves - np.diag(moves.sum(axis=1))).astype(float)
    start = np.array([found.get(place, 0) / admitted for place in places], dtype=float)
    waiting = np.array([isinstance(place, tuple) for place in places])
    serving, served = (np.array([place == name for place in places]) for name in ("serving", "served"))
    parts = {"wait": waiting, "sojourn": waiting | serving}

    def chance(part, time):
        return start @ linalg.expm(generator * time) @ part

    def variance(part):
        times = np.linalg.inv(-generator[np.ix_(part, part)])
        return 2 * (start[part] @ times @ times).sum() - (start[part] @ times).sum() ** 2

    measures = _averages(pmf, servers, admitted, 1) | {"prob_wait": start @ waiting}
    measures["prob_abandon"] = 1 - measures["throughput"] / admitted
    if "capacity" in spec:
        measures["prob_blocking"] = refused / (admitted + refused)
    return Truth(
        measures,
        pmf,
        {name: partial(chance, part) for name, part in parts.items()},
        {name: variance(part) for name, part in parts.items()},
        lambda t: admitted / (admitted + refused) * chance(serving | served, t),
    )
