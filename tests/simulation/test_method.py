"""`method` and `precision`: whether `solve` is exact or simulates, and how long it runs."""

import json
import math
import subprocess
import sys

import pytest

import sojourn
from sojourn import operations
from sojourn.errors import InvalidError, UnstableError, UnsupportedError
from sojourn.models import estimation
from tests.simulation.support import codes, deterministic, disagreements, exponential

LOGNORMAL = {"type": "lognormal", "mean": 1, "scv": 2}
POOL = {"model": "multi_server", "arrival_rate": 3.2, "servers": 4, "capacity": 20, "service": LOGNORMAL}
ERLANG = {"model": "multi_server", "arrival_rate": 3.2, "servers": 4, "service": exponential(1)}
P99 = {"distributions": ["sojourn"], "quantiles": [0.99]}


def half_width(interval, value):
    return (interval["high"] - interval["low"]) / 2 / value


def p99_half_width(reply):
    (quantile,) = reply["distributions"]["sojourn"]["quantiles"]
    return half_width(*reply["confidence"]["distributions"]["sojourn"]["quantiles"], quantile["value"])


def test_a_pool_with_no_exact_method_is_simulated_to_one_percent():
    reply = sojourn.solve({"system": POOL, "report": P99})
    assert not reply["accuracy"]["exact"]
    assert codes(reply) == ["simulated"]
    assert p99_half_width(reply) <= 0.01
    assert reply == sojourn.solve({"system": POOL, "report": P99})


def test_the_error_estimate_reaches_the_ends_of_every_interval():
    reply = sojourn.solve({"system": POOL, "precision": 0.05, "report": P99})
    for name, value in reply["measures"].items():
        interval = reply["confidence"]["measures"][name]
        farthest = max(value - interval["low"], interval["high"] - value)
        assert 0 < farthest <= value * reply["accuracy"]["error_estimate"] * (1 + 1e-12), name


def test_a_finer_precision_takes_a_longer_run():
    coarse, fine = (sojourn.solve({"system": POOL, "precision": p, "report": P99}) for p in (0.05, 0.005))
    assert p99_half_width(fine) <= 0.005 < p99_half_width(coarse) <= 0.05
    assert fine["simulation"]["customers"] > 4 * coarse["simulation"]["customers"]


def test_an_exact_reply_has_no_intervals():
    for method in ("auto", "exact", "approximate"):
        reply = sojourn.solve({"system": ERLANG, "method": method})
        assert reply["accuracy"]["exact"]
        assert not {"confidence", "simulation"} & reply.keys()


def test_simulation_can_be_asked_for():
    exact = sojourn.solve({"system": ERLANG, "report": P99})
    reply = sojourn.solve({"system": ERLANG, "report": P99, "method": "simulate", "precision": 0.03})
    assert not reply["accuracy"]["exact"]
    assert disagreements(exact, reply, widening=2) == []


def test_insisting_on_exact_is_refused_with_the_cure():
    with pytest.raises(UnsupportedError, match='leave "method" out') as caught:
        sojourn.solve({"system": POOL, "method": "exact"})
    assert caught.value.errors[-1]["pointer"] == "/method"


@pytest.mark.parametrize(("field", "value"), [("method", "fast"), ("precision", 0), ("precision", 5)])
def test_a_bad_method_or_precision_is_named(field, value):
    with pytest.raises(InvalidError) as caught:
        sojourn.solve({"system": POOL, field: value})
    assert caught.value.errors[0]["pointer"] == f"/{field}"


def test_times_past_a_limit_are_simulated_beside_exact_means():
    system = {"model": "mg1", "arrival_rate": 0.5, "service": exponential(1), "start_threshold": 300}
    system["vacation"] = {"duration": exponential(1)}
    request = {"system": system, "report": {"distributions": ["wait", "in_system"]}, "precision": 0.05}
    reply = sojourn.solve(request)
    assert reply["confidence"]["measures"] == {}
    assert reply["confidence"]["distributions"].keys() == {"wait"}
    interval = reply["confidence"]["distributions"]["wait"]["mean"]
    assert reply["distributions"]["wait"]["mean"] == pytest.approx(
        reply["measures"]["mean_wait"], abs=interval["high"] - interval["low"]
    )
    assert not reply["accuracy"]["exact"]
    with pytest.raises(UnsupportedError):
        sojourn.solve(request | {"method": "exact"})


@pytest.fixture
def small_budget(monkeypatch):
    monkeypatch.setattr(estimation, "DEFAULT_SECONDS", 0.02)
    monkeypatch.setattr(estimation, "MOST_SECONDS", 0.3)
    monkeypatch.setattr(estimation, "_CUSTOMERS_A_STREAM", 50_000)


def rounds_of(operation, request):
    """The reply, and the number of tasks and the progress of each round. Everything travels as JSON."""
    plan, rounds, results = operations.plan(operation, request), [], None
    try:
        while True:
            tasks, progress = plan.send(results)
            rounds.append((len(tasks), progress))
            sent = [type(task)(*json.loads(json.dumps(task))) for task in tasks]
            results = [json.loads(json.dumps(operations.run_task(task))) for task in sent]
    except StopIteration as end:
        return end.value, rounds


