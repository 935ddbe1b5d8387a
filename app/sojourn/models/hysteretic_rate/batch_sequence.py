"""Sequences shaped like a batch law: a finite table, or one term that goes on geometrically.

Tail sums, overshoots and renewal kernels of a batch law keep that shape, so geometric batches need no
truncation. Every operation adds positive terms only.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from sojourn.numerics.arrays import EPSILON, Complexes, Floats
from sojourn.numerics.convolution import renewal

# The complex numbers in one table of powers: 4 MB.
_MOST_CELLS = 1 << 18
# Newton's method converges monotonically here, so only a fault can reach this.
_MOST_NEWTON_STEPS = 200
# A step this small that has stopped shrinking is the rounding of a sum of up to 10,000 terms.
_ROUNDING_STEP = 1e-14


@dataclass(frozen=True)
class BatchSequence:
    """Terms a[0], a[1], ... of 0 or more. `ratio` is above 0 only if `head` has one term."""

    head: Floats
    ratio: float = 0.0
    fall: float = 1.0
    """1 - ratio."""

    @property
    def is_geometric(self) -> bool:
        return self.head.size == 1

    def with_head(self, head: Floats) -> "BatchSequence":
        return BatchSequence(head, self.ratio, self.fall)

    def scaled(self, factor: float) -> "BatchSequence":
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

    def tail_sums(self) -> "BatchSequence":
        """The sums from each term on."""
        return self.with_head(self.head[::-1].cumsum()[::-1] / self.fall)

    def without_first(self) -> "BatchSequence":
        """All terms but the first."""
        return self.scaled(self.ratio) if self.is_geometric else BatchSequence(self.head[1:])

    def strict_tail_sums(self) -> "BatchSequence":
        """The sums after each term."""
        return self.without_first().tail_sums()

    def binomial_sums(self, count: int) -> list[float]:
        """The sums of a[j], of j a[j], of j (j - 1) a[j] / 2, and so on."""
        if self.is_geometric:
            return [self.total() * (self.ratio / self.fall) ** order for order in range(count)]
        return [self.total(), *self.strict_tail_sums().binomial_sums(count - 1)] if count else []

    def carried_past(self, levels: Floats) -> "BatchSequence":
        """The sum over k of levels[-1 - k] a[k + j]: what steps from these levels carry past the last."""
        if self.is_geometric:
            return self.with_head(np.array([levels[::-1] @ self.terms(levels.size)]))
        recent = levels[::-1][: self.head.size]
        return BatchSequence(np.correlate(self.terms(self.head.size + recent.size - 1), recent, "valid"))

    def renewal(self, size: int) -> Floats:
        """u[0] = 1 and u[n] = a[0] u[n-1] + a[1] u[n-2] + ..., for a total of at most 1."""
        if not self.is_geometric:
            return renewal(np.append(1.0, np.zeros(size - 1)), self.head)
        first = float(self.head[0])
        terms = np.ones(size)
        terms[1:] = first * np.exp(self._log_ratio_plus(first) * np.arange(size - 1))
        return terms

    def tilted(self) -> tuple["BatchSequence", float]:
        """The terms a[j] exp((j + 1) t) that add up to 1, and that t.

        If u is the renewal sequence of `a`, theirs is u[n] exp(n t), which lies in [0, 1] and tends to a
        constant by the renewal theorem. So t is the decay rate of u, and is negative if u grows.
        """
        if self.is_geometric:
            first = float(self.head[0])
            share = first / (self.ratio + first)
            tilt = -self._log_ratio_plus(first)
            return BatchSequence(np.array([share]), self.ratio / (self.ratio + first), share), tilt
        lags = np.arange(1.0, self.head.size + 1)
        with np.errstate(divide="ignore"):
            logs = np.log(self.head)
        tilt, last_step = 0.0, math.inf
        # The logarithm of the sum is convex, so Newton's method falls to its root from the first step on.
        for attempt in range(_MOST_NEWTON_STEPS):
            exponents = logs + tilt * lags
            largest = exponents.max()
            weights = np.exp(exponents - largest)
            total = weights.sum()
            step = float((largest + math.log(total)) * total / (weights @ lags))
            if attempt and (step <= EPSILON * abs(tilt) or last_step <= step < _ROUNDING_STEP):
                return BatchSequence(weights / total), tilt
            tilt, last_step = tilt - step, abs(step)
        raise ArithmeticError("the decay rate of the level-crossing sequence did not converge")

    def at(self, logs: Complexes) -> Complexes:
        """The generating function at exp(logs), whose logarithm keeps the digits of a point near 1."""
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
        """log(ratio + extra), from whichever of `ratio` and `fall` holds its digits."""
        near_one = abs(extra - self.fall) < 0.5
        return math.log1p(extra - self.fall) if near_one else math.log(self.ratio + extra)


def _powers(logs: Complexes, count: int) -> Complexes:
    base = np.exp(logs)
    powers = np.ones((count, logs.size), dtype=np.complex128)
    for row in range(1, count):
        np.multiply(powers[row - 1], base, out=powers[row])
    return powers
