"""With a service limit: the chain of counts from one cycle to the next, on finitely many levels.

Its state is the count when a rest ends. One step is a setup, up to K services and the next rest, each a
matrix of arrival probabilities, with 0 absorbing during the busy period. That is Babitsky's chain (his
equation 3), seen once in a cycle. Repeated squaring and GTH elimination solve it without a subtraction, so
every probability keeps its relative accuracy. One pass through a cycle then says how often each activity
starts at each count.

A capacity clips the count. Without one, the count above N + K is a random walk, and an overflow is folded
back to where the walk would first return. That skips only full cycles, and is exact. See "Folding" in
docs/methods/mg1.md.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg

from sojourn.laws import Law
from sojourn.models.mg1.cycle import Cycle, Rest
from sojourn.numerics.arrays import Floats
from sojourn.numerics.convolution import convolve
from sojourn.numerics.ladder import Ladder, descending_ladder
from sojourn.numerics.markov.stationary import stationary

# The arrivals of a full cycle are listed until this share of them is left: below the rounding of a mean.
_UNLISTED_SHARE = 1e-20
# The list starts at 4K terms and a margin. A heavy tail stops it at 64K, and what is lumped counts as error.
_FIRST_LIMITS, _SPARE_TERMS, _MOST_LIMITS, _LEAST_LONGEST = 4, 256, 64, 8192
# Smaller chances are set to 0, since their products are subnormal numbers, which are slow.
_LEAST_CHANCE = 1e-150


class Activity(NamedTuple):
    """How the arrivals during one vacation, setup or service move the count."""

    pmf: Floats
    overflow: Floats
    """For each level, the chance of passing the top and landing on each of the highest levels."""
    removed: Floats
    """For each level, the mean number by which such a landing lowers the count."""

    def after(self, starts: Floats) -> Floats:
        ends = convolve(starts, self.pmf, starts.size)
        ends[-self.overflow.shape[1] :] += starts @ self.overflow
        return ends

    def matrix(self) -> Floats:
        matrix: Floats = np.triu(linalg.toeplitz(self.pmf))
        matrix[:, -self.overflow.shape[1] :] += self.overflow
        return matrix


class Visits(NamedTuple):
    """How often each activity starts at each count, from `Cycle.floor` up, in one cycle."""

    ends: Floats
    """The count when the busy period ends, and the first vacation starts."""
    rest: Rest
    setup: Floats
    services: list[Floats]
    """One for each place in the busy period; with no limit, the first and then all the others."""
    served: Floats
    """The pmf of the number served, if there is a limit."""


def clipping(cycle: Cycle, size: int) -> Callable[[Law | None], Activity]:
    """Activities on `size` levels, where arrivals past the top are lost."""

    def activity(law: Law | None) -> Activity:
        counts = cycle.counts(law, size)
        return Activity(counts.pmf, counts.tail[::-1, None].copy(), counts.excess[::-1])

    return activity


def _cycle_arrivals(cycle: Cycle, limit: int, size: int) -> tuple[Floats, Floats]:
    """The pmf and tail of the arrivals in a full cycle."""

    def add(left: tuple[Floats, Floats], right: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
        pmf, tail = convolve(left[0], right[0], size), left[1] + convolve(left[0], right[1], size)
        return np.where(pmf > _LEAST_CHANCE, pmf, 0.0), np.where(tail > _LEAST_CHANCE, tail, 0.0)

    total, power = cycle.counts(None, size)[:2], cycle.counts(cycle.service, size)[:2]
    for law in cycle.once:
        total = add(total, cycle.counts(law, size)[:2])
    for bit in range((limit - 1).bit_length()):
        power = add(power, power) if bit else power
        total = add(total, power) if (limit - 1) >> bit & 1 else total
    return total


def folding(cycle: Cycle, limit: int, size: int) -> tuple[Callable[[Law | None], Activity], Ladder]:
    """Activities on `size` levels, where an overflow lands on the first of its new lows that is inside."""
    length, longest = _FIRST_LIMITS * limit + _SPARE_TERMS, max(_LEAST_LONGEST, _MOST_LIMITS * limit)
    pmf, tail = _cycle_arrivals(cycle, limit, length)
    while tail[-1] > _UNLISTED_SHARE * tail[0] and length < longest:
        length = min(4 * length, longest)
        pmf, tail = _cycle_arrivals(cycle, limit, length)
    ladder = descending_ladder(pmf, float(tail[-1]), limit)
    # Lumping the far tail misplaces about one level's worth of its mass.
    ladder = ladder._replace(error=ladder.error + float(pmf[-1]))
    landing = linalg.hankel(ladder.drops)

    def activity(law: Law | None) -> Activity:
        counts = cycle.counts(law, length)
        visits = ladder.visits(counts.pmf, float(counts.tail[-1]))
        depths = sliding_window_view(visits[1 : size + limit], limit)[::-1].copy() @ landing
        removed = counts.excess[:size][::-1] + depths @ np.arange(limit)
        return Activity(counts.pmf[:size], depths[:, ::-1].copy(), removed)

    return activity, ladder


def depart(counts: Floats) -> Floats:
    """One customer fewer, along the last axis."""
    return np.concatenate([counts[..., 1:], np.zeros_like(counts[..., :1])], axis=-1)


def released(cycle: Cycle, vacation: Activity, checked: Floats) -> tuple[Rest, Floats]:
    """The rest, and the count when it ends, from the count after its first vacation."""
    low = cycle.threshold - cycle.floor
    rest = cycle.rest(checked[:low])
    counts = checked.copy()
    if cycle.multiple:
        counts += vacation.after(np.pad(rest.stalls, (0, checked.size - low)))
    else:
        counts[low] += rest.stalls[-1]
    counts[:low] = 0
    return rest, counts


def _busy_ends(cycle: Cycle, limit: int, setup: Activity, first: Activity, service: Activity) -> Floats:
    """For each count at which a rest can end, the law of the count when the busy period ends."""
    # Only blocking needs the tiniest chances.
    least = 0.0 if cycle.capacity else _LEAST_CHANCE
    low = cycle.threshold - cycle.floor
    ends = depart(setup.matrix()[low:] @ first.matrix() if cycle.setup else first.matrix()[low:])
    step = depart(service.matrix())
    step[0] = np.eye(1, step.shape[0])
    for bit in range((limit - 1).bit_length()):
        step = step @ step if bit else step
        step[step < least] = 0
        if (limit - 1) >> bit & 1:
            ends[ends < least] = 0
            ends = ends @ step
    return ends


def _transitions(cycle: Cycle, vacation: Activity, ends: Floats) -> Floats:
    """The chain's matrix: from each law of the count in `ends` through the rest that follows."""
    low = cycle.threshold - cycle.floor
    matrix = vacation.matrix()
    checked = ends @ matrix if cycle.vacation else ends
    if cycle.multiple:
        repeats = np.triu(linalg.toeplitz(cycle.rest(np.eye(1, low)[0]).stalls))
        return checked[:, low:] + checked[:, :low] @ (repeats @ matrix[:low, low:])
    checked[:, low] += checked[:, :low].sum(axis=1)
    return checked[:, low:]


def visits_with_limit(
    cycle: Cycle, limit: int, activity: Callable[[Law | None], Activity]
) -> tuple[Visits, float]:
    """The stationary visits, and the mean number that overflows remove in a cycle."""
    vacation, setup, service = activity(cycle.vacation), activity(cycle.setup), activity(cycle.service)
    first = service if cycle.first is cycle.service else activity(cycle.first)
    ends_from = _busy_ends(cycle, limit, setup, first, service)
    ends = stationary(_transitions(cycle, vacation, ends_from.copy())) @ ends_from
    rest, setups = released(cycle, vacation, vacation.after(ends))
    removed = ends @ vacation.removed + setups @ setup.removed
    if cycle.multiple:
        removed += rest.stalls @ vacation.removed[: rest.stalls.size]
    services, served = [], np.zeros(limit + 1)
    starts = setup.after(setups)
    for place in range(1, limit + 1):
        services.append(starts)
        current = first if place == 1 else service
        removed += starts @ current.removed
        starts = depart(current.after(starts))
        served[place] = starts[0] if place < limit else starts.sum()
        starts[0] = 0
    return Visits(ends, rest, setups, services, served), float(removed)
