"""The exponential law."""

import math
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from sojourn.laws.base import Counts, Law, Phases, Stretch
from sojourn.laws.fields import example
from sojourn.numerics.arrays import Complexes, Floats
from sojourn.spec.fields import PositiveTime, Rate, refuse


class Exponential(Law):
    """A memoryless time. Give its mean or its rate."""

    model_config = example(type="exponential", mean=0.25)

    type: Literal["exponential"]
    mean: PositiveTime | None = None
    """The average time."""
    rate: Rate | None = None
    """Completions per unit time, in place of the mean."""

    @model_validator(mode="after")
    def _one_parameter(self) -> Self:
        if (self.mean is None) == (self.rate is None):
            refuse('give either "mean" or "rate"', "mean")
        return self

    def moment(self, order: int) -> float:
        return math.factorial(order) * (self.mean or 1 / (self.rate or 1)) ** order

    @property
    def decay(self) -> float:
        return 1 / self.moment(1)

    def transform(self, s: Complexes, order: int = 0) -> Complexes:
        mean = self.moment(1)
        return mean**order / (1 + mean * s)

    def real_transform(self, s: float, order: int = 0) -> float:
        mean = self.moment(1)
        return mean**order / (1 + mean * s)

    def arrivals(self, rate: float, size: int) -> Counts:
        load = rate * self.moment(1)
        reached = np.exp(-np.arange(size) * math.log1p(1 / load))
        return Counts(reached / (1 + load), reached * load / (1 + load), reached * load, reached * load**2)

    def survival(self, times: Floats, order: int = 0) -> Floats:
        mean = self.moment(1)
        return mean**order * np.exp(-times / mean)

    def cdf(self, times: Floats) -> Floats:
        return -np.expm1(-times / self.moment(1))

    def sample(self, generator: np.random.Generator, size: int) -> Floats:
        return generator.exponential(self.moment(1), size)

    def phases(self, most: int) -> Phases | None:
        return Phases(np.ones(1), np.full((1, 1), -1 / self.moment(1))) if most else None

    def stretch(self, parameter: str) -> Stretch | None:
        return 1 if parameter == "mean" else -1 if parameter == "rate" else None
