"""Running a simulation in one line, random systems of every model, and pairing a reply with the exact one."""

import numpy as np

import sojourn
from benchmarks.coverage import compared
from sojourn.models.request import SimulateRequest
from sojourn.spec.parsing import parse


def simulate(system, customers=20_000, seed=0, **report):
    return sojourn.simulate({"system": system, "report": report, "customers": customers, "seed": seed})


def codes(reply):
    return [warning["code"] for warning in reply["warnings"]]


def exponential(mean):
    return {"type": "exponential", "mean": mean}


def deterministic(value):
    return {"type": "deterministic", "value": value}


def random_law(generator, mean, kinds=6):
    """The first three kinds are of phase type."""
    return [
        exponential(mean),
        {"type": "erlang", "mean": mean, "shape": 2},
        {"type": "hyperexponential", "probabilities": [0.75, 0.25], "means": [mean / 1.5, 2 * mean]},
        deterministic(mean),
        {"type": "gamma", "mean": mean, "scv": generator.uniform(0.3, 2)},
        {"type": "uniform", "low": mean / 2, "high": 1.5 * mean},
    ][generator.integers(kinds)]


def _mg1(generator):
    system = {"service": random_law(generator, 1.0), "start_threshold": int(generator.choice([1, 1, 2, 4]))}
    if generator.random() < 0.7:
        policy = str(generator.choice(["multiple", "single"]))
        system["vacation"] = {"policy": policy, "duration": random_law(generator, generator.uniform(0.3, 2))}
    for name in ("setup", "first_service"):
        if generator.random() < 0.4:
            system[name] = random_law(generator, generator.uniform(0.3, 2))
    if generator.random() < 0.5:
        system["service_limit"] = int(generator.integers(1, 7))
    most = parse(SimulateRequest, {"system": {"model": "mg1", "arrival_rate": 1, **system}})
    system["arrival_rate"] = generator.uniform(0.3, 0.7) * most.system.max_arrival_rate()
    if generator.random() < 0.4:
        system["capacity"] = system["start_threshold"] + int(generator.integers(0, 5))
        system["arrival_rate"] *= 2
    return system


def _hysteretic_rate(generator):
    upper = int(generator.integers(0, 8))
    batches = [
        {"type": "fixed", "value": 2},
        {"type": "geometric", "mean": 2},
        {"type": "pmf", "probabilities": [0.5, 0.25, 0.0, 0.25]},
    ]
    return {
        "arrival_rate": 0.5,
        "batch_size": batches[generator.integers(3)],
        "service_rate": generator.uniform(0.5, 1.5),
        "fast_service_rate": generator.uniform(1.8, 4),
        "lower_threshold": int(generator.integers(0, upper + 1)),
        "upper_threshold": upper,
    }


def _workload_threshold(generator):
    rate = generator.uniform(0.5, 1.4)
    return {
        "arrival_rate": rate,
        "service": random_law(generator, 1.0),
        "threshold": generator.uniform(0.5, 4),
        "fast_speed": rate + generator.uniform(0.8, 2),
    }


def _multi_server(generator):
    servers = int(generator.integers(1, 6))
    rate = servers * generator.uniform(0.5, 0.75)
    system = {"servers": servers, "service": exponential(1.0), "arrival_rate": rate}
    kind = generator.integers(5)
    if kind == 0:
        del system["arrival_rate"]
        system["interarrival"] = random_law(generator, 1 / rate, 3)
        system["service"] = random_law(generator, 1.0, 3)
    elif kind == 1:
        del system["arrival_rate"]
        system["interarrival"] = random_law(generator, 1 / rate)
    elif kind == 2:
        system |= {"service": random_law(generator, 1.0), "capacity": servers}
    else:
        if generator.random() < 0.6:
            system["patience"] = exponential(generator.uniform(0.5, 3))
        if generator.random() < 0.6:
            system["capacity"] = servers + int(generator.integers(0, 4))
        if generator.random() < 0.6:
            system |= {"population": servers + int(generator.integers(1, 8)), "arrival_rate": 0.6}
    return system


def _network(generator):
    """Stations in a row, whose sojourn is exact."""
    servers = [int(generator.integers(1, 4)), 1, int(generator.integers(1, 4))][: generator.integers(1, 4)]
    stations = {
        f"s{place}": {"servers": count, "service": exponential(count * generator.uniform(0.3, 0.7))}
        for place, count in enumerate(servers)
    }
    return {"arrival_rate": 1, "stations": stations, "route": list(stations)}


_MAKERS = {
    "network": _network,
    "mg1": _mg1,
    "hysteretic_rate": _hysteretic_rate,
    "workload_threshold": _workload_threshold,
    "multi_server": _multi_server,
}


def random_system(model, seed):
    return {"model": model, **_MAKERS[model](np.random.default_rng(seed))}


def disagreements(exact, reply, widening):
    """The exact values outside their intervals, once each is widened to that many times its width."""
    found = []
    for name, value, _, interval in compared(exact, reply):
        low, high = interval["low"], interval["high"]
        if high is None:
            # Never seen in the run.
            low, high = 0, 1e-3
        margin = (high - low) * (widening - 1) / 2 + 1e-4 * value + 1e-9
        if "quantile" in name and isinstance(value, int):
            margin = max(margin, 1)
        if not low - margin <= value <= high + margin:
            found.append((name, value, interval))
    return found
