"""Power series: evaluating them, and finding their coefficients from a function's values."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.signal import lfilter

from sojourn.numerics.arrays import EPSILON, Complexes, Estimate, Floats
from sojourn.numerics.exponentials import horner

_CHUNK = 4096
_CIRCLE = 24


def polynomial(coefficients: Floats, points: Complexes) -> Complexes:
    """Evaluate at points of any shape. Horner's rule runs over blocks of terms, each a matrix product."""
    if coefficients.size <= 16:
        return horner(coefficients.tolist() or [0.0], points)
    width = math.isqrt(coefficients.size - 1) + 1
    blocks = np.pad(coefficients, (0, -coefficients.size % width)).reshape(-1, width)
    flat = points.ravel()
    values = np.empty(flat.size, dtype=np.complex128)
    for start in range(0, flat.size, _CHUNK):
        chunk = flat[start : start + _CHUNK]
        table = powers(chunk, width + 1)
        total = np.zeros_like(chunk)
        for part in (blocks @ table[:width].view(np.float64)).view(np.complex128)[::-1]:
            total = total * table[width] + part
        values[start : start + _CHUNK] = total
    return values.reshape(points.shape)


def horner_steps(coefficients: Floats, points: Complexes, start: Complexes) -> Complexes:
    """Every step of value = point value + coefficient: by coefficient (rows) and point (columns)."""
    if coefficients.size > 16 * points.size + 100:
        pairs = zip(points.tolist(), start.tolist(), strict=True)
        columns = [
            lfilter([1.0], [1.0, -point], coefficients, zi=[point * value])[0] for point, value in pairs
        ]
        return np.array(columns, dtype=np.complex128).T
    steps = np.empty((coefficients.size, points.size), dtype=np.complex128)
    for row, coefficient in zip(steps, coefficients.tolist(), strict=True):
        start = np.add(start * points, coefficient, out=row)
    return steps


def powers(points: Complexes, count: int) -> Complexes:
    """points^0, ..., points^(count - 1), along a new first axis."""
    table = np.empty((count, *points.shape), dtype=np.complex128)
    table[:1] = 1
    filled = 1
    while filled < count:
        step = min(filled, count - filled)
        np.multiply(table[:step], table[filled - 1] * points, out=table[filled : filled + step])
        filled += step
    return table


class Circle:
    """Points inside the unit circle whose values give the first `size` terms of a real power series.

    The radius damps the aliased terms to 1e-14, and undoing it magnifies rounding at most 56 times.
    """

    def __init__(self, size: int) -> None:
        self.size = max(size, 8)
        self.count = 2 * fft.next_fast_len(4 * self.size, real=True)
        self.damping = 32.0 / self.count
        self.gaps: Complexes = -np.expm1(
            -self.damping - 2j * math.pi / self.count * np.arange(self.count // 2 + 1)
        )
        """1 - z at each point, which keeps its digits near z = 1."""
        self._growth = np.exp(self.damping * np.arange(self.size))

    @staticmethod
    def of_at_least(size: int) -> "Circle":
        """Small circles come in few sizes, and are kept."""
        return _small_circle(-(-size // 32) * 32) if size <= 1024 else Circle(size)

    def sample(self, function: Callable[[Complexes], Complexes]) -> Complexes:
        """A function of 1 - z at each point, in pieces that keep its temporaries small."""
        step = 16 * _CHUNK
        return np.concatenate([function(self.gaps[at : at + step]) for at in range(0, self.gaps.size, step)])

    def coefficients(self, values: Complexes) -> Estimate:
        """Their errors show in the negative powers, which should be zero."""
        damped = fft.irfft(values, self.count)
        first, last = damped[: self.size], damped[-min(self.size, 256) :]
        # Aliased terms vary smoothly, so second differences leave the noise alone.
        noise = np.abs(last[2:] - 2 * last[1:-1] + last[:-2]).max() + EPSILON / 4 * np.abs(first).max()
        return Estimate(first * self._growth, noise * self._growth + abs(last[-1]))


_small_circle = cache(Circle)


class Moments(NamedTuple):
    """The first two moments of a measure, and the absolute error of the second."""

    first: float
    second: float
    error: float


def moments_of(transform: Callable[[Complexes], Complexes], radius: float) -> Moments:
    """The moments of a measure whose Laplace transform is analytic at 0, by Cauchy's formula.

    The circle shrinks from `radius` while that helps. On one that is too large the last coefficients have not
    decayed; on one that is too small they show the rounding noise.
    """
    points = np.exp(-2j * math.pi / _CIRCLE * np.arange(_CIRCLE // 2 + 1))
    best = Moments(math.nan, math.nan, math.inf)
    for _ in range(24):
        terms = fft.irfft(transform(radius * points), _CIRCLE)
        noise = 4 * np.abs(terms[-6:]).max() + EPSILON * abs(terms[0])
        found = Moments(
            *(float(term) for term in (-terms[1] / radius, 2 * terms[2] / radius**2, 2 * noise / radius**2))
        )
        if found.error < best.error:
            best = found
        elif noise < 1e-9 * abs(terms[0]):
            break
        if best.error < 1e-10 * best.second:
            break
        radius /= 4
    return best


class Jet:
    """A power series cut after its square term. Arithmetic on it carries two exact derivatives."""

    __slots__ = ("constant", "linear", "square")

    def __init__(self, constant: float, linear: float = 0.0, square: float = 0.0) -> None:
        self.constant, self.linear, self.square = constant, linear, square

    def __add__(self, other: "Jet | float") -> "Jet":
        if isinstance(other, Jet):
            return Jet(self.constant + other.constant, self.linear + other.linear, self.square + other.square)
        return Jet(self.constant + other, self.linear, self.square)

    def __mul__(self, other: "Jet | float") -> "Jet":
        if isinstance(other, Jet):
            return Jet(
                self.constant * other.constant,
                self.constant * other.linear + self.linear * other.constant,
                self.constant * other.square + self.linear * other.linear + self.square * other.constant,
            )
        return Jet(self.constant * other, self.linear * other, self.square * other)

    __radd__ = __add__
    __rmul__ = __mul__

    def __sub__(self, other: "Jet | float") -> "Jet":
        return self + other * -1.0

    def __rsub__(self, other: float) -> "Jet":
        return self * -1.0 + other

    def __truediv__(self, other: "Jet | float") -> "Jet":
        return self * other**-1

    def __rtruediv__(self, other: float) -> "Jet":
        return self**-1 * other

    def __pow__(self, power: int) -> "Jet":
        base = self.constant
        return self._through(
            base**power, power * base ** (power - 1), power * (power - 1) / 2 * base ** (power - 2)
        )

    def polynomial(self, coefficients: Floats) -> "Jet":
        """The polynomial of a series whose constant is 1."""
        degrees = np.arange(coefficients.size)
        curvature = coefficients @ (degrees * (degrees - 1)) / 2
        return self._through(float(coefficients.sum()), float(coefficients @ degrees), float(curvature))

    def _through(self, value: float, slope: float, curvature: float) -> "Jet":
        return Jet(value, slope * self.linear, slope * self.square + curvature * self.linear**2)
