"""The request for a timeline, and the pool that it describes in each interval."""

import math
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from sojourn.errors import InvalidError, SojournError, UnstableError, at
from sojourn.models.multi_server.spec import CustomerClass, MultiServer
from sojourn.models.request import MAX_CURVE_POINTS, MethodRequest, Report
from sojourn.spec.echo import quoted
from sojourn.spec.fields import PositiveTime, Quantity, Spec, Whole, refuse
from sojourn.spec.parsing import problem_of
from sojourn.stations.station import MAX_CAPACITY, MAX_SERVERS
from sojourn.stations.traffic import MAX_CLASSES, check_names
from sojourn.transient import limits

RateOrZero = Annotated[float, Quantity("rate", "not_negative")]

# An interval that gives one of a pair drops the system's other one.
_RIVALS = {"capacity": "max_queue", "max_queue": "capacity", "interarrival": "arrival_rate"}
_STARTS = ("empty", "steady", "periodic")


class ChangingClass(CustomerClass):
    """One kind of customer. An interval gives only the fields that differ."""

    arrival_rate: RateOrZero | None = None  # type: ignore[assignment]
    """Poisson arrivals of this class per unit time. It may be 0."""


class ChangingPool(MultiServer):
    """The fields of a pool. Those that every interval gives may be left out."""

    model_config = ConfigDict(
        json_schema_extra={
            "examples": [{"model": "multi_server", "service": {"type": "exponential", "mean": "3min"}}]
        }
    )

    arrival_rate: RateOrZero | None = None
    """Arrivals per unit time. It may be 0. With classes it is their total, shared as their own rates are."""
    servers: Annotated[int, Whole(0, MAX_SERVERS)] | None = None
    """How many customers can be served at once. 0 is an outage."""
    classes: (
        Annotated[
            dict[str, ChangingClass], AfterValidator(lambda named: check_names(named, MAX_CLASSES, "classes"))
        ]
        | None
    ) = None  # type: ignore[assignment]
    """Kinds of customer by name."""

    # The checks of a whole pool wait until an interval has completed it.
    @model_validator(mode="after")
    def _traffic_agrees(self) -> Self:
        return self

    @model_validator(mode="after")
    def _station_agrees(self) -> Self:
        return self

    def offered_rate(self) -> float:
        return super().offered_rate() if self.arrival_rate is None else self.arrival_rate

    def given(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.model_fields_set - {"duration", "label"}}

    def as_steady(self) -> dict[str, Any]:
        """The fields of a `multi_server` system, with stand-ins for a rate or a number of servers of 0."""
        fields = self.given()
        if self.classes:
            fields["classes"] = {
                name: {field: getattr(kind, field) for field in kind.model_fields_set}
                | ({"arrival_rate": 1.0} if kind.arrival_rate is not None else {})
                for name, kind in self.classes.items()
            }
        if self.arrival_rate is not None:
            fields["arrival_rate"] = None if self.classes or self.interarrival else 1.0
        if self.servers == 0:
            fields["servers"] = max(self.scaling.min_servers, 1) if self.scaling else 1
        return fields


class TimeInterval(ChangingPool):
    """A stretch of time, with the fields in which it differs from `system`."""

    model_config = ConfigDict(
        json_schema_extra={"examples": [{"duration": "15min", "arrival_rate": "72/h", "servers": 6}]}
    )

    model: Literal["multi_server"] = "multi_server"
    duration: PositiveTime
    """How long it lasts."""
    label: Annotated[str, Field(max_length=limits.LABEL)] | None = None
    """Any text, such as the time of day. The reply repeats it."""


class Backlog(Spec):
    """Customers who are there at the start."""

    in_system: Annotated[int, Whole(0, limits.BACKLOG)]
    """How many. They have just arrived, but count in no interval's waits."""


def _start(given: object) -> object:
    if isinstance(given, dict) and given.keys() == {"in_system"}:
        return Backlog(in_system=Whole(0, limits.BACKLOG).read(given["in_system"]))
    if not (isinstance(given, str) and given in _STARTS):
        refuse('use "empty", "steady", "periodic", or a backlog such as {"in_system": 500}')
    return given


class TimelineReport(Report):
    """What to compute besides the measures, for each interval and for the total."""

    distributions: tuple[Literal["wait", "sojourn", "response", "drain"], ...] | None = None
    """By default `wait`, and in a simulation `sojourn` and any `response`. `drain_to` adds `drain`."""


