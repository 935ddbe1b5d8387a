"""Searches over real fields, against closed forms."""

import math

import pytest

import sojourn
from tests.planning.support import ERLANG, MM1, refusal, span

SINGLE = ERLANG | {"servers": 1}


@pytest.mark.parametrize("system", [MM1, SINGLE])
@pytest.mark.parametrize("ends", [(0, 1), (1e-9, 1e6), (0.5, 0.95)])
def test_the_highest_load_is_on_the_feasible_side_of_its_boundary(system, ends):
    reply = sojourn.optimize(
        {
            "system": system,
            "vary": {"arrival_rate": span(*ends)},
            "maximize": {"arrival_rate": 1},
            "subject_to": [{"measure": "sojourn.p99", "max": 20}],
        }
    )
    assert reply["best"]["objective"] == pytest.approx(1 - math.log(100) / 20, rel=1e-7)
    assert reply["best"]["measures"]["sojourn.p99"] <= 20
    assert reply["proven_optimal"]
    assert reply["evaluated"] <= 36


def test_a_boundary_far_below_the_top_of_its_range_keeps_its_digits():
    reply = sojourn.optimize(
        {
            "system": SINGLE,
            "vary": {"arrival_rate": span(0, 100)},
            "maximize": {"throughput": 1},
            "subject_to": [{"measure": "utilization", "max": 3e-9}],
        }
    )
    assert reply["best"]["objective"] == pytest.approx(3e-9, rel=1e-7, abs=0)


@pytest.mark.parametrize(("goal", "end"), [("minimize", 0.1), ("maximize", 0.7)])
def test_a_best_point_at_an_end_is_that_end(goal, end):
    request = {"system": SINGLE, "vary": {"arrival_rate": span(0.1, 0.7)}, goal: {"mean_wait": 1}}
    assert sojourn.optimize(request)["best"]["parameters"] == {"arrival_rate": end}


@pytest.mark.parametrize("ends", [(0, 50), (0.001, 1e6), (4.99, 5.5)])
def test_the_square_root_rule_for_a_service_rate(ends):
    # mu + 4.5 * 2 / (mu - 2) is least at mu = 2 + 3.
    reply = sojourn.optimize(
        {
            "system": {"model": "mg1", "arrival_rate": 2, "service": {"type": "exponential"}},
            "vary": {"service.rate": span(*ends)},
            "minimize": {"service.rate": 1, "mean_in_system": 4.5},
        }
    )
    assert reply["best"]["parameters"]["service.rate"] == pytest.approx(5, rel=1e-4)
    assert reply["best"]["objective"] == pytest.approx(8, rel=1e-9)
    assert not reply["proven_optimal"]


def test_a_narrow_feasible_window_is_found():
    reply = sojourn.optimize(
        {
            "system": SINGLE,
            "vary": {"arrival_rate": span(0, 10)},
            "minimize": {"mean_wait": 1, "arrival_rate": -1},
            "subject_to": [{"measure": "utilization", "min": 0.8, "max": 0.8001}],
        }
    )
    assert reply["best"]["parameters"]["arrival_rate"] == pytest.approx(0.8, rel=1e-7)


def test_two_real_fields_along_a_constraint():
    # With lambda * s = 0.49, the sum lambda + 4 s is least where its terms are equal.
    reply = sojourn.optimize(
        {
            "system": SINGLE,
            "vary": {"arrival_rate": span(0.01, 20), "service.mean": span(0.05, 3)},
            "minimize": {"arrival_rate": 1, "service.mean": 4},
            "subject_to": [{"measure": "utilization", "min": 0.49}],
        }
    )
    assert reply["best"]["objective"] == pytest.approx(2.8, rel=1e-7)
    assert reply["best"]["parameters"] == pytest.approx({"arrival_rate": 1.4, "service.mean": 0.35}, rel=1e-3)


def test_a_whole_field_with_a_real_one():
    def most_load(servers):
        request = {"system": ERLANG | {"servers": servers}, "vary": {"arrival_rate": span(0.01, 12)}}
        return sojourn.optimize(request | {"maximize": {"arrival_rate": 1}} | rule)["best"]["objective"]

    rule = {"subject_to": [{"measure": "prob_wait", "max": 0.1}]}
    truth = max((most_load(servers) - 0.5 * servers, servers) for servers in range(1, 30))
    reply = sojourn.optimize(
        {
            "system": ERLANG,
            "vary": {"servers": span(1, 1_000), "arrival_rate": span(0.01, 12)},
            "maximize": {"arrival_rate": 1, "servers": -0.5},
        }
        | rule
    )
    assert (reply["best"]["objective"], reply["best"]["parameters"]["servers"]) == pytest.approx(
        truth, rel=1e-7
    )
    assert reply["proven_optimal"]


def test_three_real_fields():
    # The mean sojourn is 1 / (mu - lambda) + 1 / nu, so mu - lambda and nu are each best at 2.
    reply = sojourn.optimize(
        {
            "system": {
                "model": "mg1",
                "service": {"type": "exponential"},
                "vacation": {"duration": {"type": "exponential"}},
            },
            "vary": {
                "arrival_rate": span(1, 3),
                "service.rate": span(1, 20),
                "vacation.duration.rate": span(0.1, 9),
            },
            "minimize": {
                "mean_sojourn": 4,
                "service.rate": 1,
                "vacation.duration.rate": 1,
                "arrival_rate": -2,
            },
        }
    )
    assert reply["best"]["objective"] == pytest.approx(4 + 4 - 3, rel=1e-7)
    assert list(reply["best"]["parameters"].values()) == pytest.approx([3, 5, 2], rel=1e-3)
    assert (reply["method"], reply["proven_optimal"]) == ("differential evolution", False)


def test_an_interval_with_no_feasible_point_misses_at_its_end():
    problem = refusal(
        sojourn.optimize,
        {
            "system": SINGLE,
            "vary": {"arrival_rate": span(0.5, 2)},
            "maximize": {"arrival_rate": 1},
            "subject_to": [{"measure": "mean_wait", "max": 0.5}],
        },
    )
    assert problem["nearest_miss"]["parameters"] == {"arrival_rate": 0.5}
    assert problem["nearest_miss"]["measures"] == {"mean_wait": pytest.approx(1)}
