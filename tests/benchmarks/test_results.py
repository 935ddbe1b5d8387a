"""The harness must not flatter: its ratios point the right way, and wrong answers get no figure."""

import math

import pytest

from benchmarks.results import BenchmarkError, Comparison, check_agreement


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