@pytest.mark.usefixtures("small_budget")
def test_a_long_run_is_spread_over_streams_with_progress(monkeypatch):
    # Enough that the run ends by reaching its precision, even if one stream meets a very long queue.
    monkeypatch.setattr(estimation, "MOST_SECONDS", 2.0)
    reply, rounds = rounds_of(
        "solve", {"system": ERLANG, "report": P99, "method": "simulate", "precision": 0.02}
    )
    assert max(tasks for tasks, _ in rounds) >= 2
    assert [share for _, share in rounds] == sorted(share for _, share in rounds)
    assert p99_half_width(reply) <= 0.02
    assert disagreements(sojourn.solve({"system": ERLANG, "report": P99}), reply, widening=2) == []


@pytest.mark.usefixtures("small_budget")
def test_streams_add_up_to_the_length_that_was_asked_for():
    reply, rounds = rounds_of("simulate", {"system": ERLANG, "customers": 170_001})
    assert (4, pytest.approx(0.9)) in rounds
    assert reply["simulation"]["customers"] == 170_001
    assert disagreements(sojourn.solve({"system": ERLANG}), reply, widening=2) == []


@pytest.mark.usefixtures("small_budget")
def test_a_missed_precision_warns():
    reply = sojourn.solve({"system": POOL, "precision": 1e-6, "report": P99})
    assert "p99 of sojourn" in reply["warnings"][codes(reply).index("precision_missed")]["detail"]


def test_the_warm_up_is_found():
    """The buffer takes 100,000 arrivals to fill, and then stays nearly full."""
    system = ERLANG | {"arrival_rate": 5, "capacity": 20_000}
    reply = sojourn.solve({"system": system, "method": "simulate", "report": {"distributions": []}})
    assert reply["simulation"]["warm_up"] > 90_000
    assert reply["measures"]["mean_in_system"] == pytest.approx(20_000 - 4, abs=1)


def test_a_quantile_on_a_flat_step_shows_both_sides():
    """With no waiting, the p99 of 100 samples lies between the 99th and the 100th, whatever the run."""
    service = {"type": "empirical", "samples": [*range(1, 100), 500]}
    system = {"model": "multi_server", "arrival_rate": 0.1, "service": service, "servers": 50}
    for seed in range(10):
        reply = sojourn.simulate({"system": system, "report": P99, "customers": 100_000, "seed": seed})
        assert reply["confidence"]["distributions"]["sojourn"]["quantiles"] == [
            {"p": 0.99, "low": 99, "high": 500}
        ]


def test_a_heavy_tail_leaves_what_may_be_infinite_unbounded():
    system = ERLANG | {"service": {"type": "pareto", "scale": 0.4, "shape": 1.8}}
    reply = sojourn.simulate({"system": system, "customers": 20_000})
    assert reply["confidence"]["measures"]["mean_wait"]["high"] is None
    assert math.isfinite(reply["confidence"]["measures"]["prob_wait"]["high"])


def test_an_unstable_pool_says_how_many_servers_it_needs():
    with pytest.raises(UnstableError, match="at least 9 servers") as caught:
        sojourn.solve({"system": ERLANG | {"arrival_rate": 8}})
    assert caught.value.problem["min_servers"] == 9


@pytest.mark.parametrize("method", ["exact", "simulate"])
def test_fixed_times_are_stable_at_a_load_of_exactly_one(method):
    system = {"model": "multi_server", "interarrival": deterministic(0.1), "service": deterministic(0.3)}
    found = sojourn.solve({"system": system | {"servers": 3}, "method": method})["measures"]
    assert (found["utilization"], found["mean_wait"], found["mean_in_system"]) == pytest.approx((1, 0, 3))
    with pytest.raises(UnstableError, match="at least 3 servers"):
        sojourn.solve({"system": system | {"servers": 2}})


def run_python(script):
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr


def test_an_exact_solve_never_loads_the_compiler():
    run_python(
        "import sys, sojourn\n"
        "for model in sojourn.catalog()['models']: sojourn.solve(model['example'])\n"
        "assert 'numba' not in sys.modules"
    )


def test_a_later_process_compiles_nothing():
    sojourn.simulate({"system": POOL, "customers": 100})
    run_python(
        "import sojourn\n"
        "from numba.core import event\n"
        "with event.install_recorder('numba:compile') as seen:\n"
        f"    sojourn.simulate({{'system': {POOL!r}, 'customers': 100}})\n"
        "assert not seen.buffer, seen.buffer[0]"
    )


def test_a_simulated_distribution_takes_the_mean_that_is_known_exactly():
    sliced = {"model": "multi_server", "arrival_rate": 0.5, "service": LOGNORMAL, "contention": {"cores": 1}}
    reply = sojourn.solve({"system": sliced, "report": P99, "precision": 0.1})
    assert reply["distributions"]["sojourn"]["mean"] == pytest.approx(1 / (1 - 0.5), rel=1e-12)
    assert half_width(reply["confidence"]["distributions"]["sojourn"]["mean"], 2) == 0 < p99_half_width(reply)


def test_an_overloaded_pool_is_told_its_servers_or_its_replicas():
    with pytest.raises(UnstableError, match=r"by over 20%.* 6 servers or 3 replicas") as caught:
        sojourn.solve({"system": ERLANG | {"arrival_rate": 10.1, "replicas": 2}})
    assert [caught.value.problem[name] for name in ("min_servers", "min_replicas")] == [6, 3]
