"""The solvers and the simulators share no logic, so each checks the other."""

import numpy as np
import pytest

from benchmarks.coverage import compared, numbers
from sojourn.models.registry import MODELS
from tests.simulation.support import codes, disagreements, exponential, random_system, simulate
from tests.support import solve


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("model", MODELS)
def test_solver_and_simulator_agree(model, seed):
    system = random_system(model, seed)
    report = {
        "distributions": list(MODELS[model].system.distributions),
        "quantiles": [0.5, 0.9],
        "tail_at": [0, 1.3],
    }
    exact, reply = solve(system, **report), simulate(system, 60_000, seed, **report)
    # About five standard errors, as some two thousand numbers are compared.
    assert disagreements(exact, reply, widening=2.5) == []
    for name, distribution in exact["distributions"].items():
        assert reply["distributions"][name].keys() == distribution.keys()
        simulated = reply["distributions"][name].get("pmf", [])
        assert simulated == pytest.approx(distribution.get("pmf", [])[: len(simulated)], abs=0.02)


def test_the_comparison_sees_a_small_difference():
    system = random_system("hysteretic_rate", 0)
    other = system | {"upper_threshold": system["upper_threshold"] + 1}
    assert disagreements(solve(other), simulate(system, 60_000), widening=2.5)


def test_intervals_cover_the_truth_as_often_as_they_claim():
    """Waits at this load are correlated enough for intervals that ignored it to cover under half the time."""
    system = {"model": "multi_server", "arrival_rate": 0.7, "service": exponential(1), "servers": 1}
    report = {"distributions": ["wait", "in_system"], "quantiles": [0.9], "tail_at": [3]}
    exact = solve(system, **report)
    replies = [simulate(system, 20_000, seed, **report) for seed in range(300)]
    covered = {}
    for reply in replies:
        for name, value, _, interval in compared(exact, reply):
            covered.setdefault(name, []).append(interval["low"] <= value <= interval["high"])
    shares = {name: np.mean(hits) for name, hits in covered.items()}
    # Three standard errors below 95%.
    assert min(shares.values()) >= 0.912, shares
    assert 0.92 <= np.mean(list(shares.values())) <= 0.98
    assert sum("run_too_short" in codes(reply) for reply in replies) <= 30


def test_a_share_of_the_coverage_study():
    """A system's misses come together, so twenty of them place the coverage within about four points."""
    found = [number for seed in range(200, 220) for number in numbers("ordinary", seed, seconds=0.05)]
    assert np.mean([number.held for number in found]) >= 0.9
    varied = [number for number in found if number.low < number.high]
    # For intervals of just the right width this is 0.34, and for twice that width 0.17.
    assert np.median([abs(one.value - one.truth) / (one.high - one.low) * 2 for one in varied]) > 0.17
