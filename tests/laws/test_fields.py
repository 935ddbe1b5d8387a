"""What the laws accept, what they refuse, and what they assume."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sojourn.errors import InvalidError, LimitExceededError
from sojourn.laws import LAW_LIMITS
from sojourn.spec.parsing import parse
from tests.laws.cases import Holder, make
from tests.support import solve

pytestmark = pytest.mark.filterwarnings("error")

ONE = {"type": "deterministic", "value": 1}
MANY = [1.0] * 99


def nested(depth):
    return {"type": "mixture", "components": [nested(depth - 1)], "probabilities": [1]} if depth else ONE


def refusal(error, kind, fields):
    with pytest.raises(error) as caught:
        make(kind, **fields)
    return caught.value.errors[0]


@pytest.mark.parametrize(
    ("kind", "fields", "pointer"),
    [
        ("normal", {}, "type"),
        ("deterministic", {"value": -1}, "value"),
        ("erlang", {"mean": 1, "shape": 2.5}, "shape"),
        ("gamma", {"mean": 1}, "scv"),
        ("lognormal", {"mean": 1, "scv": 1, "std": 1}, "scv"),
        ("hyperexponential", {"probabilities": [0.5, 0.4], "means": [1, 2]}, "probabilities"),
        ("hyperexponential", {"probabilities": [1.5, -0.5], "means": [1, 2]}, "probabilities/1"),
        ("hyperexponential", {"probabilities": [1], "means": [1, 2]}, "means"),
        ("uniform", {"low": 2, "high": 1}, "high"),
        ("pareto", {"scale": 1, "shape": 1}, "shape"),
        ("phase_type", {"initial": [0.7, 0.7], "generator": [[-1, 0], [0, -1]]}, "initial"),
        ("phase_type", {"initial": [1, 0], "generator": [[-1, 0], [0]]}, "generator/1"),
        ("phase_type", {"initial": [1, 0], "generator": [[-1, 2], [0, -1]]}, "generator/0"),
        ("phase_type", {"initial": [1, 0], "generator": [[-1, 0], [-1, -1]]}, "generator/1/0"),
        ("phase_type", {"initial": [1, 0], "generator": [[-1, True], [0, -1]]}, "generator/0/1"),
        (
            "phase_type",
            {"initial": [1, 0, 0], "generator": [[-0.9, 0.3, 0.6], [1, -1, 0], [1, 0, -1]]},
            "generator/0",
        ),
        ("empirical", {"samples": []}, "samples"),
        ("empirical", {"samples": "123"}, "samples"),
        *(
            ("empirical", {"samples": [*MANY, bad, 1]}, "samples/99")
            for bad in (-1, True, None, math.nan, math.inf, 10**400, "soon", [1])
        ),
        ("empirical", {"samples": ["1s", *MANY]}, "samples/1"),
        ("empirical", {"samples": [1, 2], "weights": [1]}, "weights"),
        ("empirical", {"samples": [1, 2], "weights": [0, 0]}, "weights"),
        ("histogram", {"bounds": [1, 1], "counts": [1, 1]}, "bounds/1"),
        ("histogram", {"bounds": ["+Inf", 1], "counts": [1, 1]}, "bounds/0"),
        ("histogram", {"bounds": ["+Inf"], "counts": [1]}, "bounds"),
        ("histogram", {"bounds": [0, "+Inf"], "counts": [1, 1]}, "bounds"),
        ("histogram", {"bounds": [1], "counts": [1, 1]}, "counts"),
        ("histogram", {"bounds": [1], "counts": [0]}, "counts"),
        ("histogram", {"bounds": [1], "counts": [1], "cumulative": 1}, "cumulative"),
        ("histogram", {"bounds": [1, 2, "+Inf"], "counts": [1, 5, 4], "cumulative": True}, "counts/2"),
        ("percentiles", {"values": {"50": 1}}, "values"),
        ("percentiles", {"values": {"50": 1, "101": 2}}, "values/101"),
        ("percentiles", {"values": {"50": 1, "p99": -2}}, "values/p99"),
        ("percentiles", {"values": {"50": 1, "median": 2}}, "values/median"),
        ("percentiles", {"values": {"0.5": 1, "0.99": 2}}, "values/0.5"),
        ("percentiles", {"values": {"50": 1, "99": 2}, "mean": 0.4}, "mean"),
        ("percentiles", {"values": {"50": 1, "max": 2}, "mean": 1.6}, "mean"),
        ("mixture", {"components": [ONE], "probabilities": [0.5, 0.5]}, "probabilities"),
        ("mixture", {"components": [ONE | {"value": -1}], "probabilities": [1]}, "components/0/value"),
    ],
)
def test_a_refusal_points_at_the_fault(kind, fields, pointer):
    assert refusal(InvalidError, kind, fields)["pointer"] == f"/law/{pointer}"


@pytest.mark.parametrize(
    ("kind", "fields", "pointer"),
    [
        ("gamma", {"mean": 1, "scv": 2 * LAW_LIMITS["max_scv"]}, "scv"),
        ("lognormal", {"mean": 1, "std": 1e-9}, "std"),
        ("weibull", {"scale": 1, "shape": 0.01}, "shape"),
        ("empirical", {"samples": [1] * (LAW_LIMITS["samples"] + 1)}, "samples"),
        ("empirical", {"samples": [*MANY, 1e31]}, "samples/99"),
        ("histogram", {"bounds": [1] * (LAW_LIMITS["histogram_buckets"] + 1), "counts": [1]}, "bounds"),
        ("phase_type", {"initial": [1], "generator": [[-1]] * (LAW_LIMITS["phases"] + 1)}, "generator"),
        ("percentiles", {"values": {"50": 1, "51": 9}}, "values"),
        (
            "mixture",
            {"components": [nested(LAW_LIMITS["mixture_nesting"])], "probabilities": [1]},
            "components",
        ),
        ("mixture", {"components": [nested(2)] * 50, "probabilities": [0.02] * 50}, "components"),
    ],
)
def test_limits(kind, fields, pointer):
    assert refusal(LimitExceededError, kind, fields)["pointer"] == f"/law/{pointer}"


def test_the_deepest_nesting_is_allowed():
    assert Holder(law=nested(LAW_LIMITS["mixture_nesting"])).law.moment(1) == 1


@pytest.mark.parametrize(
    "law",
    [
        {"type": "gamma", "mean": "2s", "std": "1s"},
        {"type": "hyperexponential", "probabilities": [0.5, 0.5], "means": ["1s", 3000]},
        {"type": "phase_type", "initial": [1, 0], "generator": [["-60/min", "1/s"], [0, "-1/s"]]},
        {"type": "empirical", "samples": ["1s", "00:00:03"] * 50},
        {"type": "histogram", "bounds": ["4s", "+Inf"], "counts": [1, 0]},
        {"type": "percentiles", "values": {"p50": "1.5s", "p99": "9s"}, "mean": "2s"},
        {
            "type": "mixture",
            "components": [{"type": "uniform", "low": "1s", "high": "3s"}],
            "probabilities": [1],
        },
    ],
    ids=lambda law: law["type"],
)
def test_units(law):
    assert parse(Holder, {"law": law, "time_unit": "ms"}).law.moment(1) == pytest.approx(2000, rel=1e-12)


def test_a_long_plain_list_is_ambiguous_beside_units():
    components = [{"type": "empirical", "samples": [0, *MANY]}, {"type": "deterministic", "value": "1s"}]
    found = refusal(InvalidError, "mixture", {"components": components, "probabilities": [0.5, 0.5]})
    assert found["pointer"] == "/law/components/0/samples/1"
    assert "ambiguous" in found["detail"]


def test_contradictory_percentiles_are_named():
    detail = refusal(InvalidError, "percentiles", {"values": {"p(95)": 3, "99%": 2}})["detail"]
    assert '"99%" = 2 contradicts "p(95)" = 3' in detail


@pytest.mark.parametrize("key", ["99.9", "p99.9", "P99.9", "99.9%", "p(99.9)", "99.9th", "p999", 99.9])
def test_two_percentiles_give_the_lognormal_however_they_are_named(key):
    law = make("percentiles", values={"median": 1, key: math.exp(3.090232306167813)})
    assert [law.moment(1), law.moment(2)] == pytest.approx([math.exp(0.5), math.exp(2)], rel=1e-12)
    assert law.smooth
    assert "lognormal with sigma 1." in law.assumptions()[0][1]


@pytest.mark.parametrize(
    ("values", "means"),
    [
        ({50: 1}, [0.6, 1, 1.3, 20]),
        ({99: 1}, [0.02, 0.2, 30]),
        ({50: 0.2, 99: 0.8}, [0.115, 0.2, 0.25, 5]),
        ({50: 1, 90: 2, 99: 30, 99.99: 31}, [None, 1.2, 2, 9]),
        ({0: 1, 50: 2, 100: 9}, [None, 1.6, 5]),
        ({0: 1, 100: 2}, [None, 1.1, 1.9]),
        ({10: 0, 50: 0, 99: 4}, [None, 0.1, 3]),
        ({50: 2, 99: 2}, [None, 1.5, 2, 3]),
    ],
)
def test_a_law_passes_through_its_percentiles_and_has_its_mean(values, means):
    tails, times = 1 - np.array(list(values)) / 100, np.array(list(values.values()), dtype=float)
    for mean in means:
        law = make("percentiles", values=values, mean=mean)
        assert (law.survival(times) <= tails + 1e-14).all()
        assert (law.survival(times * (1 - 1e-9)) > tails)[(times > 0) & (tails < 1)].all()
        assert mean is None or law.moment(1) == pytest.approx(mean, rel=1e-12)
        assert law.assumptions()[0][0] == "assumed_tail"


def test_percentiles_of_a_lognormal_law_give_it_back():
    law = make("percentiles", values={50: 1, 90: math.exp(1.2815515655), 99: math.exp(2.3263478740)})
    assert [law.moment(1), law.moment(2)] == pytest.approx([math.exp(0.5), math.exp(2)], rel=0.01)


def test_an_open_bucket_carries_on_the_decay_and_says_so():
    fields = {"bounds": [3, 4, "+Inf"], "counts": [80, 10, 10]}
    law = make("histogram", **fields)
    assert_allclose(law.survival(np.arange(3.0, 7)), [0.2, 0.1, 0.05, 0.025], rtol=1e-14)
    ((code, detail),) = law.assumptions()
    assert code == "open_bucket"
    assert detail.startswith("10% of the histogram")
    mixture = make("mixture", components=[ONE, {"type": "histogram", **fields}], probabilities=[0.5, 0.5])
    assert mixture.assumptions() == [(code, f"Component 1: {detail}")]


def test_an_open_bucket_after_an_empty_one_exceeds_its_bound_by_that_bound():
    assert make("histogram", bounds=[1, 2, math.inf], counts=[0, 0, 5]).moment(1) == 4


TWO_PERCENTILES = {"type": "percentiles", "values": {"50": 0.2, "99": 0.8}}
THREE_PERCENTILES = {"type": "percentiles", "values": {"50": 0.2, "90": 0.4, "99": 0.8}}


def mixed(share):
    components = [TWO_PERCENTILES, THREE_PERCENTILES]
    return {"type": "mixture", "components": components, "probabilities": [1 - share, share]}


@pytest.mark.parametrize(
    ("service", "exact"),
    [
        (TWO_PERCENTILES, True),
        (mixed(0), True),
        (mixed(0.5), False),
        (THREE_PERCENTILES, False),
        (TWO_PERCENTILES | {"mean": 0.25}, False),
        ({"type": "percentiles", "values": {"50": 0.2}, "mean": 0.25}, False),
        ({"type": "percentiles", "values": {"50": 0.2, "max": 0.8}}, False),
        ({"type": "histogram", "bounds": [0.2, "+Inf"], "counts": [9, 1]}, False),
    ],
)
def test_only_two_percentiles_alone_assume_a_tail_and_stay_exact(service, exact):
    reply = solve({"model": "mg1", "arrival_rate": 1, "service": service}, distributions=[])
    assert reply["accuracy"]["exact"] is exact
    assert {warning["code"] for warning in reply["warnings"]} - {"latency_is_not_service_time"} in (
        {"assumed_tail"},
        {"open_bucket"},
    )


def test_atoms_are_shared_and_cannot_be_changed():
    law = make("empirical", samples=[1, 2, 2])
    for first, second in zip(law.atoms(), law.atoms(), strict=True):
        assert np.shares_memory(first, second)
        with pytest.raises(ValueError, match="read-only"):
            first[0] = 0


def test_an_empty_open_bucket_assumes_nothing():
    law = make("histogram", bounds=[2, "+Inf"], counts=[5, 5], cumulative=True)
    assert (law.moment(1), law.assumptions()) == (1, [])


def test_an_open_end_takes_its_slope_from_the_maximum():
    law = make("percentiles", values={"p50": 1, "max": 8})
    assert law.survival(np.array([0.5, 2])) == pytest.approx([0.841344746, 0.158655254])
