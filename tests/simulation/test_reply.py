"""The shape of a simulation's reply, its warnings, and systems that no solver covers."""

import json
import math

import pytest

import sojourn
from sojourn.errors import InvalidError, LimitExceededError, UnstableError
from sojourn.models.registry import MODELS
from sojourn.simulation import simulator
from tests.simulation.support import codes, deterministic, exponential, simulate
from tests.support import solve

MM1 = {"model": "mg1", "arrival_rate": 0.5, "service": exponential(1)}
EXAMPLES = [pytest.param(dict(model.system.example), id=name) for name, model in MODELS.items()]


def assert_near(reply, **measures):
    for name, value in measures.items():
        interval = reply["confidence"]["measures"][name]
        assert reply["measures"][name] == pytest.approx(value, abs=interval["high"] - interval["low"]), name


def paths(value, path=""):
    if isinstance(value, dict):
        return {found for key, item in value.items() for found in paths(item, f"{path}.{key}")}
    return paths(value[0], f"{path}.0") if isinstance(value, list) and value else {(path, type(value))}


@pytest.mark.parametrize("system", EXAMPLES)
def test_the_reply_has_every_path_of_solve(system):
    report = {"tail_at": [1], "curve_points": 5}
    exact, reply = solve(system, **report), simulate(system, **report)
    del exact["warnings"]
    assert paths(exact) <= paths(reply)
    assert reply["accuracy"]["exact"] is False
    assert codes(reply)[0] == "simulated"


@pytest.mark.parametrize("system", EXAMPLES)
def test_the_seed_alone_decides_the_run(system):
    reply = simulate(system, 5_000, seed=7)
    assert reply == simulate(system, 5_000, seed=7)
    assert reply["measures"] == simulate(system, 5_000, seed=7, distributions=[])["measures"]
    assert reply["measures"] != simulate(system, 5_000, seed=8)["measures"]


@pytest.mark.parametrize("customers", [1, 2, 50])
@pytest.mark.parametrize("system", EXAMPLES)
def test_a_tiny_run_is_valid_json_with_a_warning(system, customers):
    reply = simulate(system, customers, tail_at=[1], curve_points=3)
    json.dumps(reply, allow_nan=False)
    assert "run_too_short" in codes(reply)


def test_an_ordinary_run_has_no_other_warning():
    assert codes(simulate(MM1, 50_000)) == ["simulated"]


@pytest.mark.parametrize(
    "system",
    [
        MM1 | {"arrival_rate": 0.999},
        MM1 | {"arrival_rate": 2, "capacity": 100_000},
    ],
    ids=["heavy traffic", "still filling up"],
)
def test_a_run_that_has_not_settled_says_so(system):
    assert "run_too_short" in codes(simulate(system, 50_000))


def test_the_warm_up_is_left_out():
    """The buffer takes 1,000 arrivals to fill, and then stays full."""
    system = MM1 | {"arrival_rate": 1000, "service": deterministic(1), "capacity": 1000}
    reply = simulate(system, 20_000, distributions=["in_system"])
    assert not any(reply["distributions"]["in_system"]["pmf"][:999])


def test_an_event_never_seen_has_a_finite_upper_bound():
    reply = simulate(MM1 | {"capacity": 200})
    interval = reply["confidence"]["measures"]["prob_blocking"]
    assert reply["measures"]["prob_blocking"] > 0
    assert interval["low"] < 0.5**201 < interval["high"] < 1e-12
    assert "prob_blocking" in reply["warnings"][codes(reply).index("rare_event")]["detail"]


@pytest.mark.parametrize(("shape", "warned"), [(1.8, True), (2.5, True), (3.5, False)])
def test_heavy_tails_are_flagged(shape, warned):
    reply = simulate(MM1 | {"service": {"type": "pareto", "scale": 0.3, "shape": shape}}, 2_000)
    assert ("infinite_variance" in codes(reply)) == warned


def test_refusals(monkeypatch):
    with pytest.raises(UnstableError):
        simulate(MM1 | {"arrival_rate": 1})
    with pytest.raises(LimitExceededError, match="/customers"):
        simulate(MM1, 10**9)
    with pytest.raises(InvalidError, match="/seed"):
        simulate(MM1, seed=-1)
    monkeypatch.setattr(simulator, "MAX_PRESENT", 100)
    with pytest.raises(LimitExceededError, match="present at once"):
        simulate(MM1 | {"arrival_rate": 2, "capacity": 1000})


