"""Small tails with their digits, by exponential tilting.

Inverting a transform gives P(X > t) to an absolute error near 1e-13, so a smaller tail is noise. If the tail
decays exponentially, let M = E[exp(rate X); X > 0]. By Chernoff's bound,

    g(t) = P(X > t) exp(rate t) / M

is at most 1 at every t, and its transform is that of the tail, shifted by the rate. So g is inverted to the
same absolute error. At the rate that makes the bound least at t, the saddle point, g(t) is seldom below
0.001, and that error is small beside it. Each time takes the best of a fixed set of rates, so near ones share
the work.

With no decay, as under a heavy tail, the plain inversion is refined as far as it helps, and the error says
what is left. Methods: "Far tails" in docs/methods.md.
"""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from sojourn.distributions.base import SMALL_TAIL_TARGET, SMALLEST_TAIL
from sojourn.numerics.arrays import EPSILON, Estimate, Floats

# A tail that the bound puts below this is given as 0. Solvers may drop this much mass, so it is an error too.
_UNSEEN_TAIL = 1e-20
# Neighbouring rates, or their distances from the decay, differ by the root of 2. For a normal tail of 1e-15,
# the nearest then gives a bound within 3 times the best. They are in units of 1 / scale.
_RATE_STEPS = 2.0 ** np.arange(-2, 24, 0.5)
# The rates stay below the decay by this share. That costs under 20% at 1e-20, and allows for a rough decay.
_POLE_MARGIN = 1 / 256
# exp(600) leaves a transform's own factors room inside a double.
_LARGEST_LOG_BOUND = 600.0
# Tilting must lower the bound by exp(2) to be worth a second series.
_LEAST_LOG_GAIN = 2.0
# The least noise of a transform, relative to its size.
_LEAST_NOISE = 16 * EPSILON
# Half of what is promised.
_AIM = SMALL_TAIL_TARGET / 2


class Inversion(Protocol):
    """A function that is known through its transform."""

    def estimate(self, times: Floats) -> Estimate:
        """At times above 0, with the effort spent so far."""

    def refine(self, times: Floats, aims: Floats) -> bool:
        """Spend more where an absolute error is above its aim, if that can help. Says whether it did."""


class Tilt(NamedTuple):
    rate: float
    log_bound: float
    """log M."""

    def bound(self, times: Floats) -> Floats:
        return np.exp(self.log_bound - self.rate * times)

    def time_at(self, bound: float) -> float:
        return (self.log_bound - math.log(bound)) / self.rate

    @property
    def reach(self) -> float:
        """No later time is inverted."""
        return self.time_at(_UNSEEN_TAIL)

    def noise(self, plain: float) -> float:
        """Of g's transform: the plain noise over M, and a share that grows with the exponent."""
        return plain * math.exp(-self.log_bound) + max(plain, _LEAST_NOISE) + EPSILON * abs(self.log_bound)


def lacks_digits(tails: Estimate) -> NDArray[np.bool_]:
    return ~(tails.errors <= _aims(tails.values))


def _aims(tails: Floats) -> Floats:
    return _AIM * np.maximum(np.abs(tails), SMALLEST_TAIL)


class FarTails:
    """An `Inversion` of a tail that tilts where it gains by that."""

    def __init__(
        self,
        plain: Inversion,
        tilted: Callable[[Tilt], Inversion],
        moments: Callable[[Floats], Floats],
        decay: float,
        scale: float,
        positive: float = 1.0,
        known: Callable[[Floats], Floats | float] = lambda _: 0.0,
    ) -> None:
        """`tilted` inverts g, and `moments` gives M at rates below `decay`. `positive` is P(X > 0).

        `known` is a part of the tail that `plain` includes, and the tilted inversions leave out.
        """
        self._plain, self._tilted, self._moments, self._known = plain, tilted, moments, known
        self._decay, self._scale, self._positive = decay, scale, positive
        self._inversions: dict[Tilt, Inversion] = {}

    @cached_property
    def tilts(self) -> list[Tilt]:
        """Ascending, for as long as M is a number, fits a double and rises as it must."""
        if not self._decay > 0:
            return []
        steps = _RATE_STEPS * min(self._decay, 1 / self._scale)
        rates = 1 / (1 / self._decay + 1 / steps[steps * _POLE_MARGIN < self._decay])
        with np.errstate(all="ignore"):
            logs = np.log(self._moments(rates))
            rising = np.diff(logs, prepend=-math.inf) > -SMALL_TAIL_TARGET
        sound = np.logical_and.accumulate(rising & (logs < _LARGEST_LOG_BOUND))
        return list(map(Tilt, rates[sound].tolist(), logs[sound].tolist()))

    def latest(self, tail: float) -> float:
        """A time by which the tail has fallen this far, or infinity if no bound shows one."""
        return min((tilt.time_at(tail) for tilt in self.tilts), default=math.inf)

    def improved(self, times: Floats, tails: Estimate) -> Estimate:
        """These estimates, with those that lack digits replaced by better ones."""
        weak = np.flatnonzero(lacks_digits(tails))
        if weak.size:
            far = self.estimate(times[weak])
            while self.refine(times[weak], _aims(far.values)):
                far = self.estimate(times[weak])
            better = far.errors < tails.errors[weak]
            tails.values[weak[better]], tails.errors[weak[better]] = far.values[better], far.errors[better]
        return tails

    def estimate(self, times: Floats) -> Estimate:
        values, errors = np.zeros(times.size), np.full(times.size, _UNSEEN_TAIL)
        for tilt, here in self._shared_out(times):
            if tilt is None:
                values[here], errors[here] = self._plain.estimate(times[here])
                continue
            tilted, bounds = self._inversion(tilt).estimate(times[here]), tilt.bound(times[here])
            values[here] = tilted.values * bounds + self._known(times[here])
            errors[here] += tilted.errors * bounds
        return Estimate(values, errors)

    def refine(self, times: Floats, aims: Floats) -> bool:
        refined = [
            self._inversion(tilt).refine(times[here], aims[here] / tilt.bound(times[here]))
            if tilt
            else self._plain.refine(times[here], aims[here])
            for tilt, here in self._shared_out(times)
        ]
        return any(refined)

    def _inversion(self, tilt: Tilt) -> Inversion:
        if tilt not in self._inversions:
            self._inversions[tilt] = self._tilted(tilt)
        return self._inversions[tilt]

    def _shared_out(self, times: Floats) -> Iterator[tuple[Tilt | None, NDArray[np.bool_]]]:
        """Each tilt that is best at some of these times, and at which. Unseen tails are left out."""
        choices = [None, *self.tilts]
        plain = np.full(times.size, math.log(self._positive) - _LEAST_LOG_GAIN)
        logs = np.array([plain, *(tilt.log_bound - tilt.rate * times for tilt in self.tilts)])
        seen = logs[1:].min(axis=0, initial=0.0) > math.log(_UNSEEN_TAIL)
        best = np.where(seen, logs.argmin(axis=0), -1)
        for index in np.unique(best[seen]).tolist():
            yield choices[index], best == index
