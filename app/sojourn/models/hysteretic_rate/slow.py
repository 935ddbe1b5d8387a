"""The time spent slow at each queue length, which does not depend on the fast rate.

Let s[n] be the weight of the slow state with n present, and r the rate of switches each way. The flow out of
the slow states 0 to n equals the flow into them:

    mu s[n+1] + (r if n >= K else 0) = lam * sum over i <= n of s[i] P(X > n - i),    s[N+1] = 0.

These are running sums of the balance equations (1) to (4) of Liu and Tseng. Let u solve them with r = 0 and
u[0] = 1, as for a queue that is always slow, and let W be the running sum of u. By linearity

    s[n] = u[n] - (r / mu) W[n-K-1],    r / mu = u[N+1] / W[N-K],

which is their (9) to (11). As written, u underflows under a light load, and under overload the two terms grow
alike and cancel. So u is computed with its exponential trend taken out, and overload has a form of its own.
See "Measures" in docs/methods/hysteretic_rate.md.
"""

import math
from typing import NamedTuple

import numpy as np

from sojourn.models.hysteretic_rate.batch_sequence import BatchSequence
from sojourn.numerics.arrays import EPSILON, Floats
from sojourn.numerics.convolution import geometric_sums

# exp(-750) is 0 in a double, so the rounding of a larger exponent has no effect.
_LARGEST_EXPONENT = 750.0
# A bound on the roundings outside any recursion.
FIXED_ROUNDINGS = 16


class SlowStates(NamedTuple):
    """All weights share one unknown factor."""

    weights: Floats
    """Of 0 to N customers. That of 0 is exp(log_empty), which may underflow."""
    log_empty: float
    switching: float
    """The rate of switches to fast, over the slow service rate."""
    overshoot: BatchSequence
    """P(a switch lands on N + 1 + j or more)."""
    rounding: float
    """The relative error of a result that needed no subtraction."""
    error: float
    """The absolute error of the weights above 0 customers, taken together."""


def slow_states(sizes: BatchSequence, load: float, lower: int, upper: int) -> SlowStates:
    """`load` is the rate of batches over the slow service rate."""
    tails = sizes.tail_sums()
    steps, tilt = tails.scaled(load).tilted()
    detrended = steps.renewal(upper + 2)
    exponent = min((upper + 1) * abs(tilt), _LARGEST_EXPONENT)
    # A product and a sum for each level, the rounding of the tilt and of its product with n, and the random
    # walk of the roundings in two sums over the batch law.
    rounding = EPSILON * (FIXED_ROUNDINGS + 2 * upper + 2 * exponent + 2 * math.sqrt(sizes.head.size))
    if tilt >= 0:
        powers = np.exp(-tilt * np.arange(upper + 2))
        running = (detrended * powers)[: upper - lower + 1].cumsum()
        switching, log_empty = float(detrended[-1] * powers[-1] / running[-1]), 0.0
        # `shape` is the weights without their decay, so the top ones survive when those underflow.
        shape = detrended[:-1].copy()
        shape[lower + 1 :] -= detrended[-1] / running[-1] * running[:-1] * powers[upper - lower : 0 : -1]
        shape[shape < rounding * detrended[:-1]] = 0.0
        weights = shape * powers[:-1]
        # Neither term of the difference exceeds u.
        magnitude = 2 * float(detrended[1:-1] @ powers[1:-1])
        # Only the levels within one batch of N shape the overshoot. Their trend is centred, to stay in range.
        top = shape[-tails.head.size :]
        top = top * np.exp(tilt * (top.size / 2 - np.arange(top.size)))
    else:
        weights, switching, magnitude = _overloaded(sizes, detrended, tilt, lower, rounding)
        log_empty, top = tilt * lower, weights
    overshoot = tails if tails.is_geometric else tails.carried_past(top)
    overshoot = overshoot.scaled(1 / float(overshoot.head[0]))
    return SlowStates(weights, log_empty, switching, overshoot, rounding, rounding * magnitude)


def _overloaded(
    sizes: BatchSequence, detrended: Floats, tilt: float, lower: int, rounding: float
) -> tuple[Floats, float, float]:
    """The weights, the switching rate and the size of the terms behind the weights, all scaled at level K.

    The growing part factors out of u: with z = exp(tilt) and v the renewal sequence of the queue's ascending
    ladder heights, which is bounded, W[n] = W[n-1] / z + v[n]. That recursion is stable from the top down.
    """
    band = detrended.size - 2 - lower
    decay = math.exp(tilt)

    def from_the_top(terms: Floats) -> Floats:
        return geometric_sums(decay * terms[..., ::-1], decay)[..., ::-1]

    below = detrended[: lower + 1] * np.exp(tilt * np.arange(lower, -1, -1))
    switching = float(
        detrended[-1] / decay / (detrended[: band + 1] @ np.exp(tilt * np.arange(band, -1, -1)))
    )
    if not band:
        return below, switching, float(below[1:].sum())
    ladder = sizes if sizes.is_geometric else BatchSequence(from_the_top(sizes.head))
    records = ladder.scaled(1 / ladder.total()).renewal(detrended.size)
    returning = switching * records[1 : band + 1]
    rising = records[lower + 1 :] * math.exp(tilt * lower)
    inside, magnitudes = from_the_top(
        np.array([returning - np.diff(rising), returning + (1 - decay) * rising[1:]])
    )
    magnitudes = magnitudes + decay * rising[:-1]
    inside[inside < rounding * magnitudes] = 0.0
    return np.append(below, inside), switching, float(below[1:].sum() + magnitudes.sum())
