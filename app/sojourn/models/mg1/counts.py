"""No capacity: the distributions of the counts, from the generating functions of `generating`.

Poisson arrivals see time averages, and departures leave behind what arrivals see, since the count moves by
single steps. So `in_system` and `at_departure` have one law.
"""

import math
from collections.abc import Callable

import numpy as np

from sojourn.distributions.base import CountDistribution
from sojourn.distributions.generated import TransformedCount
from sojourn.distributions.table import TabulatedCount
from sojourn.models.mg1.cycle import Cycle
from sojourn.models.mg1.decay import count_decay
from sojourn.models.mg1.generating import GeneratingFunctions, Value, moment_transforms
from sojourn.models.mg1.unlimited import Boundary
from sojourn.numerics.arrays import Complexes
from sojourn.numerics.transforms.taylor import Jet

# The table covers the boundary terms and this many more, so that its circle stays where they are accurate.
_SPARE_TERMS = 16


def in_system(
    cycle: Cycle, boundary: Boundary, served: float, mean: float, sojourn_variance: Callable[[], float]
) -> TransformedCount:
    """`served` is the mean number served in a cycle, and `mean` the mean count."""
    if cycle.threshold == 1:
        # Those left behind are the arrivals during a sojourn, whose variance is needed anyway.
        variance = mean + cycle.rate**2 * sojourn_variance()
    elif cycle.has_moment(3):
        variance = _variance(_at_one(cycle, boundary).departures, mean)
    else:
        mean, variance = mean if cycle.has_moment(2) else math.inf, math.inf
    return _count(cycle, boundary, lambda functions: functions.departures / served, mean, variance)


def at_busy_start(cycle: Cycle, boundary: Boundary) -> CountDistribution:
    if not (cycle.limit or cycle.vacation or cycle.setup):
        return TabulatedCount(np.ones(1), 0.0, first=cycle.threshold)
    series = _at_one(cycle, boundary).busy_start
    mean = -series.linear / series.constant
    variance = _variance(series, mean)
    # With no limit only the rest and the setup count. With one, what earlier cycles left costs a moment more.
    rests_only = cycle.limit is None
    if rests_only:
        variance = variance if cycle.has_moment(2, rests_only=True) else math.inf
    elif not cycle.has_moment(3):
        mean, variance = mean if cycle.has_moment(2) else math.inf, math.inf
    return _count(cycle, boundary, lambda functions: functions.busy_start, mean, variance, rests_only)


def _at_one(cycle: Cycle, boundary: Boundary) -> GeneratingFunctions:
    """The functions as power series in 1 - y, whose terms are the factorial moments."""
    return GeneratingFunctions(cycle, boundary, Jet(0.0, 1.0), moment_transforms)


def _variance(series: Jet, mean: float) -> float:
    return 2 * series.square / series.constant + mean - mean**2


def _count(
    cycle: Cycle,
    boundary: Boundary,
    generating: Callable[[GeneratingFunctions], Value],
    mean: float,
    variance: float,
    rests_only: bool = False,
) -> TransformedCount:
    def tail_function(gap: Complexes) -> Complexes:
        return np.asarray((1 - generating(GeneratingFunctions(cycle, boundary, gap))) / gap)

    depth = cycle.threshold + (cycle.limit or 0)
    return TransformedCount(
        tail_function,
        mean,
        variance,
        least_size=depth + _SPARE_TERMS,
        noise=cycle.noise(depth),
        decay=lambda: count_decay(cycle, rests_only),
    )
