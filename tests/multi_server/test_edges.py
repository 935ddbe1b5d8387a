"""The cases on which other tools fail, and the far ends of load and size."""

import math

import numpy as np
import pytest

from tests.multi_server import truth
from tests.multi_server.checks import assert_true_within_estimate
from tests.multi_server.truth import balanced, erlang, exponential, fixed, mp, system
from tests.support import measures, solve


def close(value, rel=1e-9):
    return pytest.approx(float(value), rel=rel, abs=0)


def test_erlang_a_at_750_erlangs_on_750_servers():
    spec = system(750, 750, exponential(1), patience=exponential(0.5))
    wanted = truth.birth_death(spec)
    assert_true_within_estimate(spec, truth.Truth(wanted.measures, wanted.pmf))
    level = solve(spec, tail_at=[0.01])["service_level"][0]["p"]
    assert level == close(wanted.service_level(0.01), 1e-12)


def test_finite_queue_at_a_load_of_exactly_1():
    spec = system(4, 4, exponential(1), capacity=20)
    assert_true_within_estimate(spec, truth.birth_death(spec))


def test_fixed_service_on_20_servers_at_load_09():
    spec = system(20, 18, fixed(1))
    assert_true_within_estimate(spec, truth.crommelin(20, 18, 320))
    count = solve(spec)["distributions"]["in_system"]
    assert sum(count["pmf"]) + count["tail_mass"] == close(1, 1e-13)


@pytest.mark.parametrize(("servers", "load", "scv"), [(5, 0.99, 4), (3, 0.99999, 100), (3, 1e-9, 4)])
def test_hyperexponential_service_at_extreme_loads(servers, load, scv):
    reply = solve(system(servers, servers * load, balanced(scv)), distributions=[])
    wanted = truth.hyperexponential_wait(servers, servers * load, balanced(scv))
    assert reply["warnings"] == []
    assert reply["measures"]["mean_wait"] == close(wanted, reply["accuracy"]["error_estimate"])


def test_a_target_out_of_reach_is_admitted():
    reply = solve(system(3, 2.99997, balanced(1e4)), distributions=[])
    wanted = truth.hyperexponential_wait(3, 2.99997, balanced(1e4))
    assert reply["measures"]["mean_wait"] == close(wanted, reply["accuracy"]["error_estimate"])
    assert {warning["code"] for warning in reply["warnings"]} == {"accuracy_missed"}


@pytest.mark.parametrize("option", [{"capacity": 30}, {"population": 30}, {"patience": exponential(0.003)}])
def test_a_thousand_times_overload_gives_a_true_wait(option):
    spec = system(3, 3000, exponential(1), **option)
    assert_true_within_estimate(spec, truth.birth_death(spec))


def test_a_thousand_times_overload_with_phases():
    for service in (balanced(3), exponential(1)):
        spec = system(2, erlang(0.0005, 2), service, capacity=9)
        assert_true_within_estimate(spec, truth.whole_chain(spec))


def erlang_b(servers, load):
    """Its reciprocal is a falling-factorial series."""
    term = total = mp.one
    for busy in range(servers, 0, -1):
        term *= busy / mp.mpf(load)
        total += term
        if term < total * 1e-30:
            break
    return 1 / total


@pytest.mark.parametrize(
    ("servers", "load"), [(166, 1), (10**6, 964_000), (10**6, 995_400), (10**6, 999_990)]
)
def test_erlang_b_and_c_keep_their_digits(servers, load):
    blocking = erlang_b(servers, load)
    lost = measures(system(servers, load, exponential(1), capacity=servers))
    assert lost["prob_blocking"] == close(blocking, 1e-11)
    waiting = servers * blocking / (servers - load * (1 - blocking))
    assert measures(system(servers, load, exponential(1)))["prob_wait"] == close(waiting, 1e-11)


def test_blocking_keeps_its_digits_with_phases():
    for spec in (
        system(2, erlang(1e6, 2), exponential(1), capacity=25),
        system(2, 1e-7, balanced(3), capacity=42),
        system(2, erlang(1e6, 2), erlang(1, 2), capacity=24),
    ):
        wanted = truth.whole_chain(spec).measures["prob_blocking"]
        assert 1e-300 < wanted < 1e-250
        assert measures(spec)["prob_blocking"] == close(wanted, 1e-11)


@pytest.mark.parametrize("load", [1e6, 3e6])
def test_patience_as_long_as_service_gives_a_poisson_count_and_an_exponential_sojourn(load):
    reply = solve(system(10**6, load, exponential(1), patience=exponential(1)), tail_at=[0.001, 1, 4])
    count, sojourn = (reply["distributions"][name] for name in ("in_system", "sojourn"))
    assert (count["mean"], count["variance"]) == (close(load), close(load))
    assert count["quantiles"][0]["value"] == load
    assert sojourn["variance"] == close(1)
    assert [point["p"] for point in sojourn["tail"]] == [close(math.exp(-t)) for t in (0.001, 1, 4)]
    assert reply["warnings"] == []


