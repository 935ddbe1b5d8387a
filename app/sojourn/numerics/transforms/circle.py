"""The coefficients of a power series from its values on a circle, and the reverse.

By Cauchy's formula, the trapezoid rule on n points of a circle of radius r gives

    c[k] + c[k + n] r^n + c[k + 2n] r^2n + ...

for the coefficient c[k], and one FFT gives it for every k. So r^n bounds the aliasing of a bounded sequence.
Dividing by r^k magnifies rounding by up to (r^n)^(-k/n), which is why n is several times the terms wanted.
"""

import math
from collections.abc import Callable
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from sojourn.numerics.arrays import EPSILON, Complexes, Estimate, Floats

# With 8 points to a term, this aliasing magnifies rounding 56 times: the two are then about equal.
_ALIASING, _POINTS_PER_TERM = math.exp(-32.0), 8
# A function is sampled in pieces of this many points, which keep its temporaries small.
_PIECE = 1 << 16
# So many negative powers are enough to show the noise.
_NOISE_TERMS = 256


class Circle:
    """At least `points` points inside the unit circle, for the first `size` terms of a power series.

    `aliasing` is r^n. A `real` series needs only half the points, since the others are their conjugates.
    `staggered` turns the points of a complex series by half a step, so that none is real.
    Every method works along the last axis.
    """

    def __init__(
        self,
        size: int,
        points: int | None = None,
        aliasing: float = _ALIASING,
        *,
        real: bool = True,
        staggered: bool = False,
    ) -> None:
        if real and staggered:
            raise ValueError("Only a complex series can have staggered points.")
        points = points or _POINTS_PER_TERM * size
        self.size, self.real = size, real
        self.count = 2 * fft.next_fast_len(-(-points // 2), real=True) if real else fft.next_fast_len(points)
        damping = -math.log(aliasing) / self.count
        self.radius = math.exp(-damping)
        first = -damping - 1j * math.pi / self.count if staggered else -damping
        steps = np.arange(self.count // 2 + 1 if real else self.count)
        self.logs: Complexes = first - 2j * math.pi / self.count * steps
        """log z at each point."""
        self.gaps: Complexes = -np.expm1(self.logs)
        """1 - z at each point, which keeps its digits near z = 1."""
        self._undamping = np.exp(-first * np.arange(size))

    @cached_property
    def points(self) -> Complexes:
        return np.exp(self.logs)

    @staticmethod
    def of_at_least(size: int) -> "Circle":
        """Small circles come in few sizes, and are kept."""
        return _small_circle(-(-size // 32) * 32) if size <= 1024 else Circle(size)

    def sample(self, function: Callable[[Complexes], Complexes]) -> Complexes:
        """A function of 1 - z at each point."""
        if self.gaps.size <= _PIECE:
            return function(self.gaps)
        starts = range(0, self.gaps.size, _PIECE)
        return np.concatenate([function(self.gaps[start : start + _PIECE]) for start in starts])

    def values(self, coefficients: Floats | Complexes) -> Complexes:
        """A polynomial of at most `size` terms at each point."""
        damped: Any = coefficients / self._undamping[: coefficients.shape[-1]]
        return np.asarray(fft.rfft(damped, self.count) if self.real else fft.fft(damped, self.count))

    def coefficients(self, values: Complexes) -> NDArray[Any]:
        """The first `size` terms of the series with these values at the points."""
        damped = fft.irfft(values, self.count) if self.real else fft.ifft(values)
        return np.asarray(damped[..., : self.size] * self._undamping)

    def weights(self, factors: Complexes) -> Complexes:
        """For a complex series: w such that the sum of w times the values is that of factors[k] c[k]."""
        return np.asarray(fft.ifft(factors * self._undamping, self.count))

    def estimate(self, values: Complexes) -> Estimate:
        """`coefficients` of real series. Their errors show in the negative powers, which should be 0."""
        damped = fft.irfft(values, self.count)
        first, last = damped[..., : self.size], damped[..., -min(max(self.size, 3), _NOISE_TERMS) :]
        # Aliased terms vary smoothly, so second differences leave the noise alone. The noise is never
        # less than the rounding of the largest term.
        bends = last[..., 2:] - 2 * last[..., 1:-1] + last[..., :-2]
        noise = np.abs(bends).max(-1, keepdims=True) + EPSILON / 4 * np.abs(first).max(-1, keepdims=True)
        return Estimate(first * self._undamping, noise * self._undamping + np.abs(last[..., -1:]))


_small_circle = cache(Circle)

# A quarter of the distance to the nearest singularity then leaves 4^-18 in the last coefficients.
_MOMENT_POINTS, _LAST_TERMS = 24, 6
_SHRINK, _MOST_CIRCLES = 4.0, 24
# The error of a low coefficient is at most this many times the largest of the last ones.
_NOISE_MARGIN = 4.0
# Below this share of the mass the last coefficients are rounding, which a smaller circle only magnifies.
_ROUNDING_LEVEL = 1e-9
# Far inside the accuracy promised for a variance, which may lose digits to the square of the mean.
_MOMENT_AIM = 1e-10


class Moments(NamedTuple):
    """The first two moments of a measure, and the absolute error of the second."""

    first: float
    second: float
    error: float


def moments_of(transform: Callable[[Complexes], Complexes], radius: float) -> Moments:
    """The moments of a measure whose Laplace transform is analytic at 0, by Cauchy's formula.

    The circle shrinks from `radius` while that helps. On one that is too large the last coefficients have not
    decayed; on one that is too small they show the rounding noise. Either way they give the error.
    """
    points = np.exp(-2j * math.pi / _MOMENT_POINTS * np.arange(_MOMENT_POINTS // 2 + 1))
    best = Moments(math.nan, math.nan, math.inf)
    for _ in range(_MOST_CIRCLES):
        terms = fft.irfft(transform(radius * points), _MOMENT_POINTS)
        noise = _NOISE_MARGIN * np.abs(terms[-_LAST_TERMS:]).max() + EPSILON * abs(terms[0])
        first, second, error = -terms[1] / radius, 2 * terms[2] / radius**2, 2 * noise / radius**2
        if error < best.error:
            best = Moments(float(first), float(second), float(error))
        elif noise < _ROUNDING_LEVEL * abs(terms[0]):
            break
        if best.error < _MOMENT_AIM * best.second:
            break
        radius /= _SHRINK
    return best
