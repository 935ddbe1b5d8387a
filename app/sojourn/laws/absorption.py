"""The form of a phase-type law: what a `Law` offers, from the time until a chain is absorbed."""

import numpy as np

from sojourn.laws.base import Atoms, Counts, Phases
from sojourn.laws.forms import Form
from sojourn.numerics.arrays import Complexes, Floats
from sojourn.numerics.markov.exponential import squared, with_absorption
from sojourn.numerics.markov.fundamental import fundamental_matrix
from sojourn.numerics.markov.phase_type import PH

_MOST_SIMULATED_JUMPS = 200
"""With more jumps in a mean draw, inverting the tail is quicker than following the chain."""


class PhaseTypeForm(Form):
    """`instant` is the mass at 0."""

    def __init__(self, ph: PH, instant: float) -> None:
        self.ph, self.instant = ph, instant

    def moment(self, order: int) -> float:
        return self.ph.moment(order)

    @property
    def decay(self) -> float:
        """The fundamental matrix keeps the digits of the slowest rate, which the generator may not."""
        return 1 / float(np.abs(np.linalg.eigvals(self.ph.fundamental)).max())

    def transform(self, s: Complexes, order: int) -> Complexes:
        if order:
            return self.ph.resolvent(s, self.ph.remaining(order - 1))
        return self.ph.resolvent(s, self.ph.exits) + self.instant

    def arrivals(self, rate: float, size: int) -> Counts:
        """Term k is initial R^k times a vector, where R leads from one arrival to the next."""
        ph = self.ph
        until_arrival = fundamental_matrix(ph.moves, ph.exits + rate)
        steps, absorbed = rate * until_arrival, until_arrival @ ph.exits
        vectors = [absorbed, steps.sum(axis=1), rate * ph.remaining(1), rate**2 * ph.remaining(2)]
        power = with_absorption(steps, absorbed)
        rows, columns = ph.initial[None], np.array(vectors)[:, None]
        while columns.shape[1] ** 2 < size:
            columns = np.concatenate([columns, columns @ power[:-1, :-1].T], axis=1)
            power = squared(power)
        while len(rows) * columns.shape[1] < size:
            rows = np.concatenate([rows, rows @ power[:-1, :-1]])
            power = squared(power)
        counts = Counts(*((rows @ part.T).ravel()[:size] for part in columns))
        counts.pmf[:1] += self.instant
        return counts

    def survival(self, times: Floats, order: int) -> Floats:
        return np.minimum(self.ph.tails(times, order), np.inf if order else 1)

    def cdf(self, times: Floats) -> Floats:
        return np.minimum(self.instant + self.ph.absorbed(times), 1)

    def sample(self, generator: np.random.Generator, size: int) -> Floats:
        ph, count = self.ph, self.ph.size
        if ph.initial @ ph.fundamental @ ph.rates > _MOST_SIMULATED_JUMPS:
            return ph.inverse_tail(generator.random(size))
        jumps = np.column_stack([ph.moves, ph.exits]).cumsum(axis=1)
        # Row i is shifted by i, so that one search serves every phase.
        thresholds = (jumps / jumps[:, -1:] + np.arange(count)[:, None]).ravel()
        phase = generator.choice(count + 1, size, p=np.append(ph.initial, self.instant))
        draws, active = np.zeros(size), np.arange(size)
        while (going := phase < count).any():
            active, phase = active[going], phase[going]
            draws[active] += generator.standard_exponential(phase.size) / ph.rates[phase]
            found = thresholds.searchsorted(phase + generator.random(phase.size), side="right")
            phase = found - phase * (count + 1)
        return draws

    def atoms(self) -> Atoms:
        return Atoms(np.zeros(1), np.array([self.instant])) if self.instant else super().atoms()

    def phases(self, most: int) -> Phases | None:
        return Phases(self.ph.initial.copy(), self.ph.generator.copy()) if self.ph.size <= most else None
