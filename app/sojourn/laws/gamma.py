"""The gamma law, and the Erlang law as its case with a whole shape."""

import math
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from scipy import special

from sojourn.laws.base import Counts, Phases, Stretch
from sojourn.laws.counting import LogScale, counts_from_pmf
from sojourn.laws.fields import MAX_ERLANG_SHAPE, MeanAndSpread, example
from sojourn.laws.forms import Form, FormedLaw, survival_from_partial_moments
from sojourn.numerics.arrays import EPSILON, Complexes, Floats
from sojourn.numerics.exponentials import exp_remainder, horner, log_poisson_peak, log_remainder
from sojourn.numerics.poisson import UNDERFLOW_DISTANCE
from sojourn.spec.fields import PositiveTime, Whole

# A running product gathers one rounding error a term.
_LONGEST_PRODUCT = 4096
# Up to this many stages, a polynomial is quicker than a complex logarithm and exponential.
_FEW_STAGES = 16


@dataclass(frozen=True)
class GammaForm(Form):
    mean: float
    shape: float

    def moment(self, order: int) -> float:
        moment = 1.0
        for power in range(order):
            moment *= self.mean * (1 + power / self.shape)
        return moment

    @property
    def decay(self) -> float:
        return self.shape / self.mean

    def transform(self, s: Complexes, order: int) -> Complexes:
        z = s * (self.mean / self.shape)
        if order and self.shape <= _FEW_STAGES and self.shape % 1 == 0:
            return self._by_stages(1 / (1 + z), order)
        logarithm: Complexes = special.log1p(z)
        if order == 0:
            return np.exp(-self.shape * logarithm)
        if order == 1 and np.abs(z).min() > EPSILON:
            return np.asarray(special.expm1(-self.shape * logarithm) / -s)
        ratio = np.divide(logarithm, z, out=np.ones_like(z), where=np.abs(z) > EPSILON)
        values: Complexes = (self.mean * ratio) ** order * exp_remainder(self.shape * logarithm, order)
        return values if order == 1 else values + self.mean**2 / self.shape * log_remainder(z)

    def _by_stages(self, stage: Complexes, order: int) -> Complexes:
        """For a whole shape, the transforms of order 1 and 2 are polynomials in that of one stage."""
        counts = range(int(self.shape), 0, -1)
        terms = [(self.mean / self.shape) ** order * count ** (order - 1) for count in counts]
        return stage * horner(terms, stage)

    def arrivals(self, rate: float, size: int) -> Counts:
        """The negative binomial law: by its ratios if it dies out soon, else by quadrature."""
        load = rate * self.mean
        log_first = -self.shape * math.log1p(load / self.shape)
        decay = math.log1p(self.shape / load)
        # The list runs through the bulk (12 deviations), and then until it has fallen by exp(-50) past `size`
        # or has underflowed. A first term near underflow could not start the product.
        bulk = load + 12 * math.sqrt(load * (1 + load / self.shape)) + 30
        length = bulk + min(size + 50 / decay, 1500 / decay + 300)
        if length > _LONGEST_PRODUCT or log_first < -600:
            return self._log_scale().arrivals(rate, size)
        steps = np.arange(math.ceil(length), dtype=float)
        ratios = np.empty(steps.size + 1)
        ratios[0] = math.exp(log_first)
        ratios[1:] = (self.shape + steps) / (steps + 1) * (load / (self.shape + load))
        return counts_from_pmf(ratios.cumprod(), size)

    def _log_scale(self) -> LogScale:
        shape = self.shape
        scale = self.mean / min(shape, 1)
        shift = math.log(min(shape, 1))
        constant = math.log(shape) + log_poisson_peak(shape)

        def log_density(y: Floats) -> Floats:
            u = y - shift
            return constant - shape * u * u * exp_remainder(-u, 2)

        roots = math.sqrt(shape) + np.arange(-UNDERFLOW_DISTANCE, UNDERFLOW_DISTANCE + 3, 2)
        breaks = np.log(roots[roots > 0.5] ** 2 / max(shape, 1))
        if roots[0] > 0.5:
            return LogScale(scale, 1, log_density, breaks)
        return LogScale(
            scale,
            1,
            log_density,
            np.append(-np.inf, breaks),
            below=lambda y: float(special.gammainc(shape, max(shape, 1) * math.exp(y))),
        )

    def survival(self, times: Floats, order: int) -> Floats:
        scaled: Floats = times * (self.shape / self.mean)
        tails = (special.gammaincc(self.shape + j, scaled) for j in range(order + 1))
        partial = [np.asarray(self.moment(j) * tail, dtype=np.float64) for j, tail in enumerate(tails)]
        return survival_from_partial_moments(times, partial)

    def cdf(self, times: Floats) -> Floats:
        return np.asarray(special.gammainc(self.shape, times * (self.shape / self.mean)), dtype=np.float64)

    def sample(self, generator: np.random.Generator, size: int) -> Floats:
        scale = self.mean / self.shape
        if self.shape >= 1:
            return generator.gamma(self.shape, scale, size)
        # Gamma(a) is Gamma(a + 1) times U^(1 / a), which is quicker than numpy's method for a below 1.
        shares = np.exp(generator.standard_exponential(size) / -self.shape)
        return generator.gamma(self.shape + 1, scale, size) * shares

    def phases(self, most: int) -> Phases | None:
        count = round(self.shape)
        if count > most or not math.isclose(count, self.shape, rel_tol=1e-12):
            return None
        return Phases(np.eye(1, count)[0], (np.eye(count, k=1) - np.eye(count)) * (count / self.mean))


class Erlang(FormedLaw):
    """A time made of equal exponential stages in a row. More stages make it more regular."""

    model_config = example(type="erlang", mean=0.25, shape=3)

    type: Literal["erlang"]
    mean: PositiveTime
    """The average time of all stages together."""
    shape: Annotated[int, Whole(1, MAX_ERLANG_SHAPE)]
    """The number of stages."""

    def build(self) -> Form:
        return GammaForm(self.mean, self.shape)

    def stretch(self, parameter: str) -> Stretch | None:
        return 1 if parameter == "mean" else None


class Gamma(MeanAndSpread, FormedLaw):
    """A time of any variability with a light tail. Give its mean, and its scv or std."""

    model_config = example(type="gamma", mean=0.25, scv=0.5)

    type: Literal["gamma"]

    def build(self) -> Form:
        return GammaForm(self.mean, 1 / self.variability)
