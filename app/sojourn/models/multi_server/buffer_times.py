"""Waits and sojourns in a finite phase-type queue: the time until j + 1 departures, then a service.

Uniformisation is quick unless some phases are far faster than others. The transform's cost does not depend
on that, so the cheaper of the two is used.
"""

from functools import cached_property

import numpy as np

from sojourn.distributions.base import TimeDistribution
from sojourn.distributions.transformed import TransformedTime
from sojourn.errors import LimitExceededError
from sojourn.laws import Law
from sojourn.models.multi_server import limits
from sojourn.models.multi_server.counts import power_terms
from sojourn.models.multi_server.phase_levels import Levels
from sojourn.models.multi_server.solution import SIMULATE, Summary
from sojourn.models.multi_server.times import PointwiseTime
from sojourn.numerics.arrays import EPSILON, Complexes, Floats
from sojourn.numerics.birth_counts import Births
from sojourn.numerics.convolution import convolve
from sojourn.numerics.exponentials import in_chunks
from sojourn.numerics.markov.absorbing import occupation
from sojourn.numerics.transforms.inversion import Transform

_NEGLIGIBLE = 1e-22
_LIFETIMES = 50
"""After this many of its means, an exponential time is negligible."""
_MULTIPLICATIONS = 1e11
_MOST_TICKS = 1e6
_TYPICAL_POINTS = 1000


class TickedTime(PointwiseTime):
    """A number of ticks of a Poisson clock, which is above k with probability `left[k]`."""

    def __init__(self, rate: float, left: Floats, mean: float, error: float) -> None:
        super().__init__(error + 4 * EPSILON * left.size)
        self.rate, self.left, self._mean = rate, left, mean

    @property
    def mean(self) -> float:
        return self._mean

    @cached_property
    def variance(self) -> float:
        # Taken about the mean, so that a long and nearly certain wait loses nothing.
        pmf = -np.diff(self.left, prepend=1.0, append=0.0)
        ticks = float(self.left.sum())
        return (ticks + float(pmf @ (np.arange(pmf.size) - ticks) ** 2)) / self.rate**2

    def tail(self, time: float) -> float:
        first, terms = Births(self.rate, 0.0, time).window(self.left.size - 1)
        return float(terms @ self.left[first : first + terms.size])


