"""The pool's chain, its stationary law, and what arrivals find.

A state is the number present, whether a group is joining, the servers on or starting, the servers on, and the
arrival phase. A group of geometric size could jump to any number present. So it joins one customer at a time,
in states of its own in which all else stands still, and which are then left out of the law.

An unlimited queue is a QBD once the pool is full, with as many numbers present in a level as a group can
jump. Any other is cut off where a negligible probability lies beyond.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sojourn.distributions.table import NO_TAIL, MatrixTail, Tail
from sojourn.models.multi_server.age import Age
from sojourn.models.multi_server.chains.pool import Pool
from sojourn.models.multi_server.solution import rounding
from sojourn.numerics.arrays import Floats
from sojourn.numerics.markov.absorption import UNFOLLOWED
from sojourn.numerics.markov.chain import CUT, Chain, Ints, States, Transition, nested
from sojourn.numerics.markov.qbd import powers_felt, sum_of_powers
from sojourn.numerics.markov.repeating import repeating_steady_state
from sojourn.numerics.markov.steady_state import truncated_steady_state

_REDUCTION_STEPS = 16
"""About the rounds of logarithmic reduction."""
_LEAST = 1e-270
"""Underflow leaves smaller probabilities too few digits to judge them by their size."""
_STEPS_PER_POWER = 1 / 4
"""An error in R comes back in each of its powers, as four roundings."""


def _joining_rate(pool: Pool) -> float:
    """Any rate will do. This one gives the joining states no more probability than the others."""
    return max(pool.rate * pool.mean_size * (pool.population or 1), 1.0)


def _states(pool: Pool, top: int) -> States:
    def on(present: Ints, joining: Ints, total: Ints) -> tuple[int, Ints]:
        lingers = pool.stopping < np.inf
        return pool.least, total if lingers else np.minimum(total, np.maximum(present, pool.least))

    states = nested(
        lambda: (0, top),
        lambda *_: (0, int(pool.geometric)),
        lambda present, _: (pool.wanted(present), pool.wanted(top)),
        on,
        lambda *_: (0, pool.phases - 1),
    )
    if not pool.scales:
        return states
    order = _elimination_order(pool, *states[:4])
    return tuple(part[order] for part in states)


def _elimination_order(pool: Pool, present: Ints, joining: Ints, total: Ints, on: Ints) -> Ints:
    """An order in which LU makes little fill, which a search that ignores the moves' directions misses.

    Until an arrival starts a server, `total` only falls, and while it stays, `on` only rises. So take the
    states in that order, but last within each total those from which it can rise. What remains is a band in
    the number present, which is halved again and again, as in cyclic reduction.
    """
    rises = (pool.wanted(present + pool.reach) > total) & (joining == pool.geometric)
    block = present // pool.reach + 1
    return np.lexsort((block & -block, on, rises, -total))


def _chain(pool: Pool, top: int) -> Chain:
    ceiling = top + pool.reach if pool.repeats else top
    sizes = np.flatnonzero(pool.sizes.head)[:, None] + 1

    def transitions(present: Ints, joining: Ints, total: Ints, on: Ints, phase: Ints) -> Iterator[Transition]:
        def to(present: Ints, total: Ints = total, on: Ints = on, joining: int = 0) -> tuple[Ints | int, ...]:
            return present, joining, *pool.settled(present, total, on), phase

        running, busy = joining == 0, np.minimum(present, on)
        arriving, after = running * pool.arrival_rate(present, phase), np.minimum(present + sizes, ceiling)
        if pool.geometric:
            yield to(present, joining=1), arriving
            yield to(after, joining=1), joining * _joining_rate(pool) * pool.sizes.ratio
            yield to(after), joining * _joining_rate(pool) * pool.sizes.fall
        else:
            yield to(after), arriving * pool.sizes.head[sizes - 1]
        yield to(present - 1), running * (busy / pool.slowdown(busy) + (present - busy) * pool.leaving)
        if pool.phases > 1:
            yield (present, 0, total, on, 1 - phase), running * pool.switching(phase)
        if pool.scales:
            yield to(present, on=on + 1), running * (total - on) * pool.starting
        if 0 < pool.stopping < np.inf:
            yield to(present, total - 1, on - 1), running * (on > pool.least) * (on - busy) * pool.stopping
        if ceiling == top < pool.room:
            yield CUT, present == top

    return Chain(_states(pool, top), transitions, ordered=pool.scales)


class Occupancy:
    """`law` is over the chain's states, and `tail` has the numbers present above them."""

    def __init__(self, pool: Pool) -> None:
        self.pool = pool
        self.tail: Tail = NO_TAIL
        self.tail_error = 0.0
        """The relative error that the tail adds to every probability."""
        if pool.repeats:
            chain = _chain(pool, pool.first_top)
            lower, upper = self._levels(chain)
            solved, self._ratio = repeating_steady_state(chain, lower, upper)
        else:
            # Blocking keeps its digits however small it is, and so do the waits of the few who wait.
            solved = truncated_steady_state(
                lambda top: _chain(pool, int(min(top, pool.room))),
                pool.first_top,
                pool.most_states,
                0.0 if pool.capacity else UNFOLLOWED,
                pool.servers if pool.servers < pool.first_top else -1,
            )
        self.chain: Chain = solved.chain
        self.present, joining, self.total, self.on, self.phase = self.chain.states
        self.top = int(self.present.max())
        self._running = running = joining == 0
        folded = solved.law.copy()
        if pool.repeats:
            start, step, sums = self._by_single_steps(solved.law[upper], self._ratio)
            folded[upper[-pool.width :]] += (start @ sums)[-pool.width :]
        scale = float(folded @ running)
        self._all = solved.law / scale
        self.law, self._errors = self._all * running, solved.errors * running / scale
        self._folded = folded * running / scale
        """The law, with all that lies above the top added to like states there."""
        self.cut_mass = solved.cut_mass / scale
        self.excess = 0.0
        """The mean of the number present less the top, where that is positive."""
        if pool.repeats:
            newest = np.arange(upper.size) >= upper.size - pool.width
            self.tail = MatrixTail(start / scale, step, sums, 1.0 * running[upper] * newest)
            self.excess = self.tail.mass_from(0) + self.tail.moments()[0]
            self.tail_error = rounding(_REDUCTION_STEPS + upper.size + _STEPS_PER_POWER * powers_felt(sums))
            self.tail_error += float(solved.errors[upper].sum()) / max(float(solved.law[upper].sum()), _LEAST)

    def _levels(self, chain: Chain) -> tuple[Ints, Ints]:
        """The positions of the QBD's first two levels, each by the number present."""
        repeating = np.flatnonzero(chain.states[0] >= self.pool.full)
        ordered = repeating[np.lexsort([part[repeating] for part in reversed(chain.states)])]
        return ordered[: ordered.size // 2], ordered[ordered.size // 2 :]

    def _by_single_steps(self, law: Floats, ratio: Floats) -> tuple[Floats, Floats, Floats]:
        """A level is a window on the numbers present, and R's first columns move it up by just one.

        Gives the law on the first such window past the top, that step, and the sum of its powers.
        """
        width = self.pool.width
        step = np.eye(law.size, k=-width)
        step[:, -width:] = ratio[:, :width]
        return law @ step, step, sum_of_powers(step)

    def mean(self, values: NDArray[Any], growth: float = 0.0) -> tuple[float, float]:
        """The long-run mean of a function of the state, and its relative error.

        Above the top, the function must grow by `growth` with each further customer.
        """
        mean = float(self._folded @ values) + growth * self.excess
        doubt = float(self._errors @ values)
        if self.cut_mass:
            doubt += self.cut_mass * (mean + float(values[self.present == self.top].max()))
        return mean, doubt / max(mean, _LEAST) + self.error

    @cached_property
    def error(self) -> float:
        """The relative error that all probabilities share."""
        return float(self._errors.sum()) + self.tail_error

    @cached_property
    def pmf(self) -> Floats:
        return np.asarray(np.bincount(self.present, self.law), dtype=np.float64)

    @cached_property
    def pmf_error(self) -> float:
        """The largest relative error of a term."""
        errors = np.bincount(self.present, self._errors)
        return float((errors / np.maximum(self.pmf, _LEAST)).max()) + self.error

    @cached_property
    def busy(self) -> Ints:
        return np.minimum(self.present, self.on)

    @cached_property
    def serving(self) -> Floats:
        """The rate at which services end."""
        return self.busy / self.pool.slowdown(self.busy)

    @cached_property
    def found(self) -> Floats:
        """The rate at which admitted customers find 0, 1, ... present, those ahead in their group counted.

        As many leave n + 1 behind downward as cross to it upward.
        """
        departures = self.serving + (self.present - self.busy) * self.pool.leaving
        return np.asarray(np.bincount(self.present, self.law * departures)[1:], dtype=np.float64)

    def finding(self) -> Iterator[tuple[int, Floats]]:
        """For each number who follow in the same group: the rate at which such customers find each state.

        For groups of geometric size it is given once, as if none followed, and is that of all customers.
        """
        pool, chain = self.pool, self.chain
        if pool.geometric:
            joining = chain.index(self.present, 1, self.total, self.on, self.phase)
            yield 0, self._running * self._all[joining] * _joining_rate(pool)
            return
        groups, flows = self.law * pool.arrival_rate(self.present, self.phase), np.zeros(chain.size)
        fits = self.present < self.top
        after = self.present[fits] + 1
        joined = chain.index(
            after, 0, *pool.settled(after, self.total[fits], self.on[fits]), self.phase[fits]
        )
        for following in reversed(range(pool.reach)):
            flows = groups * pool.sizes.head[following] + np.bincount(joined, flows[fits], chain.size)
            yield following, flows

    @cached_property
    def age(self) -> Age:
        """Of an unlimited queue: the time to reach the last of the places that fill the pool."""
        pool = self.pool
        on, phase = np.arange(pool.least, pool.servers + 1), np.arange(pool.phases)[:, None]
        states = self.chain.index(pool.full, 0, pool.servers, on, phase)
        first = np.array([flows[states] for _, flows in self.finding()][::-1])
        changes = np.eye(on.size, k=1) * (pool.servers - on[:, None]) * pool.starting
        departures = np.diag(on / pool.slowdown(on))
        returns = None
        if self._ratio.shape == (pool.phases, pool.phases):
            # The servers have one state and customers come singly, so R, as arrivals see it, gives the
            # returns.
            rates = pool.arrivals.arrivals.diagonal()
            returns = pool.drain * self._ratio * rates / rates[:, None]
        return Age(
            pool.arrivals, pool.sizes, changes, departures, first / (pool.rate * pool.mean_size), returns
        )
