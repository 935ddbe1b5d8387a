"""The buckets of a `percentiles` law keep the moments of the curve that they stand for."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats

from tests.laws.cases import make


def curve_moment(values, order):
    """In closed form, for lognormal pieces whose outer two go on for ever."""
    scores, logs = stats.norm.ppf(np.array(list(values)) / 100), np.log(list(values.values()))
    slopes = np.diff(logs) / np.diff(scores)
    ranges = itertools.pairwise([-math.inf, *scores[1:-1], math.inf])
    return sum(
        math.exp(order * (log - slope * score) + (order * slope) ** 2 / 2)
        * (stats.norm.cdf(high - order * slope) - stats.norm.cdf(low - order * slope))
        for score, log, slope, (low, high) in zip(scores, logs, slopes, ranges, strict=False)
    )


@pytest.mark.parametrize(
    "values",
    [
        {50: 0.04, 90: 0.15, 99: 0.4},
        {50: 0.05, 95: 0.2, 99: 0.75},
        {50: 1, 90: 1.2, 99: 1.5},
        {5: 1, 25: 3, 50: 4, 75: 9, 99: 20, 99.9: 70},
    ],
)
def test_the_buckets_keep_the_mean_and_nearly_the_second_moment(values):
    law = make("percentiles", values=values)
    assert law.moment(1) == pytest.approx(curve_moment(values, 1), rel=1e-6)
    assert law.moment(2) == pytest.approx(curve_moment(values, 2), rel=1e-3)


def test_quantiles_between_the_points_stay_near_the_curve():
    law = make("percentiles", values={level: math.exp(stats.norm.ppf(level / 100)) for level in (50, 90, 99)})
    scores = np.linspace(-3, 3, 200)
    assert (law.cdf(np.exp(scores) * 0.992) < stats.norm.cdf(scores)).all()
    assert (law.cdf(np.exp(scores) * 1.008) > stats.norm.cdf(scores)).all()
