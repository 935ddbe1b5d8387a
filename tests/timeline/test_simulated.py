"""The simulated timeline, against the exact one, the long run, and cases that can be worked by hand."""

import numpy as np
import pytest

import sojourn
from sojourn.transient import simulated
from tests.timeline.support import exponential, fixed, misses, random_timeline, timeline


@pytest.fixture(autouse=True)
def short_runs(monkeypatch):
    monkeypatch.setattr(simulated, "DEFAULT_SECONDS", 0.15)


def assert_close(estimate, truth):
    """An interval misses one time in twenty, and by over 2.5 half-widths one time in many thousands."""
    found = misses(estimate, truth)
    assert len(found) >= 8
    assert max(found.values()) < 2.5, max(found, key=found.get)
    assert np.mean([miss > 1 for miss in found.values()]) < 0.35


MEMBERS = {"report": {"tail_at": [0.7], "quantiles": [0.9]}, "curve_points": 0}


@pytest.mark.parametrize("seed", range(12))
def test_agrees_with_the_exact_method(seed):
    intervals = random_timeline(np.random.default_rng(seed), seed)
    start = ("empty", {"in_system": 5}, "periodic")[seed % 3] if seed % 4 else {"in_system": 9}
    members = MEMBERS | {"start": start, "drain_to": 1, "drain_from": seed % 3}
    assert_close(timeline({}, intervals, method="simulate", **members), timeline({}, intervals, **members))


@pytest.mark.parametrize(
    "options",
    [
        {"contention": {"cores": 100}},
        {"batching": {"max_size": 1}},
        {"scaling": {"setup": fixed(0)}},
        {"preemptive": True, "classes": {"a": {"arrival_rate": 1}, "b": {"arrival_rate": 2}}},
        {"retry": {"attempts": 1}},
    ],
    ids=lambda options: next(iter(options)),
)
def test_an_option_that_does_nothing_changes_nothing(options):
    intervals = random_timeline(np.random.default_rng(6), 6)
    assert_close(timeline(options, intervals, **MEMBERS), timeline({}, intervals, **MEMBERS))


@pytest.mark.parametrize(
    "system",
    [
        {"arrival_rate": 1.5, "service": {"type": "erlang", "shape": 3, "mean": 1}},
        {"arrival_rate": 1, "burst": {"factor": 4, "share": 0.2, "mean_duration": 2}},
        {"arrival_rate": 0.4, "batch_size": {"type": "fixed", "value": 3}},
        {"interarrival": {"type": "erlang", "shape": 2, "mean": 0.7}},
        {"arrival_rate": 0.3, "population": 8},
    ],
    ids=lambda system: list(system)[-1],
)
def test_a_steady_start_stays_in_the_long_run(system):
    system = {"model": "multi_server", "service": exponential(1), "servers": 2} | system
    estimate = timeline(system, [{"duration": 30}], start="steady", method="simulate", **MEMBERS)
    assert_close(estimate, sojourn.solve({"system": system, "report": MEMBERS["report"]}))


def test_the_last_to_start_is_displaced_and_resumes_at_the_new_pace():
    system = {"interarrival": fixed(1), "service": fixed(10), "servers": 2}
    later = {"duration": 100, "arrival_rate": 0, "servers": 1, "service": fixed(5)}
    first, _ = timeline(system, [{"duration": 2.5}, later], report={"quantiles": [0.25, 0.75]})["intervals"]
    # The first has 8.5 left, and ends at 2.5 + 4.25. The second, with 9.5 left, ends 4.75 after that.
    assert first["measures"]["mean_sojourn"] == pytest.approx((5.75 + 9.5) / 2)
    assert first["distributions"]["sojourn"]["quantiles"][0]["value"] == pytest.approx(5.75, rel=0.03)
    assert first["measures"]["mean_wait"] == 0


def test_an_autoscaler_meets_a_spike_only_after_its_lag():
    system = {"servers": 50, "scaling": {"setup": fixed(10), "keep_alive": fixed(100), "min_servers": 1}}
    intervals = [{"duration": 10, "arrival_rate": 20}, {"duration": 20, "arrival_rate": 20}]
    reply = timeline(system, intervals, drain_to=50, drain_from=1)
    lag, after = (part["measures"] for part in reply["intervals"])
    # One server works from the first arrival on, while 200 arrive.
    assert lag["mean_at_end"] == pytest.approx(200 - 9.95, rel=0.02)
    assert after["mean_servers"] == pytest.approx(50)
    assert after["mean_at_end"] == pytest.approx(20, rel=0.05)
    assert 5 < reply["distributions"]["drain"]["mean"] < 8


@pytest.mark.parametrize(("attempts", "recovers"), [(1, True), (4, False)])
def test_retries_keep_a_pool_from_recovering_after_an_outage(attempts, recovers):
    system = {
        "arrival_rate": 7,
        "servers": 10,
        "capacity": 200,
        "retry": {"attempts": attempts, "timeout": 6},
    }
    intervals = [{"duration": 20}, {"duration": 30, "servers": 0}, {"duration": 120}, {"duration": 20}]
    reply = timeline(system, intervals, drain_to=10, drain_from=2)
    assert reply["measures"]["prob_drained"] == pytest.approx(float(recovers), abs=0.02)
    assert reply["intervals"][-1]["measures"]["goodput"] == pytest.approx(7 * recovers, abs=0.3)
    assert ("never_drains" in [warning["code"] for warning in reply["warnings"]]) != recovers
    assert (reply["distributions"]["drain"]["mean"] is not None) == recovers


def test_those_who_are_never_served_leave_their_times_unbounded():
    reply = timeline({"servers": 1, "order": "lifo"}, [{"duration": 10, "arrival_rate": 3}])
    assert "unfinished" in [warning["code"] for warning in reply["warnings"]]
    assert reply["confidence"]["measures"]["mean_wait"]["high"] is None


def test_a_precision_is_reached_by_further_streams_and_repeats():
    arguments = {"servers": 2, "service": fixed(1)}, [{"duration": 5, "arrival_rate": 3}]
    reply = timeline(*arguments, precision=0.005)
    low, high = reply["confidence"]["measures"]["mean_sojourn"].values()
    assert (high - low) / 2 <= 0.005 * reply["measures"]["mean_sojourn"]
    assert reply == timeline(*arguments, precision=0.005)


def test_a_population_may_grow_and_shrink():
    request = {
        "system": {"model": "multi_server", "service": exponential(1), "servers": 3, "arrival_rate": 1},
        "intervals": [{"duration": 2, "population": users} for users in (9, 2, 6)],
    }
    exact, played = (sojourn.timeline(request | {"method": method}) for method in ("exact", "simulate"))
    for truth, found in zip(exact["intervals"], played["intervals"], strict=True):
        assert found["measures"]["mean_at_end"] == pytest.approx(truth["measures"]["mean_at_end"], rel=0.06)


def test_a_steady_start_that_a_keep_alive_outlasts_says_so(monkeypatch):
    monkeypatch.setattr(simulated.limits, "SIMULATED_CUSTOMERS", 20_000)
    scaling = {"setup": fixed(1), "keep_alive": fixed(600)}
    system = {"model": "multi_server", "service": exponential(0.05), "servers": 200, "scaling": scaling}
    reply = sojourn.timeline(
        {"system": system, "intervals": [{"duration": 1, "arrival_rate": 100}], "start": "steady"}
    )
    assert "run_too_short" in [warning["code"] for warning in reply["warnings"]]
