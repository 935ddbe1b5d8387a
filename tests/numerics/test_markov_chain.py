"""The sparse chain, against closed forms, full matrices and mpmath."""

import math

import mpmath
import numpy as np
import pytest
from scipy import linalg, stats

from sojourn.errors import LimitExceededError
from sojourn.numerics.markov import occupation
from sojourn.numerics.markov import steady_state as steady_state_module
from sojourn.numerics.markov.absorption import Absorption
from sojourn.numerics.markov.chain import CUT, Chain, grid, nonzero_by_row
from sojourn.numerics.markov.stationary import stationary
from sojourn.numerics.markov.steady_state import steady_state, truncated_steady_state
from sojourn.numerics.markov.uniformization import transient

mp = mpmath.mp.clone()
mp.dps = 60


@pytest.fixture(params=["band", "SuperLU"])
def sparse_only(request, monkeypatch):
    monkeypatch.setattr(occupation, "_NARROW_BAND", 10**6 if request.param == "band" else 0)
    monkeypatch.setattr(steady_state_module, "_MOST_DENSE_STATES", 0)


def pool(rate, servers, top, capacity=math.inf):
    def transitions(present):
        yield (present + 1,), rate * (present < capacity)
        yield (present - 1,), np.minimum(present, servers)

    return Chain(grid(range(top + 1)), transitions)


def from_matrix(rates, **outcomes):
    columns, entries = nonzero_by_row(rates)
    return Chain(grid(range(len(rates))), lambda _: [((columns,), entries), *outcomes.items()])


def random_rates(random, size, decades):
    rates = 10 ** random.uniform(-decades, 0, (size, size)) * (random.random((size, size)) < 0.2)
    rates += np.roll(np.diag(10 ** random.uniform(-decades, 0, size)), 1, axis=1)
    np.fill_diagonal(rates, 0)
    return rates


def exact_generator(rates, exits):
    generator = mp.matrix(rates.tolist())
    for state, row in enumerate(rates.tolist()):
        generator[state, state] = -mp.fsum([*row, *(part[state] for part in exits)])
    return generator


def test_events_become_moves_outcomes_and_cuts():
    def transitions(level, phase):
        yield (level + np.array([[1], [2]]), 0), np.array([[3.0], [4.0]])
        yield (level, 1 - phase), 5.0 * (level > 0)
        yield (level, phase), 6.0
        yield "done", 7.0 * phase

    chain = Chain(grid(range(3), range(2), where=lambda level, phase: phase <= level), transitions)
    wanted = [[0, 3, 0, 4, 0], [0, 0, 5, 3, 0], [0, 5, 0, 3, 0], [0, 0, 0, 0, 5], [0, 0, 0, 5, 0]]
    assert chain.dense().tolist() == wanted
    assert chain.outcomes[CUT].tolist() == [0, 4, 4, 7, 7]
    assert chain.outcomes["done"].tolist() == [0, 0, 7, 0, 7]
    assert chain.law(([2, 2, 9], 1), [0.25, 0.5, 0]).tolist() == [0, 0, 0, 0, 0.75]
    with pytest.raises(ValueError, match="lacks"):
        chain.law((0, 1))
    with pytest.raises(ValueError, match="negative"):
        Chain(grid(range(2)), lambda state: [((1 - state,), math.nan)])


@pytest.mark.usefixtures("sparse_only")
@pytest.mark.parametrize("seed", range(8))
def test_a_stiff_chain_is_within_its_errors(seed):
    rates = random_rates(np.random.default_rng([1, seed]), 20, 2 * seed)
    equations = exact_generator(rates, []).T
    equations[0, :] = mp.ones(1, 20)
    wanted = np.array(list(mp.lu_solve(equations, mp.eye(20)[:, 0])), dtype=float)
    solved = steady_state(from_matrix(rates))
    assert (np.abs(solved.law - wanted) <= solved.errors).all()
    assert (solved.errors < 1e-10 * wanted).all()


