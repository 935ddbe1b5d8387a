"""The lognormal law."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from scipy import special

from sojourn.laws.base import Counts
from sojourn.laws.counting import LogScale
from sojourn.laws.fields import MeanAndSpread, example
from sojourn.laws.forms import Form, FormedLaw, survival_from_partial_moments
from sojourn.numerics.arrays import Complexes, Floats
from sojourn.numerics.rays import RayRule, ray_step

_LOG_PEAK = -0.5 * math.log(2 * math.pi)


@dataclass(frozen=True)
class LognormalForm(Form):
    mean: float
    sigma: float

    @property
    def median(self) -> float:
        return self.mean * math.exp(-(self.sigma**2) / 2)

    def moment(self, order: int) -> float:
        return self.mean**order * math.exp(order * (order - 1) * self.sigma**2 / 2)

    @cached_property
    def _rule(self) -> RayRule:
        # Turning by 2 sigma magnifies rounding errors by e^2.
        turn = min(2, math.pi / 4 / self.sigma)
        step = ray_step(turn * self.sigma) / self.sigma
        # Nine deviations leave 1e-19, of the law and of the law weighted by x^2, which lies 2 sigma higher.
        first, last = math.floor(-9 / step), math.ceil((9 + 2 * self.sigma) / step)
        z = step * np.arange(first, last + 1) - 1j * turn
        return RayRule(first, turn * self.sigma, step * np.exp(_LOG_PEAK - z * z / 2))

    def transform(self, s: Complexes, order: int) -> Complexes:
        return self.median**order * self._rule.transform(self.median * s, order)

    def arrivals(self, rate: float, size: int) -> Counts:
        # The normal density underflows past 39 deviations.
        breaks = np.arange(-39, 42 + 2 * self.sigma, 3.0)
        law = LogScale(self.median, self.sigma, lambda z: _LOG_PEAK - z * z / 2, breaks, below=special.ndtr)
        return law.arrivals(rate, size)

    def survival(self, times: Floats, order: int) -> Floats:
        with np.errstate(divide="ignore"):
            z = np.log(times / self.median) / self.sigma
        partial = [self.moment(j) * special.ndtr(j * self.sigma - z) for j in range(order + 1)]
        return survival_from_partial_moments(times, partial)

    def cdf(self, times: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.asarray(special.ndtr(np.log(times / self.median) / self.sigma))

    def sample(self, generator: np.random.Generator, size: int) -> Floats:
        return self.median * np.exp(self.sigma * generator.standard_normal(size))


class Lognormal(MeanAndSpread, FormedLaw):
    """A time with a long right tail, as measured timings often have. Give its mean, and its scv or std."""

    model_config = example(type="lognormal", mean=0.25, scv=1.5)

    type: Literal["lognormal"]

    def build(self) -> Form:
        return LognormalForm(self.mean, math.sqrt(math.log1p(self.variability)))
