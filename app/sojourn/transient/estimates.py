"""The results of a timeline's replications, with their intervals.

Each slice is the sum of some independent replications, so the slices are batches with no correlation.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from sojourn.errors import UnsupportedError
from sojourn.numerics.arrays import Floats
from sojourn.results.measures import Measure, Variable
from sojourn.results.reply import Caveat, ShareAt, Terms
from sojourn.results.source import LEVEL, TOP, Bounds, Quantity, Result, Scope, Source, plotted
from sojourn.simulation.batch_means import Batches, Interval
from sojourn.simulation.network.schedule import ENDS, LEVELS
from sojourn.simulation.observed import Observed
from sojourn.simulation.recorder import Key
from sojourn.simulation.sample import Sample
from sojourn.simulation.simulator import SERVED_WAIT
from sojourn.simulation.slices import CUSTOMERS, Slice, added
from sojourn.transient.reply import OF_ARRIVALS, interval_scope
from sojourn.transient.simulator import DRAIN, TimelineSimulator, cohort_scope, typical_service

_LEVELS = (*LEVELS, *ENDS)
_PER_TIME = {
    "throughput": "served",
    "mean_in_system": "present",
    "mean_in_queue": "queued",
    "mean_servers": "servers",
    "switch_rate": "starts",
    "goodput": "successes",
}
_CURVE = {
    "mean_in_system": "present_at_end",
    "mean_in_queue": "queued_at_end",
    "mean_servers": "servers_at_end",
}
# If the second half of a warm-up moves the number present by this share, the next such stretch would move it
# by about its square. The move must also be this many standard errors.
_SETTLED, _SIGNIFICANT = 0.04, 3.0
_MOST_NAMED = 4


class Replicated(Observed):
    """A scope of the reply stands for the cohorts in it: some classes' arrivals in some intervals."""

    def __init__(self, simulator: TimelineSimulator, slices: Sequence[Slice]) -> None:
        self.simulator, self.slices, self._split = simulator, slices, False
        self._sums = np.array([part.sums for part in slices])
        self.counts = self._sums[:, CUSTOMERS]
        """The replications in each slice."""
        self.batches = Batches(np.zeros((len(slices), 0)), 0, 1)
        self._samples, self._means = {}, {}
        pools, members = simulator.request.pools, range(simulator.members)
        self._typical = max(map(typical_service, pools))
        self._cohorts = {
            interval_scope(place): [cohort_scope(place, member) for member in members]
            for place in range(len(pools))
        }
        self._cohorts |= {TOP: [name for names in self._cohorts.values() for name in names], DRAIN: [DRAIN]}
        for member, kind in enumerate(pools[0].customers() if pools[0].classes else ()):
            self._cohorts[kind.scope] = [cohort_scope(place, member) for place in range(len(pools))]
        self.levels = self._sums[:, len(simulator.recorder.columns) :].reshape(len(slices), -1, len(_LEVELS))

    def sums(self, key: Key) -> Floats:
        columns = self.simulator.recorder.columns
        found: Floats = self._sums[:, [columns[cohort, key[1]] for cohort in self._cohorts[key[0]]]].sum(
            axis=1
        )
        return found

    def sample(self, key: Key) -> Sample:
        if key not in self._samples:
            recorder = self.simulator.recorder
            rows = [recorder.watched[cohort, key[1]] for cohort in self._cohorts[key[0]]]
            by_slice = [[part.histograms[row] for row in rows] for part in self.slices]
            histograms = [parts[0] if len(rows) == 1 else added(parts) for parts in by_slice]
            self._samples[key] = Sample(histograms, self.batches, recorder.cells, self.share)
        return self._samples[key]

    @cached_property
    def never_seen(self) -> float:
        """Only whole replications are independent trials."""
        return min(-math.log((1 - LEVEL) / 2) / float(self.counts.sum()), 1.0)

    def typical(self, dimension: str) -> float:
        return {"time": self._typical, "rate": 1 / self._typical}.get(dimension, 1.0)

    def ratio(self, parts: Floats, wholes: Floats, dimension: str) -> Interval:
        if dimension == "share":
            return self.share(parts, wholes)
        found = self.batches.ratio(parts, wholes)
        return found._replace(high=self.never_seen * self.typical(dimension)) if found.value == 0 else found


