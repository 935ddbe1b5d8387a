"""Short names for the systems in these tests."""

import numpy as np

from tests.mg1.brute_force import random_law


def fixed(value):
    return {"type": "deterministic", "value": value}


def exponential(mean):
    return {"type": "exponential", "mean": mean}


def gamma(mean, scv):
    return {"type": "gamma", "mean": mean, "scv": scv}


def vacations(duration, policy="multiple"):
    return {"duration": duration, "policy": policy}


def mg1(arrival_rate, service, **options):
    return {"model": "mg1", "arrival_rate": arrival_rate, "service": service, **options}


def values(rows, key):
    return [row[key] for row in rows]


def random_system(seed):
    random = np.random.default_rng(seed)
    system = {"model": "mg1", "service": random_law(random, 1.0)}
    rest, first = 0.0, 1.0
    if random.random() < 0.7:
        rest = random.uniform(0.2, 2)
        system["vacation"] = {
            "policy": ["single", "multiple"][seed % 2],
            "duration": random_law(random, rest),
        }
    if random.random() < 0.4:
        system["setup"] = random_law(random, setup := random.uniform(0.1, 1.5))
        rest += setup
    if random.random() < 0.4:
        system["first_service"] = random_law(random, first := random.uniform(0.2, 2))
    if random.random() < 0.65:
        system["start_threshold"] = int(random.integers(2, 7))
    most = 1.0
    if random.random() < 0.55:
        limit = system["service_limit"] = int(random.integers(1, 6))
        most = limit / (rest + first + limit - 1)
    if random.random() < 0.5:
        system["capacity"] = system.get("start_threshold", 1) + int(random.integers(0, 9))
        return system | {"arrival_rate": most * random.uniform(0.1, 1.6)}
    return system | {"arrival_rate": min(most, 1 / max(rest, first)) * random.uniform(0.05, 0.45)}