@pytest.mark.usefixtures("sparse_only")
@pytest.mark.parametrize(("rate", "capacity"), [(500, 1500), (990, 3000), (3000, 1500)])
def test_a_thousand_servers_keep_the_digits_of_every_probability(rate, capacity):
    weights = [mp.one]
    for present in range(1, capacity + 1):
        weights.append(weights[-1] * rate / min(present, 1000))
    wanted = np.array(np.array(weights) / mp.fsum(weights), dtype=float)
    solved = steady_state(pool(rate, 1000, capacity, capacity))
    assert wanted[wanted > 1e-270].min() < 1e-200
    assert solved.law == pytest.approx(wanted, rel=1e-13, abs=1e-285)
    assert (np.abs(solved.law - wanted) <= solved.errors).all()


@pytest.mark.usefixtures("sparse_only")
def test_batches_in_bursts_with_patience_agree_with_gth():
    sizes, chances = np.arange(1, 6)[:, None], np.array([0.4, 0.3, 0.1, 0.1, 0.1])[:, None]

    def transitions(present, burst):
        yield (np.minimum(present + sizes, 150), burst), chances * np.array([2.0, 9.0])[burst]
        yield (present - 1, burst), np.minimum(present, 8) + 0.5 * np.maximum(present - 8, 0)
        yield (present, 1 - burst), np.array([0.001, 0.02])[burst]

    chain = Chain(grid(range(151), range(2)), transitions)
    solved, wanted = steady_state(chain), stationary(chain.dense())
    assert solved.law == pytest.approx(wanted, rel=1e-12, abs=0)
    present, burst = chain.states
    assert solved.mean(burst) == pytest.approx(1 / 21, abs=solved.error(burst))
    assert solved.marginal(present) == pytest.approx(wanted.reshape(-1, 2).sum(axis=1), rel=1e-12, abs=0)


def test_states_that_are_left_for_good_get_nothing():
    assert steady_state(from_matrix(np.array([[0, 1, 0], [0, 0, 1], [0, 2, 0.0]]))).law == pytest.approx(
        [0, 2 / 3, 1 / 3]
    )
    assert steady_state(from_matrix(np.array([[0, 1.0], [0, 0]]))).law.tolist() == [0, 1]


def test_two_regions_that_hardly_ever_meet_are_solved_or_refused(monkeypatch):
    def transitions(state):
        yield (state + 1,), np.where(state < 40, 0.1, 10) * (state < 79)
        yield (state - 1,), 1.0 * (state > 0)

    weights = 10.0 ** (np.abs(np.arange(80) - 40) - 40)
    solved = steady_state(Chain(grid(range(80)), transitions))
    assert solved.law == pytest.approx(weights / weights.sum(), rel=1e-12, abs=0)
    monkeypatch.setattr(steady_state_module, "_MOST_DENSE_STATES", 0)
    solved = steady_state(Chain(grid(range(80)), transitions))
    assert solved.law == pytest.approx(weights / weights.sum(), rel=1e-12, abs=0)
    monkeypatch.setattr(steady_state_module, "_MOST_BANDED_WORK", 0)
    with pytest.raises(LimitExceededError, match="too rarely"):
        steady_state(Chain(grid(range(80)), transitions))


@pytest.mark.parametrize("load", [0.01, 0.5, 0.995])
def test_a_cut_misplaces_no_more_than_it_says(load):
    solved = truncated_steady_state(lambda top: pool(load, 1, top), 4, 100_000, mass=1e-9)
    present = solved.chain.states[0]
    assert load**present.size <= solved.cut_mass <= 1e-9
    assert solved.mean(present) == pytest.approx(load / (1 - load), abs=solved.error(present))
    assert present.size < 2 * math.log(1e-9) / math.log(load) + 8