class Estimates(Source):
    def __init__(self, simulator: TimelineSimulator, slices: Sequence[Slice]) -> None:
        super().__init__()
        self._simulator, self._request = simulator, simulator.request
        self.seen = Replicated(simulator, slices)
        self._cuts = self._request.cuts()
        # The levels begin with those of the warm-up's middle and of the start.
        self._firsts = np.cumsum([2, *self._cuts]).tolist()
        self._rare: dict[str, None] = {}
        self._unfinished: dict[str, None] = {}

    @property
    def replications(self) -> int:
        return int(self.seen.counts.sum())

    @property
    def method(self) -> str:
        return f"event simulation, with {self.replications:,} independent replications"

    @property
    def exact(self) -> bool:
        return False

    @property
    def is_settled(self) -> bool:
        """Whether the warm-up was long enough."""
        if not self._simulator.first_stage:
            return True
        if self._simulator.warm_up_time < self._simulator.settling:
            return False
        halfway, start = self.seen.levels[:, :2, _LEVELS.index("present_at_end")].T
        moves = start - halfway
        noise = _SIGNIFICANT * float(moves.std(ddof=1)) * math.sqrt(moves.size)
        return bool(abs(moves.sum()) <= max(noise, _SETTLED * float(start.sum())))

    @property
    def warnings(self) -> list[Caveat]:
        notes = {
            "simulated": f'Estimates come from random runs. "confidence" has their {LEVEL:.0%} intervals.'
        }
        if not self.is_settled:
            notes["run_too_short"] = (
                "The pool had not settled at the end of the longest warm-up that the work "
                f"allows, so the start is not the {self._request.start} one. The system may have no long run."
            )
        if self._rare:
            notes["rare_event"] = (
                f"Few replications or none saw {listed(list(self._rare))}, so go by the intervals."
            )
        if self._unfinished:
            notes["unfinished"] = (
                f"Some who arrive in {listed(list(self._unfinished))} were still there long after the "
                "end. Their times count only so far, so means and percentiles are too low, and have no "
                "upper end."
            )
        if self._request.drain_to is not None and (stuck := self._stuck):
            notes["never_drains"] = (
                f"In {stuck:,} of {self.replications:,} replications the queue had not drained when they "
                f"were ended, after a time of {self._drain_horizon:.3g} or more. What lies past that is null."
            )
        laws = (
            law
            for pool in self._request.pools
            for name, law in pool.laws().items()
            if name.endswith("service")
        )
        if any(math.isinf(law.moment(2)) for law in laws):
            notes["infinite_variance"] = (
                "A service time has an infinite variance, so a run tends to find the means and variances of "
                "times too small, and their intervals too narrow. Go by the percentiles."
            )
        return [Caveat(code=code, detail=detail) for code, detail in notes.items()]

    def measure(self, measure: Measure, scope: Scope = TOP) -> Result:
        name, seen = measure.name, self.seen
        if name in OF_ARRIVALS:
            (_, part), (_, whole) = self._simulator.ratio(scope, name)
            parts, wholes = seen.sums((scope, part)), seen.sums((scope, whole))
        elif name == "prob_drained":
            parts, wholes = seen.sums((DRAIN, "served")), seen.counts
        else:
            parts, wholes = self._over_time(name, scope)
        quantity = Quantity("measure", name, 0.0, scope)
        return self._result(
            quantity, seen.ratio(parts, wholes, measure.dimension), measure.dimension == "time"
        )

    def moments(self, variable: Variable, scope: Scope = TOP) -> tuple[Result, Result] | None:
        mean, variance = self.seen.moments(_key(variable, scope), "time")
        if math.isnan(mean.value):
            return None
        if variable.name == "drain" and self._stuck:
            return Result(None, 1.0, Bounds(mean.low, None)), Result(None, 1.0, Bounds(None, None))
        return (
            self._result(Quantity("mean", variable.name, 0.0, scope), mean, True),
            self._result(Quantity("variance", variable.name, 0.0, scope), variance, True),
        )

    def quantiles(self, variable: Variable, levels: Sequence[float], scope: Scope = TOP) -> list[Result]:
        sample, results = self.seen.sample(_key(variable, scope)), []
        horizon = self._drain_horizon if variable.name == "drain" else math.inf
        for level in levels:
            found = sample.quantile(level)
            if found.value >= horizon:
                results.append(Result(None, 1.0, Bounds(min(found.low, horizon), None)))
                continue
            found = found._replace(high=math.inf) if found.high >= horizon else found
            results.append(self._result(Quantity("quantile", variable.name, level, scope), found, True))
        return results

    def tails(self, variable: Variable, points: Sequence[float], scope: Scope = TOP) -> list[Result]:
        sample, results = self.seen.sample(_key(variable, scope)), []
        horizon = self._drain_horizon if variable.name == "drain" else math.inf
        for point in points:
            found = sample.tail(point)
            if point >= horizon:
                most = min(found.high + self._stuck / self.replications, 1.0)
                results.append(Result(None, 1.0, Bounds(found.low, most)))
            else:
                results.append(self._result(Quantity("tail", variable.name, point, scope), found))
        return results

    def service_level(self, times: Sequence[float], scope: Scope = TOP) -> list[Result]:
        if not times:
            return []
        served, arrivals = self.seen.sample((scope, SERVED_WAIT)), self.seen.sums((scope, "arrivals"))
        shares = (self.seen.share(served.totals - served.weights_above(time), arrivals) for time in times)
        return [
            self._result(Quantity("service_level", "service_level", time, scope), share)
            for time, share in zip(times, shares, strict=True)
        ]

    def terms(self, variable: Variable, max_points: int, scope: Scope = TOP) -> Terms:
        raise UnsupportedError("A timeline has no distribution of a count.")

    def curve(self, variable: Variable, points: int, scope: Scope = TOP) -> list[ShareAt]:
        sample = self.seen.sample(_key(variable, scope))
        found = plotted(float(sample.curve(np.zeros(1))[0]), sample.quantiles, sample.curve, points)
        return [one for one in found if variable.name != "drain" or one["value"] < self._drain_horizon]

    def points(self) -> tuple[list[Any], list[Any]]:
        """The curve over time, and its intervals."""
        times, start = [0.0], 0.0
        for interval, cuts in zip(self._request.intervals, self._cuts, strict=True):
            times += [start + interval.duration * (cut / cuts) for cut in range(1, cuts + 1)]
            start += interval.duration
        names = [name for name in _CURVE if name != "mean_servers" or self._request.pools[0].scaling]
        curve, intervals = [], []
        for row, time in enumerate(times if self._request.curve_points else (), 1):
            levels = (self.seen.levels[:, row, _LEVELS.index(_CURVE[name])] for name in names)
            found = dict(
                zip(names, (self.seen.ratio(one, self.seen.counts, "count") for one in levels), strict=True)
            )
            curve.append({"time": time} | {name: one.value for name, one in found.items()})
            intervals.append({name: {"low": one.low, "high": one.high} for name, one in found.items()})
        return curve, intervals

    def _over_time(self, name: str, scope: Scope) -> tuple[Floats, Floats]:
        request, counts = self._request, self.seen.counts
        places = [int(scope.partition(".")[2])] if scope else range(len(request.intervals))
        levels = self.seen.levels[:, self._firsts[places[0]] : self._firsts[places[-1] + 1]]
        totals = dict(zip(_LEVELS, levels.sum(axis=1).T, strict=True))
        if name == "mean_at_end":
            return levels[:, -1, _LEVELS.index("present_at_end")], counts
        if name == "mean_batch_size":
            return totals["batched"], totals["batches"]
        if name != "utilization":
            return totals[_PER_TIME[name]], counts * math.fsum(
                request.intervals[at].duration for at in places
            )
        offered = 0.0
        for place in places:
            pool = request.pools[place]
            cores = (pool.contention and pool.contention.cores) or 1
            offered += (
                request.intervals[place].duration
                * pool.replicas
                * (cores if pool.servers is None else pool.servers)
            )
        return totals["busy"].clip(0, counts * offered), counts * offered

    @cached_property
    def _stuck(self) -> int:
        return int(self.seen.sums((DRAIN, "sojourn.weight")).sum())

    @cached_property
    def _drain_horizon(self) -> float:
        """The earliest time at which a replication that had not drained was ended."""
        first = self.seen.sample((DRAIN, "sojourn")).first
        return float(self._simulator.recorder.cells.lows[first]) if self._stuck else math.inf

    def _result(self, quantity: Quantity, found: Interval, is_time: bool = False) -> Result:
        if math.isnan(found.value):
            return Result(None, 0.0, Bounds(None, None))
        if found.rare and found.value:
            self._rare[str(quantity)] = None
        bounds = Bounds(found.low, found.high if found.high < math.inf else None)
        if is_time and quantity.subject != "drain" and self.seen.sums((quantity.scope, "unfinished")).any():
            bounds = Bounds(found.low, None)
            self._unfinished |= {quantity.scope: None} if quantity.scope else {}
        error = quantity.error_of(found.value, bounds)
        self.error = max(self.error, error)
        return Result(found.value, error, bounds)


def _key(variable: Variable, scope: Scope) -> Key:
    return (DRAIN, "wait") if variable.name == "drain" else (scope, variable.name)


def listed(names: Sequence[str]) -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")
