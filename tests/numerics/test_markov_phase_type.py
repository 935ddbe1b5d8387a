"""Phase-type laws and QBDs."""

import math

import mpmath
import numpy as np
import pytest
from scipy import stats

from sojourn.errors import LimitExceededError
from sojourn.models.multi_server.phase_levels import Levels
from sojourn.numerics.markov.chain import Chain, grid
from sojourn.numerics.markov.phase_type import MAP, PH
from sojourn.numerics.markov.qbd import matrix_geometric, sum_of_powers
from sojourn.numerics.markov.steady_state import steady_state

mp = mpmath.mp.clone()
mp.dps = 80


def erlang(shape):
    return PH(np.eye(shape)[0], np.eye(shape, k=1), np.eye(shape)[-1])


def test_rates_thirty_decades_apart_keep_their_digits():
    moves = np.array([[0, 1e15, 0], [1e15, 0, 1e-3], [1e-15, 0, 0]])
    ph = PH(np.array([0.5, 0.25, 0.0]), moves, np.array([1e-2, 0, 1e-15]))
    generator = mp.matrix(moves.tolist())
    for phase in range(3):
        generator[phase, phase] = -mp.fsum([*moves[phase], ph.exits[phase]])
    times = np.array([0, 1e-16, 30, 1e14, 3e16])
    wanted = [float(sum(mp.matrix([[0.5, 0.25, 0]]) * mp.expm(generator * time))) for time in times]
    assert ph.tails(times) == pytest.approx(wanted, rel=1e-12, abs=0)
    assert [ph.tail(time) for time in times] == pytest.approx(wanted, rel=1e-12, abs=0)
    assert ph.tail(1e300) == ph.tails(np.array([1e300]))[0] == 0


def test_a_sum_of_erlang_laws_at_both_ends():
    ph, times = erlang(2).then(erlang(3)), np.array([1e-6, 0.1, 5, 300])
    assert ph.tails(times) == pytest.approx(stats.gamma.sf(times, 5), rel=1e-12, abs=0)
    assert ph.absorbed(times) == pytest.approx(stats.gamma.cdf(times, 5), rel=1e-12, abs=0)
    assert ph.in_units_of(2).moment(2) == pytest.approx(7.5)
    tails = np.array([0.999, 0.5, 1e-9])
    assert ph.inverse_tail(tails) == pytest.approx(stats.gamma.isf(tails, 5), abs=2**-15)


@pytest.mark.parametrize("shape", [20, 100])
def test_a_long_row_of_phases_ends_early_with_its_true_tiny_chance(shape):
    times = shape * np.array([1e-3, 0.01, 0.1, 0.5])
    assert erlang(shape).absorbed(times) == pytest.approx(stats.gamma.cdf(times, shape), rel=1e-9, abs=1e-25)


def test_a_sum_keeps_both_atoms_at_0():
    half = PH(np.array([0.5]), np.zeros((1, 1)), np.ones(1))
    assert half.then(half).tail(2) == pytest.approx((0.5 + 0.25 * 3) * math.exp(-2))


def test_a_qbd_with_bursts_agrees_with_the_whole_chain():
    rates, switches = np.array([0.5, 2.0]), np.array([[0, 0.1], [0.4, 0]])
    arrivals = MAP.modulated(rates, switches)
    assert arrivals.rate == pytest.approx(0.8)

    def transitions(present, second, burst):
        busy = np.minimum(present, 3)
        yield (present + 1, second, burst), rates[burst]
        yield (present, second + 1, burst), busy - second
        yield (present - 1, second - 1, burst), second
        yield (present, second, 1 - burst), switches[burst, 1 - burst]

    states = grid(range(400), range(4), range(2), where=lambda present, second, _: second <= present)
    wanted = steady_state(Chain(states, transitions)).marginal(states[0])
    solved = matrix_geometric(Levels(arrivals, erlang(2), 3), 3)
    laws, ratio = list(solved.boundary), solved.r_matrix
    total = sum(law.sum() for law in laws[:-1]) + (laws[-1] @ sum_of_powers(ratio)).sum()
    while len(laws) < 200:
        laws.append(laws[-1] @ ratio)
    assert [law.sum() / total for law in laws] == pytest.approx(wanted[:200], rel=1e-11, abs=0)


def test_a_series_that_never_ends_is_refused():
    with pytest.raises(LimitExceededError, match="stability"):
        sum_of_powers(np.ones((1, 1)))
