"""Poisson and negative binomial terms that keep their digits at any size.

A term is written with Stirling's remainder and deviances, so no large logarithms cancel. Its neighbours
follow by running products, outward from the largest, so nothing overflows.
"""

import math
from collections.abc import Callable

import numpy as np

from sojourn.numerics.arrays import Floats
from sojourn.numerics.exponentials import log_poisson_peak

NEGLIGIBLE = 1e-30
"""Beside the largest term. Leaving out the terms below it keeps every digit of a tail of 1e-15."""
_DEVIATIONS, _LEAST_TERMS = 13, 48
"""About how far from its peak a Poisson law reaches `NEGLIGIBLE`. They size the first batch of terms."""
_LEAST_PEAK = 1e-250
"""With a lower peak, the terms around it would underflow."""
_UNFELT_GROWTH = 1e-100
"""With less, the law is Poisson to every digit, and rate / growth could overflow."""


def products(factor: Callable[[Floats], Floats], count: float, floor: float, guess: int = 128) -> Floats:
    """Running products of factor(0), factor(1), ...: `count` of them, or up to the first below `floor`."""
    parts = []
    done, last = 0, 1.0
    while done < count:
        size = int(min(max(guess, done // 2), count - done))
        factors = factor(np.arange(done, done + size, dtype=np.float64))
        factors[0] *= last
        part = factors.cumprod()
        done, last = done + size, part[-1]
        if last < floor:
            parts.append(part[: int((part < floor).argmax()) + 1])
            break
        parts.append(part)
    return parts[0] if len(parts) == 1 else np.concatenate([np.empty(0), *parts])


def curvature(y: float) -> float:
    """exp(y) - 1 - y, to full relative accuracy."""
    if abs(y) > 0.1:
        return math.expm1(y) - y
    # The Taylor series, whose first term left out is 0.1^10 / 12! = 2e-19 of y^2.
    total = 1.0
    for order in range(11, 2, -1):
        total = 1 + total * y / order
    return total * y * y / 2


def log_poisson(count: float, mean: float) -> float:
    """log P(A = count) for a Poisson count A."""
    if count == 0:
        return -mean
    if mean == 0:
        return -math.inf
    deviance = count * curvature(
        math.log(mean) - math.log(count) if mean < 1e-200 else math.log(mean / count)
    )
    return log_poisson_peak(count) - deviance


class Births:
    """The number of births by `time`, when the rate after k of them is `rate + k * growth`.

    It is negative binomial, or Poisson with no growth.
    """

    def __init__(self, rate: float, growth: float, time: float) -> None:
        self.rate = rate
        self.decay = growth * time
        self.growth = growth if self.decay > _UNFELT_GROWTH else 0.0
        self.time = time
        self.span = -math.expm1(-self.decay) / growth if self.growth else time

    def ratio(self, counts: Floats) -> Floats:
        """P(k + 1) / P(k)."""
        return (self.rate + counts * self.growth) * self.span / (counts + 1)

    def term(self, count: int) -> float:
        if count == 0 or not self.growth:
            return math.exp(log_poisson(count, self.rate * self.time))
        shape = self.rate / self.growth
        total = shape + count
        deviance = shape * curvature(math.log1p(count / shape) - self.decay)
        deviance += count * curvature(math.log((self.rate / count + self.growth) * self.span))
        peaks = log_poisson_peak(shape) + log_poisson_peak(count) - log_poisson_peak(total)
        return math.exp(peaks - deviance) * shape / total

    def window(self, last: float = math.inf) -> tuple[int, Floats]:
        """The terms up to `last` that are not negligible, and the count at which they start."""
        rising = (self.rate * self.span - 1) * math.exp(min(self.decay, 200))
        peak = int(min(max(rising + 1, 0), last))
        height = self.term(peak)
        if height < _LEAST_PEAK:
            return peak, np.zeros(1)
        guess = _LEAST_TERMS + int(_DEVIATIONS * math.sqrt(peak))
        below = products(lambda step: 1 / self.ratio(peak - 1 - step), peak, NEGLIGIBLE, guess)
        above = products(lambda step: self.ratio(peak + step), last - peak, NEGLIGIBLE, guess)
        return peak - below.size, height * np.concatenate([below[::-1], [1.0], above])


def poisson_window(mean: float) -> tuple[int, Floats]:
    return Births(mean, 0.0, 1.0).window()
