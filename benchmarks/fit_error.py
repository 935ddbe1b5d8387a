"""Measures the error of the multi_server phase-type fit against simulation, as a Markdown table.

Usage: python benchmarks/fit_error.py [CUSTOMERS]
"""

import sys
from typing import Any

import sojourn

Law = dict[str, Any]

CUSTOMERS = 5_000_000
SERVICES: dict[str, Law] = {
    "uniform, 0.5 to 1.5": {"type": "uniform", "low": 0.5, "high": 1.5},
    "lognormal, scv 0.5": {"type": "lognormal", "mean": 1, "scv": 0.5},
    "lognormal, scv 4": {"type": "lognormal", "mean": 1, "scv": 4},
    "gamma, scv 3": {"type": "gamma", "mean": 1, "scv": 3},
    "Pareto, shape 3.5": {"type": "pareto", "scale": 2.5 / 3.5, "shape": 3.5},
    "0.5 or, one in ten, 5.5": {"type": "empirical", "samples": [0.5, 5.5], "weights": [9, 1]},
}
ARRIVALS: dict[str, Law] = {
    "lognormal, scv 2": {"type": "lognormal", "scv": 2},
    "deterministic": {"type": "deterministic"},
}
SIZES = [(2, 0.5), (5, 0.8), (50, 0.9)]
CASES = [
    *(("Poisson", service, servers, load) for service in SERVICES for servers, load in SIZES),
    ("Poisson", "uniform, 0.5 to 1.5", 500, 0.96),
    ("Poisson", "lognormal, scv 4", 500, 0.96),
    *((arrivals, "lognormal, scv 0.5", servers, load) for arrivals in ARRIVALS for servers, load in SIZES),
]


def request(arrivals: str, service: str, servers: int, load: float) -> dict[str, Any]:
    system = {"model": "multi_server", "servers": servers, "service": SERVICES[service]}
    if law := ARRIVALS.get(arrivals):
        system["interarrival"] = law | {"mean" if "scv" in law else "value": 1 / (servers * load)}
    else:
        system["arrival_rate"] = servers * load
    return {"system": system, "report": {"distributions": ["wait", "sojourn"], "quantiles": [0.99]}}


def figures(reply: dict[str, Any]) -> list[float]:
    times = reply["distributions"]
    return [times["wait"]["mean"], *(times[name]["quantiles"][0]["value"] for name in ("wait", "sojourn"))]


def half_widths(reply: dict[str, Any]) -> list[float]:
    times = reply["confidence"]["distributions"]
    intervals = [times["wait"]["mean"], *(times[name]["quantiles"][0] for name in ("wait", "sojourn"))]
    return [(interval["high"] - interval["low"]) / 2 for interval in intervals]


def main(customers: int) -> None:
    print("| Arrivals | Service | Servers | Load | Mean wait | Wait p99 | Sojourn p99 |")
    print("|---|---|---|---|---|---|---|")
    for case in CASES:
        asked = request(*case)
        simulated = sojourn.simulate(asked | {"customers": customers, "seed": 1})
        rows = zip(figures(sojourn.solve(asked)), figures(simulated), half_widths(simulated), strict=True)
        cells = [f"{fitted / true - 1:+.1%} ± {100 * doubt / true:.1f}" for fitted, true, doubt in rows]
        print("|", " | ".join([*map(str, case), *cells]), "|", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else CUSTOMERS)
