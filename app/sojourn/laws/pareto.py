"""The Pareto law."""

import math
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from sojourn.laws.base import Counts, Stretch
from sojourn.laws.counting import LOG_UNDERFLOW, LogScale, poisson_breaks
from sojourn.laws.delays import delayed, delayed_survival
from sojourn.laws.fields import MAX_SHAPE, check_range, example
from sojourn.laws.forms import Form, FormedLaw
from sojourn.numerics.arrays import Complexes, Floats
from sojourn.numerics.exponentials import exp_remainder, in_chunks, log_poisson_peak
from sojourn.spec.fields import Positive, PositiveTime, refuse


@dataclass(frozen=True)
class ParetoForm(Form):
    scale: float
    shape: float
    smooth = False

    def moment(self, order: int) -> float:
        return self.scale**order * self.shape / (self.shape - order) if self.shape > order else math.inf

    def transform(self, s: Complexes, order: int) -> Complexes:
        values = np.full_like(s, self.moment(order) / math.factorial(order))
        z = self.scale * s[s != 0]
        if z.size:
            excess = self._excess_transform(z, order)
            values[s != 0] = self.scale**order * delayed(1, z, order, 1 / (self.shape - 1), excess)
        return values

    def _excess_transform(self, z: Complexes, order: int) -> Complexes:
        """X / scale - 1 is exponential with a gamma rate: the trapezoid rule in the rate's logarithm.

        For rates far below |z| the rule's terms fall geometrically, and the first node takes their sum.
        """
        shape = self.shape
        # The step, and both ends, leave errors near exp(-40). A large shape makes the gamma density normal,
        # so the terms in its square root take over, at nine deviations.
        step = 2 * math.pi / (30 + 9 * math.sqrt(shape))
        low = math.log(min(np.abs(z).min(), 1) / shape) - 39 / (shape + 2 - order)
        if shape > 2:
            low = max(low, -9 / math.sqrt(shape - 2) - 42 / (shape - 2))
        high = math.log1p(9 / math.sqrt(shape) + 42 / shape)
        u: Floats = step * np.arange(math.floor(low / step), math.ceil(high / step) + 1, dtype=np.float64)
        rates = shape * np.exp(u)
        log_density = log_poisson_peak(shape) - shape * u * u * exp_remainder(-u, 2)
        weights = step * shape ** (2 - order) * np.exp(log_density + (1 - order) * u)
        weights[0] /= -math.expm1(-step * (shape - (order - 1)))
        return in_chunks(lambda part: (weights / (part[:, None] + rates)).sum(axis=1), z, rates.size)

    def arrivals(self, rate: float, size: int) -> Counts:
        end = self.shape * math.log(poisson_breaks(size)[-1] / (rate * self.scale))
        end = min(max(end, 1), LOG_UNDERFLOW)
        mass, first, second = (float(self._past(np.array(end), order)) for order in range(3))
        breaks = np.append(np.arange(0, end, 12), end)
        law = LogScale(self.scale, 1 / self.shape, np.negative, breaks, beyond=(mass, first, second))
        return law.arrivals(rate, size)

    def _past(self, hazards: Floats, order: int) -> Floats:
        """The survival function of this order, where that of order 0 is exp(-hazard)."""
        if self.shape <= order:
            return np.full_like(hazards, math.inf, dtype=float)
        factor = math.prod(self.scale / (self.shape - power) for power in range(1, order + 1))
        return factor * np.exp(hazards * ((order - self.shape) / self.shape))

    def survival(self, times: Floats, order: int) -> Floats:
        return delayed_survival(
            self.scale, times, order, lambda late, n: self._past(self.shape * np.log(late / self.scale), n)
        )

    def cdf(self, times: Floats) -> Floats:
        return -np.expm1(-self.shape * np.log1p(np.maximum(times - self.scale, 0) / self.scale))

    def sample(self, generator: np.random.Generator, size: int) -> Floats:
        return self.scale * np.exp(generator.standard_exponential(size) / self.shape)

    def kinks(self) -> Floats:
        return np.array([self.scale])


class Pareto(FormedLaw):
    """A time with a power-law tail, in which rare and huge draws matter."""

    model_config = example(type="pareto", scale=0.18, shape=3.5)

    type: Literal["pareto"]
    scale: PositiveTime
    """The shortest possible time."""
    shape: Positive
    """The tail's exponent, above 1. Smaller is heavier; at 2 or less the variance is infinite."""

    @model_validator(mode="after")
    def _finite_mean(self) -> Self:
        if self.shape <= 1:
            refuse("give a shape above 1: otherwise the mean is infinite", "shape")
        check_range(self.shape, 1, MAX_SHAPE, "this", "shape")
        return self

    def build(self) -> Form:
        return ParetoForm(self.scale, self.shape)

    def stretch(self, parameter: str) -> Stretch | None:
        return 1 if parameter == "scale" else None
