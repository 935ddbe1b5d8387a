"""The approximation: it is labelled, it is close where the truth is known, and its intervals hold that."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.approximation_error import figures
from sojourn.errors import UnsupportedError
from sojourn.models.multi_server.diffusion import Diffusion
from sojourn.models.registry import MODELS
from tests.multi_server.truth import balanced, erlang, exponential, fixed, system
from tests.support import solve

LOGNORMAL = {"type": "lognormal", "mean": 1, "scv": 4}
REPORT = {"quantiles": [0.5, 0.9, 0.99], "tail_at": [0.3, 2]}


def approximate(spec, **report):
    """Also where an exact method applies."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(MODELS, "multi_server", replace(MODELS["multi_server"], methods=[]))
        return solve(spec, "approximate", **report)


def test_it_is_labelled_and_its_error_covers_its_intervals():
    reply = solve(system(4, 3, LOGNORMAL, capacity=30), "approximate")
    assert not reply["accuracy"]["exact"]
    assert [warning["code"] for warning in reply["warnings"]] == ["approximation"]
    wait, interval = reply["measures"]["mean_wait"], reply["confidence"]["measures"]["mean_wait"]
    assert 0.6 * wait < interval["low"] < wait < interval["high"] < 1.6 * wait
    assert reply["accuracy"]["error_estimate"] >= interval["high"] / wait - 1


@pytest.mark.parametrize("options", [{}, {"capacity": 9}, {"patience": fixed(2)}, {"population": 12}])
def test_exponential_laws_get_their_exact_answers(options):
    spec = system(3, 0.3 if "population" in options else 2.5, exponential(1), **options)
    found, wanted = approximate(spec, **REPORT), solve(spec, **REPORT)
    assert found["measures"] == pytest.approx(wanted["measures"], rel=1e-9)
    for name, distribution in wanted["distributions"].items():
        ours = found["distributions"][name]
        assert ours["variance"] == pytest.approx(distribution["variance"], rel=1e-9)
        assert ours["quantiles"][2]["value"] == pytest.approx(distribution["quantiles"][2]["value"], rel=2e-3)


def test_one_server_has_the_pollaczek_khinchine_mean():
    assert approximate(system(1, 0.5, LOGNORMAL))["measures"]["mean_wait"] == pytest.approx(2.5, rel=1e-9)


@pytest.mark.parametrize("servers", [60, 5000])
def test_heavy_traffic_has_its_limit(servers):
    spec = system(servers, servers * (1 - 1e-6), fixed(1))
    found, wanted = (method(spec, distributions=[])["measures"] for method in (approximate, solve))
    assert found["mean_wait"] == pytest.approx(wanted["mean_wait"], rel=1e-3)


def test_intervals_hold_the_exact_answers_of_random_pools():
    random, held, widths = np.random.default_rng(8), [], []
    for case in range(24):
        servers = int(random.integers(2, 25))
        rate = servers - random.uniform(0.2, 1.2) * servers**0.5
        service = [balanced(random.uniform(2, 12)), erlang(1, 2)][case % 2]
        arrivals = [rate, erlang(1 / rate, 2), balanced(3, 1 / rate)][case % 3]
        capacity = servers + int(random.integers(30)) if case % 4 > 1 else None
        spec = system(servers, arrivals, service, capacity=capacity)
        found = approximate(spec, **REPORT)
        exact = solve(spec, **REPORT) | {"confidence": found["confidence"]}
        for name, true, interval in figures(exact):
            held.append(interval["low"] - 1e-9 <= true <= interval["high"] + 1e-9)
            widths += (
                [(interval["high"] - interval["low"]) / 2 / true] if name == "mean_wait" and true else []
            )
    assert len(held) > 600
    assert np.mean(held) > 0.95
    # These laws are far from exponential, and the interval must still tell a wait from twice that wait.
    assert np.median(widths) < 0.5


@pytest.mark.parametrize("arrivals", [320, fixed(1 / 320)])
@pytest.mark.parametrize("service", [LOGNORMAL, {"type": "uniform", "low": 0.5, "high": 1.5}])
def test_the_wait_falls_smoothly_with_the_servers(arrivals, service):
    replies = [
        approximate(system(servers, arrivals, service), distributions=[]) for servers in range(330, 340)
    ]
    steps = np.diff(np.log([reply["measures"]["mean_wait"] for reply in replies]))
    assert steps.max() < 0
    assert np.abs(np.diff(steps) / steps[1:]).max() < 0.1


def test_under_light_load_the_sojourn_is_the_service_law_as_given():
    law = {"type": "empirical", "samples": [1, 2, 40], "weights": [60, 38, 2]}
    quantiles = approximate(system(5, 0.1, law))["distributions"]["sojourn"]["quantiles"]
    assert [row["value"] for row in quantiles] == [1, 2, 2, 40]


def test_a_variance_that_the_true_law_makes_infinite_is_null():
    law = {"type": "pareto", "scale": 0.6, "shape": 2.5}
    crowded, roomy = (approximate(system(3, rate, law))["distributions"] for rate in (2.5, 1.5))
    assert [part["variance"] for part in crowded.values()] == [None] * 3
    assert all(part["variance"] > 0 for part in roomy.values())


def test_a_far_quantile_under_a_heavy_tail_has_no_upper_end():
    reply = approximate(system(4, 3, LOGNORMAL), quantiles=[0.999, 1 - 1e-7])
    near, far = reply["confidence"]["distributions"]["wait"]["quantiles"]
    assert near["high"] > near["low"] > 0
    assert far["high"] is None


@pytest.mark.parametrize(
    ("spec", "field"),
    [
        (system(4, 1, {"type": "pareto", "scale": 1, "shape": 1.5}), "service"),
        (system(4000, {"type": "gamma", "mean": 1e-3, "scv": 1000}, LOGNORMAL), "interarrival"),
    ],
)
def test_what_is_out_of_its_reach_is_refused(spec, field):
    with pytest.raises(UnsupportedError) as caught:
        approximate(spec)
    assert caught.value.errors[0]["pointer"] == f"/system/{field}"


@pytest.mark.parametrize("arrivals", [{}, {"arrival_rate": None, "interarrival": fixed(1 / 6.5)}])
def test_the_closed_form_of_an_unlimited_queue_is_the_general_one(arrivals, monkeypatch):
    spec = {name: value for name, value in (system(8, 6.5, LOGNORMAL) | arrivals).items() if value}
    closed = approximate(spec, **REPORT)
    monkeypatch.setattr("sojourn.models.multi_server.approximate.UnlimitedDiffusion", Diffusion)
    general = approximate(spec, **REPORT)
    assert closed["measures"] == pytest.approx(general["measures"], rel=1e-8)
    for name in ("wait", "sojourn"):
        ours, theirs = (
            [found["variance"], *(q["value"] for q in found["quantiles"]), *(t["p"] for t in found["tail"])]
            for found in (closed["distributions"][name], general["distributions"][name])
        )
        assert ours == pytest.approx(theirs, rel=1e-3)
