"""Bursts alone: the closed forms and the sparse chain, against each other and against many digits."""

import mpmath as mp
import numpy as np
import pytest

from sojourn.models.methods import solution_of
from sojourn.models.multi_server.chains.bursts import MMPPMc
from sojourn.models.multi_server.chains.solution import PoolChain
from sojourn.models.multi_server.spec import MultiServer


def bursty(rate, servers, factor, share, duration, mean=1.0):
    burst = {"factor": factor, "share": share, "mean_duration": duration}
    service = {"type": "exponential", "mean": mean}
    return MultiServer(model="multi_server", arrival_rate=rate, servers=servers, service=service, burst=burst)


def results(solution, time):
    """Values with their absolute errors."""
    found = {}
    for name in ("prob_empty", "prob_wait", "mean_wait", "mean_in_system"):
        found[name] = solution.measure(name), solution.measure(name) * solution.measure_error(name)
    for name in ("wait", "sojourn", "in_system"):
        law = solution.distribution(name)
        found[f"{name} variance"] = law.variance, law.variance * law.moment_error
        found[f"{name} tail"] = np.ravel(law.survival(np.array([time])))
    return found


@pytest.mark.parametrize("seed", range(20))
def test_the_closed_forms_agree_with_the_sparse_chain(seed):
    random = np.random.default_rng(seed)
    servers, mean = int(10 ** random.uniform(0, 3)), 10 ** random.uniform(-2, 2)
    rate = random.uniform(0.5, 0.999) * servers / mean
    factor, duration = (10 ** random.uniform(-2, 2, 2)).tolist()
    system = bursty(rate, servers, factor, random.uniform(0.01, 0.99), duration * mean, mean)
    assert isinstance(solution_of(system), MMPPMc)
    ours, theirs = results(MMPPMc(system), mean), results(PoolChain(system), mean)
    for name, (value, error) in ours.items():
        assert abs(value - theirs[name][0]) <= error + theirs[name][1], name
        assert error <= 1e-8 * value, name


def one_server_mean_queue(rate, factor, share, duration):
    """From the generating function of MMPP/M/1, whose numerator vanishes at its divisor's root in (0, 1)."""
    with mp.workdps(100):
        rate, factor, share, ending = mp.mpf(rate), mp.mpf(factor), mp.mpf(share), 1 / mp.mpf(duration)
        calm, starting = rate / (1 - share + share * factor), ending * share / (1 - share)

        def matrix(z):
            first, second = ((1 - z) * (own * z - 1) for own in (calm, calm * factor))
            return mp.matrix([[first + starting * z, -starting * z], [-ending * z, second + ending * z]])

        low, high = mp.mpf(0), mp.mpf(1)
        for _ in range(320):
            root = (low + high) / 2
            low, high = (root, high) if mp.det(matrix(root)) > 0 else (low, root)
        idle = matrix(root)[0, :]
        idle *= (1 - rate) / sum(idle)
        near = 1 - mp.mpf(10) ** -25
        return float((1 - sum((near - 1) * idle * matrix(near) ** -1)) / (1 - near) - rate)


@pytest.mark.parametrize("method", [MMPPMc, PoolChain])
@pytest.mark.parametrize("burst", [(2, 0.1, 5), (3, 1e-7, 1e7), (8, 1e-5, 1e5)], ids=str)
def test_the_error_of_a_rare_and_long_overload_is_within_its_estimate(method, burst):
    solution = method(bursty(0.6, 1, *burst))
    error = solution.measure_error("mean_in_queue")
    assert solution.measure("mean_in_queue") == pytest.approx(
        one_server_mean_queue(0.6, *burst), rel=error, abs=0
    )
    assert error < 1e-7
