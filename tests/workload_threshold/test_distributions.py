"""The workload, wait and sojourn, against quadrature of the paper's density and Seal's formula."""

import math

import numpy as np
import pytest

from tests.support import solve
from tests.workload_threshold.systems import (
    EXPONENTIAL,
    FIXED,
    SHARES,
    discrete,
    erlang,
    hyperexponential,
    solution,
    system,
)


def random_oracle(seed):
    random = np.random.default_rng(seed)
    speed = float(random.choice([1.01, 1.5, 2, 5]))
    load, threshold = min(random.uniform(0.05, 0.8) * speed, 1.6), random.uniform(0.5, 4)
    if seed % 3 == 0:
        return erlang(int(random.integers(1, 4)), load, threshold, speed)
    if seed % 3 == 1:
        rates = random.uniform([1.5, 0.4], [3, 1]).tolist()
        return hyperexponential(
            [0.75, 0.25], rates, load / (0.75 / rates[0] + 0.25 / rates[1]), threshold, speed
        )
    values = random.uniform([0.6, 1.2], [1, 2]).round(random.choice([1, 15]))
    return discrete(values.tolist(), [1, 1], load / values.mean(), threshold, speed)


@pytest.mark.parametrize("seed", range(60))
def test_the_error_estimate_covers_the_true_error(seed):
    oracle = random_oracle(seed)
    times = [share * oracle.top for share in (0.13, 0.45, 0.9)]
    # The alternating sum for H loses its digits in double precision beyond this much work.
    times = [time for time in times if time * oracle.speed < 8]
    reply = solve(oracle.system, tail_at=times, quantiles=[])
    estimate = reply["accuracy"]["error_estimate"]
    assert reply["warnings"] == []
    for name, value in (oracle.measures | {"mean_wait": oracle.mean_wait()}).items():
        floor = 1e-4 if name in SHARES else 0
        assert abs(reply["measures"][name] - value) <= estimate * max(value, floor), name
    for name, written in reply["distributions"].items():
        most = 1e-8 if name == "workload" and seed % 3 < 2 else 1e-5
        for point in written["tail"]:
            assert abs(point["p"] - getattr(oracle, name)(point["value"])) <= min(estimate, most), name


@pytest.mark.parametrize(
    "oracle",
    [
        erlang(2, 1.3, 3, 2),
        erlang(1, 0.9, 2, 50),
        discrete([1], [1], 1.3, 2, 2.5),
        discrete([0.5, 2], [3, 1], 1, 3, 2),
    ],
    ids=["erlang", "very fast", "fixed", "two sizes"],
)
@pytest.mark.parametrize("name", ["workload", "wait", "sojourn"])
def test_quantiles_lie_within_their_errors(oracle, name):
    levels = np.array([0.7, 0.9, 0.98])
    distribution = solution(oracle.system).distribution(name)
    values, errors = distribution.quantiles(levels)
    assert (errors <= values * (1e-6 if distribution.smooth else 1e-4)).all()
    tail = getattr(oracle, name)
    for level, value, error in zip(levels, values, errors, strict=True):
        assert tail(value + error) <= 1 - level <= tail(value - error)


@pytest.mark.parametrize(("rate", "threshold"), [(1.99998, 3), (1e-3, 3), (0.95, 300)])
def test_workload_of_exponential_work_far_out(rate, threshold):
    oracle = erlang(1, rate, threshold, 2)
    levels = np.array([0.9995, 0.999999])
    values, _ = solution(oracle.system).distribution("workload").quantiles(levels)
    if threshold > 10:
        oracle.breaks = lambda end: np.linspace(0, end, 100)
    assert [oracle.workload(value) for value in values] == pytest.approx(1 - levels, rel=1e-6)


def test_variances_are_those_of_the_tails():
    found = solution(system({"type": "gamma", "mean": 1, "scv": 0.5}, 1.2, 2))
    nodes, weights = np.polynomial.legendre.leggauss(12)
    edges = np.array([0, 1, 2, 4, 8, 16, 32, 64])
    times = (edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2).ravel()
    weights = (np.diff(edges)[:, None] * weights / 2).ravel()
    for name in ("workload", "wait", "sojourn"):
        distribution = found.distribution(name)
        tails = distribution.survival(times).values
        mean = weights @ tails
        assert distribution.mean == pytest.approx(mean, rel=2e-6)
        assert distribution.variance == pytest.approx(2 * weights @ (times * tails) - mean**2, rel=1e-5)


