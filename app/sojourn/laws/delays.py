"""Times that begin with a fixed delay."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sojourn.laws.base import Counts
from sojourn.laws.counting import LOG_UNDERFLOW, LogScale
from sojourn.laws.forms import Form
from sojourn.numerics.arrays import Complexes, Floats
from sojourn.numerics.exponentials import exp_remainder


def delayed(
    delay: float | Floats, s: Complexes, order: int, mean: float | Floats, rest: Complexes
) -> Complexes:
    """The transform of delay + D, from the mean of D and its transform `rest` of the same order."""
    z = delay * s
    values: Complexes = np.exp(-z) * rest
    if order:
        values += delay * exp_remainder(z, 1) * (mean if order == 2 else 1)
    if order == 2:
        values += delay**2 * exp_remainder(z, 2)
    return values


def delayed_survival(
    delay: float, times: Floats, order: int, past: Callable[[Floats, int], Floats]
) -> Floats:
    """The survival function of a time of at least `delay`, from its values `past` that."""
    early, late = np.maximum(delay - times, 0), np.maximum(times, delay)
    values = past(late, order)
    if np.isfinite(values).all():
        for power in range(1, order + 1):
            values += past(np.array([delay]), order - power) * early**power / math.factorial(power)
    return values


@dataclass(frozen=True)
class ExponentialTail(Form):
    """The time `start`, and then an exponential one with the mean `excess`, which is no longer."""

    start: float
    excess: float
    smooth = False

    def moment(self, order: int) -> float:
        return sum(math.perm(order, j) * self.excess**j * self.start ** (order - j) for j in range(order + 1))

    @property
    def decay(self) -> float:
        return 1 / self.excess

    def transform(self, s: Complexes, order: int) -> Complexes:
        return delayed(self.start, s, order, self.excess, self.excess**order / (1 + self.excess * s))

    def arrivals(self, rate: float, size: int) -> Counts:
        ratio = self.start / self.excess
        breaks = np.log1p(np.arange(0, LOG_UNDERFLOW + 12, 12) / ratio)
        law = LogScale(self.start, 1, lambda y: math.log(ratio) + y - ratio * np.expm1(y), breaks)
        return law.arrivals(rate, size)

    def survival(self, times: Floats, order: int) -> Floats:
        return delayed_survival(
            self.start,
            times,
            order,
            lambda late, n: self.excess**n * np.exp((self.start - late) / self.excess),
        )

    def cdf(self, times: Floats) -> Floats:
        return -np.expm1(-np.maximum(times - self.start, 0) / self.excess)

    def sample(self, generator: np.random.Generator, size: int) -> Floats:
        return self.start + generator.exponential(self.excess, size)

    def kinks(self) -> Floats:
        return np.array([self.start])