class BufferTimes:
    """`found[j]` holds the chance that an admitted arrival finds j waiting, by the state of the servers."""

    def __init__(self, levels: Levels, found: Floats, summary: Summary, service: Law) -> None:
        self.levels, self.summary, self.law = levels, summary, service
        self.unit = service.moment(1)
        self.found = found[np.cumsum(found.sum(axis=1)[::-1])[::-1] > _NEGLIGIBLE * summary.prob_wait]
        places, states = self.found.shape
        ending = levels.departures.sum(axis=1)
        self.leaving = levels.changes.sum(axis=1) + ending
        self.until_departure = occupation(levels.changes, ending)
        self.clock = float(self.leaving.max())

        longest = occupation(levels.service.moves, levels.service.exits).sum(axis=1).max()
        self.service_ticks = _LIFETIMES * self.clock * float(longest)
        ticks = self.clock * (places / levels.servers + _LIFETIMES * self.until_departure.sum(axis=1).max())
        ticking = ticks * (places * states * (states + 30) + 1e5)
        self.point_cost = 4 * states * (states + 16) * (places + 12 * states)
        affordable = ticking < _MULTIPLICATIONS and self.service_ticks < _MOST_TICKS
        within = places <= limits.WAITING_PLACES and states <= limits.SERVICE_STATES
        if not (affordable or within):
            raise LimitExceededError(
                "With phase-type laws and limited room, times are sure to be computed for up to "
                f"{limits.WAITING_PLACES:,} waiting and {limits.SERVICE_STATES} states of the servers; "
                f"here they are {places:,} and {states:,}. {SIMULATE}"
            )
        self.ticked = affordable and (not within or ticking < max(self.point_cost * _TYPICAL_POINTS, 3e8))

    def wait(self) -> TimeDistribution:
        summary = self.summary
        if self.ticked:
            return TickedTime(
                self.clock / self.unit, self._waiting_after_ticks, summary.mean_wait, summary.error
            )
        return self._inverted(self._wait_transform, summary.mean_wait, self._wait_variance, 1.0)

    def sojourn(self) -> TimeDistribution:
        law, mean = self.law, self.summary.mean_wait + self.unit
        if self.ticked:
            service, waiting = self.levels.service, self._waiting_after_ticks
            step = np.eye(service.size) + service.generator / self.clock
            serving = power_terms(service.initial, step, np.ones(service.size), int(self.service_ticks))
            starts = np.maximum(-np.diff(waiting, prepend=1.0, append=0.0), 0.0)
            left = convolve(starts, serving, waiting.size + serving.size)
            left[: waiting.size] += waiting
            return TickedTime(self.clock / self.unit, left, mean, self.summary.error)

        def transform(s: Complexes) -> Complexes:
            waiting = self._wait_transform(s)
            return waiting + (1 - s * waiting) * law.transform(s, 1)

        variance = self._wait_variance + law.moment(2) - self.unit**2
        return self._inverted(transform, mean, variance, float(law.atoms().masses.sum()))

    @cached_property
    def _waiting_after_ticks(self) -> Floats:
        stay = self.levels.changes / self.clock + np.diag(1 - self.leaving / self.clock)
        advance = self.levels.departures / self.clock
        shares, left = self.found, []
        floor = _NEGLIGIBLE * self.summary.prob_wait / len(shares)
        while shares.size:
            left.append(shares.sum())
            ahead, shares = shares[1:] @ advance, shares @ stay
            shares[:-1] += ahead
            if not shares[-1].sum() > floor:
                shares = shares[:-1]
        return np.array(left)

    @cached_property
    def _wait_variance(self) -> float:
        times = self.until_departure
        gap, following = times.sum(axis=1), times @ self.levels.departures
        means, squares, total = np.zeros(gap.size), np.zeros(gap.size), 0.0
        for found in self.found:
            means = gap + following @ means
            squares = 2 * (times @ means) + following @ squares
            total += float(found @ squares)
        return total * self.unit**2 - self.summary.mean_wait**2

    def _wait_transform(self, s: Complexes) -> Complexes:
        """Of P(W > t): over k, the chance of needing more than k departures and having had just k."""
        places, states = self.found.shape
        needing = np.cumsum(self.found[::-1], axis=0)[::-1].T.ravel() * self.unit
        ends = np.column_stack([np.ones(states), self.levels.departures])

        def chunk(points: Complexes) -> Complexes:
            # Dividing each row by its diagonal keeps the fastest phases from swamping the rest.
            diagonal = (points[:, None] * self.unit + self.leaving)[:, :, None]
            solved = np.linalg.solve(np.eye(states) - self.levels.changes / diagonal, ends / diagonal)
            columns, power = solved[:, :, :1], solved[:, :, 1:]
            while (known := columns.shape[2]) < places:
                power = power @ power if known > 1 else power
                columns = np.concatenate([columns, power @ columns[:, :, : places - known]], axis=2)
            return np.asarray(columns.reshape(points.size, -1) @ needing)

        return in_chunks(chunk, s, states * (states + places) // 4)

    def _inverted(
        self, transform: Transform, mean: float, variance: float, instant: float
    ) -> TransformedTime:
        """`instant` is the chance that the time is 0 for one who does not wait."""
        time = TransformedTime(
            transform,
            mean,
            variance,
            zero=max(1 - self.summary.prob_wait, 0.0) * instant,
            noise=EPSILON * (8 + len(self.found) / 4),
            most_terms=int(min(max(_MULTIPLICATIONS / self.point_cost, 1024), 1 << 16)),
        )
        time.moment_error = self.summary.error * max(1.0, mean**2 / variance)
        return time
