"""The variances of the wait and the sojourn, from the Taylor coefficients of the wait's transform at s = 0.

A heavy-tailed law's transform is not analytic there, so each is replaced by its moment polynomial (see
`moment_transforms`), which has the same first terms. Where the wait has a closed form, arithmetic on power
series gives the coefficients exactly. Otherwise Cauchy's formula reads them from a small circle.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import fft

from sojourn.models.mg1.cycle import Cycle
from sojourn.models.mg1.finite import FiniteQueue
from sojourn.models.mg1.generating import GeneratingFunctions, moment_transforms
from sojourn.models.mg1.tagged import finite_waits
from sojourn.models.mg1.waits import WaitTransform
from sojourn.models.mg1.waits_unlimited import UnlimitedWaits
from sojourn.numerics.arrays import EPSILON, Complexes
from sojourn.numerics.transforms.circle import moments_of
from sojourn.numerics.transforms.taylor import Jet

# Above this relative error a second method is tried. It is a hundredth of the promised accuracy.
_AIM = 1e-8
# An exponential wait has its pole at 1 / mean. At this share of that, the first circle usually suffices.
_FIRST_RADIUS = 0.3
# Below this squared coefficient of variation, subtracting the mean's square costs a digit or more.
_NEARLY_FIXED = 0.1
# The largest s times the mean on a centred circle, so that exp(s mean) stays far inside a double.
_LARGEST_EXPONENT = 300
# The closed form has about this many roundings that matter.
_SERIES_ROUNDING = 8 * EPSILON
# The series fail only at loads below 1e-3, where this much more room is never used.
_SPARE_ROOM = 32


class WaitVariance(NamedTuple):
    variance: float
    error: float
    """Absolute."""
    first_wait: float = 0.0
    """The part of the mean wait that falls to those who are served first in a busy period."""


def wait_variance(waits: WaitTransform, measures: Mapping[str, float]) -> WaitVariance:
    cycle = waits.cycle
    if measures["mean_wait"] == 0:
        return WaitVariance(0.0, 0.0)
    # A capacity admits only an activity's first arrivals, which spares their wait the third moment.
    if not cycle.has_moment(2 if cycle.capacity else 3, rests_only=cycle.capacity == 1):
        return WaitVariance(math.inf, 0.0)
    if not isinstance(waits, UnlimitedWaits) or cycle.threshold > 1:
        return _on_circles(waits, measures)
    found = _by_series(waits)
    if found.error <= _AIM * found.variance:
        return found
    return min(found, _with_a_capacity(cycle, measures), key=lambda each: each.error)


def sojourn_variance(cycle: Cycle, wait: WaitVariance, measures: Mapping[str, float]) -> float:
    """Var(wait) + Var(service) + 2 Cov. They are related only by whether the customer is served first."""
    if wait.variance == math.inf:
        return math.inf
    share = 1 / measures["mean_served_per_busy_period"]
    parts = ((share, cycle.first), (1 - share, cycle.service))
    within = sum(part * (law.moment(2) - law.moment(1) ** 2) for part, law in parts if part > 0)
    longer = cycle.first.moment(1) - cycle.service.moment(1)
    covariance = longer * (wait.first_wait - share * measures["mean_wait"])
    return wait.variance + within + share * (1 - share) * longer**2 + 2 * covariance


def _by_series(waits: UnlimitedWaits) -> WaitVariance:
    cycle = waits.cycle
    functions = GeneratingFunctions(cycle, waits.boundary, Jet(0.0, 1 / cycle.rate), moment_transforms)
    wait = (Jet(0.0) + functions.late_waits) / waits.served
    first_wait = 0.0
    if cycle.first is not cycle.service:
        first_wait = -(functions.release * functions.during(cycle.setup)).linear / waits.served
    # With a limit, terms of the size of the limit's square cancel in what a rest carries over.
    cancelled = (cycle.limit or 0) ** 2 * (cycle.load(cycle.vacation) + cycle.load(cycle.setup))
    cancelled += abs(cycle.load(cycle.first) - cycle.load(cycle.service)) * (cycle.limit or 1) ** 2
    error = _SERIES_ROUNDING * (2 * abs(wait.square) + cancelled / cycle.rate**2)
    return WaitVariance(max(2 * wait.square - wait.linear**2, 0.0), error, first_wait)


def _with_a_capacity(cycle: Cycle, measures: Mapping[str, float]) -> WaitVariance:
    """At a very low load a modest buffer is as good as none, and its method has only positive terms."""
    capacity = (cycle.limit or 0) + _SPARE_ROOM
    queue = FiniteQueue(replace(cycle, capacity=capacity), capacity)
    found = _on_circles(finite_waits(queue), measures)
    # Those who were lost would have waited for about as long as the buffer takes to fill.
    lost = float(queue.totals.lost / queue.totals.served)
    return found._replace(error=found.error + lost * (capacity / cycle.rate) ** 2)


def _on_circles(waits: WaitTransform, measures: Mapping[str, float]) -> WaitVariance:
    mean = measures["mean_wait"]
    found = _about(waits, mean, 0.0, _FIRST_RADIUS * measures["prob_wait"] / mean)
    if found.error > _AIM * found.variance and found.variance < _NEARLY_FIXED * mean**2:
        # The variance of a nearly fixed wait is lost in its second moment, unless the mean is taken out.
        spread = max(math.sqrt(found.variance + found.error), mean / _LARGEST_EXPONENT)
        centred = _about(waits, mean, mean, 1 / spread)
        if centred.error < found.error:
            return centred._replace(first_wait=found.first_wait)
    return found


def _about(waits: WaitTransform, mean: float, centre: float, radius: float) -> WaitVariance:
    """From the transform of the wait less `centre`, on circles of at most this radius."""
    firsts: dict[float, Complexes] = {}

    def transform(s: Complexes) -> Complexes:
        first, others = np.concatenate([shares for _, shares in waits.shares(s, moment_transforms)], axis=1)
        firsts[float(s[0].real)] = first
        total: Complexes = first + others
        return (total + waits.left_out / waits.served) * np.exp(s * centre) if centre else total

    moments = moments_of(transform, min(radius, waits.largest_radius))
    variance = max(moments.second - moments.first**2, 0.0)
    # The mean is known by another route, and checks the transform.
    error = moments.error + variance * abs((moments.first + centre) / mean - 1)
    # Those served first have the shortest waits, so the smallest circle suits them.
    smallest = min(firsts)
    return WaitVariance(variance, error, float(-fft.irfft(firsts[smallest])[1] / smallest))
