"""Exponential pools with bursts, groups, contention and scaling."""

import numpy as np
import pytest

from tests.multi_server.brute_pool import BrutePool
from tests.support import solve


def exponential(mean):
    return {"type": "exponential", "mean": float(mean)}


def pool(rate, servers=None, mean=1, **options):
    spec = {"model": "multi_server", "arrival_rate": rate, "service": exponential(mean), **options}
    return spec | ({"servers": servers} if servers else {})


def random_pool(seed, bounded):
    """The seed's remainder picks what the servers do, so that a few seeds cover every kind."""
    rng = np.random.default_rng([seed, bounded])
    servers, mean, options, size = int(rng.integers(1, 4)), 10 ** rng.uniform(-2, 2), {}, 1.0
    if rng.random() < 0.5:
        spell = mean * rng.uniform(0.2, 2)
        options["burst"] = {
            "factor": rng.uniform(0.3, 3),
            "share": rng.uniform(0.1, 0.6),
            "mean_duration": spell,
        }
    if rng.random() < 0.5 or (seed % 3 == 0 and not options):
        options["batch_size"], size = [
            ({"type": "fixed", "value": 2}, 2),
            ({"type": "geometric", "mean": 1.2}, 1.2),
            ({"type": "pmf", "probabilities": [0.8, 0, 0.2]}, 1.4),
        ][rng.integers(3)]
    if rng.random() < 0.4:
        options["patience"] = exponential(mean * rng.uniform(0.3, 3))
    speed = servers
    if seed % 3 == 1:
        options["contention"] = {
            "cores": rng.uniform(0.7, 2.5),
            "linear": rng.uniform(0, 0.1),
            "quadratic": 0.01,
        }
        speed = min(servers, options["contention"]["cores"]) / 1.2
    if seed % 3 == 2:
        options["scaling"] = {
            "setup": exponential(mean * rng.uniform(0.1, 1)),
            "min_servers": int(rng.integers(servers)),
            "target": float(rng.choice([0.5, 1, 1, 1.5, 3])),
        } | ({"keep_alive": exponential(mean * rng.uniform(0.2, 5))} if rng.random() < 0.6 else {})
    load = rng.uniform(0.3, 2) if bounded else rng.uniform(0.1, 0.25)
    if bounded:
        options["capacity"] = servers + int(rng.integers(0, 9))
        if not {"burst", "batch_size"} & options.keys() and rng.random() < 0.6:
            options["population"] = size = options["capacity"] + int(rng.integers(3))
            if rng.random() < 0.5:
                del options["capacity"]
        if seed % 9 == 4:
            servers = None
    return pool(load * speed / size / mean, servers, mean, **options)


def assert_matches(spec, brute, within):
    truth = brute.measures()
    time = 0.8 * truth["mean_sojourn"]
    reply = solve(spec, quantiles=[0.99], tail_at=[time])
    assert reply["accuracy"]["exact"]
    assert reply["accuracy"]["error_estimate"] < 1e-9
    assert reply["warnings"] == []
    for name, value in reply["measures"].items():
        assert value == pytest.approx(truth[name], rel=within, abs=1e-14), name
    pmf = reply["distributions"]["in_system"]["pmf"][: len(brute.pmf)]
    assert pmf == pytest.approx(brute.pmf[: len(pmf)], abs=within)
    for name in ("wait", "sojourn"):
        found, (mean, variance, tail, level) = reply["distributions"][name], brute.time(name, time)
        assert (found["mean"], found["variance"]) == pytest.approx((mean, variance), rel=10 * within), name
        assert found["tail"][0]["p"] == pytest.approx(tail, abs=within), name
        if name == "wait":
            assert reply["service_level"][0]["p"] == pytest.approx(level, abs=within)


@pytest.mark.parametrize("seed", range(90))
def test_a_bounded_pool_matches_its_whole_chain(seed):
    spec = random_pool(seed, bounded=True)
    assert_matches(spec, BrutePool(spec), 1e-11)


@pytest.mark.parametrize("seed", range(24))
def test_an_unbounded_pool_matches_a_long_chain(seed):
    spec = random_pool(seed, bounded=False)
    assert_matches(spec, BrutePool(spec, cut=24 if "patience" in spec else 50), 1e-8)
