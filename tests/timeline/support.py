"""Short ways to write timelines."""

import sojourn
from sojourn.operations import flat


def exponential(mean):
    return {"type": "exponential", "mean": mean}


def fixed(value):
    return {"type": "deterministic", "value": value}


def timeline(system, intervals, **members):
    system = {"model": "multi_server", "service": exponential(1)} | system
    return sojourn.timeline({"system": system, "intervals": intervals, **members})


def random_timeline(generator, seed):
    """A small one with exponential laws, in which everything changes, and some rates and servers are 0."""
    intervals = []
    for place in range(4):
        interval = {
            "duration": float(generator.uniform(0.5, 2.5)),
            "arrival_rate": 0 if place == 2 and seed % 2 else float(generator.uniform(0.5, 5)),
            "servers": 0 if place == 1 and seed % 3 == 0 else int(generator.integers(1, 6)),
            "service": exponential(float(generator.uniform(0.5, 1.5))),
        }
        if seed % 4 in (1, 2) and (place != 2 or seed % 8 < 4):
            interval["patience"] = exponential(float(generator.uniform(0.5, 5)))
        if seed % 4 >= 2:
            interval["capacity"] = int(generator.integers(5, 12))
        intervals.append(interval)
    intervals[-1] |= {"servers": 5, "service": exponential(0.6)}
    return intervals


def misses(estimate, truth):
    """For each number of both replies, its distance in half-widths of the estimate's interval."""
    known, found = flat.figures(truth), {}
    for name, (value, interval) in flat.figures(estimate).items():
        if name in known and value is not None and interval and None not in interval:
            true = known[name].value
            side = interval[1] - value if true > value else value - interval[0]
            found[name] = abs(true - value) / max(side, 1e-9)
    return found
