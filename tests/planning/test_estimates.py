"""Planning where the numbers are estimates. Exact systems are simulated on purpose, to have the truth."""

import csv
import io
import random
import subprocess
import sys

import pytest

import sojourn
from sojourn import operations
from sojourn.planning import budget, sampling
from sojourn.planning.table import to_csv
from tests.planning.support import ERLANG, BackEnd, exponential, refusal, span

LOGNORMAL = {"model": "multi_server", "service": {"type": "lognormal", "mean": 1, "scv": 2}}
FEWEST = {
    "system": LOGNORMAL | {"arrival_rate": 6, "max_queue": 20},
    "vary": {"servers": span(1, 1000)},
    "minimize": {"servers": 1},
    "subject_to": [{"measure": "wait.p99", "max": 1}],
}
SIMULATE = {"method": "simulate"}


@pytest.fixture(autouse=True)
def short_runs(monkeypatch):
    monkeypatch.setattr(budget, "DEFAULT_SECONDS", 1 / 8)


def truth(system, measure):
    """By an exact method."""
    vary = {"servers": {"values": [system["servers"]]}}
    reply = sojourn.sweep({"system": system, "vary": vary, "measures": [measure], "method": "exact"})
    return reply["rows"][0]["measures"][measure]


def codes(reply):
    return [warning["code"] for warning in reply["warnings"]]


@pytest.mark.parametrize("seed", range(12))
def test_an_answer_is_safe_and_near_the_true_optimum(seed, monkeypatch):
    """The bound lies within 3% of one point's true value, so the point is too close to call."""
    monkeypatch.setattr(sampling, "SEED", (seed, 0))
    draw = random.Random(seed)
    servers = draw.choice([2, 5, 16])
    system = ERLANG | {"servers": servers, "arrival_rate": servers * draw.uniform(0.7, 0.85)}
    field, sense, measure = [
        ("servers", "minimize", "wait.p99"),
        ("capacity", "minimize", "prob_blocking"),
        ("arrival_rate", "maximize", "mean_wait"),
    ][seed % 3]
    system |= {"capacity": servers + 6} if field == "capacity" else {}
    limit = truth(system, measure) * draw.uniform(0.97, 1.03)
    request = {
        "system": system,
        "vary": {field: span(1, 1000)},
        sense: {field: 1},
        "subject_to": [{"measure": measure, "max": limit}],
    }
    optimum, reply = (
        sojourn.optimize(request)["best"]["parameters"][field],
        sojourn.optimize(request | SIMULATE),
    )
    found = reply["best"]["parameters"][field]
    assert 0.97 * optimum <= found <= optimum if field == "arrival_rate" else found - optimum in (0, 1)
    assert not reply["proven_optimal"]
    for candidate in (reply["best"], *reply["runners_up"]):
        assert candidate["confidence"][measure]["high"] <= limit


@pytest.mark.parametrize(
    "sent",
    [
        {"vary": {"servers": span(1, 5_000)}, "minimize": {"servers": 1, "mean_in_queue": 5}},
        # The optimum, 22 servers and 41 places, is a server less and five places more than a local one.
        {
            "vary": {"servers": span(1, 100), "capacity": span(1, 300)},
            "minimize": {"servers": 1, "capacity": 0.1},
            "subject_to": [{"measure": "prob_blocking", "max": 0.0102}, {"measure": "wait.p99", "max": 1.02}],
        },
        {
            "vary": {"servers": span(1, 40), "service.mean": span(0.3, 2)},
            "minimize": {"servers": 1, "service.mean": -15},
            "subject_to": [{"measure": "service_level@0.1", "min": 0.9}],
        },
    ],
)
def test_noisy_objectives_and_several_fields(sent, monkeypatch):
    monkeypatch.setattr(budget, "DEFAULT_SECONDS", 1 / 2)
    request = sent | {"system": ERLANG | {"arrival_rate": 20}}
    exact, found = (sojourn.optimize(request | method)["best"] for method in ({}, SIMULATE))
    assert found["objective"] == pytest.approx(exact["objective"], rel=0.01)


def test_the_result_is_the_run_that_decided():
    reply = sojourn.optimize(FEWEST)
    best, result = reply["best"], reply["best"]["result"]
    assert result["distributions"]["wait"]["quantiles"][-1] == {
        "p": 0.99,
        "value": best["measures"]["wait.p99"],
    }
    interval = result["confidence"]["distributions"]["wait"]["quantiles"][-1]
    assert interval == {"p": 0.99} | best["confidence"]["wait.p99"]
    assert (reply["method"], reply["proven_optimal"], "simulated" in codes(reply)) == (
        "direct search",
        False,
        True,
    )


