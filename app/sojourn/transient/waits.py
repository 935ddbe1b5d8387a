"""The wait of those who arrive in one period, however many changes of service it outlasts.

Let u be the time from an arrival to the next change of service, and a(u) the rate of arrivals at each place
of the queue. The number who wait for more than w is

    the integral over u > w of a(u) . S(w), where S is `tagged.still_waiting`,
    plus, for each later service k that begins g_k after that change, the integral of H_k(u, w - u - g_k).

H_k(u, s) is the rate of those who still wait s into service k. It is smooth in both times, so it is kept as
polynomials on rectangles. When the servers rise by d, every place falls by d, and when they fall, it rises.
Only arrivals whose wait can reach the change need a(u) as a function. The rest count through their sum.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sojourn.errors import InvalidError, LimitExceededError
from sojourn.numerics.arrays import Floats
from sojourn.transient import tagged
from sojourn.transient.forward import Step, Sum
from sojourn.transient.limits import KEPT_NUMBERS, Work
from sojourn.transient.panels import (
    NODES,
    POINTS,
    WEIGHTS,
    Panel,
    Rows,
    along_diagonals,
    fit,
    from_half_the_nodes,
)
from sojourn.transient.period import Period, Service

TOLERANCE = 1e-8
"""The usual error of a polynomial, as a share of those who wait. It serves quantiles up to p99."""
# What is too rare to follow, as a share of the tolerance.
_NEGLIGIBLE = 1e-3
_SECONDS_A_RECTANGLE, _SECONDS_A_NUMBER = 1.5e-4, 2e-9


class Spell(NamedTuple):
    """A stretch of time with one service. The last is infinite."""

    service: Service
    duration: float


class _Rectangle(NamedTuple):
    """H on `arrivals`, a panel in u, and `waited`, a panel in s + g with a column for each of its nodes."""

    arrivals: Panel
    waited: Panel
    patience_rate: float


class Waits:
    """`spells` begins with what is left of the period's own service once the period has ended.

    Rates are per admitted customer. `waiting` is the share of them who wait, or a floor under it.
    """

    def __init__(
        self,
        period: Period,
        spells: Iterable[Spell],
        admitted: float,
        waiting: float,
        tolerance: float,
        work: Work,
    ) -> None:
        self._tolerance, self._negligible = tolerance * waiting, _NEGLIGIBLE * tolerance
        self._period, self._admitted, self._waiting, self._work = period, admitted, waiting, work
        self._later = iter(spells)
        self._slack = next(self._later).duration
        self._spells: list[Spell] = []
        self._late: list[Panel] = []
        self._rectangles: list[_Rectangle] = []
        self._breaks = {0.0}
        self._reach = self._kept = self.error = 0.0

    def solve(self, steps: Iterable[Step]) -> list[Panel]:
        """Panels in w of the share who wait longer, and of the rate at which they then give up."""
        early = Sum(self._period.servers)
        self._early = early
        for step in steps:
            self._add(step)
        self._bounds = np.array(
            [(one.low + other.low, one.high + other.high) for one, other, _ in self._rectangles]
        ).reshape(-1, 2)
        self._queued = tagged.trimmed(self._arrivals(early.total.first, early.total.rows[:1]), self._floor(1))
        end = max(self._reach, float(self._bounds[:, 1].max(initial=0.0)))
        breaks = sorted({self._reach, end, *(time for time in self._breaks if time < end)})
        self._fastest = max(
            service.patience_rate for service, _ in [(self._period.service, 0), *self._spells]
        )
        panels: list[Panel] = []
        for low, high in pairwise(breaks):
            panels += fit(self._tails, low, high, self._tolerance)
            # The tail only falls, and the bounds on the longest wait are loose.
            if abs(panels[-1].values[-1, 0]) <= 10 * self._negligible * self._waiting:
                break
        self.error += (
            max((panel.error for panel in panels), default=0.0) + 10 * self._negligible * self._waiting
        )
        return [panel._replace(values=panel.values * (1.0, self._fastest)) for panel in panels]

    def _floor(self, span: float) -> float:
        return self._negligible * self._waiting / span

    def _arrivals(self, first: int, laws: Floats) -> Rows:
        """The rates of arrival at each place, from laws of the number present."""
        servers = self._period.servers
        low = max(first, servers)
        laws = laws[:, low - first :]
        births = self._period.births(np.arange(low, low + laws.shape[1], dtype=np.float64))
        return Rows(low - servers, laws * (births / self._admitted))

    def _longest(self, service: Service, places: Rows, span: float) -> float:
        """When too few still wait to matter, of arrivals at these rates over this span."""
        beyond = np.cumsum(np.abs(places.values).max(axis=0)[::-1]) * (span / self._waiting)
        # Far places are rare, so they may overrun the time more often.
        levels = self._negligible * 1e3 ** np.arange(6)
        lasts = beyond.size - 1 - beyond.searchsorted(levels)
        longest = 0.0
        for last, most in zip(lasts.tolist(), np.minimum(levels * 1e3, beyond[-1]).tolist(), strict=True):
            if last >= 0:
                chance = min(self._negligible / most, 0.5)
                longest = max(longest, tagged.longest_wait(service, places.first + last, chance))
        return longest

    def _add(self, step: Step) -> None:
        period = self._period
        mean = self._arrivals(step.mean.first, step.mean.rows[:1])
        longest = self._longest(period.service, mean, step.length) if mean.values.size else 0.0
        longest = _generous(longest)
        near = step.left + self._slack
        far = near + step.length
        if longest == near == math.inf:
            raise _never_served()
        self._reach = max(self._reach, min(longest, far))
        if longest <= near:
            self._early.add(step.mean, step.length)
            return
        if longest < far:
            self._early.add(step.mean_until(far - longest), far - longest)
        late = min(longest, far)
        tolerance = self._tolerance / min(longest - near, step.length)

        def rates(ahead: Floats) -> Rows:
            return self._arrivals(step.before.first, step.at((far - ahead).clip(0, step.length)))

        def arrivals(ahead: Floats) -> Rows:
            return tagged.trimmed(from_half_the_nodes(rates, ahead, tolerance), self._floor(period.duration))

        if not late > near:
            raise FloatingPointError
        for panel in fit(arrivals, near, late, tolerance):
            self._kept += panel.values.size
            if self._kept > KEPT_NUMBERS:
                raise LimitExceededError(
                    "The queue at a change of service is too long for the exact method. Use less backlog."
                )
            if panel.values.size:
                self._late.append(panel)
                self.error += max(panel.error, tolerance / 4) * panel.width
                self._follow(panel)

    def _follow(self, panel: Panel) -> None:
        """Adds the rectangles of these arrivals."""
        service, span = self._period.service, panel.width
        floor, tolerance = self._floor(span), self._tolerance / span

        def at_change(ahead: Floats) -> Rows:
            places = Rows(panel.first, panel.basis(ahead) @ panel.values)
            return tagged.advance(service, places, ahead, floor, self._work)

        for arrivals in fit(at_change, panel.low, panel.high, tolerance):
            self.error += arrivals.error * arrivals.width
            self._through_spells(arrivals, floor, tolerance)

    def _each_spell(self) -> Iterator[Spell]:
        yield from self._spells
        for spell in self._later:
            self._spells.append(spell)
            yield spell

    def _through_spells(self, arrivals: Panel, floor: float, tolerance: float) -> None:
        places, servers, gap = Rows(arrivals.first, arrivals.values), self._period.servers, 0.0
        arrivals, worst = arrivals._replace(values=NODES), 0.0
        for service, duration in self._each_spell():
            first = places.first + servers - service.servers
            places, servers = Rows(max(first, 0), places.values[:, max(-first, 0) :]), service.servers
            if not places.values.size:
                break
            self._breaks |= {gap + self._slack, gap + self._slack + self._period.duration}
            longest = self._longest(service, places, arrivals.width)
            if (end := min(longest, duration)) == math.inf:
                raise _never_served()
            # A square rectangle can use the same weights as others do.
            if end < arrivals.high <= min(2 * end, duration):
                end = arrivals.high

            def waiting(times: Floats, service: Service = service, places: Rows = places) -> Rows:
                tails = tagged.still_waiting(service, places.first, places.values.shape[1], times, self._work)
                return Rows(0, tails @ places.values.T)

            start = min(tagged.shortest_wait(service, places.first), end)
            for low, high in ((0.0, start), (start, end)):
                for waited in fit(waiting, low, high, POINTS * tolerance):
                    worst = max(worst, waited.error / POINTS)
                    if gap + waited.high > gap + waited.low:
                        later = waited._replace(low=gap + waited.low, high=gap + waited.high)
                        self._rectangles.append(_Rectangle(arrivals, later, service.patience_rate))
            if longest <= duration:
                break
            places = tagged.advance(service, places, np.full(POINTS, duration), floor, self._work)
            gap += duration
        self.error += worst * arrivals.width

    def _tails(self, times: Floats) -> Rows:
        """The rate of giving up is in units of the fastest, so that one tolerance serves both columns."""
        own = self._within_own_service(times) if times[0] < self._reach else np.zeros(times.size)
        tails, leaving = own, own * self._period.patience_rate
        for place in np.flatnonzero((self._bounds[:, 0] < times[-1]) & (self._bounds[:, 1] > times[0])):
            arrivals, waited, patience_rate = self._rectangles[place]
            self._work.spend(_SECONDS_A_RECTANGLE)
            shares = along_diagonals(arrivals, waited, float(times[0]), float(times[-1]))
            tails += shares
            leaving += patience_rate * shares
        return Rows(0, np.column_stack([tails, leaving / (self._fastest or 1.0)]))

    def _within_own_service(self, times: Floats) -> Floats:
        late = [panel for panel in self._late if panel.high > times[0]]
        parts: Sequence[Rows | Panel] = [*late, *([self._queued] if self._queued.values.size else [])]
        if not parts:
            return np.zeros(times.size)
        first = min(part.first for part in parts)
        size = max(part.first + part.values.shape[1] for part in parts) - first
        tails = tagged.still_waiting(self._period.service, first, size, times, self._work)
        shares = np.zeros(times.size)
        for part in parts:
            own = tails[:, part.first - first : part.first - first + part.values.shape[1]]
            self._work.spend(_SECONDS_A_NUMBER * own.size)
            if isinstance(part, Rows):
                shares += own @ part.values[0]
            elif part.low >= times[-1]:
                shares += own @ (part.width * WEIGHTS @ part.values)
            else:
                shares += ((part.width * WEIGHTS - part.integrals(times)) * (own @ part.values.T)).sum(axis=1)
        return shares


def _generous(time: float) -> float:
    """A tenth more, so that it serves the next service too, and in so few digits that its parts are exact."""
    return float(np.float32(1.1 * time)) if 1e-30 < time < 1e30 else time


def _never_served() -> InvalidError:
    return InvalidError("Some customers would wait for ever, because the timeline ends with no servers.")
