"""The `multi_server` system: its fields, limits and stability."""

import itertools
import math
import operator
from typing import Annotated, ClassVar, Literal, NamedTuple, Self

from pydantic import AfterValidator, Field, model_validator

from sojourn.errors import UnstableError, at
from sojourn.laws import Law, PositiveTimeLaw, TimeLaw
from sojourn.laws.batch import BatchLaw
from sojourn.laws.exponential import Exponential
from sojourn.models.base import (
    COMMON_MEASURES,
    QUICK_LOAD,
    SATURATED,
    System,
    Trend,
    measures_named,
    variables_named,
)
from sojourn.models.multi_server import limits as sizes
from sojourn.models.multi_server import trends
from sojourn.models.multi_server.plain import PlainPool, is_exponential, is_fixed
from sojourn.results.source import TOP, Scope
from sojourn.spec.fields import Rate, Spec, Whole, refuse
from sojourn.stations.station import STATION_MEASURES, Station
from sojourn.stations.traffic import MAX_CLASSES, Burst, Priority, Retry, check_names

# A birth-death chain of this many states is solved in about the time that handing it to a worker takes.
_QUICK_CHAIN = 1_000
_RETRY_MEASURES = ("prob_failure", "mean_attempts", "goodput")
_OF_WHOLE_POOL = ("prob_empty", "mean_batch_size", "mean_servers", "switch_rate")
_TRAFFIC_OPTIONS = ("burst", "batch_size", "classes", "retry")
_OPTIONS = (*_TRAFFIC_OPTIONS, "contention", "batching", "scaling", "preemptive", "order", "replicas")
_SOURCES = ("arrival_rate", "interarrival", "classes")
_SOURCES_OF = operator.attrgetter(*_SOURCES)
_OPTIONS_OF = operator.attrgetter(*_OPTIONS)


class CustomerClass(Spec):
    """One kind of customer."""

    arrival_rate: Rate
    """Poisson arrivals of this class per unit time."""
    service: PositiveTimeLaw | None = Field(default=None, title="Service time")
    """By default the system's."""
    patience: TimeLaw | None = None
    """By default the system's."""
    priority: Priority = 0
    """The lowest number goes first."""


class Customers(NamedTuple):
    """A class with its laws filled in. A pool without classes has one, whose scope is `TOP`."""

    scope: Scope
    rate: float
    """Of groups, where customers come in groups."""
    service: Law
    patience: Law | None
    priority: int


class _Arrivals(System):
    """The fields that come first in the schema."""

    model: Literal["multi_server"]
    arrival_rate: Rate | None = None
    """Poisson arrivals per unit time. With a population, the rate of each customer outside the system."""
    interarrival: PositiveTimeLaw | None = Field(default=None, title="Time between arrivals")
    """The time between arrivals, in place of the arrival rate."""


