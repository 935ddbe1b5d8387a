"""The time until a Markov chain is absorbed. Rates may lie many orders of magnitude apart."""

import math
from functools import cached_property

import numpy as np
from scipy.linalg import schur

from sojourn.laws.base import Atoms, Counts, Phases
from sojourn.laws.forms import Form
from sojourn.numerics.arrays import Complexes, Floats
from sojourn.numerics.exponentials import chunks, in_chunks

_MOST_SIMULATED_JUMPS = 200


def _occupancy(moves: Floats, exits: Floats) -> Floats:
    """The mean time in each phase from each phase, by an elimination that never subtracts."""
    size = exits.size
    table = np.column_stack([moves, exits, np.eye(size)])
    for phase in range(size):
        table[phase, phase] = 0
        table[phase] /= table[phase, : size + 1].sum()
        entering = table[:, phase].copy()
        table[:, phase] = 0
        table += np.outer(entering, table[phase])
    return table[:, size + 1 :]


def _with_absorption(steps: Floats, absorbed: Floats) -> Floats:
    return np.vstack([np.column_stack([steps, absorbed]), np.eye(1, absorbed.size + 1, absorbed.size)])


def _squared(stochastic: Floats) -> Floats:
    """Restoring the row sums keeps rounding errors from doubling with each squaring."""
    square = stochastic @ stochastic
    square /= square.sum(axis=1, keepdims=True)
    return square


