"""The harness must not flatter: its ratios point the right way, and wrong answers get no figure."""

import math

import numpy as np
import pytest

from benchmarks import chains
from benchmarks.results import BenchmarkError, Budget, Comparison, check_agreement
from benchmarks.rows.simulation import pooled_p99


@pytest.mark.parametrize(
    ("kind", "target", "ratio", "met"),
    [
        ("as fast", 1, "0.250 times as fast", "**no**"),
        ("the rate", 0.2, "0.250 times the rate", "yes"),
        ("as long", 5, "4.00 times as long", "yes"),
        ("as long", 3, "4.00 times as long", "**no**"),
    ],
)
def test_being_four_times_slower(kind, target, ratio, met):
    cells = Comparison("work", 0.004, "peer", 0.001, kind, target).cells()
    assert (cells[3], cells[5]) == (ratio, met)


@pytest.mark.parametrize("theirs", [[1, 1.001e-20], [1, math.nan], [1]])
def test_answers_that_differ_stop_the_row(theirs):
    with pytest.raises(BenchmarkError):
        check_agreement([1, 1e-20], theirs)


def test_a_budget_is_a_most():
    assert [Budget("work", seconds, 0.02).cells()[5] for seconds in (0.019, 0.021)] == ["yes", "**no**"]


def test_the_error_of_a_pooled_p99_is_that_of_independent_draws():
    value, error = pooled_p99(np.random.default_rng(0).exponential(size=(200, 2_000)).tolist())
    expected = math.sqrt(0.99 / 0.01 / 400_000) / math.log(100)
    assert error == pytest.approx(expected, rel=0.2)
    assert value == pytest.approx(math.log(100), rel=4 * expected)


def test_the_third_method_has_the_means_of_the_closed_forms():
    nodes, weights = np.polynomial.laguerre.laggauss(24)
    times, weights = nodes.tolist(), weights * np.exp(nodes)
    assert chains.slicing_tails(0.2, times) @ weights == pytest.approx(1 / 0.8, rel=1e-6)
    # Cobham's formula, with a mean rest of 0.3 x 1.5 / 2 in service.
    waits = [0.225 / 0.9, 0.225 / (0.9 * 0.7)]
    assert chains.priority_tails([0.1, 0.2], times) @ weights == pytest.approx(np.add(waits, 1), rel=1e-6)
