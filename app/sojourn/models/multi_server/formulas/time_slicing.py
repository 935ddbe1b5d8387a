"""Time slicing: everyone is served at once, and slowed by the others. It is generalised processor sharing.

The queue is symmetric in Kelly's sense, so the number present depends on the laws only through the load a:

    P(n + 1) / P(n) = a slowdown(n + 1) / (n + 1).

That also holds with a capacity or a population. Given the total, each customer present is of a class with
that class's share of the load. With `cores` alone the law ends in a geometric tail, and with `linear` alone
it is negative binomial.

With exponential service, the number of others beside one customer is a birth-death chain that ends when that
customer does. The transform of the sojourn solves a tridiagonal system, by cyclic reduction.

See "Time slicing" in docs/methods/pool_formulas.md.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, special

from sojourn.distributions.base import Distribution
from sojourn.distributions.combined import MixedTime
from sojourn.distributions.generated import TransformedCount
from sojourn.distributions.table import NO_TAIL, GeometricTail, TabulatedCount, Tail
from sojourn.distributions.tail import LawTime
from sojourn.distributions.transformed import TransformedTime
from sojourn.errors import LimitExceededError, UnsupportedError
from sojourn.models.base import Solution
from sojourn.models.multi_server import limits
from sojourn.models.multi_server.formulas.answers import LAW_ROUNDING, Answers, thinned
from sojourn.models.multi_server.formulas.priorities import share_one_exponential
from sojourn.models.multi_server.spec import Customers, MultiServer
from sojourn.models.multi_server.times import NO_WAIT
from sojourn.numerics.arrays import EPSILON, TINY, Complexes, Floats
from sojourn.numerics.exponentials import in_chunks
from sojourn.numerics.transforms.paths import along_path
from sojourn.results.source import Scope

_METHOD = "processor sharing"
# A table ends where it has fallen this far for good. For a sojourn that is below any tail that is shown.
_LOG_UNDERFLOW, _UNSEEN = math.log(TINY), 1e-22
_FIRST_SIZE = 256
# Each ratio is rounded a few times, and the load's rounding moves them all alike.
_ROUNDINGS_PER_RATIO = 4
# The first rate of decay is found to a few roundings of the largest rate. This keeps below it.
_DECAY_MARGIN = 1 - 1e-4


def applies(system: MultiServer) -> bool:
    return system.servers is None and system.poisson and system.options <= {"contention", "classes", "order"}


def solve(system: MultiServer) -> Solution:
    slicing = _TimeSlicing(system)
    return slicing.answers(slicing.kinds)


class _TimeSlicing:
    def __init__(self, system: MultiServer) -> None:
        assert system.contention
        self.system, self.contention, self.kinds = system, system.contention, system.customers()
        self.rate = system.offered_rate()
        self.load = math.fsum(kind.rate * kind.service.moment(1) for kind in self.kinds)
        self.room = min(system.places or math.inf, system.population or math.inf)
        self.cores = self.contention.cores or 1.0
        self.count: TabulatedCount | TransformedCount
        self.error: float
        if self.room == math.inf and self.contention.linear:
            self._by_negative_binomial()
        else:
            self._by_table()

    def _slowdowns(self, counts: Floats) -> Floats:
        contention = self.contention
        growth = 1 + contention.linear * (counts - 1) + contention.quadratic * counts * (counts - 1)
        return growth * np.maximum(counts / (contention.cores or math.inf), 1.0)

    def _sources(self, counts: Floats) -> Floats:
        """How many streams of arrivals are open, with these numbers present."""
        return self.system.population - counts if self.system.population else np.ones_like(counts)

    def _table(self, last: float, log_floor: float) -> Floats:
        """P(0), ..., P(`last`) over the largest of them, or fewer if the rest stay below the floor."""
        size, most = _FIRST_SIZE, limits.STATES
        while True:
            counts = np.arange(1.0, min(size, last, most) + 1)
            steps = np.log(self.load * self._sources(counts - 1) * self._slowdowns(counts) / counts)
            # Summed outward from the peak, so that the terms that matter carry the least rounding.
            peak = int(np.append(0.0, steps.cumsum()).argmax())
            logs = np.concatenate([-steps[:peak][::-1].cumsum()[::-1], [0.0], steps[peak:].cumsum()])
            # Where crowding lessens the work done, a second peak may lie anywhere up to the capacity.
            crowded = self.load * self._slowdowns(np.array(last)) / last if last < math.inf else 0.0
            settled = crowded * (self.system.population or 1) < 1 or not self._congests
            if counts.size == last or (logs[-1] < log_floor and settled):
                return np.asarray(np.exp(logs), dtype=np.float64)
            if size >= most:
                raise LimitExceededError(f"Time slicing is solved with up to {most:,} present.")
            size *= 4

    @property
    def _congests(self) -> bool:
        """Whether one more customer can lessen the work that is done."""
        return not self.contention.crowded_speed() or self.contention.linear > 1

    def _by_table(self) -> None:
        shared = self.room == math.inf and self.contention.cores is not None
        last = math.ceil(self.cores) if shared else self.room
        terms = self._table(last, _LOG_UNDERFLOW)
        spare, reached = self.cores - self.load, terms.size > last
        beyond = float(terms[-1]) * self.load / spare if shared and reached else 0.0
        total = float(terms.sum()) + beyond
        terms, beyond = terms / total, beyond / total
        tail: Tail = GeometricTail(beyond, math.log1p(spare / self.load)) if beyond else NO_TAIL
        steps = np.count_nonzero(terms) + (self.cores / spare if beyond else 0.0)
        self.error = LAW_ROUNDING + EPSILON * (_ROUNDINGS_PER_RATIO * steps - _LOG_UNDERFLOW)
        self.count = TabulatedCount(terms, self.error, tail=tail)
        counts = np.arange(float(terms.size))
        flows = terms * self._sources(counts)
        full = reached and last == self.system.places
        self.empty, self.refused = float(terms[0]), float(flows[-1]) if full else 0.0
        self.admitted = float(flows[: -1 if full else None].sum() + beyond)
        self.busy = float(terms @ np.minimum(counts / self.cores, 1.0) + beyond)

    def _by_negative_binomial(self) -> None:
        linear = self.contention.linear
        slack = 1 - self.load * linear
        mean, log_empty = self.load / slack, math.log1p(-self.load * linear) / linear

        def tail_function(gap: Complexes) -> Complexes:
            return np.asarray(-special.expm1(-special.log1p(mean * linear * gap) / linear) / gap)

        self.count = TransformedCount(tail_function, mean, mean / slack, decay=-math.log(self.load * linear))
        self.error = (
            LAW_ROUNDING + _ROUNDINGS_PER_RATIO * EPSILON * min(1 + self.load, -_LOG_UNDERFLOW) / slack
        )
        self.empty, self.busy, self.admitted, self.refused = (
            math.exp(log_empty),
            -math.expm1(log_empty),
            1.0,
            0.0,
        )

    def answers(self, kinds: Sequence[Customers]) -> Answers:
        rate = math.fsum(kind.rate for kind in kinds)
        share = math.fsum(kind.rate * kind.service.moment(1) for kind in kinds) / self.load
        offered, present = self.admitted + self.refused, share * self.count.mean
        measures = dict.fromkeys(("mean_in_queue", "mean_wait", "prob_wait", "prob_abandon"), 0.0) | {
            "utilization": share * self.busy,
            "throughput": rate * self.admitted,
            "prob_empty": self.empty,
            "mean_in_system": present,
            "mean_sojourn": present / (rate * self.admitted),
            "prob_blocking": self.refused / offered,
            "prob_admitted": self.admitted / offered,
        }
        makers: dict[str, Callable[[], Distribution]] = {
            "in_system": lambda: thinned(self.count, share),
            "wait": lambda: NO_WAIT,
            "sojourn": lambda: self._sojourn(kinds),
        }
        return Answers(_METHOD, measures, self.error, makers, self._part)

    def _part(self, scope: Scope) -> Answers:
        return self.answers([kind for kind in self.kinds if kind.scope == scope])

    def _sojourn(self, kinds: Sequence[Customers]) -> Distribution:
        contention = self.contention
        alone = min(
            contention.cores or math.inf, 1 if contention.linear or contention.quadratic else math.inf
        )
        table = isinstance(self.count, TabulatedCount)
        if table and self.count.survival(np.array([alone])).values[0] <= _UNSEEN * self.busy:
            # Nobody is ever slowed.
            rate = math.fsum(kind.rate for kind in kinds)
            return MixedTime([(kind.rate / rate, LawTime(kind.service)) for kind in kinds])
        if not share_one_exponential(self.kinds):
            raise UnsupportedError("Under time slicing, the sojourn has a formula for one exponential law.")
        return self._shared_sojourn

    @cached_property
    def _shared_sojourn(self) -> TransformedTime:
        most = limits.SLICED_STATES_FOR_TIMES
        too_long = LimitExceededError(
            f"The sojourn is solved where the number present ranges over {most:,} values."
        )
        if self.count.variance > most**2:
            raise too_long
        terms = self._table(self.room, math.log(_UNSEEN))
        others = np.arange(float(terms.size))
        seen = (terms * self._sources(others))[:-1]
        first, last = np.flatnonzero(seen > _UNSEEN * seen.max())[[0, -1]]
        if last - first >= most:
            raise too_long
        others, seen = others[first : last + 1], seen[first : last + 1]
        ends = self.rate / self.load / self._slowdowns(others + 1)
        chain = _Others(seen / seen.sum(), self.rate * self._sources(others + 1), others * ends, ends)
        mean, noise = self.count.mean / (self.rate * self.admitted), EPSILON * (8 + math.sqrt(ends.size))
        return TransformedTime(
            lambda s: along_path(chain.tail_transform, s, noise),
            mean,
            lambda: chain.second_moment() - mean**2,
            noise=noise,
            decay=chain.decay,
        )


class _Others:
    """The number beside one customer: its first law, and its rates up, down and to that customer's end.

    The chain is reversible with the weights w = start / ends. Multiplied by those, the equations for the
    tail's transform x from each state are symmetric:

        (start[n] + s w[n]) x[n] + the sum over both neighbours k of link (x[n] - x[k]) = w[n],

    where the link between n and n + 1 is w[n] ups[n].
    """

    def __init__(self, start: Floats, ups: Floats, downs: Floats, ends: Floats) -> None:
        self.start, self.ups, self.downs, self.ends = start, ups, downs, ends
        ups[-1] = downs[0] = 0.0

    def tail_transform(self, s: Complexes) -> Complexes:
        # The arrays halve in each round, so a chunk may start larger than the cache.
        return in_chunks(lambda part: self._summed(part, by_start=True), s, self.start.size // 4)

    def second_moment(self) -> float:
        """By the symmetry it is twice the sum of w x at s = 0."""
        return 2 * float(self._summed(np.zeros(1, complex), by_start=False)[0].real)

    def _summed(self, s: Complexes, by_start: bool) -> Complexes:
        """The sum of start x, or else of w x.

        Each round eliminates every second state, hands its two weights to its neighbours, and links those to
        each other. For a real s every step adds terms of one sign, so no digit is lost.
        """
        starts: NDArray[Any] = self.start[:, None]
        weights: NDArray[Any] = starts / self.ends[:, None]
        links = weights * self.ups[:, None]
        total = np.zeros(s.size, dtype=np.complex128)
        while (going := len(weights) // 2) > 0:
            start, weight, below, above = starts[1::2], weights[1::2], links[: 2 * going : 2], links[1::2]
            stay = 1 / (start + s * weight + (below + above))
            total += ((start if by_start else weight) * weight * stay).sum(axis=0)
            down, up = below * stay, above * stay
            starts, weights = _handed_on(starts, down, up), _handed_on(weights, down, up)
            # The last state has no link upward.
            links = np.zeros_like(weights)
            links[:going] = down * above
        return np.asarray(total + ((starts if by_start else weights) * weights / (starts + s * weights))[0])

    def decay(self) -> float:
        diagonal, beside = self.ups + self.downs + self.ends, np.sqrt(self.ups[:-1] * self.downs[1:])
        lowest = linalg.eigvalsh_tridiagonal(diagonal, beside, select="i", select_range=(0, 0))[0]
        return max(float(lowest) * _DECAY_MARGIN - 8 * EPSILON * float(diagonal.max()), 0.0)


def _handed_on(amounts: NDArray[Any], down: Complexes, up: Complexes) -> Complexes:
    """The even states' amounts, with these shares of those of the odd states above and below them."""
    kept = np.empty((len(amounts) - len(down), down.shape[1]), dtype=np.complex128)
    kept[:], going = amounts[::2], amounts[1::2]
    kept[: len(down)] += down * going
    kept[1:] += (up * going)[: len(kept) - 1]
    return kept