class TimelineRequest(MethodRequest):
    """A pool, and the intervals through which it goes."""

    system: ChangingPool
    intervals: Annotated[tuple[TimeInterval, ...], Field(min_length=1, max_length=limits.INTERVALS)]
    """In order. The last one's settings go on for as long as anyone's wait needs."""
    start: Annotated[Literal["empty", "steady", "periodic"] | Backlog, BeforeValidator(_start)] = "empty"
    """`steady` is the first interval's long run. With `periodic`, the intervals repeat for ever."""
    drain_to: Annotated[int, Whole(0, MAX_CAPACITY)] | None = None
    """Adds the distribution `drain`: the time until this many or fewer are present."""
    drain_from: Annotated[int, Whole(0, limits.INTERVALS)] = 0
    """The place, from 0, of the interval at whose start that time begins, such as the one after an outage."""
    curve_points: Annotated[int, Whole(0, MAX_CURVE_POINTS)] = 100
    """About how many points the `curve` has. Each interval's end is among them."""
    report: TimelineReport = TimelineReport()

    @model_validator(mode="after")
    def _agrees(self) -> Self:
        report, count = self.report, len(self.intervals)
        if self.drain_from >= count:
            refuse(f"give the place of an interval, from 0 to {count - 1}", "drain_from")
        if self.drain_to is None and (self.drain_from or "drain" in (report.distributions or ())):
            refuse("give the number present at which the queue counts as drained", "drain_to")
        each = len(report.quantiles) + len(report.tail_at) + (report.curve_points or 0)
        if each * count > limits.LISTED_NUMBERS:
            cure = f"ask for at most {limits.LISTED_NUMBERS:,} quantiles, tails and curve points in all"
            refuse(f"{cure}, which is the limit", "report", code="limit_exceeded")
        return self

    @property
    def backlog(self) -> int:
        return self.start.in_system if isinstance(self.start, Backlog) else 0

    @cached_property
    def pools(self) -> list[ChangingPool]:
        """The whole pool in each interval. Raises the problem with the first that is at fault."""
        pools: list[ChangingPool] = []
        checked = None
        for place, interval in enumerate(self.intervals):
            pools.append(pool := _merged(self.system, interval, place))
            if (fields := pool.as_steady()) != checked:
                try:
                    MultiServer.model_validate(checked := fields)
                except ValidationError as error:
                    names = {
                        (*item["loc"], *item.get("ctx", {}).get("path", ()), "")[0] for item in error.errors()
                    }
                    inherited = names <= self.system.model_fields_set - interval.model_fields_set
                    where = "/system" if inherited and not interval.model_fields_set & {"servers"} else None
                    raise problem_of(error, fields, where or f"/intervals/{place}", MultiServer) from None
        self._check_ends(pools[0], pools)
        return pools

    def cuts(self) -> list[int]:
        """Into how many equal parts the curve divides each interval."""
        total = math.fsum(interval.duration for interval in self.intervals)
        return [max(round(self.curve_points * one.duration / total), 1) for one in self.intervals]

    def _check_ends(self, first: ChangingPool, pools: list[ChangingPool]) -> None:
        places = math.inf if first.places is None else first.places * first.replicas
        if self.backlog > (room := min(places, first.population or math.inf)):
            raise fault("/start/in_system", f"give at most {room:,}, which is all that can be present")
        if "response" in (self.report.distributions or ()) and not first.retry:
            raise fault("/report/distributions", 'a pool has a response only with "retry": use sojourn')
        going_on = pools if self.start == "periodic" else pools[-1:]
        if all(
            pool.servers == 0 and any(not kind.patience for kind in pool.customers()) for pool in going_on
        ):
            cure = "with no servers at the end, those who wait would wait for ever: give at least 1"
            raise fault(f"/intervals/{len(pools) - 1}/servers", cure)
        if self.start in ("steady", "periodic"):
            self._require_long_run(pools if self.start == "periodic" else pools[:1])

    def _require_long_run(self, pools: list[ChangingPool]) -> None:
        """With a long queue, more work must be done over these intervals than comes."""
        come = done = 0.0
        for pool, interval in zip(pools, self.intervals, strict=False):
            staying = [kind for kind in pool.customers() if not kind.patience or pool.servers is None]
            if pool.population or not staying:
                return
            if pool.places is None and pool.offered_rate():
                group = pool.batch_size.mean_size() if pool.batch_size else 1.0
                come += interval.duration * group * math.fsum(kind.rate for kind in staying)
            weights = [kind.rate or 1e-300 for kind in staying]
            mean = sum(
                w / sum(weights) * kind.service.moment(1) for w, kind in zip(weights, staying, strict=True)
            )
            done += interval.duration * pool.saturated_rate(mean) if pool.servers != 0 else 0.0
        if come and come >= done * (1 - 1e-15):
            which = "the first interval is" if len(pools) == 1 else "the intervals together are"
            cure = f'{which} overloaded, and so there is no long run: add servers, or start "empty"'
            rate = done / math.fsum(interval.duration for interval in self.intervals[: len(pools)])
            raise UnstableError(
                f"The queue grows without bound: {cure}.", max_arrival_rate=rate, errors=at("/start", cure)
            )


def fault(pointer: str, cure: str, kind: type[SojournError] = InvalidError) -> SojournError:
    return kind(f"{pointer}: {cure}", errors=at(pointer, cure))


def _merged(system: ChangingPool, interval: TimeInterval, place: int) -> ChangingPool:
    own = interval.given()
    fields = {rival: None for name, rival in _RIVALS.items() if own.get(name) is not None} | own
    if interval.classes and system.classes:
        for name in sorted(interval.classes.keys() - system.classes.keys()):
            raise fault(f"/intervals/{place}/classes", f"add the class {quoted(name)} to the system too")
        fields["classes"] = system.classes | {
            name: system.classes[name].model_copy(
                update={key: getattr(kind, key) for key in kind.model_fields_set}
            )
            for name, kind in interval.classes.items()
        }
    pool = system.model_copy(update=fields)
    if pool.classes and pool.arrival_rate is not None:
        total = math.fsum(kind.arrival_rate or 0.0 for kind in pool.classes.values())
        if not total:
            raise fault(
                f"/intervals/{place}/arrival_rate", "give each class its own rate, by which to share it"
            )
        shared = {
            name: kind.model_copy(update={"arrival_rate": pool.arrival_rate * kind.arrival_rate / total})
            if kind.arrival_rate
            else kind
            for name, kind in pool.classes.items()
        }
        pool = pool.model_copy(update={"classes": shared})
    return pool
