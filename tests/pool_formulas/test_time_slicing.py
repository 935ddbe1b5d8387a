"""Time slicing, against brute-force chains, closed forms and the simulator."""

import numpy as np
import pytest

from sojourn.errors import UnsupportedError
from tests.pool_formulas.checks import (
    assert_count,
    assert_simulation_agrees,
    assert_time,
    exactly,
    exit_time,
    exponential,
    fixed,
    gamma,
    long_run,
    pool,
    random_law,
    tails,
)
from tests.support import measures, solve


@pytest.mark.parametrize(
    ("rate", "contention", "bounds"),
    [
        (0.7, {"cores": 1}, {}),
        (0.3, {"cores": 0.5}, {}),
        (1.8, {"cores": 2.5}, {}),
        (2.0, {"linear": 0.3}, {}),
        (0.4, {"linear": 1.5}, {}),
        (2.0, {"cores": 4, "linear": 0.05, "quadratic": 0.004}, {"capacity": 25}),
        (0.2, {"cores": 2}, {"capacity": 9, "population": 14}),
    ],
)
def test_a_chain_agrees(rate, contention, bounds):
    room, times = bounds.get("capacity", 150), [0.2, 2, 15]
    cores, linear, quadratic = (contention.get(key, 0) for key in ("cores", "linear", "quadratic"))

    def pace(n):
        return 1 / (max(1, n / cores if cores else 0) * (1 + linear * (n - 1) + quadratic * n * (n - 1)))

    def offered(n):
        return rate * (bounds["population"] - n if "population" in bounds else 1)

    law = long_run(0, lambda n: [(n + 1, offered(n) * (n < room)), (n - 1, n and n * pace(n))])
    flows = np.array([law[n] * offered(n) for n in range(room + 1)])
    start = dict(enumerate(flows[:-1] / flows[:-1].sum(), 1))

    def moves(n):
        return [(n + 1, offered(n) * (n < room)), (n - 1, (n - 1) * pace(n)), (None, pace(n))]

    system = pool(arrival_rate=rate, service=exponential(1), contention=contention, **bounds)
    reply = exactly(system, distributions=["in_system", "wait", "sojourn"], tail_at=times)
    assert_count(reply["distributions"]["in_system"], law, int)
    assert_time(reply, "sojourn", exit_time(start, moves, times))
    found, admitted = reply["measures"], flows[:-1].sum() / flows.sum()
    assert found["utilization"] == pytest.approx(sum(p * min(n / (cores or 1), 1) for n, p in law.items()))
    assert found["throughput"] == pytest.approx(flows[:-1].sum())
    assert found["prob_empty"] == pytest.approx(law[0])
    assert found.get("prob_blocking", 0) == pytest.approx(1 - admitted, abs=1e-12)
    assert [row["p"] for row in reply["service_level"]] == pytest.approx([admitted] * 3)


@pytest.mark.parametrize("load", [1e-9, 0.5, 0.995])
def test_one_core_has_its_known_variance(load):
    reply = exactly(pool(arrival_rate=load, service=exponential(1), contention={"cores": 1}), quantiles=[])
    variance = (2 + load) / (2 - load) / (1 - load) ** 2
    assert reply["distributions"]["sojourn"]["variance"] == pytest.approx(variance, rel=1e-9)


def test_each_class_is_slowed_alike_whatever_its_law():
    named = {
        "a": {"arrival_rate": 0.99998, "service": fixed(0.5)},
        "b": {"arrival_rate": 0.1, "service": gamma(5, 7)},
    }
    system = pool(classes=named, contention={"cores": 1})
    reply = exactly(system, distributions=["in_system"], max_points=3)
    assert reply["classes"]["a"]["measures"]["mean_sojourn"] == pytest.approx(0.5e5, rel=1e-9)
    assert reply["classes"]["b"]["distributions"]["in_system"]["pmf"][0] == pytest.approx(1e-5 / 0.50001)
    with pytest.raises(UnsupportedError, match="one exponential law"):
        solve(system, distributions=["sojourn"])


def test_with_cores_to_spare_the_sojourn_is_the_service():
    reply = exactly(pool(arrival_rate=5, service=fixed(2), contention={"cores": 1e9}), tail_at=[1.9, 2])
    assert list(tails(reply, "sojourn")) == [1, 0]


def test_a_far_second_peak_is_found():
    """The pool is healthy for ages, but in the long run it is full."""
    system = pool(arrival_rate=1, service=fixed(1), contention={"quadratic": 5e-4}, capacity=20_000)
    assert measures(system)["mean_in_system"] == pytest.approx(20_000, abs=1)


@pytest.mark.parametrize("seed", range(6))
def test_simulation_agrees(seed):
    rng = np.random.default_rng(seed)
    named = {
        name: {
            "arrival_rate": float(rng.uniform(0.3, 0.8)),
            "service": random_law(rng, 1) if seed % 2 else exponential(1),
        }
        for name in "ab"
    }
    options = [
        {"contention": {"cores": 2.5}},
        {"contention": {"linear": 0.4}},
        {"contention": {"cores": 2, "quadratic": 0.03}, "capacity": 6},
    ]
    assert_simulation_agrees(pool(classes=named, **options[seed % 3]), seed, [0, 1.1, 4.3])
