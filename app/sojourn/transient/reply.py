"""The reply to `timeline`, and its layout."""

from itertools import accumulate
from typing import Annotated, Any, NotRequired, cast

from typing_extensions import TypedDict

from sojourn.models.methods import about_laws
from sojourn.results.measures import SERVICE_LEVEL, Measure, Measures, Value, Variable, declared_by
from sojourn.results.reply import (
    Accuracy,
    Caveat,
    Confidence,
    Distributions,
    Interval,
    Reported,
    Run,
    ShareAt,
    Size,
    SolveReply,
    described,
)
from sojourn.results.source import TOP, Scope, Source
from sojourn.results.writer import Entry, add_warnings, blank_reply, write
from sojourn.transient.request import TimelineRequest


class TimelineMeasures(Measures, total=False):
    """Time averages, and shares of those who arrive. One with nothing to average over is null."""

    mean_at_end: Annotated[
        Value, Measure("Mean number at the end", "count", "The number present at the end.")
    ]
    prob_drained: Annotated[
        Value,
        Measure(
            "Chance to drain", "share", "The chance that the queue drains before the last interval ends."
        ),
    ]


class TimelineDistributions(Distributions, total=False):
    """The times of those who arrive. One is null if nobody does."""

    drain: Annotated[
        Reported, Variable("Time to drain", "time", "The time until `drain_to` or fewer are left.")
    ]


MEASURES = declared_by(TimelineMeasures, Measure)
VARIABLES = declared_by(TimelineDistributions, Variable)


@described
class TimelinePart(TypedDict):
    """The results of the whole timeline, of one class through it, or of one interval."""

    measures: TimelineMeasures
    distributions: TimelineDistributions
    service_level: NotRequired[list[ShareAt]]
    """At each of `tail_at`, the share of all arrivals whose service starts by then."""


@described
class TimelineInterval(TimelinePart):
    """The results of one interval."""

    label: NotRequired[str]
    start: Size
    """From the start of the first interval."""
    duration: Size
    arrival_rate: NotRequired[Size]
    """Of all classes together. It is absent with a `population`."""
    servers: NotRequired[int]
    """Over all replicas. With `scaling` it is the most. It is absent if all are served at once."""


class CurvePoint(TypedDict):
    """The mean numbers at one moment."""

    time: Size
    mean_in_system: Size
    mean_in_queue: Size
    mean_servers: NotRequired[Size]


class TimelineConfidence(Confidence):
    """An interval for each estimate, laid out like the reply."""

    curve: NotRequired[list[dict[str, Interval]]]


class Replications(Run):
    """The simulation behind the estimates."""

    replications: int


@described
class TimelineReply(TimelinePart):
    """A pool through time: the totals, each interval, and a curve."""

    model: str
    time_unit: NotRequired[str]
    intervals: list[TimelineInterval]
    classes: NotRequired[dict[str, TimelinePart]]
    """The results of each class's arrivals, over the whole timeline."""
    curve: list[CurvePoint]
    source: NotRequired[dict[str, Any]]
    """Of a file: which columns were read, and how."""
    accuracy: Accuracy
    confidence: NotRequired[TimelineConfidence]
    """Present if the numbers are estimates."""
    simulation: NotRequired[Replications]
    warnings: list[Caveat]


OF_ARRIVALS = (
    *("prob_wait", "mean_wait", "mean_sojourn", "prob_blocking", "prob_abandon"),
    *("prob_failure", "mean_attempts"),
)
_ALWAYS = (
    "utilization",
    "throughput",
    "mean_in_system",
    "mean_in_queue",
    "mean_at_end",
    "prob_wait",
    "mean_wait",
)


def interval_scope(place: int) -> Scope:
    return f"intervals.{place}"


def variables_of(request: TimelineRequest, simulated: bool) -> list[str]:
    """Those of each part."""
    default = ["wait", *["sojourn"] * simulated, *["response"] * bool(request.pools[0].retry)]
    named = request.report.distributions
    return default if named is None else [name for name in dict.fromkeys(named) if name != "drain"]


def entries_of(request: TimelineRequest, simulated: bool) -> list[Entry]:
    """Every interval has the measures that any of them needs."""
    pools = request.pools
    names = [*_ALWAYS, *["mean_sojourn"] * simulated]
    names += ["prob_blocking"] * any(pool.places is not None for pool in pools)
    names += ["prob_abandon"] * any(kind.patience for pool in pools for kind in pool.customers())
    names += ["mean_batch_size"] * bool(pools[0].batching)
    names += ["mean_servers", "switch_rate"] * bool(pools[0].scaling)
    names += ["prob_failure", "mean_attempts", "goodput"] * bool(pools[0].retry)
    times: list[Measure | Variable] = [
        *map(VARIABLES.__getitem__, variables_of(request, simulated)),
        SERVICE_LEVEL,
    ]
    entries: list[Entry] = []
    for scope in (TOP, *map(interval_scope, range(len(pools)))):
        entries += [Entry(what, scope) for what in (*map(MEASURES.__getitem__, names), *times)]
    for scope in filter(None, (kind.scope for kind in pools[0].customers())):
        own = (MEASURES[name] for name in names if name in OF_ARRIVALS)
        entries += [Entry(what, scope) for what in (*own, *times)]
    if request.drain_to is not None:
        entries += [Entry(MEASURES["prob_drained"]), Entry(VARIABLES["drain"])]
    return entries


def written(request: TimelineRequest, source: Source, curve: list[CurvePoint]) -> TimelineReply:
    draft = blank_reply(request.system.model, request.time_unit)
    for pool in {tuple(map(id, pool.laws().values())): pool for pool in request.pools}.values():
        exact, warnings = about_laws(pool)
        draft["accuracy"]["exact"] &= exact
        add_warnings(draft, warnings)
    for missing in write(draft, source, entries_of(request, not source.exact), request.report):
        raise missing.reason
    if source.exact:
        # The writer mirrors a null distribution, as if it were an estimate.
        draft.pop("confidence", None)
    return _labelled(request, draft, curve)


def _labelled(request: TimelineRequest, draft: SolveReply, curve: list[CurvePoint]) -> TimelineReply:
    starts = accumulate((interval.duration for interval in request.intervals), initial=0.0)
    intervals = [
        ({} if asked.label is None else {"label": asked.label})
        | {"start": start, "duration": asked.duration}
        | ({} if pool.population else {"arrival_rate": pool.offered_rate()})
        | ({} if pool.servers is None else {"servers": pool.servers * pool.replicas})
        | {**part}
        for asked, pool, start, part in zip(
            request.intervals, request.pools, starts, draft["intervals"], strict=False
        )
    ]
    return cast(
        TimelineReply, {**draft, "intervals": intervals, "curve": curve if request.curve_points else []}
    )
