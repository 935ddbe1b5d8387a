"""One server that takes batches, M/G^(a,b)/1: the queue that each batch leaves behind.

A batch that ends with q waiting is followed by one of max(q, a) customers, or b at the most. So q is a Markov
chain, and from b up it is a random walk whose steps are the arrivals in a full batch, less b. The walk's
ladder heights say where it comes back below b, which leaves a chain of b states for GTH elimination. No roots
are needed, and every term is positive.

The **leftover** is the queue that a full batch leaves when it starts: q - b. Its law follows from the ladder
heights too. Its moments follow from the balance of the walk's powers, as in Kingman's bound.
"""

import math
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg, special

from sojourn.laws import Law
from sojourn.laws.base import Counts
from sojourn.models.multi_server.formulas.answers import LAW_ROUNDING
from sojourn.numerics.arrays import EPSILON, Floats
from sojourn.numerics.convolution import convolve, renewal
from sojourn.numerics.ladder import descending_ladder
from sojourn.numerics.markov.stationary import stationary
from sojourn.numerics.poisson import reach
from sojourn.stations.station import Batching

# The arrivals in a batch are listed until this share of those past b is left, or the second figure in all.
_UNLISTED_SHARE, _UNLISTED = 1e-20, 1e-60
# The list starts at 4b terms and a margin. A heavy tail stops it at 64b, and what is lumped counts as error.
_FIRST_BATCHES, _SPARE_TERMS, _MOST_BATCHES, _LEAST_LONGEST = 4, 256, 64, 8192
# Poisson terms are kept down to exp(-12^2).
_POISSON_DISTANCE = 12.0
# Smaller chances are set to 0, since their products are subnormal numbers, which are slow.
_LEAST_CHANCE = 1e-150
# The leftover is listed this many batches deep.
_LEFTOVER_BATCHES = 24
# With fewer full batches than this the balance equations cancel, and the leftover's list is tried.
_RARELY_FULL = 1e-3
# A balance check sums errors of both signs, so one measure may be off by several times what it finds.
_BALANCE_MARGIN = 8


def _shifts(terms: Floats, first: int, count: int, rows: int) -> Floats:
    """Row j holds `count` terms from `first` - j on."""
    return sliding_window_view(terms[first - rows + 1 : first + count], count)[::-1].copy()


