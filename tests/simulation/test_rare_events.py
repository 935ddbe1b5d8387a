"""Numbers too rare for a run to see, against the exact solvers."""

import json
import math
import tracemalloc

import numpy as np
import pytest

import sojourn
from benchmarks.coverage import numbers
from sojourn.models import estimation
from sojourn.models.request import SolveRequest
from sojourn.simulation.batch_means import Interval
from sojourn.simulation.hazards import hazards_of
from sojourn.simulation.rare_events import _joined
from sojourn.spec.parsing import parse
from tests.simulation.support import codes, deterministic, exponential, simulate
from tests.support import solve

LOGNORMAL = {"type": "lognormal", "mean": 1, "scv": 2}
TWO_PHASES = {"type": "hyperexponential", "probabilities": [0.75, 0.25], "means": [2 / 3, 2]}
OFTEN_ZERO = {"type": "empirical", "samples": [0, 0, 0, 4]}
# Groups of one change nothing, but splitting takes no groups.
UNSPLIT = {"batch_size": {"type": "fixed", "value": 1}}


def pool(rate, servers, service, **options):
    traffic = {} if "interarrival" in options else {"arrival_rate": rate}
    return {"model": "multi_server", "servers": servers, "service": service, **traffic, **options}


def ends(reply, name):
    interval = reply["confidence"]["measures"][name]
    return interval["low"], interval["high"]


def rare_warning(reply):
    return reply["warnings"][codes(reply).index("rare_event")]["detail"]


@pytest.mark.parametrize(
    ("system", "names"),
    [
        (pool(2.4, 4, TWO_PHASES, capacity=50), ["prob_blocking"]),
        (pool(0, 3, exponential(1), interarrival=deterministic(0.5), capacity=28), ["prob_blocking"]),
        (pool(4, 20, exponential(1), patience=exponential(1)), ["prob_wait", "mean_wait", "prob_abandon"]),
        (pool(0.05, 14, exponential(1), population=40), ["prob_wait", "mean_in_queue"]),
        (pool(2, 15, LOGNORMAL, capacity=15), ["prob_blocking"]),
    ],
    ids=["buffer", "even arrivals", "idle", "population", "loss"],
)
def test_splitting_comes_within_a_factor_of_two(system, names, monkeypatch):
    # A quarter of the work that `solve` gives to splitting, beside a shorter run.
    monkeypatch.setattr(estimation, "_SPLITTING_EACH", 5e-7)
    truth, reply = solve(system, distributions=[])["measures"], simulate(system, 500_000, distributions=[])
    for name in names:
        low, high = ends(reply, name)
        assert truth[name] < 1e-6
        assert truth[name] / 2 < reply["measures"][name] < 2 * truth[name]
        assert high < 5 * low
        assert name in rare_warning(reply).partition("Splitting")[2]


@pytest.mark.parametrize(
    "twin", [pool(2.4, 4, TWO_PHASES, capacity=45), pool(4, 20, exponential(1), capacity=22)]
)
def test_extrapolation_holds_the_loss_and_says_so(twin):
    truth = solve(twin, distributions=[])["measures"]["prob_blocking"]
    reply = simulate(twin | UNSPLIT, 500_000, distributions=[])
    low, high = ends(reply, "prob_blocking")
    assert 0 < low < truth < high < 1_000 * truth < 1e-4
    assert truth / 5 < reply["measures"]["prob_blocking"] < 5 * truth
    assert "extrapolated" in rare_warning(reply).partition("prob_blocking")[2]
    assert "extrapolation" in reply["accuracy"]["method"]


@pytest.mark.parametrize("seed", range(4))
def test_a_far_timeout_is_not_underestimated(seed):
    """Such a wait comes of slow services, and not of the long queue that splitting aims at."""
    system = pool(2, 4, exponential(1), patience=deterministic(7))
    low, high = ends(simulate(system, 500_000, seed, distributions=[]), "prob_abandon")
    assert low < solve(system, distributions=[])["measures"]["prob_abandon"] < high < 1e-5


def test_one_long_service_fills_a_buffer_sooner_than_the_decay_suggests():
    system = {"model": "mg1", "arrival_rate": 0.5, "service": {"type": "pareto", "scale": 0.75, "shape": 4}}
    system["capacity"] = 200
    truth = solve(system, distributions=[])["measures"]["prob_blocking"]
    assert simulate(system, 200_000)["measures"]["prob_blocking"] == pytest.approx(truth, rel=0.5)


