"""The systems that the rows solve, and the closed forms that check them."""

import itertools
import math
from random import Random
from typing import Any

import numpy as np

Json = dict[str, Any]

LOAD = 0.8
GAMMA: Json = {"type": "gamma", "mean": 1, "scv": 0.5}
LOGNORMAL: Json = {"type": "lognormal", "mean": 1, "scv": 1}
EXPONENTIAL: Json = {"type": "exponential", "mean": 1}

# Mean 1, scv 4 and balanced means.
_SHARES = [(1 + sign * math.sqrt(3 / 5)) / 2 for sign in (1, -1)]
H2: Json = {"type": "hyperexponential", "probabilities": _SHARES, "means": [0.5 / p for p in _SHARES]}

POOL: Json = {
    "model": "multi_server",
    "arrival_rate": 16 * LOAD,
    "service": LOGNORMAL,
    "servers": 16,
    "capacity": 116,
}
THREE_STATIONS: Json = {
    "model": "network",
    "arrival_rate": 1,
    "stations": {
        name: {"servers": servers, "service": LOGNORMAL | {"mean": servers * load}}
        for name, servers, load in (("web", 8, 0.8), ("app", 4, 0.7), ("db", 2, 0.6))
    },
    "route": ["web", "app", "db"],
}

HANDLE_TIME = 180
SERVICE_LEVEL: Json = {"min": 0.8, "at": 20}

_calls = itertools.count(1)


def nudged(rate: float) -> float:
    """Nearly this rate, but never the same twice, so that no cache at any depth can answer."""
    return rate * (1 + 1e-15 * next(_calls))


def samples(count: int) -> Json:
    """Lognormal timings with a mean of 1, to six decimals as a log would have them."""
    draws = np.random.default_rng(0).lognormal(0, math.sqrt(math.log(2)), count)
    return {"type": "empirical", "samples": (draws / draws.mean()).round(6).tolist()}


def with_vacations(service: Json, rate: float = LOAD) -> Json:
    vacation = {"policy": "multiple", "duration": EXPONENTIAL}
    return {"model": "mg1", "arrival_rate": rate, "service": service, "vacation": vacation}


def wait_with_vacations(service: Json) -> float:
    """The Pollaczek-Khinchine mean wait at `LOAD`, plus the mean rest of a vacation."""
    if "samples" in service:
        first, second = (float(np.mean(np.power(service["samples"], order))) for order in (1, 2))
    else:
        first, second = service["mean"], service["mean"] ** 2 * (1 + service["scv"])
    return LOAD * second / (2 * (1 - LOAD * first)) + float(EXPONENTIAL["mean"])


def exponential(mean: float) -> Json:
    return {"type": "exponential", "mean": mean}


def workload_threshold(threshold: float) -> Json:
    fields = {"arrival_rate": 1.1, "service": GAMMA, "threshold": threshold, "fast_speed": 2}
    return {"model": "workload_threshold", **fields}


def closed_network(servers: list[int], classes: int, users: int) -> Json:
    """Each class visits every station, and the k-th class visits the first k - 1 again.

    A station can take 100 to 330 visits per unit of time, and the users think for just long enough to bring
    the busiest near saturation.
    """
    random = Random(1)
    stations = {
        f"s{place}": {"servers": count, "service": exponential(count * random.uniform(0.003, 0.01))}
        for place, count in enumerate(servers)
    }
    names, think_time = list(stations), exponential(classes * users / 120)
    kinds = {
        f"c{place}": {"population": users, "think_time": think_time, "route": names + names[:place]}
        for place in range(classes)
    }
    return {"model": "network", "stations": stations, "classes": kinds}


def _loads(intervals: int, per_day: int, mean: float) -> list[float]:
    """In erlangs: a daily wave of 40% either way, and 3% of noise, so that no two are equal."""
    wave = 1 + 0.4 * np.sin(2 * np.pi * np.arange(intervals) / per_day)
    return (mean * wave * np.random.default_rng(0).normal(1, 0.03, intervals)).tolist()


def forecast(intervals: int) -> Json:
    """A request to staff quarter hours of about 100 erlangs."""
    volumes = (load * 900 / HANDLE_TIME for load in _loads(intervals, 96, 100))
    return {
        "intervals": [{"duration": 900, "volume": volume, "handle_time": HANDLE_TIME} for volume in volumes],
        "service_level": SERVICE_LEVEL,
    }


def timeline(intervals: int) -> Json:
    """A request for half hours of about 90 erlangs, whose servers exceed the load by its square root."""
    return {
        "system": {"model": "multi_server", "service": exponential(HANDLE_TIME)},
        "intervals": [
            {"duration": 1800, "arrival_rate": load / HANDLE_TIME, "servers": math.ceil(load + load**0.5)}
            for load in _loads(intervals, 48, 90)
        ],
        "report": {"tail_at": [SERVICE_LEVEL["at"]]},
        "method": "exact",
    }
