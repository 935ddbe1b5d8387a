"""The law of the number present through one period, on just the states that hold probability.

Each step is taken by two Pade approximants. Their difference sets the length of the next step. It is also
carried forward by the chain itself, as the error of the coarser one, and so overstates that of the answer.
Once the law is near enough to the stationary one, `contour` takes the rest of the period in a single step.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sojourn.numerics.arrays import Floats
from sojourn.transient import contour, pade
from sojourn.transient.limits import Work, require_states
from sojourn.transient.period import Period

STEP_TOLERANCE = 1e-10
"""On the sum of the coarser approximant's errors in one step."""
SMALL = 1e-6
"""The error of a smaller share is taken relative to this."""
LEAST_KEPT = 1e-18
"""States at the ends that hold less are dropped."""
# A step is taken again on more states if an end state comes to hold more than this.
_MOST_AT_EDGE = 1e-16
_LEAST_MARGIN = 32
# A leap allows for a spread of so many standard deviations, but at most of the law's own width plus so much.
_DEVIATIONS, _MOST_REACH = 9.0, 500
# The most relative error that a leap may leave in either tail of the law.
_TAIL_ERROR = 1e-8
# After a leap has failed, the next is tried when its error bound is this many times smaller.
_NEARER = 10.0
# The first step spans this many events, and a step is at most this many times the last.
_FIRST_EVENTS, _MOST_GROWTH = 5.0, 5.0
# A law has settled if it would move by less than this in the longest time that its states take to mix.
_SETTLED = 1e-12


class Present(NamedTuple):
    """The law of the number present, or its sum over a time."""

    first: int
    rows: Floats
    """The probabilities from `first` on, and under them an estimate of their errors."""

    @classmethod
    def exactly(cls, count: int) -> "Present":
        return cls(count, np.array([[1.0], [0.0]]))

    @property
    def end(self) -> int:
        return self.first + int(self.rows.shape[1])

    @property
    def counts(self) -> Floats:
        return np.arange(self.first, self.end, dtype=np.float64)

    @property
    def mean(self) -> float:
        return max(float(self.rows[0] @ self.counts), 0.0)

    def on(self, first: int, end: int) -> Floats:
        """The rows on other states."""
        rows = np.zeros((2, end - first))
        low, high = max(first, self.first), min(end, self.end)
        if low < high:
            rows[:, low - first : high - first] = self.rows[:, low - self.first : high - self.first]
        return rows

    def trimmed(self) -> "Present":
        held = np.flatnonzero(np.abs(self.rows[0]) > LEAST_KEPT)
        return Present(self.first + int(held[0]), self.rows[:, held[0] : held[-1] + 1])


class Sum:
    """Adds up laws on different states, in time that is in proportion to their sizes."""

    def __init__(self, first: int) -> None:
        self.total = Present(first, np.zeros((2, 1)))

    def add(self, law: Present, weight: float) -> None:
        total = self.total
        if law.first < total.first or law.end > total.end:
            spare = (total.end - total.first) // 4
            first = max(law.first - spare, 0) if law.first < total.first else total.first
            end = law.end + spare if law.end > total.end else total.end
            require_states((end - first) / 4)
            total = self.total = Present(first, total.on(first, end))
        total.rows[:, law.first - total.first : law.end - total.first] += weight * law.rows


class Step(NamedTuple):
    start: float
    length: float
    left: float
    """The time from its end to that of the period."""
    before: Present
    mean: Present
    """The average over the step, on the same states as `before`."""
    after: Present
    path: pade.Path | contour.Path | None
    """None if the law has settled."""

    def at(self, times: Floats) -> Floats:
        """The law at each of these times from the step's start, on the states of `before`."""
        law = self.before.rows[0]
        return self.path.at(times) if self.path else np.broadcast_to(law, (times.size, law.size))

    def mean_until(self, time: float) -> Present:
        """The average from the step's start to this time, without its errors."""
        law = self.path.mean_until(time) if self.path else self.before.rows[0]
        return Present(self.before.first, law[None])