class Absorption(Form):
    """`moves` holds the rates between phases and `exits` those out; `instant` is the mass at 0."""

    def __init__(self, initial: Floats, moves: Floats, exits: Floats, instant: float) -> None:
        self.initial, self.moves, self.exits, self.instant = initial, moves, exits, instant
        self.rates = moves.sum(axis=1) + exits
        self.generator = moves - np.diag(self.rates)
        self.occupancy = _occupancy(moves, exits)

    def _remaining(self, order: int) -> Floats:
        """E[X^order] / order! from each phase."""
        return self.occupancy @ self._remaining(order - 1) if order else np.ones(self.exits.size)

    def moment(self, order: int) -> float:
        return math.factorial(order) * float(self.initial @ self._remaining(order)) if order else 1.0

    @cached_property
    def _schur(self) -> tuple[Complexes, Complexes]:
        triangle, basis = schur(self.generator.astype(complex), output="complex")
        return np.asarray(triangle, dtype=complex), np.asarray(basis, dtype=complex)

    def transform(self, s: Complexes, order: int) -> Complexes:
        target = self._remaining(order - 1) if order else self.exits
        size = target.size
        # The Schur form is exact for a chain without cycles. Otherwise its error grows with the stiffness.
        exact = np.count_nonzero(self._schur[1]) == size
        if exact or self.rates.max() * self._remaining(1).max() < 100:
            values = in_chunks(lambda part: self._substitute(part, target), s, min(size, 16))
        else:
            values = in_chunks(lambda part: self._eliminate(part, target), s, size * min(size, 16))
        return values if order else values + self.instant

    def _substitute(self, s: Complexes, target: Floats) -> Complexes:
        triangle, basis = self._schur
        rotated = basis.conj().T @ target
        solution = np.empty((target.size, s.size), dtype=complex)
        for row in reversed(range(target.size)):
            known = triangle[row, row + 1 :] @ solution[row + 1 :]
            solution[row] = (rotated[row] + known) / (s - triangle[row, row])
        return self.initial @ basis @ solution

    def _eliminate(self, s: Complexes, target: Floats) -> Complexes:
        """Remove the phases from the last, with s as a rate of exit. Row 0 is the start."""
        table = np.zeros((target.size + 1, target.size + 2, s.size), dtype=complex)
        table[0, 2:] = self.initial[:, None]
        table[1:] = np.column_stack([target, self.exits, self.moves])[:, :, None]
        table[1:, 1] += s
        for row in range(target.size, 0, -1):
            leaving = table[row, : row + 1] / table[row, 1 : row + 1].sum(axis=0)
            table[:row, : row + 1] += table[:row, row + 1, None] * leaving
        return np.asarray(table[0, 0])

    def arrivals(self, rate: float, size: int) -> Counts:
        """Term k is initial R^k times a vector, where R leads from one arrival to the next."""
        until_arrival = _occupancy(self.moves, self.exits + rate)
        steps, absorbed = rate * until_arrival, until_arrival @ self.exits
        vectors = [absorbed, steps.sum(axis=1), rate * self._remaining(1), rate**2 * self._remaining(2)]
        power = _with_absorption(steps, absorbed)
        rows, columns = self.initial[None], np.array(vectors)[:, None]
        while columns.shape[1] ** 2 < size:
            columns = np.concatenate([columns, columns @ power[:-1, :-1].T], axis=1)
            power = _squared(power)
        while len(rows) * columns.shape[1] < size:
            rows = np.concatenate([rows, rows @ power[:-1, :-1]])
            power = _squared(power)
        counts = Counts(*((rows @ part.T).ravel()[:size] for part in columns))
        counts.pmf[:1] += self.instant
        return counts

    @property
    def _tick(self) -> float:
        """A power of two so short that four Taylor terms of the matrix exponential are exact."""
        return 2.0 ** (-15 - math.ceil(math.log2(self.rates.max())))

    @cached_property
    def _ladder(self) -> list[Floats]:
        """The transition matrices over 1, 2, 4, ... ticks, until nothing is left unabsorbed."""
        step = _with_absorption(self.generator, self.exits) * self._tick
        step[-1, -1] = 0
        power = identity = np.eye(len(step))
        for term in range(4, 0, -1):
            power = identity + step @ power / term
        ladder = []
        while power[:-1, :-1].any():
            ladder.append(power[:-1, :-1])
            power = _squared(power)
        return ladder

    def survival(self, times: Floats, order: int) -> Floats:
        values, remaining = np.empty_like(times), self._remaining(order)
        for part in chunks(times.size, min(remaining.size, 16)):
            ticks, rest = np.divmod(
                np.minimum(times[part], self._tick * 2.0 ** len(self._ladder)), self._tick
            )
            state = np.tile(self.initial, (rest.size, 1))
            for term in range(4, 0, -1):
                state = self.initial + state @ self.generator * (rest[:, None] / term)
            for power in self._ladder:
                ticks, odd = np.divmod(ticks, 2)
                state = np.where(odd[:, None] > 0, state @ power, state)
            values[part] = np.where(ticks > 0, 0, state @ remaining)
        return values.clip(0, np.inf if order else 1)

    def sample(self, generator: np.random.Generator, size: int) -> Floats:
        if self.initial @ self.occupancy @ self.rates > _MOST_SIMULATED_JUMPS:
            return self._invert(generator.random(size))
        count = self.exits.size
        jumps = np.column_stack([self.moves, self.exits]).cumsum(axis=1)
        # Row i is shifted by i, so that one search serves every phase.
        thresholds = (jumps / jumps[:, -1:] + np.arange(count)[:, None]).ravel()
        phase = generator.choice(count + 1, size, p=np.append(self.initial, self.instant))
        draws, active = np.zeros(size), np.arange(size)
        while (going := phase < count).any():
            active, phase = active[going], phase[going]
            draws[active] += generator.standard_exponential(phase.size) / self.rates[phase]
            found = thresholds.searchsorted(phase + generator.random(phase.size), side="right")
            phase = found - phase * (count + 1)
        return draws

    def _invert(self, tails: Floats) -> Floats:
        """The times with these tail probabilities, one binary digit after another."""
        times = np.zeros_like(tails)
        for part in chunks(tails.size, min(self.exits.size, 16)):
            state = np.tile(self.initial, (tails[part].size, 1))
            for digit in reversed(range(len(self._ladder))):
                later = state @ self._ladder[digit]
                alive = later.sum(axis=1) > tails[part]
                state = np.where(alive[:, None], later, state)
                times[part] += alive * (self._tick * 2.0**digit)
        return times + (tails < 1 - self.instant) * (self._tick / 2)

    def atoms(self) -> Atoms:
        return Atoms(np.zeros(1), np.array([self.instant])) if self.instant else super().atoms()

    def phases(self, most: int) -> Phases | None:
        return Phases(self.initial.copy(), self.generator.copy()) if self.exits.size <= most else None
