"""The contract of a solve reply, whatever the model."""

import json

import pytest

from sojourn.errors import InvalidError
from sojourn.models.registry import MODELS
from tests.support import solve

every_model = pytest.mark.parametrize(
    "system", [model.system.example for model in MODELS.values()], ids=MODELS
)


@every_model
def test_lists_keep_the_order_of_the_request(system):
    reply = solve(system, quantiles=[0.99, 0.5, 0.99], tail_at=[3, 0, 1e20])
    for found in reply["distributions"].values():
        high, low, again = (row["value"] for row in found["quantiles"])
        assert high == again >= low
        assert [row["value"] for row in found["tail"]] == [3, 0, 1e20]
        middle, first, last = (row["p"] for row in found["tail"])
        assert 1 >= first >= middle >= 1e-9 > last >= 0


@every_model
def test_curves_fall_and_agree_with_the_tails(system):
    curve = solve(system, distributions=["sojourn"], curve_points=50)["distributions"]["sojourn"]["curve"]
    chances = [row["p"] for row in curve]
    assert len(curve) == 50
    assert chances == sorted(chances, reverse=True)
    tail = solve(system, distributions=["sojourn"], tail_at=[curve[7]["value"]])["distributions"]["sojourn"][
        "tail"
    ]
    assert curve[7]["p"] == pytest.approx(tail[0]["p"], abs=1e-5)


@every_model
def test_the_same_request_gives_the_same_body(system):
    assert json.dumps(solve(system), allow_nan=False) == json.dumps(solve(system))


def test_cutting_the_pmf_changes_no_mean_or_quantile():
    system = {"model": "mg1", "arrival_rate": 0.95, "service": {"type": "exponential", "mean": 1}}
    whole, short = (solve(system, max_points=most)["distributions"]["in_system"] for most in (10_000, 3))
    assert whole["tail_mass"] < 1e-12 <= whole["tail_mass"] + whole["pmf"][-1]
    assert (len(short["pmf"]), short["tail_mass"]) == (3, pytest.approx(0.95**3))
    assert (short["mean"], short["quantiles"]) == (whole["mean"], whole["quantiles"])


def test_a_missed_target_is_a_warning():
    system = {"model": "mg1", "arrival_rate": 0.5, "service": {"type": "lognormal", "mean": 1, "scv": 1}}
    reply = solve(system, distributions=["sojourn"], quantiles=[1 - 1e-15])
    assert [warning["code"] for warning in reply["warnings"]] == ["accuracy_missed"]
    assert reply["accuracy"]["error_estimate"] > 1e-6


def test_a_distribution_of_another_model_is_refused_by_name():
    with pytest.raises(InvalidError) as caught:
        solve(MODELS["mg1"].system.example, distributions=["wait", "workload"])
    assert caught.value.errors[0]["pointer"] == "/report/distributions/1"


def test_a_heavy_tails_curve_still_shows_the_bulk():
    system = {"model": "mg1", "arrival_rate": 0.2, "service": {"type": "pareto", "scale": 1, "shape": 1.5}}
    curve = solve(system, distributions=["sojourn"], curve_points=100)["distributions"]["sojourn"]["curve"]
    assert curve[-1]["p"] == pytest.approx(1e-4, rel=0.01)
    assert sum(row["p"] > 0.01 for row in curve) > 25


def test_a_distribution_that_needs_an_option_is_left_out_with_a_warning():
    reply = solve(MODELS["multi_server"].system.example, distributions=["wait", "response"])
    assert list(reply["distributions"]) == ["wait"]
    assert [warning["code"] for warning in reply["warnings"]] == ["unsupported"]
