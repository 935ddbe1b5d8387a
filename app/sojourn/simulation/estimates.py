"""The results of a run, with their intervals and the reasons to doubt them."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from sojourn.numerics.arrays import Floats
from sojourn.results.measures import Measure, Variable
from sojourn.results.reply import Caveat, ShareAt, Terms
from sojourn.results.source import LEVEL, TOP, Bounds, Quantity, Result, Scope, Source, plotted
from sojourn.simulation.batch_means import MOST_CORRELATION, ROUNDING, SLICES_PER_BATCH, Batches, Interval
from sojourn.simulation.draws import CONTROLS
from sojourn.simulation.recorder import Key
from sojourn.simulation.sample import Sample
from sojourn.simulation.simulator import SERVED_WAIT, Simulator
from sojourn.simulation.slices import CUSTOMERS, Slice, added
from sojourn.simulation.unseen import Unseen

# An event that n independent trials never show has a chance below this over n, with the stated confidence.
_UNSEEN_EVENTS = -math.log((1 - LEVEL) / 2)
# A run is too short if it has fewer customers than this, or if the number present is this uncertain.
_LEAST_CUSTOMERS, _WIDEST_MARGIN = 5_000, 0.25
# A variance is a difference of sums, whose rounding leaves this share of the squared mean.
_VARIANCE_NOISE = 1e-10
_MOST_NAMED = 8


class Estimates(Source):
    """`cure` tells the caller how to get a longer run."""

    def __init__(self, simulator: Simulator, slices: Sequence[Slice], cure: str = "") -> None:
        super().__init__()
        self.simulator, self.slices, self._cure = simulator, slices, cure
        self._sums = np.array([part.sums for part in slices])
        self.customers = int(self._sums[:, CUSTOMERS].sum())
        self.batches = Batches(np.column_stack([self.sums((TOP, name)) for name in CONTROLS]), self.customers)
        self._unseen = Unseen(simulator.long_services, self.customers)
        self._samples: dict[Key, Sample] = {}
        self._rare: dict[str, None] = {}
        self._unsettled: dict[str, None] = {}

    @property
    def method(self) -> str:
        return f"event simulation, with {self.batches.count} batch means"

    @property
    def exact(self) -> bool:
        return False

    @property
    def warnings(self) -> list[Caveat]:
        notes = {
            "simulated": f'Estimates come from a random run. "confidence" has their {LEVEL:.0%} intervals.'
        }
        if self._unsettled or self.is_short:
            sign = f"{_listed(self._unsettled)} had not settled" if self._unsettled else "it saw too little"
            notes["run_too_short"] = (
                f"The run is too short to trust, intervals included: {sign}. {self._cure}"
            )
        if self._rare:
            notes["rare_event"] = (
                f"Few events or none stand behind {_listed(self._rare)}, so go by the intervals. "
                f"What the run cannot estimate or bound is null. {self._cure}"
            )
        heavy = [law for law, _ in self.simulator.long_services if math.isinf(law.moment(3))]
        if heavy:
            order = "variance" if any(math.isinf(law.moment(2)) for law in heavy) else "third moment"
            notes["infinite_variance"] = (
                f"A law has an infinite {order}, so means or variances of waits may be infinite, and a run "
                "tends to find them too small. Their intervals allow for that, or have no upper end."
            )
        totals = dict(zip(self.simulator.recorder.columns, self._sums.sum(axis=0).tolist(), strict=True))
        return [
            *(Caveat(code=code, detail=detail.strip()) for code, detail in notes.items()),
            *self.simulator.warnings(totals),
        ]

    @cached_property
    def backlog(self) -> Interval:
        """The mean number present."""
        return self._mean(self.simulator.backlog())

    @property
    def is_short(self) -> bool:
        value, _, high, _, correlation = self.backlog
        wide = high > value * (1 + _WIDEST_MARGIN)
        return self.customers < _LEAST_CUSTOMERS or wide or correlation > MOST_CORRELATION

    def sums(self, key: Key) -> Floats:
        """One recorded sum, slice by slice."""
        return self._sums[:, self.simulator.recorder.columns[key]]

    def measure(self, measure: Measure, scope: Scope = TOP) -> Result:
        parts, wholes = map(self.sums, self.simulator.ratio(scope, measure.name))
        found = (
            self.share(parts, wholes) if measure.dimension == "share" else self.batches.ratio(parts, wholes)
        )
        if found.value == 0 and measure.dimension != "share":
            found = found._replace(high=self._never_seen * self._typical(measure.dimension))
        return self._result(Quantity("measure", measure.name, 0.0, scope), found, measure.negligible)

    def moments(self, variable: Variable, scope: Scope = TOP) -> tuple[Result, Result] | None:
        key = self.simulator.series(scope, variable.name)
        mean = self._mean(key)
        if math.isnan(mean.value):
            self._rare[variable.name] = None
            return None
        weights, firsts, seconds = (self._moment(key, name) for name in ("weight", "sum", "squares"))
        squares = seconds - 2 * mean.value * firsts + mean.value**2 * weights
        noise = _VARIANCE_NOISE * mean.value**2
        variance = self.batches.ratio(
            np.where(squares > noise * weights, squares, 0.0), weights, by_logs=True
        )
        typical = self._typical(variable.dimension)
        if not mean.value:
            mean = mean._replace(high=self._never_seen * typical)
        if not variance.value:
            # Twice the square is the second moment of an exponential time of the typical size.
            variance = variance._replace(high=self._never_seen * 2 * typical**2, rare=not mean.value)
        return (
            self._result(Quantity("mean", variable.name, 0.0, scope), mean),
            self._result(Quantity("variance", variable.name, 0.0, scope), variance, noise / ROUNDING),
        )

    def quantiles(self, variable: Variable, levels: Sequence[float], scope: Scope = TOP) -> list[Result]:
        sample = self.sample(scope, variable.name)
        results = []
        for level in levels:
            found = sample.quantile(level) if sample.total else Interval(math.nan, 0.0, math.inf, rare=True)
            result = self._result(Quantity("quantile", variable.name, level, scope), found)
            results.append(result if variable.is_time else _whole(result))
        return results

    def tails(self, variable: Variable, points: Sequence[float], scope: Scope = TOP) -> list[Result]:
        sample = self.sample(scope, variable.name)
        return [self._result(Quantity("tail", variable.name, at, scope), sample.tail(at)) for at in points]

    def service_level(self, times: Sequence[float], scope: Scope = TOP) -> list[Result]:
        if not times:
            return []
        served = self.sample(scope, SERVED_WAIT)
        # Those who wait as a batch ends are counted in the next one, so the shares are of those who are done.
        done = self.batches.by_batch(self.sums((scope, "lost")) + self.sums((scope, "wait.weight")))
        correlation = self._mean((scope, "wait")).correlation
        return [
            self._result(
                Quantity("service_level", "service_level", time, scope),
                self.share(served.totals - served.weights_above(time), done, correlation),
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

    def sample(self, scope: Scope, name: str) -> Sample:
        """A watched series."""
        key = self.simulator.series(scope, name)
        if key not in self._samples:
            recorder = self.simulator.recorder
            histograms = [part.histograms[recorder.watched[key]] for part in self.slices]
            starts = range(0, len(histograms), SLICES_PER_BATCH)
            correlation = self._mean(key).correlation
            self._samples[key] = Sample(
                [added(histograms[start : start + SLICES_PER_BATCH]) for start in starts],
                self.batches,
                None if key in recorder.count_series else recorder.cells,
                lambda parts, wholes: self.share(parts, wholes, correlation),
            )
        return self._samples[key]

    def share(self, parts: Floats, wholes: Floats, correlation: float | None = None) -> Interval:
        """A share near 1 is estimated through the rest, which is then the event that may be rare."""
        if 2 * parts.sum() > wholes.sum():
            rest = wholes - parts
            found = self.share(np.where(rest > ROUNDING * wholes, rest, 0.0), wholes, correlation)
            return Interval(1 - found.value, 1 - found.high, 1 - found.low, False, found.correlation)
        found = self.batches.ratio(parts, wholes, correlation)
        return found._replace(high=min(self._never_seen if found.value == 0 else found.high, 1.0))

    @cached_property
    def _never_seen(self) -> float:
        """The most that the chance of an event can be, if no customer met it.

        Customers are not independent trials. They count as many as would give the number present the same
        error if they were, and the events come in clusters no longer than that.
        """
        key, (mean, _, high, _, _) = self.simulator.backlog(), self.backlog
        if not mean > 0:
            return 1.0
        variance = self._moment(key, "squares").sum() / self._moment(key, "weight").sum() - mean**2
        plain = self._moment(key, "sum") - mean * self._moment(key, "weight")
        error = max(
            float(np.linalg.norm(self.batches.by_batch(plain)) / self._moment(key, "weight").sum()),
            (high - mean) / 2,
        )
        trials = (
            min(variance / error**2, self.customers)
            if variance > _VARIANCE_NOISE * mean**2
            else self.customers
        )
        return min(_UNSEEN_EVENTS / float(trials), 1.0)

    def _typical(self, dimension: str) -> float:
        """The size that an event which was never seen is taken to have."""
        scope, name = self.simulator.backlog()
        rate = self.customers / max(float(self._moment((scope, name), "weight").sum()), 1e-300)
        present = self.backlog.value if self.backlog.value > 0 else 1.0
        return {"time": present / rate, "rate": rate}.get(dimension, max(present, 1.0))

    def _moment(self, key: Key, moment: str) -> Floats:
        return self.sums((key[0], f"{key[1]}.{moment}"))

    def _mean(self, key: Key) -> Interval:
        return self.batches.ratio(self._moment(key, "sum"), self._moment(key, "weight"))

    def _result(self, quantity: Quantity, found: Interval, negligible: float = 0.0) -> Result:
        if quantity.subject in self.simulator.impossible:
            return Result(0.0, 0.0, Bounds(0.0, 0.0))
        if found.rare and not found.high < negligible:
            self._rare[str(quantity)] = None
        elif found.correlation > MOST_CORRELATION and not found.high < negligible:
            self._unsettled[str(quantity)] = None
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


def _listed(names: dict[str, None]) -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(list(names)[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")