def test_a_share_of_the_study_of_rare_events():
    found = [number for seed in range(105, 130, 3) for number in numbers("rare", seed, seconds=0.1)]
    assert np.mean([number.held for number in found]) >= 0.9
    assert all(number.value > 0 and number.high < math.inf for number in found)


def test_one_lucky_event_does_not_overrule_an_extrapolation():
    lucky = Interval(2e-6, 5e-8, 1.1e-5, rare=True)
    assert _joined(lucky, np.array([1e-8, 1e-12, 1e-6]))[:3] == (1e-8, 1e-12, 1e-6)
    assert _joined(lucky, np.array([1e-10, 1e-12, 1e-9]))[:3] == (1e-10, 1e-12, 1.1e-5)
    assert _joined(lucky, np.array([1e-5, 0, math.inf])) == lucky


def test_the_far_sojourn_of_an_idle_pool_is_that_of_its_service():
    reply = simulate(pool(1, 30, LOGNORMAL), quantiles=[1 - 1e-9], tail_at=[1e4])
    truth = solve(pool(1, 30, LOGNORMAL, capacity=30), quantiles=[1 - 1e-9], tail_at=[1e4])
    found, known = (one["distributions"]["sojourn"] for one in (reply, truth))
    assert found["quantiles"][0]["value"] == pytest.approx(known["quantiles"][0]["value"], rel=1e-3)
    assert found["tail"][0]["p"] == pytest.approx(known["tail"][0]["p"], rel=1e-2)


def test_the_time_empty_of_a_wide_pool_is_no_bare_zero():
    reply = simulate(pool(50, 70, LOGNORMAL), 100_000, distributions=[])
    low, high = ends(reply, "prob_empty")
    assert 0 < low < math.exp(-50) < high < 100 * math.exp(-50)
    assert "prob_empty" in reply["warnings"][0]["detail"]


def test_what_cannot_happen_is_exactly_zero():
    even = {"type": "uniform", "low": 0.5, "high": 1.5}
    bounded = simulate(pool(1, 2, even, capacity=6), tail_at=[6], quantiles=[1 - 1e-12])["confidence"]
    for name, most in {"in_system": 6, "wait": 3, "sojourn": 4.5}.items():
        assert bounded["distributions"][name]["tail"][0]["high"] == 0
        assert bounded["distributions"][name]["quantiles"][0]["high"] <= most
    regular = simulate(pool(0, 3, even, interarrival=even, capacity=4))
    assert ends(regular, "prob_wait") == ends(regular, "prob_blocking") == (0, 0)


def test_a_class_gives_up_only_by_its_own_patience():
    classes = {"a": {"arrival_rate": 2, "patience": exponential(1)}, "b": {"arrival_rate": 2}}
    reply = simulate({"model": "multi_server", "servers": 20, "service": exponential(1), "classes": classes})
    a, b = (reply["classes"][name]["measures"]["prob_abandon"] for name in "ab")
    assert b == 0 < a < 1e-6
    assert reply["measures"]["prob_abandon"] == pytest.approx(a / 2, rel=0.1)


def test_rare_measures_do_not_depend_on_the_report():
    system = pool(4, 16, LOGNORMAL, capacity=24)
    asked = simulate(system, 100_000, quantiles=[1 - 1e-9], tail_at=[0.3, 2])
    assert asked["measures"] == simulate(system, 100_000, distributions=[])["measures"]


def test_a_buffer_is_sized_for_a_loss_of_one_in_a_million():
    request = {
        "system": pool(1.8, 4, TWO_PHASES),
        "precision": 0.3,
        "vary": {"capacity": {"from": 4, "to": 100}},
        "minimize": {"capacity": 1},
        "subject_to": [{"measure": "prob_blocking", "max": 1e-6}],
    }
    least, found = (
        sojourn.optimize(request | {"method": method})["best"]["parameters"]["capacity"]
        for method in ("exact", "simulate")
    )
    assert least <= found <= least + 2


