"""What must hold whichever method answers: reductions, Little's law and time units."""

import numpy as np
import pytest

from sojourn.models.multi_server import buffer_times
from sojourn.models.request import SolveRequest
from sojourn.spec.parsing import parse
from tests.multi_server import truth
from tests.multi_server.checks import assert_true_within_estimate
from tests.multi_server.truth import balanced, erlang, exponential, fixed, system
from tests.support import solve


def lognormal(mean, scv):
    return {"type": "lognormal", "mean": mean, "scv": scv}


def half_zero(law):
    return {"type": "mixture", "components": [fixed(0), law], "probabilities": [0.5, 0.5]}


def one_of_each(unit):
    return [
        system(3, 2.5 / unit, exponential(unit)),
        system(3, 0.3 / unit, exponential(unit), capacity=9, patience=exponential(2 * unit), population=15),
        system(3, 3.5 / unit, exponential(unit), patience=lognormal(2 * unit, 2)),
        system(3, 0.3 / unit, exponential(unit), capacity=9, patience=erlang(unit, 3), population=15),
        system(3, 2.5 / unit, lognormal(unit, 2), capacity=3),
        system(3, 2.5 / unit, fixed(unit)),
        system(3, fixed(0.4 * unit), fixed(unit)),
        system(3, lognormal(0.4 * unit, 2), exponential(unit)),
        system(3, lognormal(0.3 * unit, 2), exponential(unit), capacity=8),
        system(3, erlang(0.4 * unit, 2), balanced(4, unit)),
        system(3, erlang(0.3 * unit, 2), balanced(4, unit), capacity=8),
        system(3, 2.5 / unit, half_zero(erlang(2 * unit, 2)), capacity=8),
        system(1, 0.7 / unit, lognormal(unit, 2)),
        system(3, 2.5 / unit, lognormal(unit, 2)),
        system(900, 890 / unit, lognormal(unit, 2)),
    ]


EACH = range(len(one_of_each(1)))


@pytest.mark.parametrize("index", EACH)
def test_distributions_agree_with_the_measures_by_littles_law(index):
    spec = one_of_each(1)[index]
    reply = solve(spec, "approximate", curve_points=400)
    found, times = reply["measures"], reply["distributions"]
    pmf = np.array(times["in_system"]["pmf"])
    counts = np.arange(pmf.size)
    admitted = found["throughput"] / (1 - found.get("prob_abandon", 0))
    assert pmf @ counts == pytest.approx(admitted * found["mean_sojourn"], rel=1e-7)
    queue = pmf @ np.maximum(counts - spec["servers"], 0)
    assert queue == pytest.approx(admitted * found["mean_wait"], rel=1e-7)
    assert pmf[0] == pytest.approx(found["prob_empty"], rel=1e-8)
    for name in ("wait", "sojourn"):
        steps, tails = np.array([[point["value"], point["p"]] for point in times[name]["curve"]]).T
        assert np.trapezoid(tails, steps) == pytest.approx(found[f"mean_{name}"], rel=5e-3)


@pytest.mark.parametrize("index", EACH)
@pytest.mark.parametrize("unit", [1e-9, 604_800])
def test_the_time_unit_does_not_matter(index, unit):
    plain, scaled = (
        solve(one_of_each(size)[index], "approximate", tail_at=[0.7 * size]) for size in (1, unit)
    )
    for name, value in plain["measures"].items():
        power = {"mean_wait": 1, "mean_sojourn": 1, "throughput": -1}.get(name, 0)
        assert scaled["measures"][name] / unit**power == pytest.approx(value, rel=1e-9, abs=0), name
    for name in ("wait", "sojourn"):
        wanted, found = (reply["distributions"][name]["quantiles"] for reply in (plain, scaled))
        assert [row["value"] / unit for row in found] == pytest.approx([row["value"] for row in wanted])
    assert scaled["service_level"][0]["p"] == pytest.approx(plain["service_level"][0]["p"], abs=1e-8)


@pytest.mark.parametrize(
    "law",
    [
        erlang(2, 1),
        {"type": "gamma", "mean": 2, "scv": 1},
        {"type": "weibull", "scale": 2, "shape": 1},
        {"type": "hyperexponential", "probabilities": [1], "means": [2]},
    ],
)
def test_an_exponential_law_in_disguise_takes_the_exact_path(law):
    for patience in (None, law):
        reply = solve(system(2, law, law, patience=patience))
        assert reply == solve(system(2, 0.5, exponential(2), patience=patience and exponential(2)))


