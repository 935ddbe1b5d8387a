"""The gap between the arrivals of a renewal stream that are each kept by chance."""

import math

import numpy as np

from sojourn.errors import UnsupportedError
from sojourn.laws.base import Counts, Law, Phases
from sojourn.numerics.arrays import Complexes, Floats
from sojourn.numerics.convolution import renewal


class GeometricSum(Law):
    """Draws of `term`, added up. Each is the last with the chance `stop`. No request can name this law.

    It gives what the solvers ask of the time between arrivals. Each formula solves G = X + (G or nothing).
    """

    term: Law
    stop: float

    def moment(self, order: int) -> float:
        own = self.term.moment(order)
        if not order or own == math.inf:
            return own
        mixed = sum(
            math.comb(order, k) * self.term.moment(k) * self.moment(order - k) for k in range(1, order)
        )
        return (own + (1 - self.stop) * mixed) / self.stop

    def transform(self, s: Complexes, order: int = 0) -> Complexes:
        tail, again = self.term.transform(s, 1), 1 - self.stop
        divisor = self.stop + again * s * tail
        if order == 2:
            return (self.term.transform(s, 2) + again * self.moment(1) * tail) / divisor
        return (tail if order else self.stop * self.term.transform(s)) / divisor

    def arrivals(self, rate: float, size: int) -> Counts:
        own, again = self.term.arrivals(rate, size), 1 - self.stop
        divisor, mean = self.stop + again * own.tail[0], rate * self.moment(1)

        def solved(source: Floats) -> Floats:
            return renewal(source / divisor, again * own.pmf[1:] / divisor)

        pairs = rate**2 * self.moment(2) / 2
        pair_excess = np.full(size, math.inf)
        if pairs < math.inf:
            pair_excess = solved(own.pair_excess + again * (mean * own.excess + pairs * own.tail))
        excess = solved(own.excess + again * mean * own.tail)
        return Counts(solved(self.stop * own.pmf), solved(own.tail), excess, pair_excess)

    def phases(self, most: int) -> Phases | None:
        if (own := self.term.phases(most)) is None:
            return None
        # Draws of no length are passed over at once.
        initial = own.initial / (self.stop + (1 - self.stop) * own.initial.sum())
        exits = np.maximum(-own.generator.sum(axis=1), 0.0)
        return Phases(initial, own.generator + (1 - self.stop) * np.outer(exits, initial))

    @property
    def smooth(self) -> bool:
        return self.term.smooth

    def survival(self, times: Floats, order: int = 0) -> Floats:
        raise UnsupportedError("No formula gives the tail of the gaps at one replica.")

    def sample(self, generator: np.random.Generator, size: int) -> Floats:
        draws = generator.geometric(self.stop, size)
        return np.add.reduceat(self.term.sample(generator, int(draws.sum())), np.cumsum(draws) - draws)
