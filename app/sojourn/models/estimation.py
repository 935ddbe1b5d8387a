"""Completes a reply by simulation. Importing this loads the compiler.

The first stream of random numbers runs for up to one task's work. If that is not enough, further streams
share the rest. Each has its own seed and warm-up, so they may run side by side, and the reply does not depend
on how many workers there are.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from sojourn.models.methods import simulator_of
from sojourn.models.request import SimulateRequest, SolveRequest
from sojourn.results.measures import SERVICE_LEVEL, Variable
from sojourn.results.reply import Caveat, SolveReply
from sojourn.results.source import TOP, Quantity, Result
from sojourn.results.writer import Draft, Entry, add_warnings, copy_mean, write
from sojourn.simulation.estimates import Estimates
from sojourn.simulation.limits import DEFAULT_PRECISION, DEFAULT_SECONDS, MOST_SECONDS
from sojourn.simulation.observed import Observed
from sojourn.simulation.recorder import Watch
from sojourn.simulation.run import SLICES, Run, shortfall_of
from sojourn.simulation.simulator import SERVED_WAIT, Simulator
from sojourn.simulation.slices import packed, regrouped, unpacked

# With no `precision`, the numbers that the request does not name are aimed at this many times the default,
# unless twice the default work would not get them there.
_LOOSER, _WITHIN_REACH = 3.0, 2 * DEFAULT_SECONDS
# A stream of a run of given length, which takes from one to several seconds.
_CUSTOMERS_A_STREAM = 8_000_000
# A run of given length first plays this share of it unmeasured. Further streams of a long run need less,
# since the first has shown that it settles well within its length.
_WARM_UP_SHARE, _FURTHER_WARM_UP_SHARE = 10, 50
# Streams are added for this much more than the forecast, since a second round costs more than they do.
_SPARE = 1.2
# The work that a run of given length may spend on splitting, for each customer: a quarter of its own.
_SPLITTING_EACH = 2.5e-8
# A named number whose half-width ends between these gets the default work a second time. It rests on a few
# long queues, so it is of little use as it stands and its interval is rough too. A wider one needs far more.
_ROUGH = (0.1, 0.5)
_MOST_NAMED = 4
# A request that lists only these is about latency. Splitting for a loss that it did not ask about would take
# a hundred times as long as its answer does.
_LATENCIES = frozenset({"sojourn", "response"})


class Aim(NamedTuple):
    quantity: Quantity
    named: bool
    """Whether `precision` is promised for it."""


class Stream(NamedTuple):
    """One independent part of a long run. It travels between processes as a JSON list."""

    number: int
    customers: int
    warm_up: int
    slices: int


class Progress(NamedTuple):
    """A long run so far. It travels between processes as a JSON list."""

    slices: str
    warm_up: int
    seconds: float
    streams: list[Stream]
    """Those to play next."""


class Staged(Protocol):
    """A simulation whose streams may be played by other processes. Each stage gives the reply, or goes on."""

    def begin(self) -> Mapping[str, Any] | Progress: ...
    def play(self, stream: Stream) -> Mapping[str, Any]: ...
    def resume(
        self, progress: Progress, played: Sequence[Mapping[str, Any]]
    ) -> Mapping[str, Any] | Progress: ...


class Estimation:
    """With `share`, the request is one of many: it gets one stream, of at most that much work."""

    def __init__(
        self, request: SolveRequest | SimulateRequest, draft: Draft, share: float | None = None
    ) -> None:
        self.request, self.reply, self.share = request, draft.reply, share
        entries = request.entries()
        self.entries = [entries[place] for place in draft.wanted]
        solved = {(what.name, scope) for what, scope in set(entries).difference(self.entries)}
        self._exact_means = [
            entry for entry in self.entries if (f"mean_{entry.what.name}", entry.scope) in solved
        ]
        """The simulated distributions whose mean is a measure that has been solved."""
        given = isinstance(request, SimulateRequest)
        self.seed = request.seed if isinstance(request, SimulateRequest) else 0
        self.precision = request.precision if isinstance(request, SolveRequest) else None
        self.cure = (
            'Raise "customers" for a longer run.'
            if given
            else "Send it apart for a longer run."
            if share
            else ""
            if self.precision
            else 'Give "precision" for a longer run.'
        )

    def alone(self) -> SolveReply:
        """The reply, with every stream played in this process."""
        found = self.begin()
        while isinstance(found, Progress):
            found = self.resume(found, [self.play(stream) for stream in found.streams])
        return found

    def begin(self) -> SolveReply | Progress:
        if isinstance(self.request, SimulateRequest):
            return self._begin_with_length(self.request.customers)
        run = Run(self._simulator(0))
        with np.errstate(all="ignore"):
            estimates = run.until(self.shortfall, self.share or DEFAULT_SECONDS)
            if not (self.share or self.precision) and self._is_rough(estimates):
                run.until(self.shortfall, 2 * DEFAULT_SECONDS)
        return self._next(run.observed, run.warm_up, run.simulator.seconds, 1)

    def play(self, stream: Stream) -> Mapping[str, Any]:
        run = Run(self._simulator(stream.number))
        with np.errstate(all="ignore"):
            run.for_length(stream.customers, stream.warm_up)
        slices = packed(regrouped(run.slices, stream.slices))
        return {"slices": slices, "warm_up": run.warm_up, "seconds": run.simulator.seconds}

    def resume(self, progress: Progress, played: Sequence[Mapping[str, Any]]) -> SolveReply | Progress:
        texts = filter(None, (progress.slices, *(part["slices"] for part in played)))
        slices = regrouped([part for text in texts for part in unpacked(text)], SLICES)
        warm_up = progress.warm_up + sum(part["warm_up"] for part in played)
        seconds = progress.seconds + sum(part["seconds"] for part in played)
        return self._next(
            Observed(self._simulator(0), slices), warm_up, seconds, progress.streams[-1].number + 1
        )

    def _begin_with_length(self, customers: int) -> SolveReply | Progress:
        count = math.ceil(customers / _CUSTOMERS_A_STREAM)
        sizes, warm_ups = (
            np.diff(np.arange(count + 1) * total // count).tolist()
            for total in (customers, customers // _WARM_UP_SHARE)
        )
        if count > 1:
            return Progress(
                "", 0, 0.0, [Stream(n, sizes[n], warm_ups[n], _slices_each(count)) for n in range(count)]
            )
        run = Run(self._simulator(0))
        with np.errstate(all="ignore"):
            run.for_length(customers, warm_ups[0])
        return self.written(run.observed, run.warm_up)

    def _next(self, observed: Observed, warm_up: int, seconds: float, number: int) -> SolveReply | Progress:
        """The reply, or the streams that should bring the run to its precision."""
        if self.precision is None or self.share:
            return self.written(observed, warm_up)
        with np.errstate(all="ignore"):
            estimates = Estimates(observed)
            growth = max(self.shortfall(estimates), 2.0 if estimates.is_short else 0.0)
        more = min(seconds * (growth * _SPARE - 1), MOST_SECONDS - seconds)
        if growth <= 1 or seconds + DEFAULT_SECONDS > MOST_SECONDS:
            return self.written(observed, warm_up)
        count = max(math.ceil(more / DEFAULT_SECONDS), 2)
        size = math.ceil((estimates.customers + warm_up) * max(more / seconds, 1 / 4) / count)
        settling = max(size // _FURTHER_WARM_UP_SHARE, warm_up // number)
        streams = [Stream(number + n, size, settling, _slices_each(count)) for n in range(count)]
        return Progress(packed(observed.slices), warm_up, seconds, streams)

    def _simulator(self, number: int) -> Simulator:
        simulator = simulator_of(self.request.system, (self.seed, number), self.watch())
        if isinstance(self.request, SimulateRequest):
            simulator.splitting_seconds = min(_SPLITTING_EACH * self.request.customers, DEFAULT_SECONDS)
        elif not self.share:
            # A run that is soon precise in the rest still owes its rare numbers an effort.
            simulator.splitting_seconds = DEFAULT_SECONDS if self.precision else DEFAULT_SECONDS / 2
            listed = self.request.report.distributions
            simulator.splits_for_measures = not listed or not _LATENCIES.issuperset(listed)
        return simulator

    def watch(self) -> Watch:
        times = self.request.report.tail_at
        series = [(scope, what.name) for what, scope in self.entries if isinstance(what, Variable)]
        series += [(scope, SERVED_WAIT) for what, scope in self.entries if what is SERVICE_LEVEL and times]
        return Watch(series, times)

    def _aims(self) -> Iterator[Aim]:
        report = self.request.report
        listed, levels_given = report.distributions is not None, "quantiles" in report.model_fields_set
        for what, scope in self.entries:
            name = what.name
            if what is SERVICE_LEVEL:
                yield from (
                    Aim(Quantity("service_level", name, time, scope), True) for time in report.tail_at
                )
            elif not isinstance(what, Variable):
                yield Aim(Quantity("measure", name, 0.0, scope), (name, scope) == ("mean_sojourn", TOP))
            elif what.is_time or listed:
                named = listed or levels_given
                if Entry(what, scope) not in self._exact_means:
                    yield Aim(Quantity("mean", name, 0.0, scope), (name, scope) == ("sojourn", TOP))
                yield from (
                    Aim(Quantity("quantile", name, level, scope), named) for level in report.quantiles
                )
                yield from (Aim(Quantity("tail", name, time, scope), True) for time in report.tail_at)

    def _shortfalls(self, estimates: Estimates, named: bool) -> Iterator[tuple[Quantity, Result, float]]:
        system = self.request.system
        precision = self.precision or DEFAULT_PRECISION * (1 if named else _LOOSER)
        for quantity, is_named in self._aims():
            if is_named == named:
                declared = system.declaration(quantity)
                result = estimates.read(quantity, declared)
                yield quantity, result, shortfall_of(quantity, declared, result, precision)

    def _is_rough(self, estimates: Estimates) -> bool:
        least, most = ((width / DEFAULT_PRECISION) ** 2 for width in _ROUGH)
        return any(least < growth < most for _, _, growth in self._shortfalls(estimates, named=True))

    def shortfall(self, estimates: Estimates) -> float:
        growths = [growth for _, _, growth in self._shortfalls(estimates, named=True)]
        if self.precision is None:
            reach = _WITHIN_REACH / estimates.simulator.seconds
            growths += [
                growth for _, _, growth in self._shortfalls(estimates, named=False) if growth <= reach
            ]
        return max(growths, default=0.0)

    def written(self, observed: Observed, warm_up: int) -> SolveReply:
        reply = self.reply
        with np.errstate(all="ignore"):
            estimates = Estimates(observed, self.cure)
            write(reply, estimates, self.entries, self.request.report)
            for entry in self._exact_means:
                copy_mean(reply, entry)
            if isinstance(self.request, SolveRequest):
                add_warnings(reply, self._missed(estimates))
        reply["simulation"] = {"customers": observed.customers, "warm_up": warm_up, "seed": self.seed}
        return reply

    def _missed(self, estimates: Estimates) -> list[Caveat]:
        short = (quantity for quantity, _, growth in self._shortfalls(estimates, named=True) if growth > 1)
        missed = [str(quantity) for quantity in sorted(short, key=lambda quantity: quantity.scope)]
        if not missed:
            return []
        more = f" and {len(missed) - _MOST_NAMED} more" if len(missed) > _MOST_NAMED else ""
        detail = (
            f"The run reached its limit of work before {', '.join(missed[:_MOST_NAMED])}{more} came within "
            f'{100 * (self.precision or DEFAULT_PRECISION):g}%. See "confidence". {self.cure}'
        )
        return [Caveat(code="precision_missed", detail=detail.strip())]


def _slices_each(streams: int) -> int:
    """Twice as many in all as are kept, so that they can be regrouped evenly."""
    return min(math.ceil(2 * SLICES / streams), SLICES)
