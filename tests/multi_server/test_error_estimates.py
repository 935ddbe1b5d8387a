"""Seeded random systems of each exact family: the true error lies within `accuracy.error_estimate`."""

import numpy as np
import pytest

from tests.multi_server import truth
from tests.multi_server.checks import assert_true_within_estimate
from tests.multi_server.truth import balanced, erlang, exponential, fixed, mp, system


def spread(random, low, high):
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def phase_law(random, mean):
    match random.integers(4):
        case 0:
            return exponential(mean)
        case 1:
            return erlang(mean, int(random.integers(2, 4)))
        case 2:
            return balanced(random.uniform(1.2, 3), mean)
    generator = np.array([[-3, random.uniform(0, 3)], [random.uniform(0, 0.5), -1]])
    generator *= np.linalg.solve(-generator, np.ones(2)) @ [0.75, 0.25] / mean
    return {"type": "phase_type", "initial": [0.75, 0.25], "generator": generator.tolist()}


@pytest.mark.parametrize("seed", range(32))
def test_exponential_laws_with_every_combination_of_options(seed):
    random = np.random.default_rng([1, seed])
    servers, mean = round(spread(random, 1, 40)), spread(random, 1e-6, 1e6)
    capacity = servers + int(random.integers(25)) if seed & 1 else None
    patience = exponential(mean * spread(random, 0.01, 3)) if seed & 2 else None
    population = int(random.integers(1, servers + 40)) if seed & 4 else None
    load = spread(random, 0.3, 2) if seed & 7 else random.uniform(0.1, 0.8)
    rate = load * servers / mean / (population / 2 if population else 1)
    spec = system(
        servers, rate, exponential(mean), capacity=capacity, patience=patience, population=population
    )
    assert_true_within_estimate(spec, truth.birth_death(spec))


@pytest.mark.parametrize("seed", range(12))
def test_phase_type_laws_with_an_unlimited_queue(seed):
    random = np.random.default_rng([2, seed])
    servers = int(random.integers(2, 4))
    arrivals = phase_law(random, 1 / (servers * random.uniform(0.05, 0.5)))
    spec = system(servers, arrivals, phase_law(random, 1.0))
    assert_true_within_estimate(spec, truth.whole_chain(spec, cut=150))


@pytest.mark.parametrize("seed", range(20))
def test_phase_type_laws_with_limited_room(seed):
    random = np.random.default_rng([3, seed])
    servers = int(random.integers(2, 5))
    rate, room = servers * spread(random, 0.05, 20), servers + int(random.integers(12))
    if seed % 4:
        spec = system(servers, phase_law(random, 1 / rate), phase_law(random, 1.0), capacity=room)
    else:
        spec = system(
            servers, rate / 9, phase_law(random, 1.0), population=9, capacity=room if seed % 8 else None
        )
    assert_true_within_estimate(spec, truth.whole_chain(spec))


@pytest.mark.parametrize("seed", range(14))
def test_general_arrivals(seed):
    random = np.random.default_rng([4, seed])
    servers = round(spread(random, 1, 120))
    load = spread(random, 0.2, 1) if seed % 3 else 1 - spread(random, 1e-5, 0.1)
    mean, scv = 1 / (servers * load), spread(random, 0.1, 20)
    if seed % 2:
        law, transform = fixed(mean), lambda s: mp.exp(-s * mean)
    else:
        law, transform = (
            {"type": "gamma", "mean": mean, "scv": scv},
            lambda s: (1 + s * mean * scv) ** (-1 / mp.mpf(scv)),
        )
    assert_true_within_estimate(system(servers, law, exponential(1)), truth.takacs(servers, transform))


@pytest.mark.parametrize("seed", range(12))
def test_fixed_service(seed):
    random = np.random.default_rng([5, seed])
    servers = round(spread(random, 1, 40))
    rate = servers * spread(random, 0.1 if seed % 2 else 0.6, 0.9)
    assert_true_within_estimate(system(servers, rate, fixed(1)), truth.crommelin(servers, rate, 320))
