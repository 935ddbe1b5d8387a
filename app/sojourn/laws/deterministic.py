"""The deterministic law."""

import math
from typing import Literal

import numpy as np

from sojourn.laws.base import Atoms, Counts, Law, Phases, Stretch
from sojourn.laws.counting import counts_from_points
from sojourn.laws.fields import example
from sojourn.numerics.arrays import Complexes, Floats
from sojourn.numerics.exponentials import exp_remainder
from sojourn.spec.fields import Time


class Deterministic(Law):
    """A time that is always the same."""

    model_config = example(type="deterministic", value=0.25)

    type: Literal["deterministic"]
    value: Time
    """The time that it always takes."""

    def moment(self, order: int) -> float:
        return self.value**order

    @property
    def decay(self) -> float:
        return math.inf

    def transform(self, s: Complexes, order: int = 0) -> Complexes:
        z: Complexes = np.asarray(s, dtype=complex) * self.value
        return self.moment(order) * exp_remainder(z, order)

    def arrivals(self, rate: float, size: int) -> Counts:
        return counts_from_points(np.array([rate * self.value]), np.zeros(1), size)

    def survival(self, times: Floats, order: int = 0) -> Floats:
        left = np.maximum(self.value - times, 0.0)
        return np.where(left > 0, left**order / math.factorial(order), 0)

    def cdf(self, times: Floats) -> Floats:
        return np.where(times >= self.value, 1.0, 0.0)

    def sample(self, generator: np.random.Generator, size: int) -> Floats:
        return np.full(size, self.value)

    @property
    def smooth(self) -> bool:
        return self.value == 0

    def atoms(self) -> Atoms:
        return Atoms(np.array([self.value]), np.ones(1))

    def phases(self, most: int) -> Phases | None:
        return None if self.value else Phases(np.empty(0), np.empty((0, 0)))

    def stretch(self, parameter: str) -> Stretch | None:
        return 1 if parameter == "value" else None