def test_the_reply_does_not_depend_on_how_the_runs_are_cut():
    lost = iter([True])
    back_end = BackEnd(lambda task: task.name == "optimize.simulate" and next(lost, False))
    assert back_end.run("optimize", FEWEST) == sojourn.optimize(FEWEST)
    assert [operations.is_long(task) for task in back_end.tasks[:4]] == [False, True, True, True]
    assert back_end.shares == sorted(back_end.shares)
    assert 0 < back_end.shares[-1] < 1


def test_a_search_that_loses_every_run_fails():
    back_end = BackEnd(lambda task: task.payload.get("most_runs", 0) != 0)
    assert refusal(lambda sent: back_end.run("optimize", sent), FEWEST)["code"] == "unavailable"


def test_an_approximation_is_held_to_its_interval_and_proves_nothing():
    reply = sojourn.optimize(FEWEST | {"method": "approximate"})
    assert reply["best"]["confidence"]["wait.p99"]["high"] <= 1
    assert (reply["proven_optimal"], codes(reply)) == (False, ["approximation"])
    assert "simulation" not in reply["best"]["result"]


def test_exact_refuses_what_it_cannot_solve():
    request = FEWEST | {"method": "exact", "vary": {"servers": span(2, 50)}}
    assert refusal(sojourn.optimize, request)["code"] == "unsupported"


def test_infeasible_is_not_said_of_points_that_were_not_solved():
    """One server is solved, and is too few."""
    request = FEWEST | {"system": LOGNORMAL | {"arrival_rate": 0.9}, "method": "exact"}
    assert refusal(sojourn.optimize, request)["code"] == "unsupported"


def test_estimates_prove_nothing_infeasible():
    problem = refusal(sojourn.optimize, FEWEST | {"vary": {"servers": span(2, 6)}})
    assert (problem["code"], problem["proven"]) == ("infeasible", False)
    assert problem["nearest_miss"]["parameters"] == {"servers": 6}
    assert problem["nearest_miss"]["confidence"]["wait.p99"]["low"] > 1


def test_a_bound_inside_an_interval_is_not_called_either_way():
    request = FEWEST | SIMULATE | {"vary": {"servers": {"values": [8]}}}
    best = sojourn.optimize(request | {"subject_to": [{"measure": "prob_blocking", "max": 1}]})["best"]
    limit = (best["measures"]["prob_blocking"] + best["confidence"]["prob_blocking"]["high"]) / 2
    request["subject_to"] = [{"measure": "prob_blocking", "max": limit}]
    assert refusal(sojourn.optimize, request)["code"] == "limit_exceeded"
    reply = sojourn.optimize(request | {"vary": {"servers": span(1, 20)}})
    assert (reply["best"]["parameters"], "too_close_to_call" in codes(reply)) == ({"servers": 9}, True)


def test_a_sweep_is_smooth_and_its_intervals_hold():
    request = {
        "system": ERLANG | {"servers": 4},
        "vary": {"arrival_rate": span(3, 3.02, 0.002)},
        "measures": ["mean_wait"],
    }
    exact, rows = sojourn.sweep(request)["rows"], sojourn.sweep(request | SIMULATE)["rows"]
    values = [row["measures"]["mean_wait"] for row in rows]
    # The steps are far smaller than the intervals, so independent runs would not rise in order.
    assert values == sorted(values)
    for row, true in zip(rows, exact, strict=True):
        interval = row["confidence"]["mean_wait"]
        assert interval["low"] < true["measures"]["mean_wait"] < interval["high"]
        assert interval["high"] - interval["low"] > 5 * (values[1] - values[0])


def test_a_sweep_mixes_exact_and_simulated_rows():
    back_end = BackEnd()
    request = {"system": LOGNORMAL | {"arrival_rate": 0.5}, "vary": {"servers": span(0, 2)}}
    reply = back_end.run("sweep", request | {"measures": ["mean_wait"]})
    invalid, exact, simulated = reply["rows"]
    assert (invalid["error"]["code"], exact["measures"]) == ("invalid", {"mean_wait": pytest.approx(1.5)})
    assert (set(exact), codes(simulated)[0]) == ({"parameters", "measures"}, "simulated")
    assert [operations.is_long(task) for task in back_end.tasks] == [False, True]
    lines = list(csv.DictReader(io.StringIO(to_csv(reply))))
    assert [line["mean_wait.high"] for line in lines] == [
        "",
        "",
        repr(simulated["confidence"]["mean_wait"]["high"]),
    ]


