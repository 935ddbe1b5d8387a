"""Searches on grids, against trying every point."""

import math
import random

import pytest

import sojourn
from sojourn.errors import InfeasibleError
from sojourn.models.multi_server.spec import MultiServer
from sojourn.planning import search
from sojourn.results.reader import Reader
from tests.planning.support import ERLANG, MM1, brute_force, exponential, refusal, span

HYSTERESIS = {"model": "hysteretic_rate", "arrival_rate": 1, "service_rate": 0.9, "fast_service_rate": 2}


def erlang_c_tail(load, servers, time):
    blocking = 1.0
    for count in range(1, servers + 1):
        blocking = load * blocking / (count + load * blocking)
    waits = blocking / (1 - load / servers * (1 - blocking))
    return waits * math.exp(-(servers - load) * time)


def staffing(load, **more):
    return {
        "system": ERLANG | {"arrival_rate": load},
        "vary": {"servers": span(1, 100_000)},
        "minimize": {"servers": 1},
        "subject_to": [{"measure": "wait.tail", "at": 0.1, "max": 0.2}],
    } | more


@pytest.mark.parametrize("load", [0.01, 0.5, 7, 315.5, 10_000, 99_000])
def test_fewest_servers_in_some_twenty_solves(load):
    reply = sojourn.optimize(staffing(load))
    servers = reply["best"]["parameters"]["servers"]
    assert erlang_c_tail(load, servers, 0.1) <= 0.2
    assert servers - 1 <= load or erlang_c_tail(load, servers - 1, 0.1) > 0.2
    assert reply["evaluated"] + reply["skipped"] <= 22
    assert (reply["method"], reply["proven_optimal"]) == ("bisection", True)


def random_request(seed):
    draw = random.Random(seed)
    load = draw.uniform(2, 40)
    system = ERLANG | {"arrival_rate": load, "servers": int(load) + draw.randint(-1, 4)}
    names = ["mean_wait", "prob_wait", "utilization", "mean_in_system", "throughput"]
    if draw.random() < 0.4:
        system["patience"] = exponential(draw.uniform(0.2, 3))
        names.append("prob_abandon")
    fields = draw.choice(
        [["servers"], ["servers"], ["capacity"], ["servers", "capacity"], ["capacity", "servers"]]
    )
    if "capacity" in fields or draw.random() < 0.3:
        system["capacity"] = system["servers"] + draw.randint(0, 30)
        names.append("prob_blocking")
    typical = sojourn.solve({"system": system | {"servers": min(int(load) + 2, system.get("capacity", 99))}})
    step = 1 if len(fields) == 1 else 3
    weights = {name: draw.uniform(-1, 3) for name in draw.sample(names, draw.randint(0, 2))}
    weights |= {
        name: draw.choice([0.05, 0.05, -0.01]) for name in fields if not weights or draw.random() < 0.7
    }
    return {
        "system": system,
        "vary": {name: span(draw.randint(0, 3), draw.randint(55, 80), step) for name in fields},
        draw.choice(["minimize", "minimize", "maximize"]): weights,
        "subject_to": [
            {"measure": name, draw.choice(["min", "max"]): typical["measures"][name] * draw.uniform(0.6, 1.4)}
            for name in draw.sample(names, draw.randint(0, 2))
        ],
    }


@pytest.mark.parametrize("enumerating", [True, False])
@pytest.mark.parametrize("seed", range(40))
def test_a_proven_answer_is_that_of_brute_force(seed, enumerating, monkeypatch):
    if not enumerating:
        monkeypatch.setattr(search.Search, "_worth_enumerating", lambda *_: False)
    request = random_request(seed)
    truth = brute_force(request)
    if not truth:
        problem = refusal(sojourn.optimize, request)
        assert (problem["code"], problem["proven"]) == ("infeasible", True)
        return
    reply = sojourn.optimize(request)
    assert reply["proven_optimal"]
    assert reply["best"]["objective"] == pytest.approx(truth[0][0], rel=1e-11, abs=1e-300)
    assert reply["best"]["parameters"] in [parameters for _, parameters in truth]
    assert list(reply["best"]["parameters"].values()) <= list(truth[0][1].values())


def test_a_small_grid_gives_the_true_runners_up():
    request = {
        "system": HYSTERESIS,
        "vary": {"lower_threshold": span(0, 9), "upper_threshold": span(0, 14)},
        "minimize": {"mean_in_system": 1, "switch_rate": 60},
    }
    reply, truth = sojourn.optimize(request), brute_force(request)
    ranked = [reply["best"], *reply["runners_up"]]
    assert [(entry["objective"], entry["parameters"]) for entry in ranked] == truth[:6]
    assert (reply["evaluated"], reply["skipped"], reply["proven_optimal"]) == (len(truth), 45, True)


