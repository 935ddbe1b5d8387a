"""Phase-type laws and Markovian arrival processes.

A phase-type time X is the time until a chain, started in its phases by the row vector a, is absorbed. With
the generator T among the phases and the fundamental matrix N = (-T)^-1,

    P(X > t) = a exp(T t) 1,    E[X^k] = k! a N^k 1,    E[exp(-s X)] = a (s I - T)^-1 exits.

`exponential` and `fundamental` say why the first two keep their digits when rates lie far apart.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import schur

from sojourn.numerics.arrays import Complexes, Floats
from sojourn.numerics.exponentials import chunks, in_chunks
from sojourn.numerics.markov.exponential import MatrixExponential, polynomials
from sojourn.numerics.markov.fundamental import fundamental_matrix
from sojourn.numerics.markov.stationary import stationary

_MILD_STIFFNESS = 100
"""The fastest rate times the longest mean time. The Schur form loses that factor: here two digits."""
_CACHED_COLUMNS = 16
"""With more phases, matrix products gain more from long chunks than they lose to the cache."""
_DIGITS_IN_A_STEP = 12
"""Binary digits of `inverse_tail` below the exponential's step: to 2^-15 of the shortest mean stay."""


def reachable(start: NDArray[np.bool_], moves: Floats) -> NDArray[np.bool_]:
    """The states to which some path leads from those in `start`."""
    reached = start
    while ((wider := reached | moves[reached].any(axis=0)) != reached).any():
        reached = wider
    return reached


