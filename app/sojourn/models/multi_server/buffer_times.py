"""Waits and sojourns in PH/PH/c/K.

An arrival who finds j waiting is served after j + 1 departures. Its state is the number still ahead and the
state of the servers, which change at the rates C and finish at the rates D. Later arrivals do not matter. The
wait is this chain's time to absorption, and the sojourn adds an independent service.

Uniformisation has positive terms only, and is quick unless some phases are far faster than others. The other
way is to invert the transform: with M = (s I - C)^-1 D, the wait behind j has the transform M^(j + 1) 1. Its
cost does not depend on the rates. The cheaper of the two is used.

See "Phase-type laws" in docs/methods/multi_server.md.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from sojourn.distributions.base import TimeDistribution
from sojourn.distributions.phase_type import UniformizedTime
from sojourn.distributions.table import power_terms
from sojourn.distributions.transformed import TransformedTime
from sojourn.errors import LimitExceededError
from sojourn.laws import Law
from sojourn.models.multi_server import limits
from sojourn.models.multi_server.phase_levels import Levels
from sojourn.models.multi_server.solution import Summary
from sojourn.numerics.arrays import EPSILON, Complexes, Floats
from sojourn.numerics.convolution import convolve
from sojourn.numerics.exponentials import in_chunks
from sojourn.numerics.markov.absorption import UNFOLLOWED, Absorption
from sojourn.numerics.markov.chain import Chain, Ints, Transition, grid, nonzero_by_row
from sojourn.numerics.markov.fundamental import fundamental_matrix
from sojourn.numerics.markov.uniformization import Ticks
from sojourn.numerics.transforms.inversion import Transform

_LIFETIMES = 50
"""After this many of its means, an exponential time has a tail of 2e-22, which is `UNFOLLOWED`."""

# Costs are counted in the multiplications of a dense matrix product, at some 1e10 a second.
_MOST_COST = 1e11
_UNFELT_COST = 3e8
"""Below this, uniformisation is used even if it is the slower, as it has the smaller error."""
_TICK_COST, _STATE_COST, _SPARSE_ENTRY_COST = 1e5, 30, 20
"""Python's overhead for a tick, the passes over a state beside its product, and an entry of a sparse one."""
_MOST_TICKS = 1e6
"""In a service. Their terms are convolved with the wait's."""
_TYPICAL_POINTS = 1000
"""Of the transform, for a default report."""
_TERMS = (1024, 1 << 16)
"""The range of the most terms that an inversion may take."""


