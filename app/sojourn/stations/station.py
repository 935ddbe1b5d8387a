"""A station: servers and their queue, with no traffic."""

import itertools
import math
import operator
from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, model_validator

from sojourn.laws import PositiveTimeLaw, TimeLaw
from sojourn.spec.fields import NotNegative, Positive, Spec, Time, Whole, refuse

MAX_SERVERS = 1_000_000
MAX_CAPACITY = 100_000_000
MAX_REPLICAS = 10_000
MAX_BATCH = 10_000

STATION_MEASURES = ("prob_blocking", "prob_abandon", "mean_batch_size", "mean_servers", "switch_rate")
"""Those that come with an option."""

_EXCLUSIVE = ("contention", "batching", "scaling", "preemptive")
_EXCLUSIVE_OF = operator.attrgetter(*_EXCLUSIVE)


class Contention(Spec):
    """Customers in service slow each other: threads on cores, or a language model's running batch."""

    cores: Positive | None = None
    """With more than this many in service, they share the cores evenly."""
    linear: NotNegative = Field(0.0, title="Slowdown for each other")
    """Each other customer in service adds this share to a service time."""
    quadratic: NotNegative = Field(0.0, title="Slowdown for each pair")
    """With n in service, a service time also grows by this share times n (n - 1)."""

    def slowdown(self, count: float) -> float:
        """The factor on each service time with this many in service."""
        sharing = max(1.0, count / self.cores) if self.cores else 1.0
        return sharing * (1 + self.linear * (count - 1) + self.quadratic * count * (count - 1))

    def crowded_speed(self) -> float:
        """The work done per unit of time as the number in service grows without bound."""
        if self.quadratic or (self.cores and self.linear):
            return 0.0
        return self.cores or (1 / self.linear if self.linear else math.inf)


class Batching(Spec):
    """A server takes several customers at once, and they leave together."""

    max_size: Annotated[int, Whole(1, MAX_BATCH)] = Field(title="Largest batch")
    """The most customers in one batch."""
    min_size: Annotated[int, Whole(1, MAX_BATCH)] = Field(1, title="Smallest batch")
    """A free server starts when this many wait."""
    max_delay: Time | None = Field(None, title="Longest delay")
    """It starts with fewer once the oldest has waited this long."""
    per_item: Time = Field(0.0, title="Time per item")
    """A batch takes one service time, and this much more for each customer in it."""

    @model_validator(mode="after")
    def _sizes_in_order(self) -> Self:
        if self.min_size > self.max_size:
            refuse(f"give at most the max_size, {self.max_size}", "min_size")
        return self


class Scaling(Spec):
    """Servers start when they are needed, and stop when they have been idle. `servers` is the most."""

    setup: TimeLaw = Field(title="Start-up time")
    """How long a server takes to start. A start is never cancelled."""
    keep_alive: TimeLaw | None = Field(default=None, title="Keep-alive time")
    """How long a server stays on while idle. By default it stops at once."""
    min_servers: Annotated[int, Whole(0, MAX_SERVERS)] = Field(0, title="Servers always on")
    """This many are always on."""
    target: Positive = Field(1.0, title="Target per server")
    """One server is wanted for every this many customers present, rounded up."""

    @model_validator(mode="after")
    def _takes_time(self) -> Self:
        if self.target < 1 and not any(law and law.moment(1) for law in (self.setup, self.keep_alive)):
            refuse("a spare server would stop and start endlessly: give a time above 0", "keep_alive")
        return self


class Station(Spec):
    """Identical servers and their queue."""

    service: PositiveTimeLaw | None = Field(default=None, title="Service time")
    """The time to serve one customer."""
    servers: Annotated[int, Whole(1, MAX_SERVERS)] | None = None
    """How many customers can be served at once. With `contention`, leave it out to serve all at once."""
    capacity: Annotated[int, Whole(1, MAX_CAPACITY)] | None = None
    """Room for this many customers, those in service counted. Further arrivals are lost."""
    max_queue: Annotated[int, Whole(0, MAX_CAPACITY - MAX_SERVERS)] | None = Field(
        None, title="Places to wait"
    )
    """In place of `capacity`: room for this many more customers than there are servers."""
    patience: TimeLaw | None = None
    """How long a customer will wait for service to start before leaving."""
    order: Literal["fcfs", "lifo", "shortest_first"] = Field(
        "fcfs",
        json_schema_extra={
            "x-labels": {"fcfs": "Oldest first", "lifo": "Newest first", "shortest_first": "Shortest first"}
        },
    )
    """Who is served next, among those of the same priority."""
    preemptive: StrictBool = Field(default=False, title="Priorities interrupt")
    """Whether an arrival interrupts a customer of lower priority, who later resumes."""
    contention: Contention | None = None
    """Customers in service slow each other."""
    batching: Batching | None = None
    """A server takes several customers at once."""
    scaling: Scaling | None = Field(default=None, title="Autoscaling")
    """Servers start and stop with the load."""
    replicas: Annotated[int, Whole(1, MAX_REPLICAS)] = 1
    """That many copies, each with its own servers, queue and capacity."""
    balancer: Literal["random", "round_robin", "least_loaded", "two_choices"] = "random"
    """How an arrival picks a replica. `two_choices` takes the emptier of two random ones."""

    @model_validator(mode="after")
    def _station_agrees(self) -> Self:
        if len(given := list(itertools.compress(_EXCLUSIVE, _EXCLUSIVE_OF(self)))) > 1:
            refuse(f'give either "{given[0]}" or "{given[1]}": they do not combine', given[1])
        if self.servers is None:
            if self.contention is None:
                refuse('this field is required, unless "contention" serves everyone at once', "servers")
            if self.max_queue is not None:
                refuse('with no "servers" nobody waits: give "capacity" for the most in service', "max_queue")
        elif self.capacity is not None and self.capacity < self.servers:
            refuse(f"capacity counts those in service: give at least the servers, {self.servers}", "capacity")
        elif self.scaling and self.scaling.min_servers > self.servers:
            refuse(f"give at most the servers, {self.servers}", "scaling", "min_servers")
        if self.max_queue is not None and self.capacity is not None:
            refuse('give either "capacity" or "max_queue", not both', "max_queue")
        if self.max_queue is not None and self.batching:
            refuse(
                'a server holds a whole batch: give "capacity", which counts those in service', "max_queue"
            )
        if (
            self.batching
            and self.places
            and self.batching.min_size > self.places
            and self.batching.max_delay is None
        ):
            cure = f'no batch would ever start: give at most the capacity, {self.places}, or a "max_delay"'
            refuse(cure, "batching", "min_size")
        return self

    @property
    def places(self) -> int | None:
        """The capacity of one replica, however it was given."""
        return self.capacity if self.max_queue is None else (self.servers or 0) + self.max_queue

    def optional_measures(self, impatient: bool = False) -> tuple[str, ...]:
        """Those of `STATION_MEASURES` that it has. Customers may be `impatient` by a law of their own."""
        options = (self.places, self.patience or impatient, self.batching, self.scaling, self.scaling)
        return tuple(name for name, option in zip(STATION_MEASURES, options, strict=True) if option)

    def saturated_rate(self, mean_service: float) -> float:
        """The customers that all replicas serve per unit of time, when their queues are long."""
        if self.servers is None:
            assert self.contention
            speed = self.contention.crowded_speed()
        elif self.batching:
            size = self.batching.max_size
            return self.replicas * self.servers * size / (mean_service + size * self.batching.per_item)
        else:
            speed = self.servers / (self.contention.slowdown(self.servers) if self.contention else 1)
        return self.replicas * speed / mean_service
