"""Inversion against laws whose tails are known. The reported error must cover the true one."""

import numpy as np
import pytest
from scipy import special, stats

from sojourn.distributions.generated import TransformedCount
from sojourn.distributions.transformed import TransformedTime

LEVELS = np.array([1e-3, 0.5, 0.9, 0.999, 1 - 1e-8])


@pytest.mark.parametrize("shape", [0.05, 1, 7, 1e4])
def test_gamma_laws_from_singular_to_nearly_fixed(shape):
    time = TransformedTime(lambda s: -special.expm1(-shape * special.log1p(s / shape)) / s, 1.0, 1 / shape)
    truth = stats.gamma(shape, scale=1 / shape)
    quantiles, errors = time.quantiles(LEVELS)
    assert (np.abs(quantiles - truth.isf(1 - LEVELS)) <= errors).all()
    assert (errors <= 1e-6 * quantiles).all()
    points = np.array([1e-12, 0.01, 0.99, 1.0, 30, 1e9])
    tails, errors = time.survival(points)
    assert (np.abs(tails - truth.sf(points)) <= errors).all()
    assert errors.max() <= 1e-8


def uniform(s):
    return (1 - (np.exp(-s) - np.exp(-2 * s)) / s) / s


def test_the_estimate_holds_on_and_beside_kinks():
    points = np.array([0.5, 0.999, 1, 1.0001, 1.5, 2, 2.00001, 3])
    tails, errors = TransformedTime(uniform, 1.5, 1 / 12, smooth=False).survival(points)
    assert (np.abs(tails - (2 - points).clip(0, 1)) <= errors).all()
    assert errors.max() <= 1e-5


def test_too_few_terms_give_a_large_estimate():
    tails, errors = TransformedTime(uniform, 1.5, 1 / 12, smooth=False, most_terms=600).survival(
        np.array([2.0])
    )
    assert 1e-5 < abs(tails[0]) <= errors[0]


def test_a_count_far_beyond_its_table():
    ratio = 0.99999
    count = TransformedCount(lambda gap: ratio / (1 - ratio + ratio * gap), 99_999.0, 1e10)
    expected = np.ceil(np.log1p(-LEVELS[:-1]) / np.log(ratio)) - 1
    assert count.quantiles(LEVELS[:-1]).values.tolist() == expected.tolist()
    head = count.head(500)
    assert head.pmf == pytest.approx((1 - ratio) * ratio ** np.arange(500), abs=head.error)
    assert head.tail_mass == pytest.approx(ratio**500, abs=head.error)