@pytest.mark.parametrize("population", [None, 7])
def test_a_loss_system_feels_only_the_mean_service(population):
    law = {"type": "empirical", "samples": [0, 1, 2, 5]}
    reply = solve(system(4, 0.9, law, capacity=4, population=population), quantiles=[0.25, 0.5, 0.51, 0.99])
    wanted = truth.birth_death(system(4, 0.9, exponential(2), capacity=4, population=population))
    assert reply["measures"] == pytest.approx(
        {name: float(x) for name, x in wanted.measures.items()}, rel=1e-13
    )
    assert [row["value"] for row in reply["distributions"]["sojourn"]["quantiles"]] == [0, 1, 2, 5]


@pytest.mark.parametrize("capacity", [None, 6])
def test_one_server_is_mg1(capacity):
    spec = system(1, 0.8, lognormal(1, 3), capacity=capacity)
    reply = solve(spec, tail_at=[2])
    wanted = solve({name: spec[name] for name in spec if name != "servers"} | {"model": "mg1"}, tail_at=[2])
    assert reply["distributions"] == wanted["distributions"]
    assert reply["measures"].items() <= wanted["measures"].items()
    started = 1 - wanted["distributions"]["wait"]["tail"][0]["p"]
    admitted = 1 - wanted["measures"].get("prob_blocking", 0)
    assert reply["service_level"][0]["p"] == pytest.approx(admitted * started)


def test_services_of_no_length_delay_nobody():
    report = {"tail_at": [0, 3], "quantiles": [0.01, 0.99]}
    reply = solve(system(4, 7, half_zero(exponential(1))), **report)
    thinned = solve(system(4, 3.5, exponential(1)), **report)
    wait, sojourn = (thinned["distributions"][name] for name in ("wait", "sojourn"))
    found = reply["distributions"]
    assert reply["accuracy"]["exact"]
    assert found["wait"]["quantiles"][1]["value"] == pytest.approx(wait["quantiles"][1]["value"], rel=1e-11)
    assert found["sojourn"]["quantiles"][0]["value"] == 0
    for index in (0, 1):
        mixed = (wait["tail"][index]["p"] + sojourn["tail"][index]["p"]) / 2
        assert found["sojourn"]["tail"][index]["p"] == pytest.approx(mixed, rel=1e-11)


@pytest.mark.parametrize("capacity", [None, 12])
def test_arrivals_in_batches_agree_between_two_methods(capacity):
    disguised = {"type": "phase_type", "initial": [0.4, 0.6], "generator": [[-3, 2], [0.5, -1.5]]}
    by_phases, by_crossing = (
        solve(system(3, half_zero(erlang(0.8, 2)), law, capacity=capacity))
        for law in (disguised, exponential(1))
    )
    assert by_phases["accuracy"]["method"] != by_crossing["accuracy"]["method"]
    assert by_phases["measures"] == pytest.approx(by_crossing["measures"], rel=1e-11)
    found, wanted = (reply["distributions"]["sojourn"]["quantiles"][3] for reply in (by_phases, by_crossing))
    assert found["value"] == pytest.approx(wanted["value"], rel=1e-10)


@pytest.mark.parametrize("setting", ["_MOST_TICKS", "_SPARSE_ENTRY_COST"], ids=["transform", "sparse chain"])
def test_the_other_ways_to_a_finite_wait_match_the_whole_chain(monkeypatch, setting):
    monkeypatch.setattr(buffer_times, setting, 0)
    spec = system(3, erlang(0.3, 2), balanced(3), capacity=11)
    assert_true_within_estimate(spec, truth.whole_chain(spec))


def test_d_d_c_never_waits():
    reply = solve(system(3, fixed(0.4), fixed(1)))
    assert reply["distributions"]["in_system"]["pmf"] == pytest.approx([0, 0, 0.5, 0.5])
    assert reply["measures"]["prob_wait"] == 0


def test_no_trend_is_claimed_where_a_mean_changes_the_shape():
    law = {"type": "gamma", "mean": 1, "std": 2}
    parsed = parse(SolveRequest, {"system": system(3, 1, law)}).system
    assert parsed.trend("service.mean", "mean_wait") is None
    assert parsed.trend("servers", "mean_wait") == -1