def test_a_huge_band_finds_what_its_small_corner_holds():
    request = {"system": HYSTERESIS, "minimize": {"mean_in_system": 1, "switch_rate": 300, "prob_fast": 9}}
    truth = brute_force(request | {"vary": {"lower_threshold": span(0, 12), "upper_threshold": span(0, 30)}})
    ranges = {"lower_threshold": span(0, 5_000), "upper_threshold": span(0, 5_000)}
    reply = sojourn.optimize(request | {"vary": ranges})
    assert reply["best"]["parameters"] == truth[0][1]
    assert reply["evaluated"] < 3_000
    assert not reply["proven_optimal"]


def test_opposed_trends_are_bounded_without_trying_every_point():
    request = {"system": ERLANG | {"arrival_rate": 500}, "minimize": {"servers": 1, "mean_in_queue": 20}}
    reply = sojourn.optimize(request | {"vary": {"servers": span(1, 1_000_000)}})
    assert reply["best"]["parameters"] == brute_force(request | {"vary": {"servers": span(501, 700)}})[0][1]
    assert reply["proven_optimal"]
    assert reply["evaluated"] < 100


@pytest.mark.parametrize("vary", [span(1, 12), span(1, 5_000), {"values": [40, 9, 6, 11]}])
def test_ties_go_to_the_smallest_parameter(vary):
    request = {
        "system": ERLANG | {"arrival_rate": 5.5},
        "vary": {"servers": vary},
        "maximize": {"throughput": 1},
    }
    assert sojourn.optimize(request)["best"]["parameters"] == {"servers": 6}


@pytest.mark.parametrize("fields", [("servers", "capacity"), ("capacity", "servers")])
def test_ties_follow_the_order_of_vary(fields):
    request = {
        "system": ERLANG | {"arrival_rate": 4},
        "vary": {name: span(1, 12) for name in fields},
        "minimize": {"servers": 1, "capacity": 1},
        "subject_to": [{"measure": "prob_blocking", "max": 0.12}],
    }
    truth = brute_force(request)
    assert truth[0][0] == truth[1][0]
    assert sojourn.optimize(request)["best"]["parameters"] == truth[0][1]


def test_a_bound_that_is_met_exactly_is_not_lost_to_rounding():
    request = staffing(0.1 * 3, subject_to=[{"measure": "utilization", "max": 0.1}])
    assert sojourn.optimize(request)["best"]["parameters"] == {"servers": 3}


def test_smallest_buffer_by_the_closed_form():
    reply = sojourn.optimize(
        {
            "system": MM1 | {"arrival_rate": 0.9},
            "vary": {"capacity": span(1, 100_000)},
            "minimize": {"capacity": 1},
            "subject_to": [{"measure": "prob_blocking", "max": 1e-30}],
        }
    )
    truth = next(size for size in range(1, 1_000) if 0.1 * 0.9**size / (1 - 0.9 ** (size + 1)) <= 1e-30)
    assert (reply["best"]["parameters"], reply["proven_optimal"]) == ({"capacity": truth}, True)
    assert reply["evaluated"] <= 22


def test_a_long_invalid_stretch_is_passed_over():
    reply = sojourn.optimize(
        {
            "system": ERLANG | {"arrival_rate": 60_000, "servers": 61_000},
            "vary": {"capacity": span(1, 100_000)},
            "minimize": {"capacity": 1},
        }
    )
    assert (reply["best"]["parameters"], reply["proven_optimal"]) == ({"capacity": 61_000}, True)
    assert reply["evaluated"] + reply["skipped"] < 40


def test_a_range_past_the_limit_matters_only_if_the_answer_may_lie_there():
    beyond = {"servers": span(1, 10**15)}
    assert sojourn.optimize(staffing(10, vary=beyond))["proven_optimal"]
    reply = sojourn.optimize(staffing(10, vary=beyond, minimize={"servers": -1}))
    assert (reply["best"]["parameters"], reply["proven_optimal"]) == ({"servers": 1_000_000}, False)
    assert [warning["code"] for warning in reply["warnings"]] == ["points_unsolved"]


def test_nothing_solvable_is_not_called_infeasible():
    request = staffing(10, vary={"servers": {"values": [2_000_000, 3_000_000]}})
    assert refusal(sojourn.optimize, request)["code"] == "limit_exceeded"


def test_the_nearest_miss_says_what_it_misses():
    with pytest.raises(InfeasibleError) as caught:
        sojourn.optimize(staffing(100, vary={"servers": span(1, 103)}))
    miss = caught.value.problem["nearest_miss"]
    assert miss["parameters"] == {"servers": 103}
    tail = pytest.approx(erlang_c_tail(100, 103, 0.1))
    assert miss["violations"] == [{"measure": "wait.tail@0.1", "value": tail, "max": 0.2}]


def test_the_nearest_miss_between_two_constraints():
    rules = [{"measure": "prob_wait", "max": 0.2}, {"measure": "utilization", "min": 0.99}]
    misses = {
        c: max(erlang_c_tail(100, c, 0) / 0.2 - 1, 0) + max(1 - 100 / c / 0.99, 0) for c in range(101, 200)
    }
    problem = refusal(sojourn.optimize, staffing(100, subject_to=rules))
    assert problem["nearest_miss"]["parameters"] == {"servers": min(misses, key=misses.get)}


