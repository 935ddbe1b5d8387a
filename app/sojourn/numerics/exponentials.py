"""The exponential and the logarithm, less their leading terms, without cancellation."""

import math
from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import special

from sojourn.numerics.arrays import Complexes

Number = TypeVar("Number", np.float64, np.complex128)

# Arrays of this many elements stay in the processor's cache.
_CHUNK = 1 << 15


def chunks(count: int, width: int) -> Iterator[slice]:
    """Slices of `count` rows, each small enough for work on `width` columns."""
    step = max(1, _CHUNK // max(width, 1))
    return (slice(start, start + step) for start in range(0, count, step))


def in_chunks(function: Callable[[Complexes], Complexes], s: Complexes, width: int) -> Complexes:
    """Apply to an array of any shape a function of a flat one that needs `width` columns a point."""
    flat = np.asarray(s, dtype=complex).ravel()
    values = np.empty_like(flat)
    for part in chunks(flat.size, width):
        values[part] = function(flat[part])
    return values.reshape(np.shape(s))


def horner(coefficients: list[float], z: NDArray[Number]) -> NDArray[Number]:
    """The polynomial with these coefficients, lowest first."""
    total = np.full_like(z, coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total *= z
        total += coefficient
    return total


def exp_remainder(z: NDArray[Number], order: int) -> NDArray[Number]:
    """The sum over m of (-z)^m / (m + order)!: exp(-z), then (1 - exp(-z)) / z, and so on."""
    z = np.asarray(z)
    if order == 0:
        return np.exp(-z)
    # Order 1 has no cancellation but at 0 itself. Either series ends with a term below 1e-16.
    small = np.abs(z) < (1e-5 if order == 1 else 0.5)
    negated = np.where(small, 1, -z)
    values: NDArray[Number] = np.asarray(np.expm1(negated) / negated)
    for lower in range(1, order):
        values -= 1 / math.factorial(lower)
        values /= negated
    if small.any():
        terms = 4 if order == 1 else 14
        values[small] = horner([1 / math.factorial(m + order) for m in range(terms)], -z[small])
    return values


def log_remainder(z: Complexes) -> Complexes:
    """(z - log(1 + z)) / z^2."""
    small = np.abs(z) < 0.25
    safe = np.where(small, 1, z)
    values: Complexes = np.asarray((1 - special.log1p(safe) / safe) / safe)
    if small.any():
        # log(1 + z) = 2 artanh(ratio), whose series has only odd powers. Here ratio^18 is below 1e-15.
        inverse = 1 / (2 + z[small])
        ratio = z[small] * inverse
        odd = horner([1 / (2 * m + 3) for m in range(9)], ratio * ratio)
        values[small] = inverse * (1 - 2 * inverse * ratio * odd)
    return values


def log_poisson_peak(count: float) -> float:
    """log(count^count exp(-count) / count!), for a real count above 0."""
    # From 20 on, five terms of Stirling's series reach rounding, and the direct form would cancel.
    if count < 20:
        return count * math.log(count) - count - math.lgamma(count + 1)
    square = count**-2
    stirling = 1 / 12 - square * (1 / 360 - square * (1 / 1260 - square * (1 / 1680 - square / 1188)))
    return -0.5 * math.log(2 * math.pi * count) - stirling / count
