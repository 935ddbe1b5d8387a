"""Laplace inversion by a damped, filtered Fourier series, with an estimate of its own error.

The damping makes aliasing negligible. A smooth filter confines the harm of each jump or kink to a zone whose
width shrinks with the number of terms, so the error falls exponentially elsewhere, and as 1/terms on a kink.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from sojourn.numerics.arrays import Complexes, Floats

Transform = Callable[[Complexes], Complexes]

_SHARPNESS = 26.0
_COARSER = 0.7
# The terms that keep the jump at 0 from reaching a time, per period over that time.
_TERMS_TO_RESOLVE = 13.0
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


class FourierSeries:
    """A function bounded by 1, at times up to `reach`. `noise` is the error of s times its transform."""

    def __init__(self, transform: Transform, reach: float, noise: float, window: Window = PRECISE) -> None:
        self.transform = transform
        self.reach, self.period, self.damping = reach, window.periods * reach, window.damping
        self.noise = noise
        self.points: Complexes = np.empty(0, dtype=np.complex128)
        self.samples = self.points

    @property
    def terms(self) -> int:
        return self.samples.size

    def terms_to_resolve(self, time: float) -> int:
        return 32 * math.ceil(_TERMS_TO_RESOLVE * self.period / time / 32)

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
        shares = np.linspace(earliest, self.reach, 32) / self.period
        return float(np.max(np.abs(_phases(shares, band.size) @ band) * np.exp(self.damping * shares)))

    def at(self, times: Floats) -> Inverse:
        weights, band = _filters(self.terms)
        filtered = weights * self.samples
        derivative = filtered * self.points
        columns = np.array([filtered, derivative, band * self.samples, derivative * self.points]).T
        shares = times / self.period
        step = max(1, _MOST_CELLS // self.terms)
        sums = np.concatenate(
            [
                _phases(shares[start : start + step], self.terms) @ columns
                for start in range(0, times.size, step)
            ]
        )
        growth = np.exp(self.damping * shares)
        values = growth * sums[:, 0].real
        # The modulus is the envelope of what the coarser filter misses, so it has no accidental zeros.
        truncation = 4 * growth * np.abs(sums[:, 2])
        rounding = self.noise * (1 + growth / 4) + math.exp(-self.damping) * np.abs(values)
        return Inverse(values, growth * sums[:, 1].real, growth * sums[:, 3].real, truncation, rounding)

    def grid(self, density: int) -> tuple[Floats, Floats]:
        """Even times from 0 to just past the reach, `density` to the shortest wave, and the values."""
        count = 2 * fft.next_fast_len(density * self.terms // 2 + 1, real=True)
        filtered = _filters(self.terms)[0] * self.samples
        filtered[0] *= 2
        shares = np.arange(int(count * self.reach / self.period) + 2) / count
        values = fft.irfft(filtered, count)[: shares.size] * (count / 2)
        return shares * self.period, values * np.exp(self.damping * shares)


def _phases(shares: Floats, terms: int) -> Complexes:
    """exp(2 pi i share k) for k below `terms`, from two short tables."""
    width = math.isqrt(terms - 1) + 1
    turns = np.multiply.outer(shares, np.arange(width))
    fine, coarse = np.exp(2j * math.pi * np.array([turns, turns * width % 1]))
    phases: Complexes = coarse[:, :, None] * fine[:, None, :]
    return phases.reshape(shares.size, -1)[:, :terms]
