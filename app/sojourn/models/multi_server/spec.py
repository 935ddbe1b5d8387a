"""The `multi_server` system: its fields, limits and stability."""

import math
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from sojourn.laws import Law, PositiveTimeLaw, TimeLaw
from sojourn.laws.exponential import Exponential
from sojourn.models.base import COMMON_MEASURES, SATURATED, System, Trend, measures_named, variables_named
from sojourn.models.multi_server import limits as sizes
from sojourn.models.multi_server import trends
from sojourn.results.source import TOP, Scope
from sojourn.spec.fields import Rate, Whole, refuse

# A birth-death chain of this many states is solved in about the time that handing it to a worker takes.
_QUICK_CHAIN = 1_000
# A probability of 1, after a few roundings.
_WHOLE = 1 - 1e-15


def is_exponential(law: Law) -> bool:
    """Whether the law is memoryless, under whatever name."""
    if type(law) is Exponential:
        return True
    phases = law.phases(1)
    return phases is not None and phases.initial.size == 1 and bool(phases.initial[0] >= _WHOLE)


def is_fixed(law: Law) -> bool:
    """Whether the law is a constant, under whatever name."""
    masses = law.atoms().masses
    return masses.size == 1 and bool(masses[0] >= _WHOLE)


class MultiServer(System):
    """Identical servers that share one queue: Erlang B, C and A, Engset, and general laws."""

    model: Literal["multi_server"]
    arrival_rate: Rate | None = None
    """Poisson arrivals per unit time. With a population, the rate of each customer outside the system."""
    interarrival: PositiveTimeLaw | None = Field(default=None, title="Time between arrivals")
    """The time between arrivals, in place of the arrival rate."""
    service: PositiveTimeLaw = Field(title="Service time")
    """The time to serve one customer."""
    servers: Annotated[int, Whole(1, sizes.SERVERS)]
    """How many customers can be served at once."""
    capacity: Annotated[int, Whole(1, sizes.CAPACITY)] | None = None
    """Room for this many customers, those in service counted. Further arrivals are lost."""
    patience: TimeLaw | None = None
    """How long a customer will wait for service to start before leaving."""
    population: Annotated[int, Whole(1, sizes.POPULATION)] | None = None
    """The number of customers in all. Only those outside the system can arrive."""

    all_measures = measures_named(*COMMON_MEASURES, "prob_blocking", "prob_abandon")
    distributions = variables_named("in_system", "wait", "sojourn")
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
    def _options_agree(self) -> Self:
        if self.interarrival is None:
            if self.arrival_rate is None:
                refuse('give "arrival_rate", or the time between arrivals as "interarrival"', "arrival_rate")
        elif self.arrival_rate is not None:
            refuse('give either "arrival_rate" or "interarrival", not both', "interarrival")
        elif self.population is not None and not is_exponential(self.interarrival):
            refuse('with a population, give each customer\'s "arrival_rate" instead', "interarrival")
        if self.capacity is not None and self.capacity < self.servers:
            refuse(f"capacity counts those in service: give at least the servers, {self.servers}", "capacity")
        return self

    @property
    def unlimited(self) -> bool:
        """Whether every arrival joins the queue and stays, however long it is."""
        return self.capacity is None and self.patience is None and self.population is None

    @property
    def poisson(self) -> bool:
        return self.interarrival is None or is_exponential(self.interarrival)

    @property
    def room(self) -> float:
        """The most customers that can be present, which may be infinite."""
        return min(self.capacity or math.inf, self.population or math.inf)

    def measures(self, scope: Scope = TOP) -> tuple[str, ...]:
        blocking = () if self.capacity is None else ("prob_blocking",)
        return COMMON_MEASURES + blocking + (() if self.patience is None else ("prob_abandon",))

    def offered_rate(self) -> float:
        return 1 / self.interarrival.moment(1) if self.interarrival else self.arrival_rate or 0.0

    def max_arrival_rate(self) -> float:
        return self.servers / self.service.moment(1) if self.unlimited else math.inf

    def require_stable(self, time_unit: str | None = None) -> None:
        load = self.offered_rate() / self.max_arrival_rate()
        # With no randomness, a server falls free just as the next customer comes.
        if load < SATURATED or (load * SATURATED <= 1 and self._is_deterministic()):
            return
        needed = math.floor(load * self.servers / SATURATED) + 1
        if self._is_deterministic():
            needed = math.ceil(load * self.servers * SATURATED)
        field = "interarrival" if self.interarrival else "arrival_rate"
        raise self.overloaded(time_unit, f"use at least {needed:,} servers", field, min_servers=needed)

    def _is_deterministic(self) -> bool:
        return self.interarrival is not None and is_fixed(self.interarrival) and is_fixed(self.service)

    def has_closed_form(self) -> bool:
        return self._named_exponential() and (self.unlimited or self.room <= _QUICK_CHAIN)

    def trend(self, field: str, quantity: str) -> Trend | None:
        options = trends.Options(
            memoryless=self._named_exponential(),
            capacity=self.capacity is not None,
            patience=self.patience is not None,
            population=self.population is not None,
        )
        name, _, parameter = field.partition(".")
        if not parameter:
            return trends.trend(options, name, quantity)
        law = getattr(self, name, None)
        stretch = law.stretch(parameter) if isinstance(law, Law) else None
        return trends.times(stretch, trends.trend(options, name, quantity))

    def _named_exponential(self) -> bool:
        return all(
            law is None or type(law) is Exponential
            for law in (self.service, self.interarrival, self.patience)
        )