def test_a_large_sweep_is_approximated_and_says_so_once(monkeypatch):
    monkeypatch.setattr(budget, "MANY_POINTS", 4)
    back_end = BackEnd()
    reply = back_end.run(
        "sweep", {"system": LOGNORMAL | {"arrival_rate": 6}, "vary": {"servers": span(7, 12)}}
    )
    assert not any(map(operations.is_long, back_end.tasks))
    (warning,) = reply["warnings"]
    for row in reply["rows"]:
        assert (codes(row), "mean_wait" in row["confidence"]) == (["approximation"], True)
        assert row["warnings"] != [warning]
    assert to_csv(reply).count(warning["detail"]) == 1


def test_too_many_points_to_simulate_are_refused(monkeypatch):
    monkeypatch.setattr(budget, "MAX_SIMULATED_POINTS", 4)
    system = LOGNORMAL | {"arrival_rate": 6, "order": "lifo"}
    request = {"system": system, "vary": {"servers": span(7, 12)}, "measures": ["wait.p99"]}
    assert refusal(sojourn.sweep, request | SIMULATE)["code"] == "limit_exceeded"
    assert {row["error"]["code"] for row in sojourn.sweep(request)["rows"]} == {"limit_exceeded"}


def test_the_items_of_a_batch_share_a_budget(monkeypatch):
    items = [{"system": LOGNORMAL | {"arrival_rate": 6, "servers": 7, "capacity": 20 + n}} for n in range(24)]
    exact = {"system": ERLANG | {"arrival_rate": 1, "servers": 2, "patience": exponential(1)}}
    back_end = BackEnd()
    *estimated, solved = back_end.run("batch", {"requests": [*items, exact]})["results"]
    assert solved == sojourn.solve(exact)
    assert all(result["simulation"]["customers"] < 1_500_000 for result in estimated)
    assert back_end.shares == sorted(back_end.shares)
    monkeypatch.setattr(budget, "MANY_POINTS", 2)
    first, forced, search = sojourn.batch({"requests": [items[0], items[1] | SIMULATE, FEWEST]})["results"]
    assert (codes(first), codes(search), codes(forced)[0]) == (
        ["approximation"],
        ["approximation"],
        "simulated",
    )


def test_exact_planning_never_loads_the_compiler():
    study = {"system": ERLANG | {"arrival_rate": 6}, "vary": {"servers": span(1, 50)}}
    search = FEWEST | study
    calls = f"sojourn.sweep({study}); sojourn.optimize({search})"
    code = f"import sojourn, sys; {calls}; print('numba' in sys.modules)"
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
        == "False\n"
    )


def test_a_point_that_only_a_run_with_no_burst_allowed_does_not_end_the_search():
    """A burst brings work for 34.8 servers. With fewer the queue is full, whatever their number."""
    burst = {"factor": 4, "share": 0.05, "mean_duration": 300}
    system = LOGNORMAL | {"arrival_rate": 10, "servers": 4, "capacity": 50, "burst": burst}
    reply = sojourn.optimize(
        {
            "system": system | {"balancer": "two_choices"},
            "vary": {"replicas": span(1, 50)},
            "minimize": {"replicas": 1},
            "subject_to": [{"measure": "sojourn.p99", "max": 9}],
        }
    )
    assert reply["best"]["parameters"]["replicas"] in (9, 10)


def test_the_servers_of_a_cold_start_rule_out_no_point():
    """A cold start brings about 100, and then about 17 stay."""
    fixed = {"type": "deterministic", "value": 20}
    system = LOGNORMAL | {"arrival_rate": 5, "servers": 200, "scaling": {"setup": fixed, "keep_alive": fixed}}
    reply = sojourn.optimize(
        {
            "system": system,
            "vary": {"scaling.keep_alive.value": {"values": [6_000, 8_000]}},
            "maximize": {"scaling.keep_alive.value": 1},
            "subject_to": [{"measure": "mean_servers", "max": 40}],
        }
    )
    assert reply["best"]["parameters"] == {"scaling.keep_alive.value": 8_000}