def test_a_quantile_on_an_atom_is_the_atom():
    for threshold, atom in ((3, 1), (0.5, 1 / 3)):
        reply = solve(
            system(FIXED, 0.1, threshold, 3), quantiles=[0.01, 0.5], tail_at=[atom * (1 - 1e-9), atom]
        )
        sojourn = reply["distributions"]["sojourn"]
        assert sojourn["quantiles"][1]["value"] == atom
        assert sojourn["tail"][0]["p"] - sojourn["tail"][1]["p"] > 0.89
        assert reply["distributions"]["wait"]["quantiles"][1]["value"] == 0


def test_a_quantile_on_a_kink_lies_within_its_error():
    # The workload's density jumps where it equals the fixed work, so no line fits the tail there.
    oracle = discrete([1], [1], 1.3, 2, 2.5)
    times = np.array([1 - 5e-5, 1, 1 + 5e-5, 1.5])
    levels = 1 - np.array([oracle.workload(time) for time in times])
    values, errors = solution(oracle.system).distribution("workload").quantiles(levels)
    assert (np.abs(values - times) <= errors).all()
    assert (errors < 1e-5).all()


def test_the_atom_of_a_customer_served_slowly_throughout():
    # It finds the system empty. No arrival fits in the first half of its service, and one in the second.
    found = solution(system(FIXED, 0.8, 1.5))
    before, after = found.distribution("sojourn").survival(np.array([1 - 1e-10, 1])).values
    assert before - after == pytest.approx(found.measure("prob_empty") * math.exp(-0.8) * 1.4, abs=1e-6)


@pytest.mark.parametrize("name", ["wait", "sojourn", "workload"])
def test_a_curve_falls_and_follows_the_tails(name):
    distribution = solution(system({"type": "empirical", "samples": [0.3, 1, 1.7]}, 1.1, 2)).distribution(
        name
    )
    times = np.linspace(0, 6, 500)
    curve = distribution.curve(times)
    assert (np.diff(curve) < 1e-14).all()
    assert curve[3::17] == pytest.approx(distribution.survival(times[3::17]).values, abs=1e-5)


@pytest.mark.parametrize("threshold", [0.5, 1, 1.5])
def test_customer_times_with_the_threshold_on_an_atom_or_a_sum(threshold):
    oracle = discrete([0.5, 1], [1, 1], 1.5, threshold, 2)
    found, times = solution(oracle.system), np.array([0.25, 0.4, 0.5, 0.75, 1])
    for name in ("wait", "sojourn"):
        expected = [getattr(oracle, name)(time) for time in times]
        assert found.distribution(name).survival(times).values == pytest.approx(expected, abs=2e-6)


def test_a_heavy_tail_has_quantiles_but_no_mean():
    reply = solve(system({"type": "pareto", "scale": 1, "shape": 1.5}, 0.4, 5), quantiles=[1 - 1e-9])
    assert reply["measures"]["mean_wait"] is reply["measures"]["mean_workload"] is None
    assert {warning["code"] for warning in reply["warnings"]} == {"infinite_value"}
    # So far out, the tail is that of one huge job: rate / (speed - load) times 2 / sqrt(x).
    expected = (0.4 / 0.8 * 2 / 1e-9) ** 2
    for name, speed in (("workload", 1), ("wait", 2), ("sojourn", 2)):
        assert reply["distributions"][name]["quantiles"][0]["value"] == pytest.approx(
            expected / speed, rel=1e-6
        )


@pytest.mark.parametrize(
    ("rate", "threshold", "speed"), [(1.1, 100, 2), (40, 10, 80), (1e4, 5, 2e4), (1e-9, 100, 2)]
)
def test_service_takes_the_time_that_the_server_is_busy(rate, threshold, speed):
    found = solution(system(EXPONENTIAL, rate, threshold, speed))
    sojourn, error = found.distribution("sojourn").moment(0)
    wait, wait_error = found.distribution("wait").moment(0)
    assert error + wait_error < 1e-4 * sojourn
    assert sojourn - wait == pytest.approx(found.measure("utilization") / rate, abs=error + wait_error)
