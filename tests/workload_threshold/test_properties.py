"""Reductions to simpler models, invariances, proven trends, limits, and a second opinion from simulation."""

import math

import numpy as np
import pytest

from sojourn import simulate
from sojourn.errors import InvalidError, UnstableError, UnsupportedError
from tests.support import measures, solve
from tests.workload_threshold.systems import EXPONENTIAL, FIXED, solution, system

WEIBULL = {"type": "weibull", "scale": 0.7, "shape": 0.6}
PER_CUSTOMER = ("mean_wait", "mean_sojourn", "mean_in_queue", "mean_in_system")


def quantiles(reply, name):
    return [row["value"] for row in reply["distributions"][name]["quantiles"]]


@pytest.mark.parametrize(("threshold", "speed", "rate"), [(0, 4, 1.2), (1e-12, 4, 1.2), (150, 1, 0.5)])
def test_a_threshold_always_or_never_crossed_gives_mm1(threshold, speed, rate):
    reply = solve(system(EXPONENTIAL, rate, threshold, 4), quantiles=[0.9, 0.99])
    decay, levels = speed - rate, np.array([0.9, 0.99])
    assert reply["measures"]["mean_sojourn"] == pytest.approx(1 / decay, rel=1e-6)
    assert quantiles(reply, "sojourn") == pytest.approx(-np.log(1 - levels) / decay, rel=1e-5)
    waits = np.log(rate / speed / (1 - levels)) / decay
    assert quantiles(reply, "wait") == pytest.approx(waits, rel=1e-5)
    assert quantiles(reply, "workload") == pytest.approx(speed * waits, rel=1e-7)


@pytest.mark.parametrize(
    "law", [WEIBULL, {"type": "uniform", "low": 0.2, "high": 1.9}], ids=["weibull", "uniform"]
)
def test_a_fast_speed_of_nearly_one_gives_mg1(law):
    ours = solve(system(law, 0.7, 2.5, 1 + 1e-10))
    plain = solve({"model": "mg1", "arrival_rate": 0.7, "service": law})
    for name in (*PER_CUSTOMER, "utilization", "mean_busy_period", "prob_wait"):
        assert ours["measures"][name] == pytest.approx(plain["measures"][name], rel=1e-8)
    for name in ("wait", "sojourn"):
        assert quantiles(ours, name) == pytest.approx(quantiles(plain, name), rel=1e-4)
    assert quantiles(ours, "workload") == pytest.approx(
        quantiles(plain, "wait"), rel=1e-6 if law is WEIBULL else 1e-4
    )


@pytest.mark.parametrize("unit", [1e-9, 604800])
def test_the_time_unit_changes_nothing(unit):
    def in_unit(scale):
        reply = solve(
            system({"type": "empirical", "samples": [0.4 * scale, 1.5 * scale]}, 1.2 / scale, 3 * scale)
        )
        powers = {"throughput": -1, "switch_rate": -1}
        powers |= {name: 1 for name in reply["measures"] if name.startswith("mean") and "_in_" not in name}
        values = [value / scale ** powers.get(name, 0) for name, value in reply["measures"].items()]
        return values + [value / scale for name in reply["distributions"] for value in quantiles(reply, name)]

    assert in_unit(unit) == pytest.approx(in_unit(1), rel=1e-6)


def test_customers_with_no_work_only_watch():
    zero = {"type": "deterministic", "value": 0}
    mixed = {"type": "mixture", "components": [zero, EXPONENTIAL], "probabilities": [0.75, 0.25]}
    ours, plain = (solve(system(*numbers, 3), tail_at=[0, 2]) for numbers in ((mixed, 4), (EXPONENTIAL, 1)))
    for name in ("utilization", "switch_rate", "mean_workload", "mean_fast_period"):
        assert ours["measures"][name] == pytest.approx(plain["measures"][name], rel=1e-10)
    assert ours["measures"]["prob_goes_fast"] == pytest.approx(plain["measures"]["prob_goes_fast"] / 4)
    assert quantiles(ours, "workload") == pytest.approx(quantiles(plain, "workload"), rel=1e-8)
    assert ours["distributions"]["sojourn"]["tail"][0]["p"] == pytest.approx(
        1 - 0.75 * ours["measures"]["prob_empty"]
    )


def test_littles_law_and_the_balance_of_work():
    found = measures(system(WEIBULL, 1.4, 4, 3))
    assert found["mean_in_system"] == pytest.approx(1.4 * found["mean_sojourn"], rel=1e-12)
    assert found["mean_in_system"] - found["mean_in_queue"] == pytest.approx(found["utilization"], rel=1e-12)
    work = 1.4 * 0.7 * math.gamma(1 + 1 / 0.6)
    assert found["prob_slow"] + 3 * found["prob_fast"] == pytest.approx(work, rel=1e-10)


@pytest.mark.parametrize(
    "fields",
    [
        system(WEIBULL, 1.4, 12, 3),
        system(FIXED, 20, 30, 35),
        system({"type": "histogram", "bounds": [0.1, 1, 4], "counts": [5, 3, 1]}, 1.9, 6, 1.5),
        system(
            {"type": "empirical", "samples": [0, *np.random.default_rng(1).lognormal(0, 0.7, 5000)]}, 0.9, 4
        ),
    ],
    ids=["weibull", "overload", "histogram", "samples"],
)
def test_simulation_agrees(fields):
    exact = solve(fields, quantiles=[0.6, 0.95])
    request = {"system": fields, "report": {"quantiles": [0.6, 0.95]}, "customers": 500_000, "seed": 1}
    simulated = simulate(request)
    assert exact["warnings"] == []
    pairs = [
        (exact["measures"][name], bounds) for name, bounds in simulated["confidence"]["measures"].items()
    ]
    for name, intervals in simulated["confidence"]["distributions"].items():
        pairs += zip(quantiles(exact, name), intervals["quantiles"], strict=True)
    for value, bounds in pairs:
        assert abs(value - (bounds["low"] + bounds["high"]) / 2) <= bounds["high"] - bounds["low"] + 1e-12


def test_past_the_limit_for_customers_the_rest_is_still_reported():
    fields = system(EXPONENTIAL, 1.1, 1000)
    reply = solve(fields)
    assert list(reply["distributions"]) == ["workload"]
    assert {name for name, value in reply["measures"].items() if value is None} == set(PER_CUSTOMER)
    assert {warning["code"] for warning in reply["warnings"]} == {"limit_exceeded"}
    with pytest.raises(UnsupportedError, match="200 mean jobs"):
        solve(fields, distributions=["sojourn"])


@pytest.mark.parametrize(
    ("fields", "kind", "field"),
    [
        (system(EXPONENTIAL, 1, 10_001), UnsupportedError, "threshold"),
        (system(EXPONENTIAL, 2e6, 1, 1e7), UnsupportedError, "arrival_rate"),
        (system(EXPONENTIAL, 2, 1), UnstableError, "arrival_rate"),
        (system(EXPONENTIAL, 0.5, 1, 1), InvalidError, "fast_speed"),
        (system(EXPONENTIAL, 0.5, -1), InvalidError, "threshold"),
    ],
)
def test_refusals_name_the_field(fields, kind, field):
    with pytest.raises(kind) as caught:
        solve(fields)
    assert caught.value.errors[0]["pointer"] == f"/system/{field}"


def test_a_missed_target_is_reported():
    # Jobs of one size that come nearly at once make a spike at the threshold, far narrower than any grid.
    found = solution(system(FIXED, 1e6, 3, 2e6))
    assert found.measure_error("prob_slow") > 1e-8
