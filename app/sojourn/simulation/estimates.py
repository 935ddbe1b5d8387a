"""The results of a run, with their intervals and the reasons to doubt them."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sojourn.numerics.arrays import Floats
from sojourn.results.measures import Measure, Variable
from sojourn.results.reply import Caveat, ShareAt, Terms
from sojourn.results.source import LEVEL, TOP, Bounds, Quantity, Result, Scope, Source, path_of, plotted
from sojourn.simulation.batch_means import MOST_CORRELATION, ROUNDING, Interval
from sojourn.simulation.observed import VARIANCE_NOISE, Observed
from sojourn.simulation.rare_events import EXTRAPOLATION, SPLITTING, RareEvents
from sojourn.simulation.recorder import Key
from sojourn.simulation.sample import Sample
from sojourn.simulation.simulator import SERVED_WAIT
from sojourn.simulation.unseen import Unseen

# A run is too short if it has fewer customers than this, if it lasts fewer mean services or slow times than
# this, or if the number present is this uncertain.
_LEAST_CUSTOMERS, _LEAST_SERVICES, _WIDEST_MARGIN = 5_000, 10, 0.25
_MOST_NAMED = 8
_FEW_EVENTS, _UNSETTLED, _NEGLIGIBLE = "few events", "unsettled", "negligible"


class Estimates(Source):
    """`cure` tells the caller how to get a longer run."""

    def __init__(self, observed: Observed, cure: str = "") -> None:
        super().__init__()
        self.observed, self.simulator, self._cure = observed, observed.simulator, cure
        self.customers = self.observed.customers
        self._rare = RareEvents(self.observed)
        self._unseen = Unseen(self.simulator.long_services, self.customers)
        self._noted: dict[str, dict[str, Scope]] = {}
        """The numbers that were read, with their scopes, by what there is to say of them."""
        self._too_slow = sorted(
            {one.name for one in self.simulator.slow_times if self._is_too_long(one.mean)}
        )
        if self._too_slow:
            # No interval of such a run says how far off it is.
            self.error = 1.0

    @property
    def method(self) -> str:
        more = [way for way in (SPLITTING, EXTRAPOLATION) if way in self._noted]
        method = f"event simulation, with {self.observed.batches.count} batch means"
        return f"{method}, and {' and '.join(more)} for rare events" if more else method

    @property
    def exact(self) -> bool:
        return False

    @property
    def warnings(self) -> list[Caveat]:
        named = {reason: _listed(names) for reason, names in self._noted.items()}
        notes = {
            "simulated": f'Estimates come from a random run. "confidence" has their {LEVEL:.0%} intervals.'
        }
        if _NEGLIGIBLE in named:
            notes["simulated"] += f" Too small to matter, and extrapolated: {named[_NEGLIGIBLE]}."
        if _UNSETTLED in named or self.is_short:
            sign = f"{named[_UNSETTLED]} had not settled" if _UNSETTLED in named else "it saw too little"
            if self._too_slow:
                sign = f"it lasted for fewer than {_LEAST_SERVICES} {' and '.join(self._too_slow)}"
            notes["run_too_short"] = (
                f"The run is too short to trust, intervals included: {sign}. {self._cure}"
            )
        rare = []
        if SPLITTING in named:
            rare.append(f"Splitting, which replays the way to a rare long queue, gave {named[SPLITTING]}.")
        if EXTRAPOLATION in named:
            rare.append(
                f"The run saw too little of {named[EXTRAPOLATION]}. Those numbers are extrapolated from the "
                "decay that it did see, so go by their intervals."
            )
        if _FEW_EVENTS in named:
            rare.append(
                f"Few events or none stand behind {named[_FEW_EVENTS]}, so go by the intervals. "
                "What the run cannot estimate or bound is null."
            )
        if rare:
            notes["rare_event"] = " ".join([*rare, self._cure])
        heavy = [law for law, _ in self.simulator.long_services if math.isinf(law.moment(3))]
        if heavy:
            order = "variance" if any(math.isinf(law.moment(2)) for law in heavy) else "third moment"
            notes["infinite_variance"] = (
                f"A law has an infinite {order}, so means or variances of waits may be infinite, and a run "
                "tends to find them too small. Their intervals allow for that, or have no upper end."
            )
        return [
            *(Caveat(code=code, detail=detail.strip()) for code, detail in notes.items()),
            *self.simulator.warnings(self.observed.totals()),
        ]

    @property
    def is_short(self) -> bool:
        backlog = self.observed.backlog
        wide = backlog.high > backlog.value * (1 + _WIDEST_MARGIN)
        services = (law.moment(1) for law, _ in self.simulator.long_services)
        brief = bool(self._too_slow) or any(map(self._is_too_long, services))
        return self.customers < _LEAST_CUSTOMERS or brief or wide or backlog.correlation > MOST_CORRELATION

    def _is_too_long(self, time: float) -> bool:
        return _LEAST_SERVICES * time > float(self.observed.moment(self.simulator.backlog(), "weight").sum())

    def sums(self, key: Key) -> Floats:
        """One recorded sum, slice by slice."""
        return self.observed.sums(key)

    def sample(self, scope: Scope, name: str) -> Sample:
        """A watched series."""
        return self.observed.sample(self.simulator.series(scope, name))

    def measure(self, measure: Measure, scope: Scope = TOP) -> Result:
        found = self.observed.measure(measure, scope)
        if measure.name not in self.simulator.impossible:
            found = self._rare.measure(measure, scope, found)
        return self._result(Quantity("measure", measure.name, 0.0, scope), found, measure.negligible)

    def moments(self, variable: Variable, scope: Scope = TOP) -> tuple[Result, Result] | None:
        mean, variance = self.observed.moments(
            self.simulator.series(scope, variable.name), variable.dimension
        )
        if math.isnan(mean.value):
            self._note(_FEW_EVENTS, path_of(scope, variable.name), scope)
            return None
        if variable.name not in self.simulator.impossible:
            mean, variance = (
                self._rare.moment(variable, scope, 1, mean),
                self._rare.moment(variable, scope, 2, variance),
            )
        noise = VARIANCE_NOISE / ROUNDING * mean.value**2
        return (
            self._result(Quantity("mean", variable.name, 0.0, scope), mean),
            self._result(Quantity("variance", variable.name, 0.0, scope), variance, noise),
        )

    def quantiles(self, variable: Variable, levels: Sequence[float], scope: Scope = TOP) -> list[Result]:
        sample = self.sample(scope, variable.name)
        results = []
        for level in levels:
            found = Interval(math.nan, 0.0, math.inf, rare=True)
            if sample.total:
                found = sample.quantile(level)
                if conditioned := self.observed.conditioned(scope, variable.name):
                    found = conditioned.quantile(level, found)
                found = self._rare.quantile(variable, scope, level, found)
            result = self._result(Quantity("quantile", variable.name, level, scope), found)
            results.append(result if variable.is_time else _whole(result))
        return results

    def tails(self, variable: Variable, points: Sequence[float], scope: Scope = TOP) -> list[Result]:
        sample = self.sample(scope, variable.name)
        results = []
        for at in points:
            found = sample.tail(at)
            if conditioned := self.observed.conditioned(scope, variable.name):
                found = conditioned.tail(at, found)
            found = self._rare.tail(variable, scope, at, found)
            results.append(self._result(Quantity("tail", variable.name, at, scope), found))
        return results

    def service_level(self, times: Sequence[float], scope: Scope = TOP) -> list[Result]:
        if not times:
            return []
        observed, served = self.observed, self.sample(scope, SERVED_WAIT)
        # Those who wait as a batch ends are counted in the next one, so the shares are of those who are done.
        done = observed.batches.by_batch(self.sums((scope, "lost")) + self.sums((scope, "wait.weight")))
        correlation = observed.mean((scope, "wait")).correlation
        return [
            self._result(
                Quantity("service_level", "service_level", time, scope),
                observed.share(served.totals - served.weights_above(time), done, correlation),
            )
            for time in times
        ]

    def terms(self, variable: Variable, max_points: int, scope: Scope = TOP) -> Terms:
        sample = self.sample(scope, variable.name)
        size = min(sample.first + sample.masses.size, max_points)
        beyond = float(sample.masses[max(size - sample.first, 0) :].sum())
        written: Any = {"pmf": _head(sample, size, 1.0), "tail_mass": min(beyond, 1.0)}
        for field, parts in self.simulator.splits.items() if variable.name == "in_system" else ():
            samples = {part: self.sample(scope, series) for part, series in parts.items()}
            written[field] = {
                part: _head(one, size, one.total / sample.total) for part, one in samples.items()
            }
        found: Terms = written
        return found

    def curve(self, variable: Variable, points: int, scope: Scope = TOP) -> list[ShareAt]:
        sample = self.sample(scope, variable.name)
        return plotted(float(sample.curve(np.zeros(1))[0]), sample.quantiles, sample.curve, points)

    def _note(self, reason: str, name: str, scope: Scope) -> None:
        self._noted.setdefault(reason, {})[name] = scope

    def _result(self, quantity: Quantity, found: Interval, negligible: float = 0.0) -> Result:
        if {quantity.subject, path_of(quantity.scope, quantity.subject)} & self.simulator.impossible:
            return Result(0.0, 0.0, Bounds(0.0, 0.0))
        if found.high < negligible:
            if found.method:
                self._note(_NEGLIGIBLE, str(quantity), quantity.scope)
        elif found.method or found.rare:
            self._note(found.method or _FEW_EVENTS, str(quantity), quantity.scope)
        elif found.correlation > MOST_CORRELATION:
            self._note(_UNSETTLED, str(quantity), quantity.scope)
        if math.isnan(found.value):
            self.error = 1.0
            return Result(None, 1.0, Bounds(None, None))
        missing = self._unseen.share(quantity)
        high = found.high / (1 - missing) if missing < 1 else math.inf
        bounds = Bounds(found.low, high if high < math.inf else None)
        error = quantity.error_of(found.value, bounds, negligible)
        self.error = max(self.error, error)
        return Result(found.value, error, bounds)


def _whole(result: Result) -> Result:
    value, low, high = (
        None if x is None else int(x) for x in (result.value, *(result.bounds or (None, None)))
    )
    return Result(value, result.error, Bounds(low, high))


def _head(sample: Sample, size: int, factor: float) -> list[float]:
    terms = np.zeros(size)
    listed = sample.masses[: max(size - sample.first, 0)]
    terms[sample.first : sample.first + listed.size] = factor * listed
    found: list[float] = terms.clip(0, 1).tolist()
    return found


def _listed(names: dict[str, Scope]) -> str:
    """By scope, so that the order of a request's keys does not show."""
    more = len(names) - _MOST_NAMED
    return ", ".join(sorted(names, key=names.__getitem__)[:_MOST_NAMED]) + (
        f" and {more} more" if more > 0 else ""
    )
