"""Exponential service with any patience: against Erlang A, a whole chain, and formulas in 50 digits."""

import math
from dataclasses import replace

import numpy as np
import pytest

from sojourn.errors import UnsupportedError
from sojourn.models.base import Method
from sojourn.models.multi_server import limits
from sojourn.models.multi_server.patience import MMcG
from sojourn.models.registry import MODELS
from tests.multi_server import truth
from tests.multi_server.checks import assert_true_within_estimate
from tests.multi_server.truth import erlang, exponential, fixed, mp, system
from tests.support import measures, solve

LEVELS = [0.1, 0.5, 0.99, 1 - 1e-9, 1 - 1e-15]


def assert_agrees_with_erlang_a(spec, monkeypatch):
    typical = measures(spec)["mean_wait"]
    report = {"quantiles": LEVELS, "tail_at": [0, 0.9 * typical, 1.001 * typical, 3 * typical]}
    wanted = solve(spec, **report)
    method = Method(lambda system: MMcG(system.without_options()))
    monkeypatch.setitem(MODELS, "multi_server", replace(MODELS["multi_server"], methods=[method]))
    found = solve(spec, **report)
    assert "M/M/c+G" in found["accuracy"]["method"]
    assert found["warnings"] == []
    bound = found["accuracy"]["error_estimate"] + wanted["accuracy"]["error_estimate"]
    for name, value in wanted["measures"].items():
        floor = 1e-30 if name == "prob_empty" else 1e-280
        assert found["measures"][name] == pytest.approx(value, rel=bound, abs=floor), name
    assert [row["p"] for row in found["service_level"]] == pytest.approx(
        [row["p"] for row in wanted["service_level"]], abs=bound
    )
    for name, right in wanted["distributions"].items():
        ours = found["distributions"][name]
        assert ours["mean"] == pytest.approx(right["mean"], rel=bound, abs=0), name
        assert ours["variance"] == pytest.approx(right["variance"], rel=bound, abs=0), name
        assert ours.get("pmf") == pytest.approx(right.get("pmf"), abs=1e-12)
        for part, key, floor in (("quantiles", "value", 0), ("tail", "p", 1e-25)):
            values = [row[key] for row in right[part]]
            assert [row[key] for row in ours[part]] == pytest.approx(values, rel=1e-7, abs=floor), name


@pytest.mark.parametrize("seed", range(24))
def test_exponential_patience_is_erlang_a(seed, monkeypatch):
    random = np.random.default_rng([7, seed])
    servers, mean = round(10 ** random.uniform(0, 4)), 10 ** random.uniform(-4, 4)
    capacity = servers + round(10 ** random.uniform(0, 3)) if seed & 1 else None
    population = servers + round(10 ** random.uniform(0, 6)) if seed & 2 else None
    rate = 10 ** random.uniform(-0.2, 0.2 if seed & 4 else 1.5) * servers / mean
    rate /= population - servers if population else 1
    patience = exponential(mean * 10 ** random.uniform(-3, 1.5))
    spec = system(
        servers, rate, exponential(mean), capacity=capacity, patience=patience, population=population
    )
    assert_agrees_with_erlang_a(spec, monkeypatch)


@pytest.mark.parametrize(
    ("servers", "rate", "patience", "options"),
    [
        (10**6, 10**6, 1, {}),
        (10**6, 3e6, 0.5, {}),
        (10**6, 0.99e6, 1e20, {}),
        (10**6, 1.2e6, 1, {"capacity": 1_200_000}),
        (10**6, 1e-3, 2, {"population": 10**9, "capacity": 1_001_000}),
        (3, 3000, 100, {"capacity": 30}),
        (3, 3000, 100, {"population": 30}),
        (2, 1e-7, 1e-9, {"capacity": 12}),
        (2, 1e-3, 1e3, {"capacity": 60}),
        (1, 0.999, 1e12, {}),
    ],
)
def test_the_far_ends_of_erlang_a(servers, rate, patience, options, monkeypatch):
    spec = system(servers, rate, exponential(1), patience=exponential(patience), **options)
    assert_agrees_with_erlang_a(spec, monkeypatch)


@pytest.mark.parametrize("options", [{"capacity": 7}, {"population": 7}, {"capacity": 6, "population": 9}])
def test_erlang_patience_against_the_chain_of_every_waiting_customers_phase(options):
    spec = system(
        2, 0.6 if "population" in options else 3.0, exponential(1), patience=erlang(1.5, 2), **options
    )
    assert_true_within_estimate(spec, truth.impatient_chain(spec))


def weibull(scale, shape):
    def waited(x):
        return scale / mp.mpf(shape) * mp.gammainc(1 / mp.mpf(shape), 0, (x / scale) ** shape)

    law = {"type": "weibull", "scale": scale, "shape": shape}
    return law, lambda x: mp.exp(-((x / scale) ** shape)), waited, [scale / 2, scale, 2 * scale]