def test_a_share_whose_parts_are_counted_later_than_its_wholes():
    """Every busy period turns fast, but some do so in the slice after the one in which they began."""
    system = {"model": "workload_threshold", "arrival_rate": 20, "service": deterministic(1)}
    reply = simulate(system | {"threshold": 30, "fast_speed": 35}, 100_000, distributions=[])
    low, high = ends(reply, "prob_goes_fast")
    assert 0.99 < low < 1 - math.exp(-20) < high


def test_a_run_that_ends_within_one_service_is_too_short():
    assert "run_too_short" in codes(simulate(pool(1e6, 2, LOGNORMAL, capacity=50)))


@pytest.mark.parametrize("customers", [1, 70_000])
@pytest.mark.parametrize(
    "system",
    [
        pool(3e29, 1, LOGNORMAL | {"mean": 1e-30}, capacity=90),
        pool(3e-29, 8, LOGNORMAL | {"mean": 1e29}, capacity=60, patience=exponential(1e30)),
        pool(1, 8, OFTEN_ZERO, capacity=40),
        pool(0, 12, exponential(1), interarrival=OFTEN_ZERO, capacity=60),
        pool(1e-15, 3, LOGNORMAL, capacity=5),
        pool(600, 720, LOGNORMAL, capacity=800),
        pool(5, 1_000_000, LOGNORMAL, capacity=1_000_001),
        pool(0.2, 20, {"type": "pareto", "scale": 0.2, "shape": 1.5}, capacity=30),
        pool(8, 8, LOGNORMAL, capacity=40, replicas=4, balancer="least_loaded"),
        pool(2, 10, exponential(1), capacity=50, batching={"max_size": 4}),
        {"model": "mg1", "arrival_rate": 1e-4, "service": deterministic(1), "capacity": 4},
    ],
)
def test_extremes_give_valid_json_and_no_bare_zero(system, customers):
    reply = simulate(system, customers, quantiles=[1 - 1e-9], tail_at=[0, 25, 1e30], max_points=3)
    json.dumps(reply, allow_nan=False)
    if customers == 1:
        assert "run_too_short" in codes(reply)
        return
    for name, value in reply["measures"].items():
        low, high = ends(reply, name)
        assert 0 <= low <= value <= high, name
        assert value > 0, name


@pytest.mark.parametrize(
    "law",
    [
        LOGNORMAL | {"scv": 20},
        OFTEN_ZERO,
        deterministic(3),
        {"type": "erlang", "mean": 1, "shape": 1000},
        {"type": "uniform", "low": 0.99, "high": 1.01},
        {"type": "pareto", "scale": 1, "shape": 2.5},
    ],
)
def test_a_table_of_hazards_keeps_the_mean(law):
    service = parse(SolveRequest, {"system": pool(0.1, 1, law)}).system.service
    times, hazards, _ = hazards_of(service)
    falls = np.diff(hazards).clip(1e-300)
    mean = np.diff(times) @ (np.exp(-hazards[:-1]) * -np.expm1(-falls) / falls)
    assert mean == pytest.approx(service.moment(1), rel=2e-4)


def test_memory_is_flat_in_the_length_of_a_run():
    def peak(customers):
        tracemalloc.start()
        try:
            simulate(pool(3.2, 4, LOGNORMAL, capacity=20), customers)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(1_000)
    # Keeping one double for each customer would add 32 MB.
    assert peak(4_400_000) < peak(400_000) + 8e6


@pytest.mark.parametrize("slowed", [{}, {"contention": {"cores": 1}}], ids=["prompt", "slowed"])
def test_nobody_waits_where_there_is_no_room_to(slowed):
    """All servers are often busy here, which must not be taken for a wait."""
    station = {"servers": 2, "capacity": 2, "service": LOGNORMAL} | slowed
    network = {"model": "network", "arrival_rate": 1, "stations": {"db": station}, "route": ["db"]}
    single = {"model": "mg1", "arrival_rate": 1, "service": LOGNORMAL, "capacity": 1}
    report = {"distributions": ["wait"], "quantiles": [0.99], "tail_at": [0]}
    for part in (simulate(network, **report)["stations"]["db"], simulate(single, **report)):
        wait = part["distributions"]["wait"]
        assert (part["measures"]["prob_wait"], part["measures"]["mean_wait"], wait["mean"]) == (0, 0, 0)
        assert (wait["tail"][0]["p"], wait["quantiles"][0]["value"]) == (0, 0)
