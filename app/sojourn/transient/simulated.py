"""Answers a timeline by replications. Importing this loads the compiler.

The first stream of random numbers runs for up to one task's work, and finds how long a warm-up must be. If a
`precision` needs more, further streams share the rest, as those of `solve` do.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from sojourn.models.estimation import Progress, Stream
from sojourn.results.measures import SERVICE_LEVEL, Measure, Variable
from sojourn.results.reply import Caveat
from sojourn.results.source import TOP, Quantity
from sojourn.simulation.limits import DEFAULT_PRECISION, DEFAULT_SECONDS, MOST_SECONDS
from sojourn.simulation.run import shortfall_of
from sojourn.simulation.slices import Slice, merged, packed, regrouped, unpacked
from sojourn.spec.parsing import parse
from sojourn.transient import limits
from sojourn.transient.estimates import Estimates, listed
from sojourn.transient.playable import arrival_rate, expected_customers
from sojourn.transient.reply import MEASURES, VARIABLES, TimelineReply, interval_scope, variables_of, written
from sojourn.transient.request import TimelineRequest
from sojourn.transient.simulator import TimelineSimulator, typical_service

# Under the first number, batches give too wide an interval. The second is played whatever it costs.
_BATCHES, _LEAST_REPLICATIONS = 32, 8
# A run grows by at most this factor before its precision is looked at again, and aims this far past it.
_MOST_GROWTH, _SPARE = 8.0, 1.2
# However precise a few replications look, they may have missed what happens in one of a hundred.
_ENOUGH_REPLICATIONS = 256
# A warm-up lasts this many times the longest time over which the pool is known to remember.
_MEMORIES = 16
_MOST_WARM_UP_STAGES = 100_000


class Replication:
    """In a `Stream`, `customers` counts the replications of each slice."""

    def __init__(self, raw: Any) -> None:
        self.request = parse(TimelineRequest, raw)

    def begin(self) -> TimelineReply | Progress:
        warm_up, spent = self._first_warm_up(), 0.0
        while True:
            simulator = TimelineSimulator(self.request, warm_up, (0, 0))
            may_restart = spent < DEFAULT_SECONDS and 4 * warm_up <= self._longest_warm_up()
            with np.errstate(all="ignore"):
                slices = self._first_stream(simulator, may_restart)
            spent += simulator.seconds
            if slices:
                return self._next(simulator, slices, warm_up, simulator.seconds, 1)
            warm_up *= 4

    def play(self, stream: Stream) -> Mapping[str, Any]:
        simulator = TimelineSimulator(self.request, stream.warm_up, (0, stream.number))
        slices = [simulator.replicate(stream.customers) for _ in range(stream.slices)]
        return {"slices": packed(slices), "seconds": simulator.seconds}

    def resume(self, progress: Progress, played: Sequence[Mapping[str, Any]]) -> TimelineReply | Progress:
        slices = [
            part for text in (progress.slices, *(one["slices"] for one in played)) for part in unpacked(text)
        ]
        seconds = progress.seconds + sum(one["seconds"] for one in played)
        simulator = TimelineSimulator(self.request, progress.warm_up, (0, 0))
        slices = regrouped(slices, min(len(slices), _BATCHES))
        return self._next(simulator, slices, progress.warm_up, seconds, progress.streams[-1].number + 1)

    def _first_stream(self, simulator: TimelineSimulator, may_restart: bool) -> list[Slice]:
        """Nothing, if it is worth starting again with a longer warm-up."""
        slices: list[Slice] = []
        while len(slices) < (_BATCHES if simulator.seconds < DEFAULT_SECONDS else _LEAST_REPLICATIONS):
            slices.append(simulator.replicate(1))
        each = 1
        while True:
            estimates = Estimates(simulator, slices)
            if may_restart and not estimates.is_settled:
                return []
            growth = self._growth(estimates)
            more = int(
                each * (min(growth * _SPARE, _MOST_GROWTH, DEFAULT_SECONDS / simulator.seconds) - 1) + 0.5
            )
            if growth <= 1 or more < max(each // 4, 1):
                return slices
            slices = [merged([part, simulator.replicate(more)]) for part in slices]
            each += more

    def _next(
        self, simulator: TimelineSimulator, slices: list[Slice], warm_up: int, seconds: float, number: int
    ) -> TimelineReply | Progress:
        with np.errstate(all="ignore"):
            estimates = Estimates(simulator, slices)
            growth = self._growth(estimates) if self.request.precision else 0.0
            if growth <= 1 or seconds * (1 + 1 / 4) > MOST_SECONDS:
                return self._written(simulator, slices)
        more = min(max(growth * _SPARE - 1, 1 / 4), MOST_SECONDS / seconds - 1)
        replications = math.ceil(more * estimates.replications)
        count = min(max(math.ceil(more * seconds / DEFAULT_SECONDS), 2), replications)
        parts = min(math.ceil(2 * _BATCHES / count), replications // count)
        streams = [
            Stream(number + n, round(replications / count / parts), warm_up, parts) for n in range(count)
        ]
        return Progress(packed(slices), warm_up, seconds, streams)

    def _first_warm_up(self) -> int:
        """Even, so that it has a middle. An M/M/c queue forgets in 1 / (c (1 - sqrt(load))^2) services."""
        request = self.request
        if request.start not in ("steady", "periodic"):
            return 0
        pools = request.pools if request.start == "periodic" else request.pools[:1]
        durations = [interval.duration for interval in request.intervals[: len(pools)]]
        service = max(map(typical_service, pools))
        memories = [
            service,
            *(law.moment(1) for pool in pools for name, law in pool.laws().items() if name != "interarrival"),
        ]
        memories += [pool.burst.mean_duration for pool in pools if pool.burst]
        speeds = [pool.saturated_rate(typical_service(pool)) if pool.servers != 0 else 0.0 for pool in pools]
        speed, rate = (
            float(np.average(rates, weights=durations)) for rates in (speeds, list(map(arrival_rate, pools)))
        )
        if rate < speed < math.inf and not any(pool.patience for pool in pools):
            room = max(pool.places or math.inf for pool in pools)
            memories.append(min((1 - math.sqrt(rate / speed)) ** -2, room**2) * pools[0].replicas / speed)
        unit = math.fsum(durations) if request.start == "periodic" else service
        return 2 * math.ceil(min(_MEMORIES * max(memories) / unit, self._longest_warm_up()) / 2)

    def _longest_warm_up(self) -> float:
        request, most = self.request, limits.SIMULATED_CUSTOMERS / 8
        if request.start == "periodic":
            return max(
                min(most / max(expected_customers(request), 1), _MOST_WARM_UP_STAGES / len(request.pools)), 2
            )
        return max(most / max(arrival_rate(request.pools[0]) * typical_service(request.pools[0]), 1), 2)

    def _aims(self, every_interval: bool) -> Iterator[tuple[Quantity, Measure | Variable]]:
        request, report = self.request, self.request.report
        for scope in (TOP, *map(interval_scope, range(len(request.intervals) if every_interval else 0))):
            yield Quantity("measure", "mean_sojourn", 0.0, scope), MEASURES["mean_sojourn"]
        named = report.distributions is not None or "quantiles" in report.model_fields_set
        for name in variables_of(request, True) if named else ():
            yield from ((Quantity("quantile", name, level), VARIABLES[name]) for level in report.quantiles)
        yield from (
            (Quantity("service_level", "service_level", time), SERVICE_LEVEL) for time in report.tail_at
        )
        if request.drain_to is not None:
            yield Quantity("mean", "drain"), VARIABLES["drain"]

    def _shortfalls(self, estimates: Estimates, every_interval: bool) -> dict[str, float]:
        """No run can bound what has nobody to average over, or what does not end."""
        precision, found = self.request.precision or DEFAULT_PRECISION, {}
        cut_short = estimates.seen.sums((TOP, "unfinished")).any()
        for quantity, declared in self._aims(every_interval):
            result = estimates.read(quantity, declared)
            if result.value and not (cut_short and result.bounds and result.bounds.high is None):
                found[str(quantity)] = shortfall_of(quantity, declared, result, precision)
        return found

    def _growth(self, estimates: Estimates) -> float:
        least = _ENOUGH_REPLICATIONS / estimates.replications
        return max((least, *self._shortfalls(estimates, every_interval=True).values()))

    def _written(self, simulator: TimelineSimulator, slices: list[Slice]) -> TimelineReply:
        request, estimates = self.request, Estimates(simulator, slices)
        curve, intervals = estimates.points()
        reply = written(request, estimates, curve)
        reply["confidence"]["curve"] = intervals
        reply["simulation"] = {
            "customers": int(estimates.seen.sums((TOP, "arrivals")).sum()),
            "warm_up": round(estimates.replications * simulator.warm_up_customers),
            "seed": 0,
            "replications": estimates.replications,
        }
        shortfalls = self._shortfalls(Estimates(simulator, slices), every_interval=bool(request.precision))
        if missed := [name for name, growth in shortfalls.items() if growth > 1]:
            cure = "" if request.precision else ' Give "precision" for a longer run.'
            detail = (
                f"The run reached its limit of work before {listed(missed)} came within "
                f'{100 * (request.precision or DEFAULT_PRECISION):g}%. See "confidence".{cure}'
            )
            reply["warnings"].append(Caveat(code="precision_missed", detail=detail))
        return reply
