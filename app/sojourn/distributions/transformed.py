"""Times that are known by their Laplace transforms."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sojourn.distributions.base import (
    Distribution,
    TimeDistribution,
)
from sojourn.distributions.far_tail import FarTails, lacks_digits
from sojourn.distributions.inverter import Inverter
from sojourn.distributions.tail import RefinableTime
from sojourn.laws import Law
from sojourn.numerics.arrays import EPSILON, Estimate, Floats
from sojourn.numerics.transforms.inversion import Transform

Lazy = float | Callable[[], float]
"""A number that costs something may be given as a function, which is called only if it is needed."""

# What the inversion aims for, in a tail (absolute) and in a quantile (relative): about a tenth of the
# promise.
_SMOOTH_AIMS, _KINKED_AIMS = (1e-9, 1e-7), (2e-6, 2e-5)
# With fewer terms than this, both filters may miss a kink alike, and agree.
_LEAST_KINKED_TERMS = 512
# Below this tail, the plain inversion's rounding alone would miss a quantile's aim.
FAR_LEVEL = 1e-6
# The share, of the smaller of a level and its tail, that rounding in the inputs may move an atom's mass.
_ATOM_ROUNDING = 2e-12
# The end is a sum of a few products, and a time that is meant to equal it may fall short by this share.
_END_ROUNDING = 4 * EPSILON


def value_of(number: Lazy) -> float:
    return number() if callable(number) else number


class GivenMoments(Distribution):
    def __init__(self, mean: float, variance: Lazy) -> None:
        self._mean, self._variance = mean, variance

    @property
    def mean(self) -> float:
        return self._mean

    @cached_property
    def variance(self) -> float:
        return value_of(self._variance)


class TransformedTime(GivenMoments, TimeDistribution):
    """A time, from the Laplace transform of P(X > t), which is (1 - E[exp(-sX)]) / s.

    `zero` is P(X = 0). Atoms above 0 belong in `known`. `scale` stands in for a mean that is infinite or
    misleading. `most_terms` bounds the transform's evaluations for one window of times. See `Inverter`.

    If the transform holds for Re s > -`decay`, small tails keep their digits. A `decay` below the true one is
    safe, and only gains less. See `far_tail`. X never exceeds `end`, and the tail from there on is just 0.
    """

    def __init__(
        self,
        survival_transform: Transform,
        mean: float,
        variance: Lazy,
        *,
        zero: float = 0.0,
        smooth: bool = True,
        known: Sequence[tuple[float, Law]] = (),
        spacings: Sequence[float] = (),
        scale: float | None = None,
        noise: float = 8 * EPSILON,
        most_terms: int = 1 << 19,
        decay: Lazy = 0.0,
        end: float = math.inf,
    ) -> None:
        super().__init__(mean, variance)
        self.zero, self._decay, self._end = zero, decay, end
        self.smooth = smooth
        if scale is None:
            scale = mean / max(1 - zero, EPSILON) if 0 < mean < math.inf else 1.0
        targets = _SMOOTH_AIMS if smooth else _KINKED_AIMS
        least_terms = 0 if smooth else min(_LEAST_KINKED_TERMS, most_terms // 4)
        self._inverter = Inverter(
            survival_transform, scale, *targets, noise, known, spacings, least_terms, most_terms
        )

    def breaks(self) -> Floats:
        return np.unique(np.concatenate([[], *(law.atoms().values for _, law in self._inverter.known)]))

    def survival(self, values: Floats) -> Estimate:
        tails, errors, inside = self._without_inversion(values)
        if inside.any():
            found = self._inverter.tails(values[inside])
            if lacks_digits(found).any():
                found = self._far.improved(values[inside], found)
            tails[inside], errors[inside] = found
        return Estimate(np.minimum(tails, 1 - self.zero), errors)

    def curve(self, times: Floats) -> Floats:
        tails, _, inside = self._without_inversion(times)
        if inside.any():
            tails[inside] = self._inverter.tails(times[inside]).values
        return np.minimum(tails, 1 - self.zero)

    def quantiles(self, levels: Floats) -> Estimate:
        values, errors = np.zeros(levels.size), np.zeros(levels.size)
        # A level that the atom at 0 misses only by rounding in the input is met there.
        near = levels > self.zero * (1 + 4 * EPSILON + _ATOM_ROUNDING * (1 - self.zero))
        tails = 1 - levels
        far = near & (tails < FAR_LEVEL)
        if any_far := np.count_nonzero(far) and self._far.tilts:
            near &= ~far
        if np.count_nonzero(near):
            values[near], errors[near] = self._inverter.quantiles(tails[near], 1 - self.zero)
        if any_far:
            values[far], errors[far] = self._far_quantiles(levels[far])
        return Estimate(np.minimum(values, self._end), errors)

    def _without_inversion(self, times: Floats) -> tuple[Floats, Floats, NDArray[np.bool_]]:
        """The tails and errors at 0 and from the end on, and which times lie between."""
        tails = np.where(times < self._end * (1 - _END_ROUNDING), 1 - self.zero, 0.0)
        return tails, np.where(tails > 0, EPSILON, 0.0), (times > 0) & (tails > 0)

    def _far_quantiles(self, levels: Floats) -> Estimate:
        values, errors = np.full(levels.size, self._end), np.empty(levels.size)
        searched = np.ones(levels.size, dtype=bool)
        if self._end < math.inf:
            # A tail that runs into the end at an angle is noise just before it. Being that near is enough.
            errors[:] = self._end * self._inverter.quantile_target
            tail, error = self.survival(values[:1] - errors[:1])
            searched = 1 - levels >= tail - error
        if searched.any():
            start = min(self._far.latest(float(1 - levels[searched].min())), self._end)
            time = _FarTime(self, self._far, self._inverter, start)
            values[searched], errors[searched] = time.quantiles(levels[searched])
        return Estimate(values, errors)

    @cached_property
    def _far(self) -> FarTails:
        inverter, positive = self._inverter, 1 - self.zero

        def moments(rates: Floats) -> Floats:
            return np.asarray(
                positive + inverter.noise + rates * inverter.transform(-rates.astype(complex)).real
            )

        decay = value_of(self._decay)
        return FarTails(
            inverter, inverter.tilted, moments, decay, inverter.scale, positive, inverter.known_tails
        )


class _FarTime(RefinableTime):
    """The same time as seen through its tilted tails, for the search for far quantiles."""

    def __init__(self, time: TransformedTime, far: FarTails, plain: Inverter, start: float) -> None:
        super().__init__(1 - time.zero, start, (plain.tail_target, plain.quantile_target))
        self._time, self._far = time, far

    @property
    def mean(self) -> float:
        return self._time.mean

    @property
    def variance(self) -> float:
        return self._time.variance

    def breaks(self) -> Floats:
        return self._time.breaks()

    def tails(self, times: Floats) -> Floats:
        return self._far.estimate(times).values

    def tail_errors(self, times: Floats) -> Floats:
        return self._far.estimate(times).errors

    def refine(self, times: Floats, aims: Floats) -> bool:
        return self._far.refine(times, aims)
