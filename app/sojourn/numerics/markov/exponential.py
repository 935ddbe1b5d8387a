"""The matrix exponential of an absorbing chain, by scaling and squaring.

The chain is given one more state, for those absorbed, so that its transition matrix over any time is
stochastic. A Taylor series gives that matrix over one short step, and squaring gives it over 2, 4, 8, ...
steps. A square has positive terms only, and its rows are scaled back to a sum of 1, which keeps a rounding
error from doubling each time. So rates 30 orders of magnitude apart all keep their digits, where a Pade
approximation of the generator loses the slow ones. One set of squares serves every time.
"""

import math
from collections.abc import Iterator

import numpy as np

from sojourn.numerics.arrays import Floats

_STEP_BITS = 3
"""A step is at most 2^-3 of the shortest mean stay, so the generator times the step has a norm of 1/4."""
DEGREE = 12
"""At that norm, the first Taylor term left out is 4^-13 / 13! = 2e-18."""
_POWERS = np.arange(DEGREE + 1)
_MOST_STEPS = 1e300
"""Keeps the count of steps finite. Everything is absorbed long before."""


def with_absorption(steps: Floats, absorbed: Floats) -> Floats:
    """A substochastic matrix made stochastic, by a last state that is never left."""
    matrix = np.zeros((absorbed.size + 1, absorbed.size + 1))
    matrix[:-1, :-1], matrix[:-1, -1], matrix[-1, -1] = steps, absorbed, 1.0
    return matrix


def squared(stochastic: Floats) -> Floats:
    square = stochastic @ stochastic
    square /= square.sum(axis=1, keepdims=True)
    return square


class MatrixExponential:
    """exp(Q t) for the generator Q of the states and, last, the absorbing one."""

    def __init__(self, generator: Floats, exits: Floats) -> None:
        self.step = 2.0 ** (-_STEP_BITS - math.ceil(math.log2(-generator.diagonal().min())))
        """A power of two, so that a time splits into whole steps and a rest with no rounding."""
        self._scaled = with_absorption(generator * self.step, exits * self.step)
        self._scaled[-1, -1] = 0
        self._squares: list[Floats] = []

    def squares(self) -> Iterator[Floats]:
        """The matrices over 1, 2, 4, ... steps, made on demand, up to the first that absorbs everything."""
        if not self._squares:
            change = self._scaled / DEGREE
            for order in range(DEGREE - 1, 0, -1):
                change = (self._scaled + self._scaled @ change) / order
            self._squares.append(np.eye(len(change)) + change)
        yield from self._squares
        while self._squares[-1][:-1, :-1].any():
            self._squares.append(squared(self._squares[-1]))
            yield self._squares[-1]

    def series(self, end: Floats) -> Floats:
        """The Taylor coefficients of exp(Q step x) `end` in x, a column for each power."""
        columns = [end]
        for order in range(1, DEGREE + 1):
            columns.append(self._scaled @ columns[-1] / order)
        return np.array(columns).T

    def at(self, start: Floats, series: Floats, time: float) -> float:
        """start exp(Q time) end, from the `series` of `end`."""
        whole, part = divmod(min(time / self.step, _MOST_STEPS), 1.0)
        steps, squares = int(whole), self.squares()
        while steps:
            square = next(squares, None)
            if square is None:
                return float(start.sum() * series[-1, 0])
            if steps & 1:
                start = start @ square
            steps >>= 1
        return float(start @ series @ part**_POWERS)

    def at_each(self, start: Floats, series: Floats, times: Floats) -> Floats:
        """`at` for many times at once."""
        with np.errstate(over="ignore"):
            steps, parts = np.divmod(np.minimum(times / self.step, _MOST_STEPS), 1.0)
        laws = np.tile(start, (times.size, 1))
        for _, square in zip(range(math.frexp(steps.max())[1]), self.squares(), strict=False):
            steps, odd = np.divmod(steps, 2.0)
            rows = np.flatnonzero(odd)
            laws[rows] = laws[rows] @ square
        return np.where(steps > 0, start.sum() * series[-1, 0], polynomials(laws @ series, parts))


def polynomials(coefficients: Floats, x: Floats) -> Floats:
    """Each row's polynomial, lowest power first, at its own point."""
    return np.asarray(np.polynomial.polynomial.polyval(x, coefficients.T, tensor=False))
