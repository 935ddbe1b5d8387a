"""The `mg1` system: its fields, limits and stability."""

import math
from collections.abc import Sequence
from typing import Annotated, ClassVar, Literal, Self, cast

import numpy as np
from pydantic import Field, model_validator

from sojourn.laws import PositiveTimeLaw, TimeLaw
from sojourn.laws.batch import MAX_BATCH_SIZE, Batch, BatchLaw
from sojourn.models.base import COMMON_MEASURES, QUICK_LOAD, System, Trend, measures_named, variables_named
from sojourn.models.mg1.cycle import Cycle
from sojourn.models.mg1.unlimited import unlimited_totals
from sojourn.numerics.arrays import Floats
from sojourn.results.source import TOP, Scope
from sojourn.spec.fields import SMALLEST, Rate, Spec, Whole, refuse

MAX_CAPACITY = 100_000
MAX_START_THRESHOLD = 10_000
MAX_SERVICE_LIMIT = 1_000
MAX_CAPACITY_WITH_LIMIT = 3_000
# Wait and sojourn distributions cost more than counts do.
MAX_TIMES_THRESHOLD = 200
MAX_TIMES_LIMIT_WITH_CAPACITY = 100
MAX_TIMES_THRESHOLD_WITH_CAPACITY = 40

_QUICK_LAWS = ("deterministic", "exponential", "erlang", "gamma", "uniform")
_QUICK_SCALES, _QUICK_SCVS = 4, (0.2, 2)
_CONGESTION = ("mean_in_system", "mean_in_queue", "mean_wait", "mean_sojourn", "in_system", "wait", "sojourn")


class Vacation(Spec):
    """Time that the server spends away after each busy period."""

    duration: TimeLaw = Field(title="Length")
    """The length of one vacation."""
    policy: Literal["multiple", "single"] = Field(
        default="multiple",
        title="Repeats",
        json_schema_extra={"x-labels": {"multiple": "While too few wait", "single": "Never"}},
    )
    """`multiple`: leave again while too few wait. `single`: leave once, then stand by."""

    @model_validator(mode="after")
    def _time_passes(self) -> Self:
        if self.policy == "multiple" and self.duration.moment(1) < SMALLEST:
            refuse('multiple vacations need a mean above 0; or use the policy "single"', "duration")
        return self


