"""Coefficients from a circle, against the series of the exponential."""

import numpy as np
import pytest
from scipy import special

from sojourn.numerics.transforms.circle import Circle, moments_of

SIZE = 20


def series(rate):
    return np.exp(-rate) * rate ** np.arange(SIZE) / special.factorial(np.arange(SIZE))


def test_a_real_series_is_within_its_estimate():
    circle = Circle(SIZE)
    terms, errors = circle.estimate(np.exp(-6 * circle.gaps))
    assert (np.abs(terms - series(6.0)) <= errors).all()
    assert errors.max() < 1e-14
    assert circle.coefficients(circle.values(terms)) == pytest.approx(terms, abs=1e-14)


@pytest.mark.parametrize("staggered", [False, True])
def test_a_complex_series(staggered):
    circle, rate = Circle(SIZE, 4 * SIZE, 1e-14, real=False, staggered=staggered), 5 + 1j
    values, factors = np.exp(-rate * circle.gaps), np.exp(1j * np.arange(SIZE))
    assert circle.coefficients(values) == pytest.approx(series(rate), abs=1e-13)
    assert circle.weights(factors) @ values == pytest.approx(factors @ series(rate), abs=1e-13)
    assert circle.values(factors) == pytest.approx(np.polyval(factors[::-1], circle.points), abs=1e-13)


def test_moments_from_a_circle_that_starts_too_large():
    first, second, error = moments_of(lambda s: (1 + s) ** -3, 0.9)
    assert first == pytest.approx(3)
    assert abs(second - 12) <= error < 1e-8
