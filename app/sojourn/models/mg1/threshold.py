"""The waits of customers whom a start threshold N can stall: those that a rest finds at a position below N.

Such a customer waits until enough others have arrived behind it. Its wait thus depends on later arrivals, and
the distributional form of Little's law fails. Babitsky's sojourn transform (before his equation 12) overlooks
that. The law does hold up to the first check that finds the customer there, so `little` gives w[p], the
weight at position p at that check. Those who arrive at an idle server have waited no time, and each adds 1.

**With no limit**, the next busy period serves them all. What is left of the wait is the stalls, the setup and
the services ahead. Their LSTs multiply, so they can be taken in any order.

1. *Sum over positions.* Whoever is at position p will wait for p - 1 services, whatever the rest does. So
   each weight is multiplied by those LSTs at once. After that the position no longer matters: a stall depends
   only on the count n, the number present in all. Let w[p](x) be w[p] with a mark x for each customer behind
   (see `transforms`). The count is p plus that number, so the weight at the count n is the coefficient of x^n
   in A(x) = the sum over p of w[p](x) x^p LST(services ahead of p).
2. *Count the stalls.* One stall multiplies a weight by H(x), the marked LST of a further vacation or of an
   idle gap. So A H^k holds the weights after k stalls, by count. Its terms from x^N up are of no use, since
   the rest would have ended. But the count never falls in a rest, so its terms below x^N are of customers who
   really did sit through k stalls, and now begin another. Summing over k, the weight that enters a stall is
   E = the sum of the coefficients below x^N in A + A H + A H^2 + ... = A / (1 - H).
3. *Charge for them.* A weight v that enters a stall leaves it as v H(1), where H(1) is the plain LST. So each
   stall takes away v (1 - H(1)), and the weight when the rest ends is A(1) - (1 - H(1)) E.

For example, take N = 2 with no vacations. One customer a cycle arrives at position 1 with nobody behind, so
A(x) = x. A stall is an idle gap, which ends with one arrival, so H(x) = g x with g = rate / (rate + s). The
only term of A / (1 - H) below x^2 is x, so E = 1. The weight is 1 - (1 - g) = g: that customer waits one gap.

Last, `CycleTransforms.at_service` multiplies by the LSTs of the setup and of the first service. The code
keeps those two out of step 1, and follows the customer who is served first apart from the others.

**With a limit K**, a busy period serves the **block** of positions 1 to K. Those further back wait through it
and the next vacation, move up by K positions, and may be stalled again. So the steps are repeated block by
block, from the back of the queue to the front. Between blocks the series drops its terms below N, since no
rest ends at those counts, and is multiplied by the marked LST of the busy period and the vacation.

Every series is bounded on the circle of marks, and 1 - H has no zero inside it. The cost for one s is that of
a few FFTs of 3N points, and three shorter ones for each block.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from sojourn.models.mg1.cycle import Cycle
from sojourn.models.mg1.generating import exact_transforms
from sojourn.models.mg1.little import LittleWeights
from sojourn.models.mg1.transforms import CycleTransforms, Waits, mark_count
from sojourn.numerics.arrays import Complexes, Floats
from sojourn.numerics.transforms.taylor import polynomial, power, powers


class _Group(NamedTuple):
    """Neighbouring positions in one block: either the one that is served first, or all the others."""

    block: int
    """The block's first position."""
    low: int
    end: int
    """One past the highest position."""

    @property
    def is_first(self) -> bool:
        return self.low == self.block

    @property
    def services_ahead(self) -> int:
        """The ordinary services before the lowest position's own, in the busy period that serves it."""
        return max(self.low - self.block - 1, 0)