def test_a_limit_that_is_never_reached_changes_nothing():
    report = {"tail_at": [0.001, 0.01], "distributions": ["wait", "sojourn"]}
    plain = solve(system(10**6, 999_500, exponential(1)), **report)["distributions"]
    for option in ({"capacity": 10**8}, {"patience": exponential(1e20)}):
        found = solve(system(10**6, 999_500, exponential(1), **option), **report)["distributions"]
        for name, wanted in plain.items():
            assert found[name]["variance"] == close(wanted["variance"])
            assert found[name]["tail"][1]["p"] == close(wanted["tail"][1]["p"])
            assert found[name]["quantiles"][3]["value"] == close(wanted["quantiles"][3]["value"])


@pytest.mark.parametrize(("servers", "rate"), [(1, 1e-9), (7, 7e-9), (50, 1), (400, 300), (10**6, 994_000)])
def test_fixed_service_under_light_load_against_spitzers_series(servers, rate):
    def excess(periods):
        mean, level = periods * mp.mpf(rate), periods * servers
        term = mp.exp(level * mp.log(mean) - mean - mp.loggamma(level + 1))
        return term * mean / (level + 1) * mp.hyp1f1(2, level + 2, mean, maxterms=10**6)

    queue = sum(excess(periods) / periods for periods in range(1, 5))
    assert measures(system(servers, rate, fixed(1)))["mean_in_queue"] == close(queue)


@pytest.mark.parametrize("servers", [1, 3, 12])
def test_fixed_service_near_saturation_against_the_roots(servers):
    load = servers * 0.99999
    share = mp.mpf(load) / servers
    roots = [-mp.lambertw(-share * mp.exp(-share) * unit) / share for unit in mp.unitroots(servers)[1:]]
    queue = (load**2 - servers * (servers - 1)) / (2 * (servers - mp.mpf(load)))
    queue += mp.re(sum(1 / (1 - root) for root in roots))
    reply = solve(system(servers, load, fixed(1)))
    assert reply["measures"]["mean_in_queue"] == close(queue)
    assert reply["distributions"]["in_system"]["mean"] == close(queue + load)
    assert reply["warnings"] == []


@pytest.mark.parametrize(
    ("law", "transform"),
    [
        (
            {"type": "pareto", "scale": 0.1, "shape": 1.5},
            lambda s: 1.5 * mp.expint(2.5, s * mp.mpf(0.1)),
        ),
        ({"type": "empirical", "samples": [0, 0, 0, 1]}, lambda s: (3 + mp.exp(-s)) / 4),
        ({"type": "uniform", "low": 3, "high": 5}, lambda s: (mp.exp(-3 * s) - mp.exp(-5 * s)) / (2 * s)),
    ],
)
def test_heavy_batched_and_sparse_arrivals(law, transform):
    assert_true_within_estimate(system(6, law, exponential(1)), truth.takacs(6, transform))


def test_lognormal_arrivals_so_sparse_that_the_wait_is_1e_57():
    mean, spread = 1e6 / 3, mp.sqrt(mp.log(5))
    draws = [(mean * mp.exp(spread * z - spread**2 / 2), mp.npdf(z) / 8) for z in mp.arange(-24, 10, 0.125)]
    wanted = truth.takacs(3, lambda s: sum(weight * mp.exp(-s * draw) for draw, weight in draws))
    assert_true_within_estimate(
        system(3, {"type": "lognormal", "mean": mean, "scv": 4}, exponential(1)), wanted
    )


def test_a_hundred_servers_with_two_phases_on_each_side():
    # Both laws are exponential in a disguise that is not seen through.
    def disguised(mean):
        generator = np.array([[-3, 2], [0.5, -1.5]]) / mean
        return {"type": "phase_type", "initial": [0.4, 0.6], "generator": generator.tolist()}

    reply = solve(system(100, disguised(1 / 99), disguised(1)), tail_at=[0.5])
    wanted = solve(system(100, 99, exponential(1)), tail_at=[0.5])
    assert reply["accuracy"]["method"] == "matrix-geometric method"
    assert reply["measures"] == pytest.approx(wanted["measures"], rel=1e-10, abs=0)
    for name, distribution in wanted["distributions"].items():
        found = reply["distributions"][name]
        assert found["variance"] == close(distribution["variance"])
        assert found["tail"][0]["p"] == close(distribution["tail"][0]["p"])
        assert found["quantiles"][3]["value"] == close(distribution["quantiles"][3]["value"])
