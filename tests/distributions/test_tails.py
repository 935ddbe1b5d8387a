"""Times that are given by a tail, and those made of others, against scipy's closed forms."""

import numpy as np
import pytest
from pydantic import TypeAdapter
from scipy import stats

from sojourn.distributions.combined import MixedTime, ScaledTime, ShiftedTime, SummedTime
from sojourn.distributions.quantile import QuantileSearch
from sojourn.distributions.tail import LawTime, RefinableTime
from sojourn.laws import TimeLaw

LEVELS = np.array([0.999, 1e-6, 0.5, 1 - 1e-15, 0.9])


def law(**fields):
    return TypeAdapter(TimeLaw).validate_python(fields)


def gamma(shape, scale=1.0):
    return LawTime(law(type="gamma", mean=shape * scale, scv=1 / shape))


def assert_agrees(time, truth, accuracy):
    values, errors = time.quantiles(LEVELS)
    assert (np.abs(values - truth.isf(1 - LEVELS)) <= errors + 1e-15 * values).all()
    assert (errors <= accuracy * values).all()
    assert time.survival(values).values == pytest.approx(truth.sf(values), rel=accuracy, abs=0)
    assert (time.mean, time.variance) == pytest.approx((truth.mean(), truth.var()))


@pytest.mark.parametrize("shape", [0.05, 1, 400])
@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_quantiles_of_a_law(shape, scale):
    assert_agrees(gamma(shape, scale), stats.gamma(shape, scale=scale), 1e-5)


def test_a_level_on_a_flat_step_gives_the_start_of_the_step():
    time = LawTime(law(type="empirical", samples=list(range(1, 101))))
    values, errors = time.quantiles(np.arange(1, 100) / 100)
    assert values.tolist() == list(range(1, 100))
    assert not errors.any()


def test_shifted_and_scaled():
    assert_agrees(ShiftedTime(ScaledTime(gamma(3), 7.0), 2.0), stats.gamma(3, loc=2, scale=7), 1e-6)


def test_a_mixture_finds_the_atom_of_a_part():
    fixed = ShiftedTime(LawTime(law(type="deterministic", value=1)), 2.0)
    time = MixedTime([(0.5, gamma(1)), (0.5, fixed)])
    values = time.quantiles(np.array([0.25, 0.6, 0.999])).values
    assert values == pytest.approx([np.log(2), 3, np.log(500)], rel=1e-12)
    assert values[1] == 3
    assert (time.mean, time.variance) == pytest.approx((2, 1.5))


def test_a_sum_with_a_law():
    time, points = SummedTime(gamma(1), 1.0, gamma(2).law), np.array([0.1, 3.0, 20.0])
    tails, errors = time.survival(points)
    assert (np.abs(tails - stats.gamma(3).sf(points)) <= errors).all()
    assert errors.max() < 1e-5


class Coarse(RefinableTime):
    """An exponential time whose tail is too high by a share that refining cuts tenfold."""

    mean = variance = 1.0
    bias = 1e-2

    def tails(self, time):
        return np.exp(-time) * (1 + self.bias)

    def tail_errors(self, time):
        return np.exp(-time) * self.bias * 1.1

    def refine(self, time, aim):
        missed = (self.tail_errors(time) > aim).any()
        self.bias /= 10 if missed else 1
        return missed


def test_a_costly_tail_is_refined_as_far_as_its_aim_and_no_further():
    time = Coarse(1.0, 1.0, (1e-6, 1e-5))
    (value,), (error,) = time.quantiles(np.array([0.5]))
    assert abs(value - np.log(2)) <= error <= 1e-5 * value
    assert time.bias > 1e-7
    times = np.linspace(0, 9, 200)
    assert time.curve(times) == pytest.approx(np.exp(-times), abs=1e-5)


@pytest.mark.parametrize("shape", [0.5, 3, 30])
def test_many_points_to_a_round_need_few_rounds(shape):
    rounds, truth = [], stats.gamma(shape)

    def tails(times):
        rounds.append(times)
        return truth.sf(times)

    targets = [0.5, 0.1, 0.05, 0.01, 0.001]
    found = QuantileSearch(tails, shape, tolerance=1e-8, points=8).crossings(targets)
    assert [time for time, _ in found] == pytest.approx(truth.isf(targets), rel=1e-8)
    assert len(rounds) <= 6
