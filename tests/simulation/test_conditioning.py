"""A sojourn's percentiles from the waits and the service's own law."""

import numpy as np
import pytest
from scipy import stats

import sojourn
from sojourn.simulation.observed import Observed
from tests.support import solve

H2 = {"type": "hyperexponential", "probabilities": [0.8, 0.2], "means": [0.75, 2]}
POOL = {"model": "multi_server", "arrival_rate": 10, "servers": 16, "service": H2}
REPORT = {"distributions": ["sojourn"], "quantiles": [0.5, 0.9, 0.99], "tail_at": [0.5, 5]}


def numbers(reply):
    sojourns = reply["distributions"]["sojourn"]
    return np.array(
        [each["value"] for each in sojourns["quantiles"]] + [each["p"] for each in sojourns["tail"]]
    )


def intervals(system, seed=0):
    reply = sojourn.simulate({"system": system, "report": REPORT, "customers": 50_000, "seed": seed})
    found = reply["confidence"]["distributions"]["sojourn"]
    return np.array([(each["low"], each["high"]) for each in found["quantiles"] + found["tail"]]).T


def by_counting(system, monkeypatch):
    monkeypatch.setattr(Observed, "conditioned", lambda *_: None)
    return intervals(system)


def test_the_intervals_hold_the_exact_values():
    truth = numbers(solve(POOL, **REPORT))
    held = [(low <= truth) & (truth <= high) for low, high in (intervals(POOL, seed) for seed in range(40))]
    assert np.mean(held) >= 0.93


@pytest.mark.parametrize("options", [{}, {"order": "lifo"}, {"retry": {"attempts": 1, "timeout": 9}}])
def test_the_p99_is_several_times_sharper_than_by_counting(options, monkeypatch):
    conditioned = np.ptp(intervals(POOL | options), axis=0)
    assert conditioned[2] < np.ptp(by_counting(POOL | options, monkeypatch), axis=0)[2] / 3


def test_where_nobody_waits_a_percentile_is_that_of_the_service():
    idle = POOL | {"arrival_rate": 1, "service": {"type": "lognormal", "mean": 1, "scv": 1}}
    sigma = np.sqrt(np.log(2))
    service = stats.lognorm(sigma, scale=np.exp(-(sigma**2) / 2))
    truth = [*service.ppf(REPORT["quantiles"]), *service.sf(REPORT["tail_at"])]
    reply = sojourn.simulate({"system": idle, "report": REPORT, "customers": 50_000})
    assert numbers(reply) == pytest.approx(truth, rel=1e-4)


@pytest.mark.parametrize(
    "options",
    [
        {"order": "shortest_first"},
        {"patience": {"type": "exponential", "mean": 1}},
        {"contention": {"cores": 12}},
        {"batching": {"max_size": 2, "per_item": 0.1}},
        {"service": {"type": "empirical", "samples": [0.2, 0.5, 2.3]}},
    ],
    ids=lambda options: next(iter(options)),
)
def test_sojourns_that_are_no_such_sum_are_counted(options, monkeypatch):
    assert intervals(POOL | options).tolist() == by_counting(POOL | options, monkeypatch).tolist()


def test_a_question_about_latency_spends_nothing_on_splitting_for_a_rare_loss():
    system = POOL | {"capacity": 70}
    latency, everything = (
        sojourn.solve({"system": system, "method": "simulate", "precision": 0.05, "report": report})
        for report in ({"distributions": ["sojourn"]}, {"distributions": []})
    )
    assert "splitting" in everything["accuracy"]["method"]
    assert "splitting" not in latency["accuracy"]["method"]
    loss = latency["confidence"]["measures"]["prob_blocking"]
    assert loss["low"] <= solve(system, distributions=[])["measures"]["prob_blocking"] <= loss["high"]
