"""The Weibull law."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Self

import numpy as np
from pydantic import model_validator
from scipy import special

from sojourn.laws.base import Counts, Stretch
from sojourn.laws.counting import LOG_UNDERFLOW, LogScale, gauss_panels
from sojourn.laws.fields import MAX_SHAPE, MIN_WEIBULL_SHAPE, check_range, example
from sojourn.laws.forms import Form, FormedLaw, survival_from_partial_moments
from sojourn.laws.gamma import GammaForm
from sojourn.numerics.arrays import Complexes, Floats
from sojourn.numerics.point_sums import PointSum
from sojourn.numerics.rays import RayRule, ray_step
from sojourn.spec.fields import Positive, PositiveTime

# Mass below exp(-300) times the scale is moved up to there: no transform can tell it from 0.
_LOG_SHORTEST = -300
# The quadrature ends at this hazard, so that exp(-sx) fits a double, or once the tilted density is exp(-45).
_LAST_HAZARD, _SPENT_HAZARD = 512.0, 45.0
# A Gauss panel is exact for a wave that turns this far across it.
_PANEL_PHASE = 4.0


@dataclass(frozen=True)
class WeibullForm(Form):
    """Y = shape * log(X / scale) has the density exp(y - exp(y))."""

    scale: float
    shape: float

    def moment(self, order: int) -> float:
        return self.scale**order * math.gamma(1 + order / self.shape)

    @cached_property
    def _rule(self) -> RayRule:
        turn = math.pi / 4 * min(self.shape, 1)
        step = ray_step(turn / self.shape) * self.shape
        # The density is below rounding under y = -38, and where exp(y) along the ray exceeds 45, with room
        # for x^2.
        first, last = (
            math.floor(-38 / step),
            math.ceil(math.log((45 + 6 / self.shape) / math.cos(turn)) / step),
        )
        y = step * np.arange(first, last + 1) - 1j * turn
        weights = step * np.exp(y - np.exp(y))
        lumped = int(y.real.searchsorted(_LOG_SHORTEST * self.shape))
        weights[lumped] += weights[:lumped].sum()
        return RayRule(first + lumped, turn / self.shape, weights[lumped:])

    @property
    def decay(self) -> float:
        """Above the shape 1 the transform exists everywhere, but the quadrature ends at `_LAST_HAZARD`."""
        last_time = self.scale * math.pow(_LAST_HAZARD, 1 / self.shape)
        return (_LAST_HAZARD - _SPENT_HAZARD) / last_time if self.shape > 1 else 0.0

    def transform(self, s: Complexes, order: int) -> Complexes:
        z, left = self.scale * s, s.real < 0
        if self.shape < 1 or not left.any():
            return self.scale**order * self._rule.transform(z, order)
        values = np.empty_like(z)
        values[left], values[~left] = (
            self._on_the_real_line(z[left], order),
            self._rule.transform(z[~left], order),
        )
        return self.scale**order * values

    def _on_the_real_line(self, z: Complexes, order: int) -> Complexes:
        """For Re z < 0, where exp(-zx) would grow along the ray: Gauss panels that follow its waves."""
        tilt, last = -float(z.real.min()), 1.0
        while last < _LAST_HAZARD and last - tilt * last ** (1 / self.shape) < _SPENT_HAZARD:
            last *= 2
        hazards = np.concatenate([[0.0], 2.0 ** np.arange(-60, 1), np.arange(2, last + 1, 2)])
        breaks = hazards ** (1 / self.shape)
        breaks = np.union1d(breaks, np.arange(0, breaks[-1], _PANEL_PHASE / np.abs(z).max()))
        nodes, weights = (part.ravel() for part in gauss_panels(breaks[:-1], np.diff(breaks)))
        density = self.shape * nodes ** (self.shape - 1) * np.exp(-(nodes**self.shape))
        return PointSum(nodes, weights * density)(z, order)

    def arrivals(self, rate: float, size: int) -> Counts:
        roots = np.arange(1, math.sqrt(LOG_UNDERFLOW + 20 / self.shape) + 2, 2)
        breaks = np.concatenate([[-LOG_UNDERFLOW, -320, -160, -80], np.arange(-40, 0, 2), 2 * np.log(roots)])
        law = LogScale(
            self.scale,
            1 / self.shape,
            lambda y: y - np.exp(y),
            breaks,
            below=lambda y: -math.expm1(-math.exp(y)),
        )
        return law.arrivals(rate, size)

    def survival(self, times: Floats, order: int) -> Floats:
        with np.errstate(over="ignore"):
            hazard = (times / self.scale) ** self.shape
        higher = [self.moment(j) * special.gammaincc(1 + j / self.shape, hazard) for j in range(1, order + 1)]
        return survival_from_partial_moments(times, [np.exp(-hazard), *higher])

    def cdf(self, times: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return -np.expm1(-((times / self.scale) ** self.shape))

    def sample(self, generator: np.random.Generator, size: int) -> Floats:
        return self.scale * np.power(generator.standard_exponential(size), 1 / self.shape)


class Weibull(FormedLaw):
    """A time whose chance of ending falls (shape below 1) or rises (shape above 1) as it goes on."""

    model_config = example(type="weibull", scale=0.2, shape=0.7)

    type: Literal["weibull"]
    scale: PositiveTime
    """The time that 63% of the draws stay under."""
    shape: Positive
    """Below 1 the tail is long, 1 is exponential, and above 1 the time is more regular."""

    @model_validator(mode="after")
    def _within_limits(self) -> Self:
        check_range(self.shape, MIN_WEIBULL_SHAPE, MAX_SHAPE, "this", "shape")
        return self

    def build(self) -> Form:
        return GammaForm(self.scale, 1) if self.shape == 1 else WeibullForm(self.scale, self.shape)

    def stretch(self, parameter: str) -> Stretch | None:
        return 1 if parameter == "scale" else None
