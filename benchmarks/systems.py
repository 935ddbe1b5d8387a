"""The systems that the rows solve, and the closed forms that check them."""

import itertools
import math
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