def test_written_units_are_answered_in_the_time_unit():
    system = MM1 | {"arrival_rate": "30/min", "service": exponential("1s")}
    reply = sojourn.simulate({"system": system, "time_unit": "ms", "customers": 20_000})
    assert reply["time_unit"] == "ms"
    assert_near(reply, mean_sojourn=2000)


@pytest.mark.parametrize(("vacation", "residual"), [(deterministic(1), 0.5), (exponential(1), 1)])
@pytest.mark.parametrize("rate", [1e-2, 1e-9, 1e-25])
def test_countless_empty_vacations_are_skipped(rate, vacation, residual):
    reply = simulate(MM1 | {"arrival_rate": rate, "vacation": {"duration": vacation}})
    assert_near(reply, mean_wait=residual + rate / (1 - rate), utilization=rate)
    assert ("approximation" in codes(reply)) == (rate < 1e-6)


def test_vacations_that_almost_never_take_time_are_refused():
    duration = {"type": "empirical", "samples": [0, 1], "weights": [1, 1e-12]}
    with pytest.raises(LimitExceededError, match="vacations"):
        simulate(MM1 | {"vacation": {"duration": duration}})


@pytest.mark.parametrize("system", EXAMPLES)
def test_a_tiny_load_loses_no_digits(system):
    system = system | {"arrival_rate": 1e-15}
    exact = solve(system, distributions=[])["measures"]
    # A network has a utilisation only for each station.
    load = "utilization" if "utilization" in exact else "mean_in_system"
    assert_near(simulate(system), mean_sojourn=exact["mean_sojourn"], **{load: exact[load]})


def test_a_quantile_on_the_atom_at_zero_is_zero():
    reply = simulate(MM1, 100_000, quantiles=[0.4, 0.9], tail_at=[0])
    wait = reply["distributions"]["wait"]
    assert [q["value"] for q in wait["quantiles"]] == [0, pytest.approx(2 * math.log(5), rel=0.06)]
    assert wait["tail"][0]["p"] == pytest.approx(0.5, abs=0.02)


def test_cutting_the_pmf_keeps_its_mass_and_its_split():
    counts = simulate(dict(MODELS["hysteretic_rate"].system.example), max_points=5)["distributions"][
        "in_system"
    ]
    slow, fast = counts["pmf_by_speed"].values()
    assert sum(counts["pmf"]) + counts["tail_mass"] == pytest.approx(1)
    assert [a + b for a, b in zip(slow, fast, strict=True)] == pytest.approx(counts["pmf"])
    assert fast[:3] == [0, 0, 0] != fast[2:]


def test_simultaneous_events_are_not_split_by_rounding():
    """Three times 0.1 is not 0.3 in doubles, yet each customer finds a server just freed."""
    system = {"model": "multi_server", "interarrival": deterministic(0.1), "service": deterministic(0.3)}
    reply = simulate(system | {"servers": 3, "capacity": 3}, tail_at=[0.3])
    assert reply["measures"]["prob_blocking"] == 0
    assert reply["distributions"]["sojourn"]["tail"][0]["p"] == 0


def test_fixed_patience_matches_its_closed_form():
    """One exponential server: the offered wait has density p0 rate exp(-x + rate min(x, patience))."""
    rate, patience = 1.5, 2.0
    growth = math.exp((rate - 1) * patience)
    empty = 1 / (1 + rate * (growth - 1) / (rate - 1) + rate * growth)
    system = {"model": "multi_server", "arrival_rate": rate, "service": exponential(1), "servers": 1}
    reply = simulate(system | {"patience": deterministic(patience)}, 50_000, tail_at=[patience])
    assert_near(reply, prob_empty=empty, prob_abandon=empty * rate * growth)
    assert reply["service_level"][0]["p"] == pytest.approx(1 - reply["measures"]["prob_abandon"])
    assert reply["distributions"]["wait"]["quantiles"][-1]["value"] == patience


def test_engset_loss_is_the_same_for_any_service_law():
    system = {"model": "multi_server", "arrival_rate": 0.4, "servers": 3, "capacity": 3, "population": 8}
    seen = [math.comb(7, busy) * 0.4**busy for busy in range(4)]
    reply = simulate(system | {"service": {"type": "lognormal", "mean": 1, "scv": 2}}, 50_000)
    assert_near(reply, prob_blocking=seen[3] / sum(seen))