def test_when_all_is_unstable_the_nearest_miss_is_the_least_overloaded():
    problem = refusal(sojourn.optimize, staffing(100, vary={"servers": span(1, 90)}))
    assert (problem["code"], problem["nearest_miss"]["parameters"]) == ("infeasible", {"servers": 90})
    assert problem["nearest_miss"]["error"]["max_arrival_rate"] == 90


HEAVY = {"model": "mg1", "arrival_rate": 0.1, "service": {"type": "pareto", "scale": 1}}


def test_an_infinite_measure_loses_and_breaks_a_maximum():
    request = {"system": HEAVY, "vary": {"service.shape": {"values": [1.5, 2, 2.5, 3]}}}
    assert (
        sojourn.optimize(request | {"minimize": {"mean_wait": 1}})["best"]["parameters"]["service.shape"] == 3
    )
    bounded = {"minimize": {"service.shape": 1}, "subject_to": [{"measure": "mean_wait", "max": 1e9}]}
    assert sojourn.optimize(request | bounded)["best"]["parameters"]["service.shape"] == 2.5


def test_an_infinite_objective_is_null_with_a_warning():
    reply = sojourn.optimize(
        {"system": HEAVY, "vary": {"service.shape": {"values": [1.5, 2]}}, "minimize": {"mean_wait": 1}}
    )
    assert reply["best"]["objective"] is None
    assert "infinite_value" in [warning["code"] for warning in reply["warnings"]]


def test_an_approximation_is_surfaced():
    system = ERLANG | {"arrival_rate": 3, "service": {"type": "lognormal", "mean": 1, "scv": 2}}
    request = staffing(3, system=system, subject_to=[{"measure": "mean_wait", "max": 0.1}])
    reply = sojourn.optimize(request | {"method": "approximate"})
    assert not reply["best"]["result"]["accuracy"]["exact"]
    assert reply["warnings"] == reply["best"]["result"]["warnings"] != []


def test_the_result_is_a_solve_reply_with_what_the_question_names():
    best = sojourn.optimize(staffing(10))["best"]
    system = ERLANG | {"arrival_rate": 10} | best["parameters"]
    assert best["result"] == sojourn.solve(
        {"system": system, "report": {"distributions": ["wait"], "tail_at": [0.1]}}
    )
    assert sojourn.optimize(staffing(10, report={}))["best"]["result"] == sojourn.solve({"system": system})


@pytest.mark.parametrize(("error", "proven"), [(1e-6, True), (0.9, False)])
def test_a_missed_accuracy_target_costs_the_proof_only_when_it_could_matter(error, proven, monkeypatch):
    sound = Reader._account
    monkeypatch.setattr(Reader, "_account", lambda self, what, _, target: sound(self, what, error, target))
    reply = sojourn.optimize(staffing(10))
    assert reply["proven_optimal"] is proven
    assert "accuracy_missed" in [warning["code"] for warning in reply["warnings"]]


def test_a_trend_that_holds_for_part_of_the_family_is_not_trusted():
    # The wait grows with the load at a start threshold of 1, but at 30 it first falls.
    reply = sojourn.optimize(
        {
            "system": MM1,
            "vary": {"start_threshold": {"values": [1, 30]}, "arrival_rate": span(0.001, 0.999, 0.001)},
            "minimize": {"mean_wait": 1, "start_threshold": -10},
        }
    )
    truth = min((k / 1000 for k in range(1, 1000)), key=lambda rate: rate / (1 - rate) + 29 / (2 * rate))
    assert reply["best"]["parameters"] == {"start_threshold": 30, "arrival_rate": truth}


def test_a_wide_range_of_costly_sizes_is_approached_from_below(monkeypatch):
    sizes = []
    sound = MultiServer.require_stable
    monkeypatch.setattr(
        MultiServer, "require_stable", lambda self, _: (sizes.append(self.servers), sound(self))
    )
    system = ERLANG | {"arrival_rate": 3, "service": {"type": "erlang", "mean": 1, "shape": 2}}
    assert sojourn.optimize(staffing(3, system=system))["proven_optimal"]
    assert max(sizes) < 150


def test_an_occupancy_cap_is_bisected_with_abandonment():
    # Patience as long as service makes the number present Poisson, so 1,000 of 1,177 servers are busy.
    patient = ERLANG | {"arrival_rate": 1000, "patience": {"type": "exponential", "mean": 1}}
    reply = sojourn.optimize(
        {
            "system": patient,
            "vary": {"servers": span(1, 100_000)},
            "minimize": {"servers": 1},
            "subject_to": [{"measure": "utilization", "max": 0.85}],
        }
    )
    assert (reply["best"]["parameters"], reply["proven_optimal"]) == ({"servers": 1177}, True)
    assert reply["evaluated"] <= 20
