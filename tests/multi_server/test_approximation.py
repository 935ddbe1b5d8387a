"""The phase-type fit: it says what it is, and it is close where the truth is known."""

import pytest

import sojourn
from tests.multi_server.truth import balanced, erlang, exponential, fixed, system
from tests.support import measures, solve

LOGNORMAL = {"type": "lognormal", "mean": 1, "scv": 2}


def p99(reply, name):
    return reply["distributions"][name]["quantiles"][3]["value"]


def nearly(law):
    """The same law but for one draw in a billion, which leaves it with no phase-type form."""
    return {
        "type": "mixture",
        "components": [law, fixed(law.get("mean", 1))],
        "probabilities": [1 - 1e-9, 1e-9],
    }


def test_a_fit_is_labelled():
    reply = solve(system(4, 3, LOGNORMAL))
    assert not reply["accuracy"]["exact"]
    [warning] = reply["warnings"]
    assert warning["code"] == "phase_type_fit"
    assert "service" in warning["detail"]
    assert "interarrival" not in warning["detail"]


@pytest.mark.parametrize("law", [erlang(1, 2), erlang(1, 10), balanced(4), balanced(50)])
def test_a_law_next_to_a_phase_type_one_gets_its_answers(law):
    fitted, exact = (solve(system(3, erlang(0.4, 2), service)) for service in (nearly(law), law))
    assert (fitted["accuracy"]["exact"], exact["accuracy"]["exact"]) == (False, True)
    assert fitted["measures"] == pytest.approx(exact["measures"], rel=1e-3)
    for name in ("wait", "sojourn"):
        assert p99(fitted, name) == pytest.approx(p99(exact, name), rel=1e-3)


def test_a_fit_is_close_to_simulation():
    spec = system(2, {"type": "uniform", "low": 0, "high": 2}, LOGNORMAL)
    fitted, simulated = solve(spec), sojourn.simulate({"system": spec, "customers": 400_000, "seed": 1})
    assert fitted["measures"]["mean_wait"] == pytest.approx(simulated["measures"]["mean_wait"], rel=0.08)
    assert p99(fitted, "sojourn") == pytest.approx(p99(simulated, "sojourn"), rel=0.05)


@pytest.mark.parametrize("servers", [60, 5000])
def test_too_few_phases_still_reach_the_heavy_traffic_limit(servers):
    rate = servers * (1 - 1e-6)
    fitted = measures(system(servers, rate, nearly(fixed(1))))
    assert fitted["mean_wait"] == pytest.approx(
        measures(system(servers, rate, fixed(1)))["mean_wait"], rel=1e-3
    )


def test_under_light_load_the_sojourn_is_the_service_law_as_given():
    law = {"type": "empirical", "samples": [1, 2, 40], "weights": [60, 38, 2]}
    quantiles = solve(system(5, 0.1, law))["distributions"]["sojourn"]["quantiles"]
    assert [row["value"] for row in quantiles] == [1, 2, 2, 40]


def test_a_variance_that_the_true_law_makes_infinite_is_null():
    law = {"type": "pareto", "scale": 0.6, "shape": 2.5}
    crowded, roomy = (solve(system(3, rate, law))["distributions"] for rate in (2.5, 1.5))
    assert [part["variance"] for part in crowded.values()] == [None] * 3
    assert all(part["variance"] > 0 for part in roomy.values())


def test_general_arrivals_past_their_limit_are_fitted():
    reply = solve(system(10**5, fixed(1 / 99_900), exponential(1)), distributions=[])
    assert [warning["code"] for warning in reply["warnings"]] == ["phase_type_fit"]