def march(law: Present, period: Period, work: Work, barrier: int | None = None) -> Iterator[Step]:
    """The steps through a period.

    With a `barrier`, that state absorbs, and each step starts from the law of what is still above it.
    """
    time, length, margins = 0.0, math.inf, [_LEAST_MARGIN, _LEAST_MARGIN]
    bottom, settled = barrier or 0, False
    # The most error of a leap. It needs a stationary law on all states, and so both arrivals and services.
    allowed = STEP_TOLERANCE if barrier is None and period.rate and period.servers else 0.0
    while time < period.duration:
        left = period.duration - time
        if allowed and not settled and (near := _near_stationary(law, period, left, allowed)):
            if leap := _leap(*near, period, time, work):
                yield leap
                return
            allowed = float(near[1].sum()) / _NEARER
        first = max(law.first - margins[0], bottom)
        end = max(law.end + margins[1] if period.rate else law.end, first + pade.LEAST_STATES)
        if period.capacity is not None:
            end = min(end, max(period.capacity + 1, law.end, first + pade.LEAST_STATES))
        require_states(end - first)
        before = Present(first, law.on(first, end))
        counts = before.counts
        births, down = period.births(counts), period.deaths(counts[1:])
        up = births[:-1]
        if first == barrier:
            up[0] = 0.0
        events = float(np.abs(before.rows[0, :-1]) @ up + np.abs(before.rows[0, 1:]) @ down)
        if settled or not events:
            yield Step(time, left, 0.0, law, law, law, None)
            return
        length = length if length < math.inf else _FIRST_EVENTS / events
        span = left if left <= 1.1 * length else min(length, left / 2)
        work.spend(2 * pade.seconds(counts.size))
        after, mean = pade.step(pade.FINE, span * up, span * down, before.rows)
        rough, rough_mean = pade.step(pade.COARSE, span * up, span * down, before.rows[:1])
        misses, mean_misses = rough[0] - after[0], rough_mean[0] - mean[0]
        error = float(np.abs(misses).sum() + np.abs(mean_misses).sum())
        if not math.isfinite(error):
            raise FloatingPointError
        if error > STEP_TOLERANCE:
            length = span * max(0.8 * (STEP_TOLERANCE / error) ** (1 / 8), 0.1)
            continue
        spills = _full_edges(after, mean) & (first > bottom, births[-1] > 0)
        if spills.any():
            margins = [margin * (4 if spilt else 1) for margin, spilt in zip(margins, spills, strict=True)]
            continue
        after[1] += misses
        mean[1] += mean_misses
        reached = Present(first, after).trimmed()
        path = pade.Path(up, down, before.rows[0], work)
        yield Step(time, span, left - span, before, Present(first, mean), reached, path)
        if first == barrier:
            after = _above_barrier(after)
            reached = Present(first, after).trimmed()
        moved = float(np.abs(after[0] - before.rows[0]).sum())
        settled = moved * max((reached.end - reached.first) ** 2 / (events * span), 1.0) <= _SETTLED
        spare = _LEAST_MARGIN + (reached.end - reached.first) // 16
        margins = [spare + 3 * max(gain, 0) for gain in (law.first - reached.first, reached.end - law.end)]
        growth = 0.85 * (STEP_TOLERANCE / error) ** (1 / pade.COARSE_ORDER) if error else math.inf
        # What dies away fast no longer limits the step, so it may grow with the time that has passed.
        length = span * min(growth * (1 + span / (time + span)) ** 1.5, _MOST_GROWTH)
        law, time = reached, period.duration if span == left else time + span


def _full_edges(after: Floats, mean: Floats) -> NDArray[np.bool_]:
    return np.abs(after[0, [0, -1]]) + np.abs(mean[0, [0, -1]]) > _MOST_AT_EDGE


def _near_stationary(
    law: Present, period: Period, span: float, allowed: float
) -> tuple[Present, Floats] | None:
    """The law on the states that it may reach, and the bound on the errors of `contour`, if that is small."""
    size = law.end - law.first
    if size > contour.MOST_STATES / 3:
        return None
    events = 2 * span * period.rate * (period.population or 1)
    reach = _LEAST_MARGIN + int(min(_DEVIATIONS * math.sqrt(events), size + _MOST_REACH))
    first = max(law.first - reach, 0)
    end = min(top + 1 for top in (law.end + reach, period.capacity, period.population) if top is not None)
    if end < max(law.end, first + pade.LEAST_STATES):
        return None
    counts = np.arange(first, end, dtype=np.float64)
    roots = contour.root_stationary(period.births(counts[:-1]), period.deaths(counts[1:]))
    scaled = np.abs(law.rows).sum(axis=0) / roots[law.first - first : law.end - first]
    bound = contour.ERROR * math.sqrt(scaled @ scaled)
    if not bound * roots.sum() <= allowed:
        return None
    held = np.flatnonzero(roots > math.sqrt(LEAST_KEPT))
    low = max(min(law.first - first, int(held[0])) - _LEAST_MARGIN, 0)
    high = min(max(law.end - first, int(held[-1])) + _LEAST_MARGIN, end - first)
    return Present(first + low, law.on(first + low, first + high)), bound * roots[low:high]


def _leap(before: Present, errors: Floats, period: Period, time: float, work: Work) -> Step | None:
    """The rest of the period in one step, unless the law spreads too far or a tail would be in doubt."""
    counts, span = before.counts, period.duration - time
    births = period.births(counts)
    path = contour.Path(births[:-1], period.deaths(counts[1:]), before.rows, span, work)
    after, mean = path.ends()
    if not np.isfinite(after).all():
        raise FloatingPointError
    if (_full_edges(after, mean) & (before.first > 0, births[-1] > 0)).any():
        return None
    least = np.minimum(after[0], mean[0])
    for side in (slice(None), slice(None, None, -1)):
        if (errors[side].cumsum() > _TAIL_ERROR * np.maximum(least[side].cumsum(), SMALL)).any():
            return None
    after[1] += errors
    mean[1] += errors
    return Step(
        time, span, 0.0, before, Present(before.first, mean), Present(before.first, after).trimmed(), path
    )


def _above_barrier(rows: Floats) -> Floats:
    kept = rows.copy()
    kept[:, 0] = 0.0
    scaled: Floats = kept / kept[0].sum()
    return scaled


def end_of(law: Present, period: Period, work: Work) -> Present:
    for step in march(law, period, work):
        law = step.after
    return law
