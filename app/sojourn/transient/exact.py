"""The exact answer, for a pool with exponential laws and no options."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import accumulate, chain, cycle, groupby, islice

import numpy as np

from sojourn.distributions.tail import TailTime
from sojourn.errors import LimitExceededError, UnsupportedError
from sojourn.models.multi_server.plain import is_exponential
from sojourn.numerics.arrays import Floats
from sojourn.results.measures import Measure, Variable
from sojourn.results.reply import Caveat, ShareAt, Terms
from sojourn.results.source import TOP, Result, Scope, Source, path_of, plotted
from sojourn.transient import starts
from sojourn.transient.drain import drain
from sojourn.transient.forward import Present, Step
from sojourn.transient.interval import Outcome
from sojourn.transient.limits import MEAN_PRESENT, Work
from sojourn.transient.period import Period
from sojourn.transient.reply import CurvePoint, TimelineReply, written
from sojourn.transient.request import ChangingPool, TimelineRequest
from sojourn.transient.tails import Mixture, PanelTime
from sojourn.transient.waits import TOLERANCE, Spell

TARGET = 1e-6
# A finer tail than this is lost in the rounding of the sums.
_FINEST = 1e-11
# An answer that misses the target is worked out again more finely, unless it took more seconds than this.
_WORTH_REFINING = 8.0

_WEIGHTS: dict[str, Callable[[Outcome], float]] = {
    "utilization": lambda one: one.period.duration * one.period.servers,
    "prob_blocking": lambda one: one.offered,
    **dict.fromkeys(("prob_wait", "mean_wait", "prob_abandon"), lambda one: one.admitted),
    **dict.fromkeys(("throughput", "mean_in_system", "mean_in_queue"), lambda one: one.period.duration),
}
"""What each interval counts for in a total."""


def answer(request: TimelineRequest) -> TimelineReply:
    """Raises `UnsupportedError` or `LimitExceededError` where only a simulation will do."""
    if "sojourn" in (request.report.distributions or ()):
        raise UnsupportedError("The exact method gives waits, but no sojourn.")
    periods = [
        _period(pool, one.duration) for pool, one in zip(request.pools, request.intervals, strict=True)
    ]
    if (
        max(
            accumulate(
                periods, lambda present, period: period.fluid_end(present), initial=1.0 * request.backlog
            )
        )
        > MEAN_PRESENT
    ):
        raise LimitExceededError(
            f"The queue grows past {MEAN_PRESENT:,}, which is the limit of the exact method."
        )
    # A far quantile needs a finer tail.
    tolerance = min(max(TARGET * (1 - max(request.report.quantiles, default=0.0)), _FINEST), TOLERANCE)
    with np.errstate(all="ignore"):
        source = Exact(request, periods, tolerance)
        reply = written(request, source, source.points)
        if source.error > TARGET and tolerance > _FINEST and source.work.seconds < _WORTH_REFINING:
            source = Exact(request, periods, max(tolerance / 100, _FINEST))
            reply = written(request, source, source.points)
    return reply


def _period(pool: ChangingPool, duration: float) -> Period:
    if pool.options:
        raise UnsupportedError(f'No exact method follows a pool with "{min(pool.options)}" through time.')
    for name, law in pool.laws().items():
        if not is_exponential(law):
            raise UnsupportedError(f'The exact method needs exponential laws, and "{name}" is not one.')
    assert pool.service
    assert pool.servers is not None
    rates = (1 / law.moment(1) if law else 0.0 for law in (pool.service, pool.patience))
    service_rate, patience_rate = rates
    return Period(
        duration, pool.offered_rate(), pool.servers, service_rate, patience_rate, pool.places, pool.population
    )


def _spells_after_each(periods: Sequence[Period], repeats: bool) -> Iterator[Iterator[Spell]]:
    """For each period, the services that follow it, from what is left of its own."""
    runs = [list(run) for _, run in groupby(periods, lambda period: period.service)]
    spells = [Spell(run[0].service, math.fsum(period.duration for period in run)) for run in runs]
    repeats = repeats and len(runs) > 1
    if not repeats:
        spells[-1] = spells[-1]._replace(duration=math.inf)
    for place, run in enumerate(runs):
        lefts = np.cumsum([0.0, *(period.duration for period in run[:0:-1])])[::-1].tolist()
        for left in lefts:
            own = Spell(run[0].service, math.inf if spells[place].duration == math.inf else left)
            yield chain([own], islice(cycle(spells) if repeats else spells, place + 1, None))


class Exact(Source):
    def __init__(self, request: TimelineRequest, periods: Sequence[Period], tolerance: float) -> None:
        super().__init__()
        self._request, self._periods, self.work = request, periods, Work()
        self._warnings: list[Caveat] = []
        self._worst = ""
        law = Present.exactly(request.backlog)
        if request.start == "steady":
            law = starts.stationary(periods[0].births, periods[0].deaths)
        elif request.start == "periodic":
            law = starts.periodic(periods, self.work)
        self._outcomes: list[Outcome] = []
        self.points = [_point(0.0, law.first, law.rows[0], periods[0])]
        time, spells = 0.0, _spells_after_each(periods, request.start == "periodic")
        for place, (period, cuts) in enumerate(zip(periods, request.cuts(), strict=True)):
            if place == request.drain_from:
                self._drain_start = law
            self._outcomes.append(
                outcome := Outcome(
                    law, period, next(spells), self.work, self._plot(time, period, cuts), tolerance
                )
            )
            law, time = outcome.end, time + period.duration
            self.points.append(_point(time, law.first, law.rows[0], period))
            # Its steps are kept until then.
            _ = outcome.wait

    def _plot(self, start: float, period: Period, cuts: int) -> Callable[[Step], None]:
        times = period.duration * np.arange(1, cuts) / cuts

        def watch(step: Step) -> None:
            inside = times[(times > step.start) & (times <= step.start + step.length)]
            laws = step.at(inside - step.start) if inside.size else ()
            for time, law in zip(inside.tolist(), laws, strict=True):
                self.points.append(_point(start + time, step.before.first, law, period))

        return watch

    @property
    def method(self) -> str:
        return "forward equations of the birth-death chain, with a tagged customer for the waits"

    @property
    def exact(self) -> bool:
        return True

    @property
    def warnings(self) -> list[Caveat]:
        detail = f"{self._worst} may be off by {self.error:.1e}, above the target of {TARGET:.0e}."
        return self._warnings + [Caveat(code="accuracy_missed", detail=detail)] * (self.error > TARGET)

    def measure(self, measure: Measure, scope: Scope = TOP) -> Result:
        name, parts = measure.name, self._parts(scope)
        if name == "prob_drained":
            span = math.fsum(period.duration for period in self._periods[self._request.drain_from :])
            return self._result(name, 1 - self._drain.tail(span), self._drain.error + self._drain.floor)
        if name == "mean_at_end":
            value: float | None = parts[-1].mean_at_end
        else:
            value = _average([(_WEIGHTS[name](one), getattr(one, name)) for one in parts])
        return self._result(path_of(scope, name), value, max(one.error for one in parts))

    def moments(self, variable: Variable, scope: Scope = TOP) -> tuple[Result, Result] | None:
        if not (time := self._time(variable, scope)):
            return None
        name = path_of(scope, variable.name)
        return self._result(name, time.mean, time.error), self._result(name, time.variance, time.error)

    def quantiles(self, variable: Variable, levels: Sequence[float], scope: Scope = TOP) -> list[Result]:
        time = self._time(variable, scope)
        assert time
        name = f"A quantile of {path_of(scope, variable.name)}"
        values, errors = (part.tolist() for part in time.quantiles(np.array(levels)))
        # A quantile that has only just left 0 has no relative accuracy.
        least = min(time.mean, max(values, default=0.0)) / 100
        return [
            self._result(name, value, error / max(value, least) if 0 < value < math.inf else 0.0)
            for value, error in zip(values, errors, strict=True)
        ]

    def tails(self, variable: Variable, points: Sequence[float], scope: Scope = TOP) -> list[Result]:
        time = self._time(variable, scope)
        assert time
        values, errors = (part.tolist() for part in time.survival(np.array(points)))
        return [
            self._result(path_of(scope, variable.name), *pair) for pair in zip(values, errors, strict=True)
        ]

    def service_level(self, times: Sequence[float], scope: Scope = TOP) -> list[Result]:
        parts = self._parts(scope)
        return [Result(_average([(one.offered, one.service_level(time)) for one in parts])) for time in times]

    def terms(self, variable: Variable, max_points: int, scope: Scope = TOP) -> Terms:
        raise UnsupportedError("A timeline has no distribution of a count.")

    def curve(self, variable: Variable, points: int, scope: Scope = TOP) -> list[ShareAt]:
        time = self._time(variable, scope)
        assert time
        self.work.spend(1.5e-5 * points * len(self._parts(scope)))
        return plotted(time.tail(0.0), lambda levels: time.quantiles(levels).values, time.curve, points)

    def _parts(self, scope: Scope) -> list[Outcome]:
        return [self._outcomes[int(scope.partition(".")[2])]] if scope else self._outcomes

    def _time(self, variable: Variable, scope: Scope) -> TailTime | None:
        if variable.name == "drain":
            return self._drain
        report, parts = self._request.report, self._parts(scope)
        self.work.spend(1e-5 * len(parts) * (10 * len(report.quantiles) + len(report.tail_at)))
        total = sum(one.admitted for one in parts)
        waits = [(one.admitted / total, one.wait) for one in parts if one.wait]
        return Mixture(waits) if len(waits) > 1 else waits[0][1] if waits else None

    @cached_property
    def _drain(self) -> PanelTime:
        request, periods = self._request, list(self._periods)
        assert request.drain_to is not None
        repeats = request.start == "periodic" and len({period[1:] for period in periods}) > 1
        later = cycle(periods) if repeats else [periods[-1]._replace(duration=math.inf)]
        least = min(1 - max(request.report.quantiles, default=0.0), 0.5) / 2
        latest = max((*request.report.tail_at, math.fsum(period.duration for period in periods)))
        ahead = chain(periods[request.drain_from :], later)
        return drain(self._drain_start, ahead, request.drain_to, self.work, least, latest)

    def _result(self, what: str, value: float | None, error: float) -> Result:
        if math.isnan(error) or (value is not None and math.isnan(value)):
            raise FloatingPointError
        if value == math.inf:
            detail = "The queue may never drain, or not in any time that counts. What is infinite is null."
            self._warnings = [Caveat(code="infinite_value", detail=detail)]
            return Result(None)
        if error > self.error:
            self.error, self._worst = min(error, 1.0), what
        return Result(value, error)


def _average(parts: Sequence[tuple[float, float | None]]) -> float | None:
    known = [(weight, value) for weight, value in parts if value is not None and weight]
    if len(known) <= 1:
        return float(known[0][1]) if known else None
    return sum(weight * value for weight, value in known) / sum(weight for weight, _ in known)


def _point(time: float, first: int, law: Floats, period: Period) -> CurvePoint:
    counts = np.arange(first, first + law.size)
    present, queued = (
        max(float(law @ values), 0.0) for values in (counts, (counts - period.servers).clip(0))
    )
    return {"time": time, "mean_in_system": present, "mean_in_queue": queued}
