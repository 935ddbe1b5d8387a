"""Sequences shaped like a batch law: a finite table, or one term that goes on geometrically."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from sojourn.numerics.arrays import EPSILON, Complexes, Floats
from sojourn.numerics.convolution import renewal

_MOST_CELLS = 1 << 18


@dataclass(frozen=True)
class Series:
    """Terms a[0], a[1], ... of 0 or more. `ratio` is above 0 only if `head` has one term."""

    head: Floats
    ratio: float = 0.0
    fall: float = 1.0
    """1 - ratio."""

    @property
    def is_geometric(self) -> bool:
        return self.head.size == 1

    def with_head(self, head: Floats) -> "Series":
        return Series(head, self.ratio, self.fall)

    def times(self, factor: float) -> "Series":
        return self.with_head(self.head * factor)

    def terms(self, size: int) -> Floats:
        if self.ratio:
            powers: Floats = np.exp(self._log_ratio_plus(0.0) * np.arange(size))
            return float(self.head[0]) * powers
        terms = np.zeros(size)
        terms[: self.head.size] = self.head[:size]
        return terms

    def total(self) -> float:
        return float(self.head.sum()) / self.fall

    def onward(self) -> "Series":
        """The sums from each term on."""
        return self.with_head(self.head[::-1].cumsum()[::-1] / self.fall)

    def rest(self) -> "Series":
        """All terms but the first."""
        return self.times(self.ratio) if self.is_geometric else Series(self.head[1:])

    def beyond(self) -> "Series":
        """The sums after each term."""
        return self.rest().onward()

    def binomial_sums(self, count: int) -> list[float]:
        """The sums of a[j], of j a[j], of j (j - 1) a[j] / 2, and so on."""
        if self.is_geometric:
            return [self.total() * (self.ratio / self.fall) ** order for order in range(count)]
        return [self.total(), *self.beyond().binomial_sums(count - 1)] if count else []

    def carried_past(self, levels: Floats) -> "Series":
        """The sum over k of levels[-1 - k] a[k + j]: what steps from these levels carry past the last."""
        if self.is_geometric:
            return self.with_head(np.array([levels[::-1] @ self.terms(levels.size)]))
        recent = levels[::-1][: self.head.size]
        return Series(np.correlate(self.terms(self.head.size + recent.size - 1), recent, "valid"))

    def renewal(self, size: int) -> Floats:
        """u[0] = 1 and u[n] = a[0] u[n-1] + a[1] u[n-2] + ..., for a total of at most 1."""
        if not self.is_geometric:
            return renewal(np.append(1.0, np.zeros(size - 1)), self.head)
        first = float(self.head[0])
        terms = np.ones(size)
        terms[1:] = first * np.exp(self._log_ratio_plus(first) * np.arange(size - 1))
        return terms

    def tilted(self) -> tuple["Series", float]:
        """The terms a[j] exp((j + 1) t) that add up to 1, and that t. Their renewal sequence stays level."""
        if self.is_geometric:
            first = float(self.head[0])
            share = first / (self.ratio + first)
            tilt = -self._log_ratio_plus(first)
            return Series(np.array([share]), self.ratio / (self.ratio + first), share), tilt
        lags = np.arange(1.0, self.head.size + 1)
        with np.errstate(divide="ignore"):
            logs = np.log(self.head)
        tilt, last_step = 0.0, math.inf
        # The logarithm of the sum is convex, so Newton's method falls to its root from the first step on.
        for attempt in range(200):
            exponents = logs + tilt * lags
            largest = exponents.max()
            weights = np.exp(exponents - largest)
            total = weights.sum()
            step = float((largest + math.log(total)) * total / (weights @ lags))
            if attempt and (step <= EPSILON * abs(tilt) or last_step <= step < 1e-14):
                break
            tilt, last_step = tilt - step, abs(step)
        return Series(weights / total), tilt

    def at(self, logs: Complexes) -> Complexes:
        """The generating function at exp(logs), inside the unit circle."""
        if self.is_geometric:
            if not self.ratio:
                return np.full(logs.shape, self.head[0], dtype=np.complex128)
            return float(self.head[0]) / (self.fall - self.ratio * special.expm1(logs))
        # Two short tables of powers turn the polynomial into a matrix product.
        width = math.isqrt(self.head.size - 1) + 1
        square = self.terms(width * width).reshape(width, width)
        flat, step = logs.ravel(), _MOST_CELLS // width
        values = np.empty(flat.size, dtype=np.complex128)
        for start in range(0, flat.size, step):
            part = flat[start : start + step]
            rows = (square @ _powers(part, width).view(np.float64)).view(np.complex128)
            values[start : start + step] = np.einsum("ij,ij->j", rows, _powers(width * part, width))
        return values.reshape(logs.shape)

    def _log_ratio_plus(self, extra: float) -> float:
        near_one = abs(extra - self.fall) < 0.5
        return math.log1p(extra - self.fall) if near_one else math.log(self.ratio + extra)


def _powers(logs: Complexes, count: int) -> Complexes:
    base = np.exp(logs)
    powers = np.ones((count, logs.size), dtype=np.complex128)
    for row in range(1, count):
        np.multiply(powers[row - 1], base, out=powers[row])
    return powers