def _blocks(cycle: Cycle) -> range:
    """The first position of each block, from the one that holds N - 1 to the front."""
    size = cycle.limit or cycle.threshold
    return range((cycle.threshold - 2) // size * size + 1, 0, -size)


def _groups(cycle: Cycle) -> list[_Group]:
    """The positions from the floor to N - 1, ascending. There are at most K, so they lie in two blocks."""
    groups = []
    for block in reversed(_blocks(cycle)[:2]):
        end = min(block + (cycle.limit or cycle.threshold), cycle.threshold)
        groups.append(_Group(block, max(block, cycle.floor), block + 1))
        groups.append(_Group(block, max(block + 1, cycle.floor), end))
    return [group for group in groups if group.low < group.end]


def _only_idles(cycle: Cycle) -> bool:
    return not (cycle.vacation or cycle.limit)


def early_cost(cycle: Cycle, degree: int) -> tuple[float, float]:
    """The `cost` and `memory` that `early_waits` adds to a `WaitTransform`."""
    if cycle.threshold == 1 or _only_idles(cycle):
        return 4 * cycle.threshold, cycle.threshold
    marks = mark_count(cycle)
    # About 16 arrays of marks are alive at once.
    return marks * (60 + 8 * degree**0.5 + degree / 4 + 4 * len(_blocks(cycle))), 16 * marks


def early_waits(little: LittleWeights, at: CycleTransforms) -> Waits:
    """The weights, at the start of service, of all who are at a position below N in some rest."""
    cycle = at.cycle
    if _only_idles(cycle):
        # Every rest starts empty, so its arrival number p waits for N - p gaps.
        gaps = powers(cycle.rate / (cycle.rate + at.s), cycle.threshold)[:0:-1]
        return at.served_in_turn(1, gaps)
    groups = _groups(cycle)
    parts = list(zip(groups, _plain_sums(little, at, groups), _marked_sums(little, at, groups), strict=True))
    first = _through_rests(at, [part for part in parts if part[0].is_first])
    others = _through_rests(at, [part for part in parts if not part[0].is_first])
    return at.at_service(first, others)


def _idle_arrivals(little: LittleWeights, group: _Group) -> Floats:
    """How many arrive at an idle server, by position: one at p ends each stall at the count p - 1."""
    cycle, stalls = little.cycle, little.boundary.rest.stalls
    arrivals = np.append(0.0, stalls * (not cycle.multiple))
    return arrivals[group.low - cycle.floor : group.end - cycle.floor]


def _plain_sums(little: LittleWeights, at: CycleTransforms, groups: list[_Group]) -> list[Complexes]:
    """Step 1 without marks, for each group."""
    lowest, service = groups[0].low, at.lst(at.cycle.service)
    weights = little.at_checks(range(lowest, at.cycle.threshold), at.s, at.transforms)
    sums = []
    for group in groups:
        present = weights[group.low - lowest : group.end - lowest] + _idle_arrivals(little, group)[:, None]
        sums.append((present * powers(service, len(present))).sum(axis=0) * service**group.services_ahead)
    return sums


def _marked_sums(little: LittleWeights, at: CycleTransforms, groups: list[_Group]) -> list[Complexes]:
    """Step 1 for each group: A(x) at the marks, with counts measured from the block's first position.

    A group of L positions from a up needs S, the sum of w[a + j] q^j at q = x LST(service). The recurrence
    w[p] = y w[p + 1] + source[p] makes that telescope, so only the ends are needed:

        (q - y) S = y (q^L w[a + L] - w[a]) + q (the sum of source[a + j] q^j).

    Dividing by q - y = (s / rate) (1 - x rate (1 - LST(service)) / s) is safe. The first factor magnifies
    rounding at a small s, but step 3 multiplies by 1 - H(1), which is as small. The second stays clear of 0
    below a load of 1, and at a higher load a mark seldom falls near its one zero.
    """
    cycle, marked = at.cycle, at.marked
    service = at.lst(cycle.service)[:, None]
    q, y = marked.marks * service, 1 - marked.arguments / cycle.rate
    difference = at.s[:, None] * (1 / cycle.rate - marked.marks * at.of_tail(cycle.service)[:, None])
    factor = little.source_factor(marked.complement(cycle.vacation))
    positions = [*(group.low for group in groups), cycle.threshold]
    ends = dict(zip(positions, little.at_checks(positions, marked.arguments, exact_transforms), strict=True))
    sums = []
    for group in groups:
        total, size = ends[group.low], group.end - group.low
        if size > 1:
            sources = little.sources[group.low - cycle.floor : group.end - cycle.floor]
            total = (
                y * (power(q, size) * ends[group.end] - total) + q * factor * polynomial(sources, q)
            ) / difference
        if not cycle.multiple:
            total = total + polynomial(_idle_arrivals(little, group), q)
        sums.append(total * power(marked.marks, group.low - group.block) * service**group.services_ahead)
    return sums


def _through_rests(at: CycleTransforms, parts: list[tuple[_Group, Complexes, Complexes]]) -> Complexes:
    """Steps 2 and 3, block by block: the weight at the end of the rest before these groups are served."""
    cycle, marked, blocks = at.cycle, at.marked, _blocks(at.cycle)
    weight = np.zeros_like(at.s)
    if not parts:
        return weight
    # The coefficients of A / (1 - H). The lowest are removed as the rests use them up.
    series = np.zeros((at.s.size, marked.terms), dtype=np.complex128)
    if len(blocks) > 1:
        full_cycle = at.full_busy_period * at.lst(cycle.vacation)
        marked_cycle = marked.coefficients(marked.full_busy_period * marked.lst(cycle.vacation))
    for block in blocks:
        used = marked.terms - series.shape[1]
        for group, plain, with_marks in parts:
            if group.block == block:
                weight = weight + plain
                series += marked.coefficients(with_marks / marked.stall_complement)[:, used:]
        too_few = cycle.threshold - block - used
        weight = weight - at.stall_complement * series[:, :too_few].sum(axis=1)
        if block > 1:
            weight, series = weight * full_cycle, _product(series[:, too_few:], marked_cycle)
    return weight


def _product(series: Complexes, other: Complexes) -> Complexes:
    """Row by row, the product of two power series, to the length of the first."""
    size = series.shape[1]
    length = fft.next_fast_len(2 * size - 1, real=True)
    return np.asarray(fft.ifft(fft.fft(series, length) * fft.fft(other[:, :size], length))[:, :size])
