"""Tails down to 1e-15 keep three digits under light-tailed laws, and otherwise the reply says so."""

import math

import mpmath
import numpy as np
import pytest
from scipy import special, stats

from sojourn.models.mg1 import times
from tests.mg1.brute_force import BruteForce
from tests.mg1.systems import exponential, fixed, mg1, random_system, vacations, values
from tests.support import solve

LEVELS = [1 - 1e-7, 1 - 1e-12, 1 - 1e-15]
TAILS = 1 - np.array(LEVELS)


def far(system, name):
    """The far quantiles, the tails at them, and the estimate."""
    first = solve(system, distributions=[name], quantiles=LEVELS, max_points=1)
    points = values(first["distributions"][name]["quantiles"], "value")
    second = solve(system, distributions=[name], quantiles=[], tail_at=points, max_points=1)
    assert first["warnings"] == second["warnings"] == []
    tails = values(second["distributions"][name]["tail"], "p")
    return np.array(points), np.array(tails), first["accuracy"]["error_estimate"]


def assert_time_holds(system, name, truth):
    points, tails, estimate = far(system, name)
    assert tails == pytest.approx(truth(points), rel=1e-3, abs=0)
    assert (truth(points * (1 + estimate)) <= TAILS).all()
    assert (truth(points * (1 - estimate)) >= TAILS).all()


def assert_count_holds(system, name, truth):
    points, tails, _ = far(system, name)
    assert tails == pytest.approx(truth(points), rel=1e-3, abs=1e-18)
    assert (truth(points) <= TAILS * 1.001).all()
    assert (truth(points - 1) >= TAILS * 0.999).all()


def md1_tail(rate, time):
    """Erlang's formula, whose terms alternate and need many digits."""
    with mpmath.workdps(40 + int(time)):
        rate = mpmath.mpf(rate)
        left = [rate * (k - mpmath.mpf(time)) for k in range(int(time) + 1)]
        terms = (mpmath.exp(-x) * x**k / mpmath.factorial(k) for k, x in enumerate(left))
        return float(1 - (1 - rate) * sum(terms))


@pytest.mark.parametrize("rate", [1e-3, 0.1, 0.8])
def test_md1(rate):
    assert_time_holds(mg1(rate, fixed(1)), "sojourn", np.vectorize(lambda time: md1_tail(rate, time - 1)))


def test_md1_at_a_load_of_four_fifths():
    assert far(mg1(0.8, fixed(1)), "sojourn")[0][1] == pytest.approx(64.80, abs=0.005)


def test_small_tails_exactly_on_kinks():
    reply = solve(mg1(1e-3, fixed(1)), distributions=["wait"], tail_at=[2, 3, 4], quantiles=[])
    expected = [md1_tail(1e-3, time) for time in (2, 3, 4)]
    assert values(reply["distributions"]["wait"]["tail"], "p") == pytest.approx(expected, rel=1e-3, abs=1e-18)


@pytest.mark.parametrize("load", [1e-5, 0.5, 0.99999])
def test_mm1(load):
    system = mg1(load, exponential(1))
    assert_time_holds(system, "wait", lambda time: load * np.exp(-(1 - load) * time))
    assert_count_holds(system, "in_system", lambda count: load ** (count + 1.0))


@pytest.mark.parametrize("seed", range(30))
def test_every_option_against_a_chain(seed):
    system = random_system(seed)
    chain = BruteForce(system, room=140)
    for name in ("wait", "sojourn"):
        if time := chain.time(name):
            assert_time_holds(system, name, time.tails)
    for name, pmf in (("in_system", chain.in_system()), ("at_busy_start", chain.at_busy_start())):
        at_least = np.append(np.cumsum(pmf[::-1])[::-1] / pmf.sum(), 0.0)
        assert_count_holds(system, name, lambda count, at_least=at_least: at_least[count + 1])


def test_an_overloaded_buffer_has_nearly_normal_waits():
    present = 0.5 ** np.arange(1000, 0, -1)

    def truth(points):
        return stats.gamma.sf(points[:, None], np.arange(1, 1001)) @ present / present.sum()

    assert_time_holds(mg1(2, exponential(1), capacity=1000), "sojourn", truth)


@pytest.mark.parametrize("load", [0.01, 0.5, 0.9])
def test_the_number_served_has_borels_law(load):
    served = np.arange(1, 20_000)
    pmf = np.exp((served - 1) * np.log(load * served) - load * served - special.gammaln(served + 1))
    tails = np.cumsum(pmf[::-1])[::-1]
    assert_count_holds(mg1(load, fixed(1)), "served_per_busy_period", lambda count: tails[count])


@pytest.mark.parametrize(("load", "capacity"), [(0.5, 1), (0.8, 2), (0.3, 12), (1.5, 6)])
def test_the_number_served_with_a_capacity(load, capacity):
    """Departures from the counts 1 to C - 1 form a chain, and its powers have only positive terms."""
    arrivals = np.arange(capacity - 1) - np.arange(capacity - 1)[:, None] + 1
    step = stats.poisson.pmf(arrivals, load)
    step[:, -1:] = stats.poisson.sf(arrivals[:, -1:] - 1, load)

    def truth(counts):
        return np.array([np.linalg.matrix_power(step, count)[:1].sum() if count else 1.0 for count in counts])

    assert_count_holds(mg1(load, fixed(1), capacity=capacity), "served_per_busy_period", truth)


@pytest.mark.parametrize("seed", range(20))
def test_a_bounded_time_ends_where_its_inverted_tail_does(seed, monkeypatch):
    random = np.random.default_rng(seed)
    options = {
        "vacation": vacations(fixed(random.uniform(0.2, 2)), ["single", "multiple"][seed % 2]),
        "setup": fixed(random.uniform(0.2, 2)),
        "first_service": fixed(random.uniform(0.2, 2)),
        "service_limit": int(random.integers(1, 4)),
    }
    chosen = {name: option for name, option in options.items() if random.random() < 0.6}
    system = mg1(1.5, fixed(1), capacity=int(random.integers(1, 6)), **chosen)
    ends, longest_time = {}, times.longest_time

    def unbounded(cycle, name):
        ends[name] = longest_time(cycle, name)
        return math.inf

    monkeypatch.setattr(times, "longest_time", unbounded)
    for name in ("wait", "sojourn"):
        solve(system, distributions=[name], quantiles=[])
        reply = solve(
            system, distributions=[name], quantiles=[], tail_at=[ends[name] * 0.9, ends[name] * 1.1]
        )
        before, after = values(reply["distributions"][name]["tail"], "p")
        assert after < 1e-15
        assert before > 1e-6 or not ends[name]


def test_a_full_buffer_bounds_the_wait():
    reply = solve(mg1(0.8, fixed(0.1), capacity=4), distributions=["wait"], tail_at=[0.3, 0.31], quantiles=[])
    assert values(reply["distributions"]["wait"]["tail"], "p") == [0, 0]
    assert reply["warnings"] == []


@pytest.mark.parametrize("name", ["sojourn", "in_system"])
@pytest.mark.parametrize("report", [{"quantiles": [1 - 1e-15]}, {"quantiles": [], "tail_at": [2000]}])
def test_a_heavy_tail_that_is_only_noise_says_so(name, report):
    reply = solve(mg1(0.5, {"type": "lognormal", "mean": 1, "scv": 1}), distributions=[name], **report)
    assert values(reply["warnings"], "code") == ["accuracy_missed"]
    assert reply["accuracy"]["error_estimate"] > 0.1