class BufferTimes:
    """`found[j]` holds the chance that an admitted arrival finds j waiting, by the state of the servers."""

    def __init__(self, levels: Levels, found: Floats, summary: Summary, service: Law) -> None:
        self.levels, self.summary, self.law = levels, summary, service
        self.unit = service.moment(1)
        self.found = found[np.cumsum(found.sum(axis=1)[::-1])[::-1] > UNFOLLOWED * summary.prob_wait]
        places, states = self.found.shape
        ending = levels.departures.sum(axis=1)
        self.leaving = levels.changes.sum(axis=1) + ending
        self.until_departure = fundamental_matrix(levels.changes, ending)
        self.tick_rate = float(self.leaving.max())

        longest = levels.service.remaining(1).max()
        self.service_ticks = _LIFETIMES * self.tick_rate * float(longest)
        ticks = self.tick_rate * (
            places / levels.servers + _LIFETIMES * self.until_departure.sum(axis=1).max()
        )
        ticking = ticks * (places * states * (states + _STATE_COST) + _TICK_COST)
        # In complex numbers: a pass over the places, and about 12 products of matrices to solve and square.
        self.point_cost = 4 * states * (states + 16) * (places + 12 * states)
        affordable = ticking < _MOST_COST and self.service_ticks < _MOST_TICKS
        within = places <= limits.WAITING_PLACES and states <= limits.SERVICE_STATES
        if not (affordable or within):
            raise LimitExceededError(
                "With phase-type laws and limited room, times are sure to be computed for up to "
                f"{limits.WAITING_PLACES:,} waiting and {limits.SERVICE_STATES} states of the servers; "
                f"here they are {places:,} and {states:,}."
            )
        self.ticked = affordable and (
            not within or ticking < max(self.point_cost * _TYPICAL_POINTS, _UNFELT_COST)
        )

    def wait(self) -> TimeDistribution:
        summary = self.summary
        if self.ticked:
            return UniformizedTime(self._wait_ticks, summary.error, summary.mean_wait)
        return self._inverted(self._wait_transform, summary.mean_wait, self._wait_variance, 1.0, self._decay)

    def sojourn(self) -> TimeDistribution:
        law, mean = self.law, self.summary.mean_wait + self.unit
        if self.ticked:
            service, waiting = self.levels.service, self._wait_ticks.left
            step = np.eye(service.size) + service.generator / self.tick_rate
            serving = power_terms(service.initial, step, np.ones(service.size), int(self.service_ticks))
            starts = np.maximum(-np.diff(waiting, prepend=1.0, append=0.0), 0.0)
            left = convolve(starts, serving, waiting.size + serving.size)
            left[: waiting.size] += waiting
            ticks = Ticks(self._wait_ticks.rate, left, self._wait_ticks.dropped + float(serving[-1]))
            return UniformizedTime(ticks, self.summary.error, mean)

        def transform(s: Complexes) -> Complexes:
            waiting = self._wait_transform(s)
            return waiting + (1 - s * waiting) * law.transform(s, 1)

        variance = self._wait_variance + law.moment(2) - self.unit**2
        return self._inverted(
            transform, mean, variance, float(law.atoms().masses.sum()), min(self._decay, law.decay)
        )

    @cached_property
    def _wait_ticks(self) -> Ticks:
        levels, unfollowed = self.levels, UNFOLLOWED * self.summary.prob_wait
        entries = np.count_nonzero(levels.changes) + np.count_nonzero(levels.departures)
        if _SPARSE_ENTRY_COST * entries < levels.changes.size:
            _, left, dropped = Absorption(self._tagged_chain(), self.found.ravel()).ticks()
        else:
            left, dropped = self._left_by_full_blocks(), unfollowed
        # The places that were left out of `found` held as much again.
        return Ticks(self.tick_rate / self.unit, left, dropped + unfollowed)

    def _tagged_chain(self) -> Chain:
        changed, changes = nonzero_by_row(self.levels.changes)
        following, departures = nonzero_by_row(self.levels.departures)

        def transitions(ahead: Ints, servers: Ints) -> Iterator[Transition]:
            ending = departures[:, servers]
            yield (ahead, changed[:, servers]), changes[:, servers]
            yield (ahead - 1, following[:, servers]), ending * (ahead > 0)
            yield "served", ending * (ahead == 0)

        return Chain(grid(*map(range, self.found.shape)), transitions)

    def _left_by_full_blocks(self) -> Floats:
        """The same chain by products with all of C and D, which is quicker where they have few zeros."""
        stay = self.levels.changes / self.tick_rate + np.diag(1 - self.leaving / self.tick_rate)
        advance = self.levels.departures / self.tick_rate
        shares, left = self.found, []
        floor = UNFOLLOWED * self.summary.prob_wait / len(shares)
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

    @cached_property
    def _decay(self) -> float:
        """The transform's first pole: the slowest rate at which the time between two departures can end."""
        return 1 / float(np.abs(np.linalg.eigvals(self.until_departure)).max()) / self.unit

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
        self, transform: Transform, mean: float, variance: float, instant: float, decay: float
    ) -> TransformedTime:
        """`instant` is the chance that the time is 0 for one who does not wait."""
        time = TransformedTime(
            transform,
            mean,
            variance,
            zero=max(1 - self.summary.prob_wait, 0.0) * instant,
            # A few roundings in the solve, and one for every few places, as theirs partly cancel.
            noise=EPSILON * (8 + len(self.found) / 4),
            decay=decay,
            most_terms=int(min(max(_MOST_COST / self.point_cost, _TERMS[0]), _TERMS[1])),
        )
        time.moment_error = self.summary.error * max(1.0, mean**2 / variance)
        return time
