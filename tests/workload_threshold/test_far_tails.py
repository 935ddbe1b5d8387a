"""Tails down to 1e-15 keep three digits, against closed forms in many digits."""

import mpmath as mp
import numpy as np
import pytest

from tests.workload_threshold.systems import EXPONENTIAL, FIXED, solution, system

LEVELS = 1 - np.array([1e-9, 1e-12, 1e-15])


def md1_tail(load, x):
    """Erlang's alternating sum for the workload of M/D/1."""
    with mp.workdps(120):
        load, x = mp.mpf(load), mp.mpf(x)
        terms = ((load * (k - x)) ** k * mp.exp(load * (x - k)) / mp.factorial(k) for k in range(int(x) + 1))
        return float(1 - (1 - load) * mp.fsum(terms))


def exponential_tail(rate, threshold, speed, x):
    """P(workload > x) for exponential work of mean 1, from the paper's densities."""
    with mp.workdps(40):
        rate = mp.mpf(rate)

        def scale(y, load):
            return (1 - load * mp.exp((load - 1) * y)) / (1 - load)

        switches = rate * mp.exp((rate - 1) * threshold) / scale(threshold, rate)

        def slow(y):
            return rate * mp.exp((rate - 1) * y) - switches * scale(y, rate)

        idle = (speed - rate) / (speed + (speed - 1) * mp.quad(slow, [0, threshold]))
        lifted = mp.quad(lambda y: slow(y) * scale(x - y, rate / speed), [0, min(x, threshold)])
        return float(1 - idle * (scale(x, rate / speed) + (1 - mp.mpf(1) / speed) * lifted))


def assert_digits_are_kept(fields, name, true_tail):
    values, errors = solution(fields).distribution(name).quantiles(LEVELS)
    assert (errors < 1e-4 * values).all()
    for level, value, error in zip(LEVELS, values, errors, strict=True):
        assert true_tail(value + error) <= 1 - level <= true_tail(value - error)
    # A fresh solution, which those quantiles have not refined.
    tails, errors = solution(fields).distribution(name).survival(values)
    expected = np.array([true_tail(value) for value in values])
    assert (np.abs(tails - expected) <= errors).all()
    assert (errors < 1e-3 * expected).all()


@pytest.mark.parametrize("name", ["workload", "wait", "sojourn"])
@pytest.mark.parametrize(
    ("rate", "threshold", "speed_seen"), [(1.6, 0, 2), (0.01, 20.37, 1)], ids=["always fast", "never fast"]
)
def test_fixed_work_at_one_speed(rate, threshold, speed_seen, name):
    def true_tail(x):
        return md1_tail(rate / speed_seen, x if name == "workload" else speed_seen * x - (name == "sojourn"))

    assert_digits_are_kept(system(FIXED, rate, threshold, 2), name, true_tail)


@pytest.mark.parametrize(("rate", "threshold"), [(0.9, 3), (1.5, 8), (0.2, 35)])
def test_exponential_work_at_two_speeds(rate, threshold):
    fields = system(EXPONENTIAL, rate, threshold, 2)
    assert_digits_are_kept(fields, "workload", lambda x: exponential_tail(rate, threshold, 2, x))
    if threshold < 10:
        # So long a wait begins above the threshold.
        assert_digits_are_kept(fields, "wait", lambda t: exponential_tail(rate, threshold, 2, 2 * t))
