"""Steps the law of the number present through one period, and gives that period's results."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import chain, groupby

import numpy as np

from sojourn.numerics.arrays import Floats
from sojourn.transient.forward import SMALL, Present, Step, Sum, march
from sojourn.transient.limits import KEPT_NUMBERS, Work
from sojourn.transient.period import Period
from sojourn.transient.tails import PanelTime
from sojourn.transient.waits import TOLERANCE, Spell, Waits

ROUNDING = 1e-14
"""What the states that were dropped, and rounding, may take from a share."""


def spells_after(period: Period, later: Iterable[Period]) -> Iterator[Spell]:
    """The services that follow a period, from what is left of its own. The last goes on for ever."""
    periods = chain([period._replace(duration=0.0)], later)
    spells = (
        Spell(service, math.fsum(one.duration for one in run))
        for service, run in groupby(periods, lambda one: one.service)
    )
    last = next(spells)
    for spell in spells:
        yield last
        last = spell
    yield last._replace(duration=math.inf)


class Outcome:
    """A measure of arrivals is None if there are none. The waits are worked out when first asked for."""

    def __init__(
        self,
        start: Present,
        period: Period,
        spells: Iterable[Spell],
        work: Work,
        watch: Callable[[Step], None] | None = None,
        tolerance: float = TOLERANCE,
    ) -> None:
        self._tolerance = tolerance
        self.period, self._start, self._spells, self._work = period, start, spells, work
        self.end, total, kept = start, Sum(start.first), 0
        self._steps: list[Step] = []
        for step in march(start, period, work):
            total.add(step.mean, step.length / period.duration)
            self.end, kept = step.after, kept + 4 * step.mean.rows.size
            # Past the limit, the steps are taken again for the waits.
            self._steps = self._steps if kept <= KEPT_NUMBERS // 4 else []
            if kept <= KEPT_NUMBERS // 4:
                self._steps.append(step)
            if watch:
                watch(step)
        self._average, self.error = total.total, ROUNDING
        """`error` is the largest relative error of what has been worked out."""
        counts = self._average.counts
        offered, births = period.offered(counts), period.births(counts)
        busy = np.minimum(counts, period.servers)
        self.mean_in_system, self.mean_in_queue = self._mean(counts, 1.0), self._mean(counts - busy, 1.0)
        self.mean_busy = self._mean(busy, 1.0)
        self.mean_at_end = self._mean(self.end.counts, 1.0, self.end)
        rate = float(offered.max())
        self.offered_rate, self._admitted_rate = self._mean(offered, rate), self._mean(births, rate)
        self._lost_rate = self._mean(offered - births, self.offered_rate)
        self._waiting_rate = self._mean(births * (counts >= period.servers), self._admitted_rate)

    def _mean(self, values: Floats, scale: float, law: Present | None = None) -> float:
        mean, error = ((law or self._average).rows @ values).tolist()
        if scale and values.any():
            self.error = max(self.error, (abs(error) + ROUNDING * scale) / max(mean, SMALL * scale))
        return max(float(mean), 0.0)

    @property
    def offered(self) -> float:
        return self.offered_rate * self.period.duration

    @property
    def admitted(self) -> float:
        """0 also where so few get in that their shares would be rounding."""
        seen = self._admitted_rate > ROUNDING * self.offered_rate
        return self._admitted_rate * self.period.duration if seen else 0.0

    @property
    def utilization(self) -> float | None:
        return min(self.mean_busy / self.period.servers, 1.0) if self.period.servers else None

    @property
    def throughput(self) -> float:
        return self.mean_busy * self.period.service_rate

    @property
    def prob_blocking(self) -> float | None:
        return min(self._lost_rate / self.offered_rate, 1.0) if self.offered else None

    @property
    def prob_wait(self) -> float | None:
        return min(self._waiting_rate / self._admitted_rate, 1.0) if self.admitted else None

    @cached_property
    def wait(self) -> PanelTime | None:
        if (waiting := self.prob_wait) is None:
            return None
        size = max(waiting, SMALL)
        waits = Waits(self.period, self._spells, self.admitted, size, self._tolerance, self._work)
        panels = waits.solve(self._steps or march(self._start, self.period, self._work))
        self._steps = []
        found = PanelTime(panels, self.error * waiting / size, waits.error + ROUNDING)
        # The tail at 0 is also the share who wait, which was found another way.
        self.error = max(self.error, (waits.error + abs(found.tail(0.0) - waiting)) / size)
        # The far tail that was cut off counts in the variance by its distance squared: up to the tolerance.
        self.error = max(self.error, self._tolerance)
        return found

    @property
    def mean_wait(self) -> float | None:
        return self.wait.mean if self.wait else None

    @property
    def prob_abandon(self) -> float | None:
        return self._gave_up(math.inf) if self.wait else None

    def service_level(self, time: float) -> float | None:
        """The share of all arrivals whose service starts by this time."""
        if not self.wait:
            return 0.0 if self.offered else None
        started = 1 - self.wait.tail(time) - self._gave_up(time)
        return min(max(started * self.admitted / self.offered, 0.0), 1.0)

    def _gave_up(self, time: float) -> float:
        assert self.wait
        panels = (panel for panel in self.wait.panels if panel.low < time and panel.values[:, 1].any())
        share = sum(float(panel.integrals(np.array([time]))[0] @ panel.values[:, 1]) for panel in panels)
        return min(max(share, 0.0), 1.0)


def play(start: Present, period: Period, later: Sequence[Period] = ()) -> Outcome:
    """One period from a law of the number present. The last of the `later` periods goes on for ever."""
    return Outcome(start, period, spells_after(period, later), Work())