class MultiServer(Station, _Arrivals):
    """A pool of servers or threads: with timeouts, bursts, priorities, batching, autoscaling or replicas."""

    population: Annotated[int, Whole(1, sizes.POPULATION)] | None = None
    """The number of customers in all. Only those outside the system can arrive."""
    burst: Burst | None = None
    """Spells in which customers come faster."""
    batch_size: BatchLaw | None = Field(default=None, title="Group size")
    """The number of customers who arrive together. The arrival rate then counts groups."""
    classes: (
        Annotated[
            dict[str, CustomerClass], AfterValidator(lambda named: check_names(named, MAX_CLASSES, "classes"))
        ]
        | None
    ) = None
    """Kinds of customer by name, in place of the arrival rate. Each gets its own results."""
    retry: Retry | None = Field(default=None, title="Timeout and retries")
    """A client timeout, and further attempts after a failure."""

    all_measures = measures_named(*COMMON_MEASURES, *STATION_MEASURES, *_RETRY_MEASURES)
    distributions = variables_named("in_system", "wait", "sojourn", "response")
    groups = ("classes",)
    reports_service_level = True
    aliases: ClassVar = ("mmc", "m/m/c", "erlang_a", "erlang_b", "erlang_c")
    limits: ClassVar = sizes.BY_NAME
    example: ClassVar = {
        "model": "multi_server",
        "arrival_rate": 0.05,
        "service": {"type": "exponential", "mean": 180},
        "servers": 11,
        "patience": {"type": "exponential", "mean": 120},
    }

    @model_validator(mode="after")
    def _traffic_agrees(self) -> Self:
        given = list(itertools.compress(_SOURCES, _SOURCES_OF(self)))
        if not given:
            refuse('give "arrival_rate", or the time between arrivals as "interarrival"', "arrival_rate")
        if len(given) > 1:
            refuse(f'give either "{given[0]}" or "{given[1]}", not both', given[1])
        if self.service is None:
            if not self.classes:
                refuse("this field is required", "service")
            for name in (name for name, kind in self.classes.items() if kind.service is None):
                refuse('give this class a "service", or give the system one', "classes", name, "service")
        if self.population is not None:
            self._check_population(self.population)
        return self

    def _check_population(self, population: int) -> None:
        if self.interarrival and not is_exponential(self.interarrival):
            refuse('with a population, give each customer\'s "arrival_rate" instead', "interarrival")
        for name in (name for name in _TRAFFIC_OPTIONS if getattr(self, name)):
            refuse(f'give either "population" or "{name}": they do not combine', name)
        batching = self.batching
        if batching and batching.max_delay is None and population <= self.replicas * (batching.min_size - 1):
            cure = 'the whole population could wait for batches that never fill: give less, or a "max_delay"'
            refuse(cure, "batching", "min_size")

    @property
    def options(self) -> frozenset[str]:
        """The options in use, by their fields. A method must know what it makes of each."""
        if (given := _OPTIONS_OF(self)) == _NO_OPTIONS:
            return frozenset()
        return frozenset(
            name for name, value, unused in zip(_OPTIONS, given, _NO_OPTIONS, strict=True) if value != unused
        )

    def customers(self) -> list[Customers]:
        """By priority and then by name, so that the order of keys never matters."""
        if not self.classes:
            assert self.service
            return [Customers(TOP, self.offered_rate(), self.service, self.patience, 0)]
        found = []
        for name, kind in self.classes.items():
            service = kind.service or self.service
            assert service
            patience = kind.patience or self.patience
            found.append(Customers(f"classes.{name}", kind.arrival_rate, service, patience, kind.priority))
        return sorted(found, key=lambda kind: (kind.priority, kind.scope))

    def without_options(self) -> PlainPool:
        """For a system that has its own `service` and `servers`."""
        assert self.service
        assert self.servers
        return PlainPool(
            self.offered_rate(),
            self.service,
            self.servers,
            self.interarrival,
            self.places,
            self.patience,
            self.population,
        )

    @property
    def poisson(self) -> bool:
        """Whether groups come as a Poisson stream, bursts apart."""
        return self.interarrival is None or is_exponential(self.interarrival)

    def measures(self, scope: Scope = TOP) -> tuple[str, ...]:
        impatient = any(kind.patience for kind in self.classes.values()) if self.classes else False
        names = COMMON_MEASURES + self.optional_measures(impatient) + (_RETRY_MEASURES if self.retry else ())
        return tuple(name for name in names if name not in _OF_WHOLE_POOL) if scope else names

    def variables(self, scope: Scope = TOP) -> tuple[str, ...]:
        return (
            ("in_system", "wait", "sojourn", "response") if self.retry else ("in_system", "wait", "sojourn")
        )

    def offered_rate(self) -> float:
        if self.classes:
            return math.fsum(kind.arrival_rate for kind in self.classes.values())
        return 1 / self.interarrival.moment(1) if self.interarrival else self.arrival_rate or 0.0

    def max_arrival_rate(self) -> float:
        """With classes, all their rates are scaled together. Those who give up do not fill a long queue."""
        if self.places or self.population:
            return math.inf
        group = self.batch_size.mean_size() if self.batch_size else 1.0
        if self.service and not self.classes:
            gives_up = self.patience and self.servers
            return math.inf if gives_up else self.saturated_rate(self.service.moment(1)) / group
        staying = [kind for kind in self.customers() if kind.patience is None or self.servers is None]
        if not staying:
            return math.inf
        rate = math.fsum(kind.rate for kind in staying)
        mean_service = math.fsum(kind.rate / rate * kind.service.moment(1) for kind in staying)
        return self.saturated_rate(mean_service) / group * (self.offered_rate() / rate)

    def require_stable(self, time_unit: str | None = None) -> None:
        if not (most := self.max_arrival_rate()):
            cure = 'give "servers" or "capacity" to bound how many are in service'
            detail = (
                f"The more are in service, the less work is done, so the system collapses in the end: {cure}."
            )
            raise UnstableError(detail, max_arrival_rate=0.0, errors=at("/system/contention", cure))
        load = self.offered_rate() / most
        # With no randomness, a server falls free just as the next customer comes.
        if load < SATURATED or (load * SATURATED <= 1 and self._is_deterministic()):
            return
        field = "classes" if self.classes else "interarrival" if self.interarrival else "arrival_rate"
        # Under contention more threads may not help, but more replicas do.
        counts = {"servers": self.servers} if self.servers and not self.contention else {}
        if not counts or self.replicas > 1 or "replicas" in self.model_fields_set:
            counts["replicas"] = self.replicas
        needed = {
            name: math.ceil(load * count * SATURATED)
            if self._is_deterministic()
            else math.floor(load * count / SATURATED) + 1
            for name, count in counts.items()
        }
        cure = "use at least " + " or ".join(f"{count:,} {name}" for name, count in needed.items())
        cure += ", or a larger batch" if self.batching else ""
        members = {f"min_{name}": count for name, count in needed.items()}
        raise self.overloaded(time_unit, cure, field, **members)

    def _is_deterministic(self) -> bool:
        """Whether no chance decides what work comes to a replica, or when."""
        groups = self.batch_size is None or self.batch_size.type == "fixed"
        even = self.replicas == 1 or self.balancer in ("round_robin", "least_loaded")
        once = self.retry is None or self.retry.attempts == 1
        fixed = all(law and is_fixed(law) for law in (self.interarrival, self.service))
        return fixed and groups and even and once and not (self.burst or self.scaling or self.contention)

    def has_closed_form(self) -> bool:
        if self.options or not all(map(_named_exponential, (self.service, self.interarrival, self.patience))):
            return False
        pool = self.without_options()
        return pool.unlimited or pool.room <= _QUICK_CHAIN

    def has_quick_distributions(self) -> bool:
        """Erlang C's are formulas."""
        pool = self.without_options()
        busy = pool.rate * pool.service.moment(1)
        return pool.unlimited and pool.servers <= _QUICK_CHAIN and busy <= QUICK_LOAD * pool.servers

    def trend(self, field: str, quantity: str) -> Trend | None:
        if self.options:
            return trends.of_stability(field, self) if quantity == "stability" else None
        options = trends.Options(
            memoryless=_named_exponential(self.service) and _named_exponential(self.interarrival),
            capacity=self.places is not None,
            patience=self.patience is not None,
            population=self.population is not None,
            general_patience=not _named_exponential(self.patience),
        )
        name, _, parameter = field.partition(".")
        if self.max_queue is not None and name in ("max_queue", "servers"):
            # With `max_queue`, more servers also bring more capacity, which the table does not cover.
            return trends.trend(options, "capacity", quantity) if name == "max_queue" else None
        if not parameter:
            return trends.trend(options, name, quantity)
        law = getattr(self, name, None)
        stretch = law.stretch(parameter) if isinstance(law, Law) else None
        return trends.times(stretch, trends.trend(options, name, quantity))


_NO_OPTIONS = tuple(MultiServer.model_fields[name].default for name in _OPTIONS)


def _named_exponential(law: Law | None) -> bool:
    return law is None or type(law) is Exponential
