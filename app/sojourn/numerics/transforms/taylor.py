"""Power series: evaluating them, and arithmetic on their first terms."""

import math
from typing import Any

import numpy as np

from sojourn.numerics.arrays import Complexes, Floats
from sojourn.numerics.convolution import geometric_sums
from sojourn.numerics.exponentials import horner

# The table of powers for this many points stays in the processor's cache.
_CHUNK = 1024


def polynomial(coefficients: Floats, points: Complexes) -> Complexes:
    """Evaluate at points of any shape. Horner's rule runs over blocks of terms, each a matrix product."""
    # Up to 16 terms, the table of powers costs more than it saves.
    if coefficients.size <= 16:
        return horner(coefficients.tolist() or [0.0], points)
    # A power costs half as much as a step of Horner's rule, so blocks are a little wider than they are many.
    width = math.isqrt(2 * coefficients.size)
    blocks = np.append(coefficients, np.zeros(-coefficients.size % width)).reshape(-1, width)
    flat = points.ravel()
    values = np.empty(flat.size, dtype=np.complex128)
    for start in range(0, flat.size, _CHUNK):
        chunk = flat[start : start + _CHUNK]
        table = powers(chunk, width + 1)
        total, *parts = (blocks @ table[:width].view(np.float64)).view(np.complex128)[::-1]
        for part in parts:
            total *= table[width]
            total += part
        values[start : start + _CHUNK] = total
    return values.reshape(points.shape)


def horner_steps(coefficients: Floats, points: Complexes, start: Complexes) -> Complexes:
    """Every step of value = point value + coefficient: by coefficient (rows) and point (columns)."""
    # Loop over whichever is fewer, allowing for the cost of one call of `geometric_sums`.
    if coefficients.size > 16 * points.size + 100:
        pairs = zip(points.tolist(), start.tolist(), strict=True)
        columns = [geometric_sums(np.append(value, coefficients), point)[1:] for point, value in pairs]
        return np.array(columns, dtype=np.complex128).T
    steps = np.empty((coefficients.size, points.size), dtype=np.complex128)
    for row, coefficient in zip(steps, coefficients.tolist(), strict=True):
        start = np.add(start * points, coefficient, out=row)
    return steps


def power(base: Any, exponent: int) -> Any:
    """base^exponent for an exponent >= 0. Squaring whole arrays is several times quicker than numpy's way."""
    if exponent <= 2 or not isinstance(base, np.ndarray):
        return base**exponent
    result = power(base, exponent // 2) ** 2
    return result * base if exponent % 2 else result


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