class BatchChain:
    """All chances are per batch. `short[q]` is that of q < b, and `full` that of all the other q."""

    def __init__(self, rate: float, service: Law, batching: Batching) -> None:
        self.rate, self.service, self.per_item = rate, service, batching.per_item
        self.least, self.most = least, most = batching.min_size, batching.max_size
        self.sizes = np.arange(least, most + 1.0)
        self.drift = most - float(self.loads(1)[-1])

        # The arrivals in a batch are those in its draw of `service`, and a Poisson count for its items.
        means = rate * self.per_item * self.sizes[:, None]
        more = np.arange(math.ceil(reach(means[-1, 0], _POISSON_DISTANCE)) if self.per_item else 1)
        poisson = np.exp(special.xlogy(more, means) - means - special.gammaln(more + 1))
        poisson[poisson < _LEAST_CHANCE] = 0.0
        poisson /= poisson.sum(axis=1, keepdims=True)
        self._own = own = self._listed_arrivals(more.size)
        self._rises, self._beyond = self._with_items(poisson[-1])
        self._ladder = ladder = descending_ladder(self._rises, self._beyond[0], most)

        padded = np.pad(own.pmf, (more.size, 0))
        lows = _shifts(ladder.visits(padded, float(own.tail[-1])), more.size + most, most, more.size)
        landings = (poisson @ lows @ linalg.hankel(ladder.drops))[:, ::-1]
        moves = poisson @ _shifts(padded, more.size, most, more.size) + landings
        moves[moves < _LEAST_CHANCE] = 0.0
        rows = np.maximum(np.arange(most) - least, 0)
        short = stationary(moves[rows])
        starts = np.asarray(np.bincount(rows, short, self.sizes.size), dtype=np.float64)
        entries, beyond = self._with_items(starts @ poisson)
        returns = starts @ landings

        # By Wald's identity, the full batches undo the distance from where the walk enters to where it
        # returns.
        self._entries, self._entries_beyond, self._returns = entries, beyond, returns
        full = self._overshoot(1) / self.drift
        self._scale = 1 / (1 + full)
        self.short, self.full = short * self._scale, full * self._scale
        self.starts: Floats = starts * self._scale
        """By size from a up: the batches that follow a q below b."""
        self.idle: Floats = self.short[:least].cumsum()
        """By the number waiting: the gaps between arrivals that the server spends idle."""
        self.batches = self.starts + self.full * (self.sizes == most)
        self.mean_size = float(self.batches @ self.sizes)

    def loads(self, order: int) -> Floats:
        """E[(rate S)^order] for each size of batch, which are the factorial moments of its arrivals."""
        if self.service.moment(order) == math.inf:
            return np.full(self.sizes.size, math.inf)
        items = self.rate * self.per_item * self.sizes
        own = [self.rate**power * self.service.moment(power) for power in range(1, order + 1)]
        return sum(
            (math.comb(order, k) * load * items ** (order - k) for k, load in enumerate(own, 1)), items**order
        )

    def _listed_arrivals(self, spare: int) -> Counts:
        length = _FIRST_BATCHES * self.most + _SPARE_TERMS + spare
        longest = max(_LEAST_LONGEST, _MOST_BATCHES * self.most)
        while True:
            own = self.service.arrivals(self.rate, length)
            self._ended = own.tail[-spare] <= max(_UNLISTED_SHARE * own.tail[self.most + 2], _UNLISTED)
            if self._ended or length >= longest:
                own.pmf[own.pmf < _LEAST_CHANCE] = 0.0
                return own
            length = min(4 * length, longest)

    def _with_items(self, chances: Floats) -> tuple[Floats, list[float]]:
        """The pmf of all arrivals, and the three tail sums of `Counts` at its last count."""
        pmf, *beyond = self._own
        used = np.flatnonzero(chances)
        return convolve(chances, pmf, pmf.size), [float(chances[used] @ terms[-1 - used]) for terms in beyond]

    def _step_moments(self, order: int) -> Floats:
        """Of the arrivals in a batch of each size, less b."""
        first, second, most = self.loads(1), self.loads(2), self.most
        if order == 2:
            return second + first - most * (2 * first - most)
        return self.loads(3) + 3 * second + first - most * (3 * (second + first) - most * (3 * first - most))

    def _overshoot(self, order: int) -> float:
        """The sum of (q - b)^order over the entries to q >= b, less that over the returns below b."""
        most, (chance, excess, pairs) = self.most, self._entries_beyond
        powers = np.arange(-most, self._entries.size - most, dtype=np.float64) ** order
        returned = float(self._returns @ powers[:most])
        if order == 3 and not self._ended:
            below = float(self._entries[:most] @ powers[:most])
            return float(self.starts @ self._step_moments(3)) / self._scale - below - returned
        last = self._entries.size - 1 - most
        lumped = [excess + last * chance, 2 * pairs + excess + last * (2 * excess + last * chance), 0.0]
        return float(self._entries[most:] @ powers[most:]) + lumped[order - 1] - returned

    def _leftovers(self, size: int) -> Floats:
        """The walk enters or falls to a new low, and then climbs by its ascending ladder heights."""
        lows = self._ladder.visits(self._entries[self.most :], self._entries_beyond[0])[:size]
        climbs = self._ladder.visits(self._rises[self.most :], self._beyond[0])[:size]
        return renewal(lows * (self._scale / (1 - climbs[0])), climbs[1:] / (1 - climbs[0]))

    @cached_property
    def first_leftovers(self) -> Floats:
        return self._leftovers(self.most)

    @cached_property
    def leftovers(self) -> tuple[Floats, bool]:
        """The chance of each leftover, as far as they are listed; and whether nothing lies beyond."""
        wanted = _LEFTOVER_BATCHES * self.most + _SPARE_TERMS
        if self._ended and (missing := wanted + self.most - self._entries.size) > 0:
            self._entries, self._rises = (
                np.pad(terms, (0, missing)) for terms in (self._entries, self._rises)
            )
        terms = self._leftovers(wanted)
        rest = terms[::-1].cumsum()[::-1]
        size = int(np.count_nonzero(rest > max(_UNLISTED_SHARE * rest[2], _UNLISTED)))
        ended = bool(self._ended) and size < terms.size - 2 * self.most
        return terms[: max(size, 3)] if ended else terms, ended

    @cached_property
    def leftover_moments(self) -> tuple[float, float, float]:
        """The sums of the leftover and of its square, and the size of the terms that cancel in the first."""
        if self.full < _RARELY_FULL and self._ended and self.leftovers[1]:
            terms = self.leftovers[0]
            return float(terms @ np.arange(terms.size)), float(terms @ np.arange(terms.size) ** 2), 0.0
        if self.service.moment(2) == math.inf:
            return math.inf, math.inf, 0.0
        square, cancelled = float(self._step_moments(2)[-1]), self.full * self.most**2 / self.drift
        first = (self.full * square + self._scale * self._overshoot(2)) / (2 * self.drift)
        if self.service.moment(3) == math.inf:
            return first, math.inf, cancelled
        cubes = self.full * float(self._step_moments(3)[-1]) + self._scale * self._overshoot(3)
        return first, (3 * first * square + cubes) / (3 * self.drift), cancelled

    @cached_property
    def error(self) -> float:
        """Rounding, and two balances that nothing above enforces: of the returns, and of all customers."""
        returns = convolve(self.first_leftovers, self._rises, self.most)
        misplaced = float(np.abs(returns - self._scale * self._returns).sum())
        unbalanced = abs(float(self.batches @ self.loads(1) + self.idle.sum()) / self.mean_size - 1)
        lumped = 0.0 if self._ended else float(self._rises[-1])
        # A Poisson term's logarithm is rounded at the size of its mean times that mean's logarithm.
        rounding = LAW_ROUNDING + 16 * EPSILON * self.most * (1 + 1 / self.drift)
        return rounding + _BALANCE_MARGIN * (misplaced + unbalanced + lumped) + self._ladder.error * self.full