def samples(*values):
    def survival(x):
        return mp.mpf(sum(value > x for value in values)) / len(values)

    law = {"type": "empirical", "samples": values} if len(values) > 1 else fixed(*values)
    return law, survival, lambda x: mp.fsum(min(value, x) for value in values) / len(values), values


PARETO = (
    {"type": "pareto", "scale": 0.5, "shape": 1.5},
    lambda x: (2 * x) ** -1.5 if x > 0.5 else 1,
    lambda x: 1.5 - (2 * x) ** -0.5 if x > 0.5 else x,
    [0.5],
)
UNIFORM = (
    {"type": "uniform", "low": 1, "high": 3},
    lambda x: min(max((3 - x) / 2, 0), 1),
    lambda x: x if x < 1 else 2 - max(3 - x, 0) ** 2 / mp.mpf(4),
    [1, 3],
)


@pytest.mark.parametrize(
    ("servers", "rate", "patience"),
    [
        (10, 9.5, samples(2.5)),
        (4, 4, samples(6.0)),
        (3, 9, samples(0.0, 0.25, 0.25, 4.0)),
        (5, 1, samples(20.0)),
        (3, 4, PARETO),
        (2, 5, UNIFORM),
        (6, 5, weibull(2.0, 0.25)),
        (6, 3, weibull(1000.0, 5)),
    ],
)
def test_against_the_closed_form(servers, rate, patience):
    spec = system(servers, rate, exponential(1), patience=patience[0])
    assert_true_within_estimate(spec, truth.any_patience(servers, rate, *patience[1:]))


@pytest.mark.parametrize(("servers", "load", "timeout"), [(10**6, 2, 3), (10**6, 1, 0.01), (1, 1000, 1000)])
def test_a_fixed_timeout_in_a_large_or_swamped_pool(servers, load, timeout):
    rate = mp.mpf(servers * load)
    # Each is over the density of the offered wait at the timeout.
    start = mp.exp((servers - rate) * timeout)
    idle = (
        start / rate * mp.gammainc(servers, rate) * mp.exp(rate) / rate ** (servers - 1) if load == 1 else 0
    )
    served = idle + (timeout if load == 1 else (1 - start) / (rate - servers))
    reply = solve(system(servers, servers * load, exponential(1), patience=fixed(timeout)))
    assert reply["warnings"] == []
    wanted = 1 / (1 + servers * served)
    assert abs(reply["measures"]["prob_abandon"] / wanted - 1) < reply["accuracy"]["error_estimate"]
    assert reply["distributions"]["in_system"]["mean"] == pytest.approx(
        reply["measures"]["mean_in_system"], rel=1e-10
    )
    if load > 1:
        assert reply["distributions"]["wait"]["quantiles"][-1]["value"] == timeout
        # The served fall short of the timeout by an exponential time.
        variance = float((1 - wanted) * (1 + wanted) / (rate - servers) ** 2)
        assert reply["distributions"]["wait"]["variance"] == pytest.approx(variance, rel=1e-7, abs=0)


def test_no_patience_at_all_is_a_loss_system():
    reply, lost = (
        solve(system(5, 4, exponential(1), patience=fixed(0))),
        solve(system(5, 4, exponential(1), capacity=5)),
    )
    assert reply["measures"]["prob_abandon"] == pytest.approx(lost["measures"]["prob_blocking"], rel=1e-13)
    assert reply["measures"]["prob_wait"] == reply["measures"]["mean_wait"] == 0
    pmf = lost["distributions"]["in_system"]["pmf"]
    assert reply["distributions"]["in_system"]["pmf"] == pytest.approx(pmf, rel=1e-13)


@pytest.mark.parametrize("rate", [3, 4, 40])
def test_a_step_too_narrow_for_any_node_is_found(rate):
    sharp, timeout = (
        measures(system(4, rate, exponential(1), patience=law))
        for law in ({"type": "lognormal", "mean": 2.001, "scv": 1e-12}, fixed(2.001))
    )
    assert sharp == pytest.approx(timeout, rel=1e-8, abs=1e-30)


def test_a_pool_where_nobody_waits():
    reply = solve(system(1000, 10, exponential(1), patience=fixed(1)), tail_at=[1])
    assert reply["measures"]["prob_wait"] == reply["measures"]["prob_abandon"] == 0
    assert reply["service_level"][0]["p"] == pytest.approx(1)
    assert reply["distributions"]["sojourn"]["tail"][0]["p"] == pytest.approx(math.exp(-1))


def test_too_many_values_of_patience_pass_a_limit(monkeypatch):
    monkeypatch.setattr(limits, "PATIENCE_BREAKS", 2)
    with pytest.raises(UnsupportedError, match="up to 2 different"):
        solve(system(2, 1, exponential(1), patience=samples(1, 2, 3)[0]))