def test_a_queue_too_long_to_cut_is_refused():
    with pytest.raises(LimitExceededError, match="1,000 states"):
        truncated_steady_state(lambda top: pool(0.999, 1, top), 4, 1000)


@pytest.mark.usefixtures("sparse_only")
@pytest.mark.parametrize("seed", range(3))
def test_absorption_by_outcome_against_mpmath(seed):
    random = np.random.default_rng([2, seed])
    rates, start = random_rates(random, 6, 1), random.dirichlet(np.ones(7))[:6]
    exits = {"served": random.random(6), "gave up": np.append(1e-30, np.zeros(5))}
    time = Absorption(from_matrix(rates, **exits), start)
    generator, row = exact_generator(rates, exits.values()), mp.matrix([start.tolist()])
    fundamental, later = -(generator**-1), {t: row * mp.expm(generator * t) for t in (0.5, 50)}
    for outcome in (None, *exits):
        end = fundamental * mp.matrix(exits[outcome].tolist()) if outcome else mp.ones(6, 1)
        for order in range(3):
            value, error = time.moment(order, outcome)
            wanted = math.factorial(order) * (row * fundamental**order * end)[0]
            assert abs(value - wanted) <= error < 1e-13 * wanted
        ticks = time.ticks(outcome)
        for t, law in later.items():
            wanted = (law * end)[0]
            assert abs(ticks.tail(t) - wanted) <= ticks.error * wanted + ticks.floor < 1e-3 * wanted
    assert time.phase_type().tail(50) == pytest.approx(float(sum(later[50])), rel=1e-12, abs=0)


def test_a_long_wait_follows_only_the_states_that_hold_probability():
    def transitions(ahead):
        yield (ahead - 1,), np.where(ahead % 2, 1.0, 2.0) * (ahead > 0)
        yield "served", 2.0 * (ahead == 0)

    chain = Chain(grid(range(3000)), transitions)
    ticks = Absorption(chain, chain.law((2999,))).ticks()
    assert (ticks.mean, ticks.variance) == pytest.approx((1500 * 1.5, 1500 * 1.25), rel=1e-11)
    fast = np.arange(500, 1100, 0.5)
    wanted = stats.gamma.pdf(fast, 1500, scale=0.5) @ stats.gamma.sf(2600 - fast, 1500) * 0.5
    assert 1e-15 < wanted < 1e-13
    assert ticks.tail(2600) == pytest.approx(wanted, rel=1e-6, abs=0)


def test_the_law_at_a_time_and_its_average_against_the_matrix_exponential():
    chain = pool(12, 8, 40, 40)
    start, generator = chain.law((3,)), chain.dense() - np.diag(chain.moving)
    for time in (1e-3, 0.7, 30):
        both = linalg.expm(np.block([[generator * time, np.eye(41)], [np.zeros((41, 82))]]))
        found = transient(chain, start, time)
        assert np.append(found.law, found.mean_law) == pytest.approx(start @ both[:41], abs=1e-12)


def test_a_backlog_drains_as_independent_customers_do():
    found = transient(chain := pool(0, 4000, 4000), chain.law((4000,)), 0.5)
    assert (
        np.abs(found.law - stats.binom.pmf(np.arange(4001), 4000, math.exp(-0.5))).sum() < found.error < 1e-10
    )
    assert found.mean_law @ np.arange(4001) == pytest.approx(8000 * -math.expm1(-0.5), rel=1e-11)


@pytest.mark.parametrize("time", [29, 31, 33, 36, 1e6])
def test_a_settled_chain_is_not_followed_further(time):
    chain = pool(3, 40, 40, 40)
    found = transient(chain, chain.law((0,)), time, steady_state(chain).law)
    assert (
        np.abs(found.law - stats.poisson.pmf(np.arange(41), -3 * math.expm1(-time))).sum()
        < found.error
        < 1e-10
    )
    assert found.mean_law @ np.arange(41) == pytest.approx(3 + 3 * math.expm1(-time) / time, rel=1e-11)