class MG1(System):
    """One server that stops and starts: vacations, a start threshold, a service limit, setup and a buffer."""

    model: Literal["mg1"]
    arrival_rate: Rate
    """Poisson arrivals per unit time."""
    service: PositiveTimeLaw = Field(title="Service time")
    """The time to serve one customer."""
    vacation: Vacation | None = Field(default=None, title="Time away")
    """Time away after each busy period."""
    start_threshold: Annotated[int, Whole(1, MAX_START_THRESHOLD)] = 1
    """The server rests until this many customers are present."""
    service_limit: Annotated[int, Whole(1, MAX_SERVICE_LIMIT)] | None = None
    """A busy period ends after this many services, even if customers remain."""
    setup: TimeLaw | None = Field(default=None, title="Setup time")
    """Warm-up before each busy period."""
    first_service: TimeLaw | None = Field(default=None, title="First service time")
    """The service time of each busy period's first customer, if it differs."""
    capacity: Annotated[int, Whole(1, MAX_CAPACITY)] | None = None
    """Room for this many customers, the one in service counted. Further arrivals are lost."""
    batch_size: BatchLaw | None = Field(default=None, title="Group size")
    """The number of customers who arrive together. The arrival rate then counts groups."""

    all_measures = measures_named(
        *COMMON_MEASURES,
        "prob_blocking",
        "prob_vacation",
        "switch_rate",
        "mean_busy_period",
        "mean_served_per_busy_period",
    )
    distributions = variables_named(
        "in_system",
        "wait",
        "sojourn",
        "at_departure",
        "at_busy_start",
        "served_per_busy_period",
    )
    aliases: ClassVar = ("mm1", "m/m/1", "md1")
    limits: ClassVar = {
        "capacity": MAX_CAPACITY,
        "start_threshold": MAX_START_THRESHOLD,
        "service_limit": MAX_SERVICE_LIMIT,
        "batch_size": MAX_BATCH_SIZE,
        "capacity_with_service_limit": MAX_CAPACITY_WITH_LIMIT,
        "times_start_threshold_with_vacation_or_service_limit": MAX_TIMES_THRESHOLD,
        "times_service_limit_with_capacity": MAX_TIMES_LIMIT_WITH_CAPACITY,
        "times_start_threshold_with_capacity_and_service_limit": MAX_TIMES_THRESHOLD_WITH_CAPACITY,
    }
    example: ClassVar = {
        "model": "mg1",
        "arrival_rate": 0.3,
        "service": {"type": "exponential", "rate": 3},
        "vacation": {"policy": "multiple", "duration": {"type": "exponential", "mean": 1}},
        "service_limit": 8,
        "start_threshold": 4,
    }

    @model_validator(mode="after")
    def _threshold_can_be_reached(self) -> Self:
        if self.capacity is not None and self.start_threshold > self.capacity:
            refuse(
                f"the server would never start: give at most the capacity, {self.capacity}", "start_threshold"
            )
        if self.service_limit and (self.capacity or 0) > MAX_CAPACITY_WITH_LIMIT:
            cure = (
                f"with a service limit, give at most {MAX_CAPACITY_WITH_LIMIT:,}, or leave the capacity out"
            )
            refuse(cure, "capacity", code="limit_exceeded")
        return self

    def measures(self, scope: Scope = TOP) -> tuple[str, ...]:
        names = list(self.all_measures)
        if self.capacity is None:
            names.remove("prob_blocking")
        if self.vacation is None:
            names.remove("prob_vacation")
        return tuple(names)

    def offered_rate(self) -> float:
        return self.arrival_rate

    @property
    def groups_of_several(self) -> Batch | None:
        """The law of a group's size, unless that is always 1."""
        return self.batch_size if self.batch_size and self.batch_size.mean_size() > 1 else None

    def max_arrival_rate(self) -> float:
        if self.capacity is not None:
            return math.inf
        return self._most_served() / (self.batch_size.mean_size() if self.batch_size else 1)

    def _most_served(self) -> float:
        """Per unit of time, while the queue is long."""
        service = self.service.moment(1)
        if self.service_limit is None:
            return 1 / service
        once = (self.first_service or self.service, self.setup, self.vacation and self.vacation.duration)
        cycle = sum(law.moment(1) for law in once if law) + (self.service_limit - 1) * service
        return self.service_limit / cycle if cycle else math.inf

    def cycle(self) -> Cycle:
        first = self.first_service or self.service
        return Cycle(
            self.arrival_rate,
            # Where every service is a first one, the other law must not count, however heavy its tail.
            first if 1 in (self.service_limit, self.capacity) else self.service,
            first,
            self.setup,
            self.vacation.duration if self.vacation else None,
            self.vacation is not None and self.vacation.policy == "multiple",
            self.start_threshold,
            self.service_limit,
            self.capacity,
        )

    def is_unrestricted(self) -> bool:
        """Whether the server starts for one customer, serves until none is left, and refuses nobody."""
        return self.start_threshold == 1 and self.service_limit is None and self.capacity is None

    def _is_plain(self) -> bool:
        return self.is_unrestricted() and self.batch_size is None

    def has_closed_form(self) -> bool:
        quick = (getattr(law, "type", "") in _QUICK_LAWS for law in self.laws().values())
        return self._is_plain() and all(quick)

    def has_quick_distributions(self) -> bool:
        """Smooth laws on one scale of time need only short series."""
        scale = self.service.moment(1)
        return self.arrival_rate * scale <= QUICK_LOAD and all(
            law.smooth
            and scale / _QUICK_SCALES <= (mean := law.moment(1)) <= scale * _QUICK_SCALES
            and _QUICK_SCVS[0] <= law.moment(2) / mean**2 - 1 <= _QUICK_SCVS[1]
            for law in self.laws().values()
        )

    def measures_over_rates(self, rates: Floats, names: Sequence[str]) -> dict[str, Floats] | None:
        if not self._is_plain():
            return None
        cycle = self.cycle()
        cycle.rate = cast(float, rates)
        measures = unlimited_totals(cycle, None).measures(rates)
        return {name: np.broadcast_to(measures[name], rates.shape) for name in names}

    def trend(self, field: str, quantity: str) -> Trend | None:
        pushes = self._push_on_load(field)
        if quantity == "stability":
            if field in ("capacity", "start_threshold") or self.capacity is not None:
                return 0
            return cast(Trend, -pushes) if pushes else None
        if field.startswith("batch_size"):
            return pushes if pushes and quantity == "throughput" and self.capacity is None else None
        if self.batch_size and not self.is_unrestricted():
            return None
        if pushes:
            return pushes if self._grows_with_load(field, quantity) else None
        if self.service_limit is not None or self.batch_size:
            return None
        if field == "capacity":
            return self._trend_with_capacity(quantity)
        return self._trend_with_threshold(quantity) if field == "start_threshold" else None

    def _push_on_load(self, field: str) -> Trend:
        """1 or -1 for a field that only scales the arrival rate, the size of a group or the service time."""
        law, _, parameter = field.partition(".")
        if law == "service":
            return self.service.stretch(parameter) or 0
        return 1 if field in ("arrival_rate", "batch_size.mean", "batch_size.value") else 0

    def _grows_with_load(self, field: str, quantity: str) -> bool:
        if self.capacity is None and quantity == "throughput":
            return field == "arrival_rate"
        if self.first_service:
            return False
        if self.capacity is None and quantity == "utilization":
            return True
        if self.setup or self.service_limit or self.start_threshold > 1:
            return False
        if self.capacity is not None:
            # Longer services never let more customers through a plain buffer.
            return self.vacation is None and quantity == "prob_blocking"
        # The wait is that of M/G/1 plus an independent term, which only multiple vacations keep fixed.
        return quantity in _CONGESTION and (self.vacation is None or self.vacation.policy == "multiple")

    def _trend_with_threshold(self, quantity: str) -> Trend | None:
        """With no limit, a higher threshold adds rest at counts above all that the rest had before."""
        if self.capacity is not None:
            return None
        if quantity in ("switch_rate", "mean_busy_period", "mean_served_per_busy_period"):
            return -1 if quantity == "switch_rate" else 1
        plain = not (self.setup or self.first_service) and (
            not self.vacation or self.vacation.policy == "multiple"
        )
        return 1 if plain and quantity in _CONGESTION and quantity.startswith("mean_") else None

    def _trend_with_capacity(self, quantity: str) -> Trend | None:
        """With no limit, more room adds a count, and leaves a cycle's visits to the others alone."""
        if quantity in ("prob_empty", "prob_vacation", "switch_rate"):
            return -1
        if quantity in ("utilization", "mean_busy_period", "mean_served_per_busy_period"):
            return 1
        if quantity in ("prob_blocking", "throughput"):
            # More services to a cycle could lower throughput if the first were much the quickest.
            return None if self.first_service else (-1 if quantity == "prob_blocking" else 1)
        return None
