"""The time spent slow at each queue length, which does not depend on the fast rate.

With u the level-crossing sequence of a queue that is always slow, W its running sum and thresholds K and N,
the slow states weigh u[n] - u[N+1] W[n-K-1] / W[N-K]. As written, u underflows under a light load, and under
overload the two terms grow alike and cancel. Each case has its own stable form here.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from sojourn.models.hysteretic_rate.series import Series
from sojourn.numerics.arrays import EPSILON, Floats

_LARGEST_EXPONENT = 750.0


class Slow(NamedTuple):
    """All weights share one unknown factor."""

    weights: Floats
    """Of 0 to N customers. That of 0 is exp(log_empty), which may underflow."""
    log_empty: float
    switching: float
    """The rate of switches to fast, over the slow service rate."""
    overshoot: Series
    """P(a switch lands on N + 1 + j or more)."""
    rounding: float
    """The relative error of a result that needed no subtraction."""
    error: float
    """The absolute error of the weights above 0 customers, taken together."""


def slow_states(sizes: Series, load: float, lower: int, upper: int) -> Slow:
    """`load` is the rate of batches over the slow service rate."""
    tails = sizes.onward()
    steps, tilt = tails.times(load).tilted()
    level = steps.renewal(upper + 2)
    exponent = min((upper + 1) * abs(tilt), _LARGEST_EXPONENT)
    rounding = EPSILON * (16 + 2 * upper + 2 * exponent + 2 * math.sqrt(sizes.head.size))
    if tilt >= 0:
        powers = np.exp(-tilt * np.arange(upper + 2))
        running = (level * powers)[: upper - lower + 1].cumsum()
        switching, log_empty = float(level[-1] * powers[-1] / running[-1]), 0.0
        # `shape` is the weights without their decay, so the top ones survive when those underflow.
        shape = level[:-1].copy()
        shape[lower + 1 :] -= level[-1] / running[-1] * running[:-1] * powers[upper - lower : 0 : -1]
        shape[shape < rounding * level[:-1]] = 0.0
        weights = shape * powers[:-1]
        magnitude = 2 * float(level[1:-1] @ powers[1:-1])
        top = shape[-tails.head.size :]
        top = top * np.exp(tilt * (top.size / 2 - np.arange(top.size)))
    else:
        weights, switching, magnitude = _overloaded(sizes, level, tilt, lower, rounding)
        log_empty, top = tilt * lower, weights
    overshoot = tails if tails.is_geometric else tails.carried_past(top)
    overshoot = overshoot.times(1 / float(overshoot.head[0]))
    return Slow(weights, log_empty, switching, overshoot, rounding, rounding * magnitude)


def _overloaded(
    sizes: Series, level: Floats, tilt: float, lower: int, rounding: float
) -> tuple[Floats, float, float]:
    """The weights, the switching rate and the size of the terms behind the weights, all scaled at level K.

    The growing part factors out of u: with z = exp(tilt) and v the renewal sequence of the queue's ascending
    ladder heights, which is bounded, W[n] = W[n-1] / z + v[n]. That recursion is stable from the top down.
    """
    band = level.size - 2 - lower
    decay = math.exp(tilt)

    def from_the_top(terms: Floats) -> Floats:
        return np.asarray(lfilter([decay], [1.0, -decay], terms[..., ::-1])[..., ::-1])

    below = level[: lower + 1] * np.exp(tilt * np.arange(lower, -1, -1))
    switching = float(level[-1] / decay / (level[: band + 1] @ np.exp(tilt * np.arange(band, -1, -1))))
    if not band:
        return below, switching, float(below[1:].sum())
    ladder = sizes if sizes.is_geometric else Series(from_the_top(sizes.head))
    records = ladder.times(1 / ladder.total()).renewal(level.size)
    returning = switching * records[1 : band + 1]
    rising = records[lower + 1 :] * math.exp(tilt * lower)
    inside, magnitudes = from_the_top(
        np.array([returning - np.diff(rising), returning + (1 - decay) * rising[1:]])
    )
    magnitudes = magnitudes + decay * rising[:-1]
    inside[inside < rounding * magnitudes] = 0.0
    return np.append(below, inside), switching, float(below[1:].sum() + magnitudes.sum())
