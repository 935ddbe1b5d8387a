"""The distribution function, and its digits where it is tiny."""

import math

import numpy as np
import pytest

from tests.laws.cases import LAWS, make

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("name", LAWS)
def test_it_is_what_survival_lacks_of_1(name):
    law = LAWS[name]
    times = np.concatenate(
        [[0], law.moment(1) * np.geomspace(1e-4, 1e4, 41), law.atoms().values, law.kinks()]
    )
    assert law.cdf(times) == pytest.approx(1 - law.survival(times), abs=1e-13)


@pytest.mark.parametrize(
    ("law", "time", "expected"),
    [
        (make("exponential", rate=2), 1e-20, 2e-20),
        (make("erlang", mean=3, shape=3), 1e-15, 1e-45 / 6),
        (make("lognormal", mean=math.exp(0.5), scv=math.e - 1), math.exp(-10), math.erfc(10 / 2**0.5) / 2),
        (make("weibull", scale=2, shape=3), 2e-9, 1e-27),
        (make("pareto", scale=1, shape=3), 1 + 2**-50, 3 * 2**-50),
        (make("uniform", low=0, high=4), 1e-20, 2.5e-21),
        (make("hyperexponential", probabilities=[0.5, 0.5], means=[1, 0.25]), 1e-20, 2.5e-20),
        (make("empirical", samples=[1, 2], weights=[1e-20, 1]), 1, 1e-20),
        (make("histogram", bounds=[1, 2, "+Inf"], counts=[1, 2, 1]), 1e-20, 2.5e-21),
    ],
)
def test_a_tiny_value_keeps_its_digits(law, time, expected):
    assert law.cdf(np.array([time]))[0] == pytest.approx(expected, rel=1e-12, abs=0)