class PH:
    """`moves` has the rates between phases, and a diagonal of 0. What `initial` lacks of 1 takes no time."""

    def __init__(self, initial: Floats, moves: Floats, exits: Floats) -> None:
        self.initial, self.moves, self.exits = initial, moves, exits
        self.size = exits.size
        self._series: dict[int, Floats] = {}

    @classmethod
    def from_generator(cls, initial: Floats, generator: Floats) -> "PH":
        moves = generator.copy()
        np.fill_diagonal(moves, 0.0)
        return cls(initial, moves, np.array([max(-math.fsum(row), 0.0) for row in generator.tolist()]))

    def trimmed(self) -> "PH":
        """The same law, without the phases that are never entered."""
        used = reachable(self.initial > 0, self.moves)
        return self if used.all() else PH(self.initial[used], self.moves[used][:, used], self.exits[used])

    def in_units_of(self, unit: float) -> "PH":
        """The law of X / unit."""
        return PH(self.initial, self.moves * unit, self.exits * unit)

    def then(self, other: "PH") -> "PH":
        """The law of the sum of two independent times."""
        size = self.size
        moves = np.zeros((size + other.size, size + other.size))
        moves[:size, :size], moves[size:, size:] = self.moves, other.moves
        moves[:size, size:] = np.outer(self.exits, other.initial)
        initial = np.append(self.initial, self._zero * other.initial)
        return PH(initial, moves, np.append(self.exits * other._zero, other.exits))

    @property
    def _zero(self) -> float:
        return max(1 - math.fsum(self.initial), 0.0)

    @cached_property
    def rates(self) -> Floats:
        """The rate at which each phase is left."""
        return np.asarray(self.moves.sum(axis=1) + self.exits)

    @cached_property
    def generator(self) -> Floats:
        return self.moves - np.diag(self.rates)

    @cached_property
    def fundamental(self) -> Floats:
        return fundamental_matrix(self.moves, self.exits)

    def remaining(self, order: int) -> Floats:
        """E[X^order] / order! from each phase."""
        return self.fundamental @ self.remaining(order - 1) if order else np.ones(self.size)

    def moment(self, order: int) -> float:
        return math.factorial(order) * float(self.initial @ self.remaining(order)) if order else 1.0

    @cached_property
    def _exponential(self) -> MatrixExponential:
        return MatrixExponential(self.generator, self.exits)

    @cached_property
    def _start(self) -> Floats:
        return np.append(self.initial, 0.0)

    def _tail_series(self, order: int) -> Floats:
        if order not in self._series:
            self._series[order] = self._exponential.series(np.append(self.remaining(order), 0.0))
        return self._series[order]

    def tail(self, time: float) -> float:
        """P(X > time). For one time it is quicker than `tails`."""
        return max(self._exponential.at(self._start, self._tail_series(0), time), 0.0)

    def tail_by(self, time: float, exits: Floats) -> float:
        """P(X > time, and it ends by these of its rates of exit)."""
        series = self._exponential.series(np.append(self.fundamental @ exits, 0.0))
        return max(self._exponential.at(self._start, series, time), 0.0)

    def tails(self, times: Floats, order: int = 0) -> Floats:
        """P(X > t), or its repeated integral E[max(X - t, 0)^order] / order!."""
        return self._at_each(self._tail_series(order), times)

    def absorbed(self, times: Floats) -> Floats:
        """P(0 < X <= t), which keeps its digits where it is small."""
        return self._at_each(self._exponential.series(np.append(np.zeros(self.size), 1.0)), times)

    def _at_each(self, series: Floats, times: Floats) -> Floats:
        values = np.empty_like(times)
        for part in chunks(times.size, min(self.size, _CACHED_COLUMNS)):
            values[part] = self._exponential.at_each(self._start, series, times[part])
        return np.maximum(values, 0.0)

    def inverse_tail(self, tails: Floats) -> Floats:
        """The times with these tail probabilities, one binary digit after another."""
        squares = list(self._exponential.squares())
        steps = np.zeros_like(tails)
        for part in chunks(tails.size, min(self.size, _CACHED_COLUMNS)):
            wanted = tails[part]
            laws = np.tile(self.initial, (wanted.size, 1))
            for digit in reversed(range(len(squares))):
                later = laws @ squares[digit][:-1, :-1]
                alive = later.sum(axis=1) > wanted
                laws = np.where(alive[:, None], later, laws)
                steps[part] += alive * 2.0**digit
            coefficients, rest = np.asfortranarray(laws @ self._tail_series(0)[:-1]), np.zeros(wanted.size)
            for digit in range(1, _DIGITS_IN_A_STEP + 1):
                rest += (polynomials(coefficients, rest + 2.0**-digit) > wanted) * 2.0**-digit
            steps[part] += rest + 2.0 ** -(_DIGITS_IN_A_STEP + 1)
        return np.where(tails < self.initial.sum(), steps * self._exponential.step, 0.0)

    def resolvent(self, s: Complexes, end: Floats) -> Complexes:
        """initial (s I - T)^-1 end, which is the Laplace transform of initial exp(T t) end."""
        width = min(self.size, _CACHED_COLUMNS)
        # The Schur form of a chain without cycles only reorders the phases, and so is exact.
        acyclic = np.count_nonzero(self._schur[1]) == self.size
        if acyclic or self.rates.max() * self.remaining(1).max() < _MILD_STIFFNESS:
            return in_chunks(lambda part: self._substitute(part, end), s, width)
        return in_chunks(lambda part: self._eliminate(part, end), s, self.size * width)

    @cached_property
    def _schur(self) -> tuple[Complexes, Complexes]:
        triangle, basis = schur(self.generator.astype(complex), output="complex")
        return np.asarray(triangle, dtype=complex), np.asarray(basis, dtype=complex)

    def _substitute(self, s: Complexes, end: Floats) -> Complexes:
        triangle, basis = self._schur
        rotated = basis.conj().T @ end
        solution = np.empty((self.size, s.size), dtype=complex)
        for row in reversed(range(self.size)):
            known = triangle[row, row + 1 :] @ solution[row + 1 :]
            solution[row] = (rotated[row] + known) / (s - triangle[row, row])
        return self.initial @ basis @ solution

    def _eliminate(self, s: Complexes, end: Floats) -> Complexes:
        """Remove the phases from the last, as GTH does, with s as a rate of exit. Row 0 is the start."""
        table = np.zeros((self.size + 1, self.size + 2, s.size), dtype=complex)
        table[0, 2:] = self.initial[:, None]
        table[1:] = np.column_stack([end, self.exits, self.moves])[:, :, None]
        table[1:, 1] += s
        for row in range(self.size, 0, -1):
            leaving = table[row, : row + 1] / table[row, 1 : row + 1].sum(axis=0)
            table[:row, : row + 1] += table[:row, row + 1, None] * leaving
        return np.asarray(table[0, 0])


class MAP(NamedTuple):
    """A Markovian arrival process: a chain of phases, some of whose transitions are arrivals."""

    moves: Floats
    """The rates of the transitions with no arrival: D0 without its diagonal."""
    arrivals: Floats
    """The rates of those with one: D1."""

    @classmethod
    def poisson(cls, rate: float) -> "MAP":
        return cls(np.zeros((1, 1)), np.full((1, 1), rate))

    @classmethod
    def renewal(cls, gap: PH) -> "MAP":
        """Independent times between arrivals, with no atom at 0."""
        return cls(gap.moves, np.outer(gap.exits, gap.initial))

    @classmethod
    def modulated(cls, rates: Floats, switches: Floats) -> "MAP":
        """Poisson arrivals whose rate follows a chain with the rates `switches` (an MMPP)."""
        return cls(switches, np.diag(rates))

    @property
    def size(self) -> int:
        return len(self.moves)

    @property
    def rate(self) -> float:
        """Arrivals per unit time in the long run."""
        return float(stationary(self.moves + self.arrivals) @ self.arrivals.sum(axis=1))
