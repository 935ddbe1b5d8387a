"""Laplace inversion by a damped, filtered Fourier series, with an estimate of its own error.

The trapezoid rule for Bromwich's integral, at the points s = (damping + 2 pi i k) / period, is the Fourier
series of f(t) exp(-damping t / period), wrapped around the period. That has three errors.

- **Aliasing** adds exp(-damping) f(t + period), and so on.
- **Rounding** in the transform is magnified by exp(damping t / period), so times stay well inside the period.
- **Truncation** is slow to converge at a jump, and f has one at 0. A smooth filter confines the harm of each
  jump or kink to a zone whose width shrinks with the number of terms. So the error falls exponentially
  elsewhere, and as 1 / terms on a kink. The difference from a coarser filter estimates it.

Methods: "Inversion" in docs/methods.md.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from sojourn.numerics.arrays import Complexes, Floats

Transform = Callable[[Complexes], Complexes]

# The Kaiser window's parameter. Its side lobes, which are a jump's harm far away, are then near 1e-11.
_SHARPNESS = 26.0
# The coarser filter has this share of the terms.
_COARSER = 0.7
# On a kink the error falls only as 1 / terms, so it is 0.7 / 0.3 times the difference of the two filters.
# This covers that, and the slower fall beside a jump.
_TRUNCATION_MARGIN = 4.0
# The first term carries 2 / damping of the transform's noise, and the others add theirs with random signs.
_NOISE_SHARE = 1 / 4
# The terms that keep the jump at 0 from reaching a time, per period over that time.
_TERMS_TO_RESOLVE = 13.0
# Counts of terms are rounded up to a multiple of this, so that filters and transforms can be used again.
_TERM_STEP = 32
# A ripple is sized at this many times. Its envelope is smooth, so few are needed.
_RIPPLE_TIMES = 32
# The largest table of phases: 32 MB.
_MOST_CELLS = 1 << 21


class Window(NamedTuple):
    """The period over the reach, and the damping over a period."""

    periods: float
    damping: float


PRECISE = Window(4.0, 30.0)
"""Aliasing near 1e-13, and rounding magnified at most 1,800 times."""
SHARP = Window(1.5, 18.0)
"""Aliasing near 1e-8. The shorter period resolves a kink with fewer terms."""


class Inverse(NamedTuple):
    """A function's values and first two derivatives. More terms lessen `truncation`, but not `rounding`."""

    values: Floats
    slopes: Floats
    bends: Floats
    truncation: Floats
    rounding: Floats

    @property
    def errors(self) -> Floats:
        return self.truncation + self.rounding


@lru_cache(maxsize=4)
def _filters(terms: int) -> tuple[Floats, Floats]:
    """Weights that fall from 1 to 0 as an integrated Kaiser window, and their excess over a coarser set."""

    def falling(count: int) -> Floats:
        window = special.i0(_SHARPNESS * np.sqrt(1 - np.linspace(-1, 1, count) ** 2))
        remaining = np.cumsum(window)[::-1]
        return np.pad(remaining / remaining[0], (0, terms - count))

    weights = falling(terms)
    band = weights - falling(int(terms * _COARSER))
    weights[0] = 0.5
    return weights, band


@lru_cache(maxsize=4)
def _grid(points: int, window: Window) -> tuple[int, Floats, Floats]:
    """The length of an FFT, its times within the reach as shares of the period, and what undamps it there."""
    count = 2 * fft.next_fast_len(points // 2 + 1, real=True)
    shares = np.arange(int(count / window.periods) + 2) / count
    return count, shares, count / 2 * np.exp(window.damping * shares)


class FourierSeries:
    """A function bounded by 1, at times up to `reach`. `noise` is the error of s times its transform.

    If it is `falling`, its value at a time also bounds the later ones that alias onto it.
    """

    def __init__(
        self, transform: Transform, reach: float, noise: float, window: Window = PRECISE, falling: bool = True
    ) -> None:
        self.transform, self.window, self.falling = transform, window, falling
        self.reach, self.period, self.damping = reach, window.periods * reach, window.damping
        self.noise = noise
        self.points: Complexes = np.empty(0, dtype=np.complex128)
        self.samples = self.points

    @property
    def terms(self) -> int:
        return self.samples.size

    def terms_to_resolve(self, time: float) -> int:
        return _TERM_STEP * math.ceil(_TERMS_TO_RESOLVE * self.period / time / _TERM_STEP)

    def extend(self, terms: int) -> None:
        if terms > self.terms:
            points = self._points(self.terms, terms)
            samples = self.transform(points) * (2 / self.period)
            if self.terms:
                points, samples = np.append(self.points, points), np.append(self.samples, samples)
            self.points, self.samples = points, samples

    def _points(self, begin: int, end: int) -> Complexes:
        return np.asarray(np.arange(begin, end) * (2j * math.pi / self.period) + self.damping / self.period)

    def ripple(self, index: int, earliest: float) -> float:
        """The size, from `earliest` to the reach, of the waves in a band of terms around `index`.

        A regular staircase looks smooth to every series that stops short of its steps' frequency, so the
        error estimate cannot see one.
        """
        half = min(self.terms_to_resolve(earliest) // 2, index)
        samples = self.transform(self._points(index - half, index + half)) * (2 / self.period)
        band = np.kaiser(2 * half, _SHARPNESS) * samples
        shares = np.linspace(earliest, self.reach, _RIPPLE_TIMES) / self.period
        return float(np.max(np.abs(_phases(shares, band.size) @ band) * np.exp(self.damping * shares)))

    def at(self, times: Floats) -> Inverse:
        weights, band = _filters(self.terms)
        filtered = weights * self.samples
        derivative = filtered * self.points
        columns = np.array([filtered, derivative, band * self.samples, derivative * self.points]).T
        shares = times / self.period
        step = max(1, _MOST_CELLS // self.terms)
        sums = np.empty((times.size, 4), dtype=np.complex128)
        for start in range(0, times.size, step):
            np.matmul(
                _phases(shares[start : start + step], self.terms), columns, out=sums[start : start + step]
            )
        growth = np.exp(self.damping * shares)
        values, slopes, missed, bends = sums.T * growth
        values = values.real
        # The modulus is the envelope of what the coarser filter misses, so it has no accidental zeros.
        truncation = _TRUNCATION_MARGIN * np.abs(missed)
        aliasing = math.exp(-self.damping) * (np.abs(values) if self.falling else 1.0)
        rounding = self.noise * (1 + growth * _NOISE_SHARE) + aliasing
        return Inverse(values, slopes.real, bends.real, truncation, rounding)

    def grid(self, density: int) -> tuple[Floats, Floats]:
        """Even times from 0 to just past the reach, `density` to the shortest wave, and the values."""
        count, shares, factors = _grid(density * self.terms, self.window)
        filtered = _filters(self.terms)[0] * self.samples
        filtered[0] *= 2
        return shares * self.period, fft.irfft(filtered, count)[: shares.size] * factors


@lru_cache(maxsize=8)
def _orders(terms: int) -> Floats:
    """Two rows, such that each whole number below `terms` is the sum of one from each."""
    width = math.isqrt(terms - 1) + 1
    return np.outer([1.0, width], np.arange(width))


def _phases(shares: Floats, terms: int) -> Complexes:
    """exp(2 pi i share k) for k below `terms`, from two short tables."""
    tables = np.exp(2j * math.pi * (shares[:, None, None] * _orders(terms) % 1))
    phases: Complexes = tables[:, 1, :, None] * tables[:, 0, None, :]
    return phases.reshape(shares.size, -1)[:, :terms]
