import math

import numpy as np
import pytest
from scipy import signal, stats

from sojourn.numerics.convolution import convolve, geometric_sums, growing_renewal, renewal


@pytest.mark.parametrize("size", [1, 700, 9000, 13_000])
def test_long_convolutions_equal_the_plain_sums(size):
    left, right = np.random.default_rng(0).random((2, 6000))
    expected = np.pad(np.convolve(left, right), (0, size))[:size]
    assert convolve(left, right, size) == pytest.approx(expected, rel=1e-13)


def test_tiny_terms_keep_their_digits():
    counts = np.arange(180)
    total = convolve(stats.poisson.pmf(counts, 1), stats.poisson.pmf(counts, 2), 180)
    assert total == pytest.approx(stats.poisson.pmf(counts, 3), rel=1e-11, abs=0)


@pytest.mark.parametrize("length", [3, 700, 4000])
def test_renewal_by_blocks_equals_the_plain_recursion(length):
    random = np.random.default_rng(length)
    source, kernel = random.random(3000), random.dirichlet(np.ones(length))
    assert renewal(source, kernel) == pytest.approx(
        signal.lfilter([1], np.append(1, -kernel), source), rel=1e-12
    )


@pytest.mark.parametrize("ratio", [0.0, 0.9, 0.3 - 0.8j])
@pytest.mark.parametrize("shape", [(1,), (500,), (2, 3, 40)])
def test_geometric_sums_equal_the_plain_recursion(shape, ratio):
    terms = np.random.default_rng(0).random(shape)[..., ::-1]
    assert geometric_sums(terms, ratio) == pytest.approx(signal.lfilter([1], [1, -ratio], terms), rel=1e-13)


def test_fibonacci_numbers_far_past_the_largest_double():
    values, growth = growing_renewal(np.eye(1, 5000)[0], np.ones(2), 0.0)
    golden = (1 + math.sqrt(5)) / 2
    assert math.log(values[-1]) + 4999 * growth == pytest.approx(
        5000 * math.log(golden) - math.log(5) / 2, abs=1e-10
    )
