"""Tabulated counts and their sums, against the negative binomial law."""

import numpy as np
import pytest
from scipy import stats

from sojourn.distributions.combined import sum_of_copies
from sojourn.distributions.table import GeometricTail, MatrixTail, TabulatedCount

LEVELS = np.array([1e-7, 0.2, 0.5, 0.99, 1 - 1e-7])


def geometric(ratio, first=0):
    pmf = (1 - ratio) * ratio ** np.arange(3)
    return TabulatedCount(pmf, 1e-15, first=first, tail=GeometricTail(ratio**3, -np.log(ratio)))


def two_geometrics(ratio):
    """Their sum, whose terms are (k + 1) ratio^k (1 - ratio)^2."""
    matrix = ratio * np.array([[1.0, 1.0], [0.0, 1.0]])
    tail = MatrixTail(matrix[0] * (1 - ratio) ** 2, matrix, np.linalg.inv(np.eye(2) - matrix), np.ones(2))
    return TabulatedCount(np.array([(1 - ratio) ** 2]), 1e-15, tail=tail)


def assert_agrees(count, truth):
    assert (count.mean, count.variance) == pytest.approx((truth.mean(), truth.var()), rel=1e-10)
    values, errors = count.quantiles(LEVELS)
    assert (np.abs(values - truth.ppf(LEVELS)) <= errors).all()
    assert (errors <= 1e-4 * values).all()
    assert count.survival(values).values == pytest.approx(truth.sf(values), rel=1e-9, abs=1e-10)
    head = count.head(300)
    assert head.pmf == pytest.approx(truth.pmf(np.arange(head.pmf.size)), abs=1e-12)
    assert head.tail_mass == pytest.approx(truth.sf(head.pmf.size - 1), abs=1e-12)


@pytest.mark.parametrize("copies", [1, 2, 37])
@pytest.mark.parametrize("ratio", [0.3, 0.9, 0.999])
def test_sums_of_copies(ratio, copies):
    assert_agrees(sum_of_copies(geometric(ratio, 2), copies), stats.nbinom(copies, 1 - ratio, loc=2 * copies))
    assert_agrees(sum_of_copies(two_geometrics(ratio), copies), stats.nbinom(2 * copies, 1 - ratio))


def test_far_tails_keep_their_digits():
    tails = sum_of_copies(geometric(0.6), 5).survival(np.array([90.0])).values
    assert tails == pytest.approx(stats.nbinom(5, 0.4).sf(90), rel=1e-9, abs=0)


def test_a_level_that_is_met_exactly():
    count = TabulatedCount(np.full(10, 0.1), 1e-16)
    assert count.quantiles(np.arange(1, 10) / 10).values.tolist() == list(range(9))
