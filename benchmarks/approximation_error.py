"""Holds the approximation of multi_server, and its intervals, against long simulations of random pools.

Usage: python benchmarks/approximation_error.py [FIRST_SEED] [POOLS]
"""

import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

import sojourn

Json = dict[str, Any]

CUSTOMERS = 3_000_000
REPORT = {"quantiles": [0.5, 0.9, 0.99, 0.999], "tail_at": [0.1, 1, 5], "max_points": 1}
USABLE = 0.1
"""A simulated number counts as the truth if its interval reaches no further than this share from it."""


def law(random: np.random.Generator, mean: float, kind: int) -> Json:
    timings = random.lognormal(0, random.uniform(0.3, 1.3), 200)
    slow, ratio = random.uniform(0.02, 0.3), random.uniform(3, 30)
    fast = mean / (1 - slow + slow * ratio)
    bounds = np.array([0, 1, 2, 5, 10, 25.0])
    counts = random.integers(1, 100, 5) * np.array([9, 9, 4, 2, 1])
    bounds *= mean / np.average((bounds[1:] + bounds[:-1]) / 2, weights=counts)
    return [
        {"type": "lognormal", "mean": mean, "scv": 20 ** random.uniform(-0.5, 1)},
        {"type": "empirical", "samples": (timings * mean / timings.mean()).tolist()},
        {"type": "histogram", "bounds": bounds[1:].tolist(), "counts": counts.tolist()},
        {"type": "empirical", "samples": [fast, fast * ratio], "weights": [1 - slow, slow]},
        {"type": "uniform", "low": mean / 2, "high": mean * 1.5},
        {"type": "gamma", "mean": mean, "scv": 4 ** random.uniform(-1, 1)},
        {"type": "deterministic", "value": mean},
    ][kind]


def pool(seed: int) -> Json:
    """1 to 1,000 servers with a mean service of 1, and 0.15 to 2 standard deviations of the load to spare."""
    random = np.random.default_rng(seed)
    servers = round(1000 ** random.random() ** 1.3)
    option = [None, "capacity", None, "patience", None, "population", "both"][seed % 7]
    spare = random.uniform(-1 if option else 0.15, 2)
    rate = (np.sqrt(servers + spare**2 / 4) - spare / 2) ** 2
    system: Json = {"model": "multi_server", "servers": servers}
    system["service"] = law(random, 1.0, int(random.choice([0, 0, 0, 1, 2, 3, 4, 5])))
    if option in ("capacity", "both"):
        system["capacity"] = servers + round(100 ** random.random())
    if option in ("patience", "both"):
        system["patience"] = law(random, 10 ** random.uniform(-1, 1), int(random.choice([0, 5, 6, 6])))
    if option == "population":
        outside = round(rate * 10 ** random.uniform(0, 1.5)) + 2
        return system | {
            "population": servers + outside,
            "arrival_rate": rate / (outside + max(servers - rate, 0)),
        }
    if servers == 1 or random.random() < 0.3:
        return system | {"interarrival": law(random, 1 / rate, int(random.choice([4, 5, 5, 6])))}
    return system | {"arrival_rate": rate}


def simulated(seed: int) -> Any:
    return sojourn.simulate({"system": pool(seed), "report": REPORT, "customers": CUSTOMERS, "seed": seed})


def figures(reply: Any) -> Iterator[tuple[str, float, Json]]:
    """Each estimated number, with its name and its interval."""
    intervals = reply.get("confidence", {})
    for name, interval in intervals.get("measures", {}).items():
        yield name, reply["measures"][name], interval
    for name, part in intervals.get("distributions", {}).items():
        found = reply["distributions"][name]
        yield f"{name} variance", found["variance"], part["variance"]
        for row, interval in zip(found["quantiles"], part["quantiles"], strict=True):
            yield f"{name} p{100 * row['p']:g}", row["value"], interval
        for row, interval in zip(found["tail"], part["tail"], strict=True):
            yield f"{name} tail at {row['value']:g}", row["p"], interval
    for row, interval in zip(reply["service_level"], intervals.get("service_level", []), strict=False):
        yield f"service_level at {row['value']:g}", row["p"], interval


def comparisons(seed: int, truth: Any) -> Iterator[tuple[str, float, float, bool]]:
    """Each number's name, its relative error, its interval's relative half-width, and whether that holds."""
    reply = sojourn.solve({"system": pool(seed), "report": REPORT, "method": "approximate"})
    ours = {name: (value, interval) for name, value, interval in figures(reply)}
    for name, true, doubt in figures(truth):
        if (
            name in ours
            and true
            and None not in doubt.values()
            and doubt["high"] - doubt["low"] < 2 * USABLE * true
        ):
            value, interval = ours[name]
            low, high = interval["low"], np.inf if interval["high"] is None else interval["high"]
            # The simulation's own interval allows for its error.
            held = low <= doubt["high"] and doubt["low"] <= high
            yield name, abs(value / true - 1), (high - low) / 2 / true, held


def table(rows: Iterable[tuple[str, float, float, bool]], names: Iterable[str]) -> None:
    groups = defaultdict(list)
    for name, *row in rows:
        groups[name].append(row)
        groups["every number"].append(row)
    print("| Number | Cases | Median error | Error of 9 in 10 | Median half-width | Intervals that hold |")
    print("|---|---|---|---|---|---|")
    for name in names or sorted(groups):
        errors, widths, held = np.array(groups[name]).T
        shares = [*np.quantile(errors, [0.5, 0.9]), np.median(widths), held.mean()]
        print(f"| {name} | {errors.size} |", " | ".join(f"{share:.1%}" for share in shares), "|")


def main(first: int = 1000, pools: int = 140) -> None:
    rows = [row for seed in range(first, first + pools) for row in comparisons(seed, simulated(seed))]
    names = [
        "prob_wait",
        "mean_wait",
        "prob_blocking",
        "prob_abandon",
        "wait p99",
        "sojourn p99",
        "every number",
    ]
    table(rows, names)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
