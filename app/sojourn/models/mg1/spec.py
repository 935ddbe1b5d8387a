"""The `mg1` system: its fields, limits and stability."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import model_validator

from sojourn.laws import Law, PositiveTimeLaw, TimeLaw
from sojourn.models.base import COMMON_MEASURES, System
from sojourn.spec.fields import SMALLEST, Rate, Spec, Whole, refuse

MAX_CAPACITY = 100_000
MAX_START_THRESHOLD = 10_000
MAX_SERVICE_LIMIT = 1_000


class Vacation(Spec):
    """Time that the server spends away after each busy period."""

    duration: TimeLaw
    """The length of one vacation."""
    policy: Literal["multiple", "single"] = "multiple"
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
    service: PositiveTimeLaw
    """The time to serve one customer."""
    vacation: Vacation | None = None
    """Time away after each busy period."""
    start_threshold: Annotated[int, Whole(1, MAX_START_THRESHOLD)] = 1
    """The server rests until this many customers are present."""
    service_limit: Annotated[int, Whole(1, MAX_SERVICE_LIMIT)] | None = None
    """A busy period ends after this many services, even if customers remain."""
    setup: TimeLaw | None = None
    """Warm-up before each busy period."""
    first_service: TimeLaw | None = None
    """The service time of each busy period's first customer, if it differs."""
    capacity: Annotated[int, Whole(1, MAX_CAPACITY)] | None = None
    """Room for this many customers, the one in service counted. Further arrivals are lost."""

    all_measures: ClassVar[tuple[str, ...]] = (
        *COMMON_MEASURES,
        "prob_blocking",
        "prob_vacation",
        "switch_rate",
        "mean_busy_period",
        "mean_served_per_busy_period",
    )
    distributions: ClassVar[tuple[str, ...]] = (
        "in_system",
        "wait",
        "sojourn",
        "at_departure",
        "at_busy_start",
        "served_per_busy_period",
    )
    limits: ClassVar[Mapping[str, float]] = {
        "capacity": MAX_CAPACITY,
        "start_threshold": MAX_START_THRESHOLD,
        "service_limit": MAX_SERVICE_LIMIT,
    }
    example: ClassVar[Mapping[str, Any]] = {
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
        return self

    def measures(self) -> tuple[str, ...]:
        options = {"prob_blocking": self.capacity, "prob_vacation": self.vacation}
        return tuple(name for name in self.all_measures if options.get(name, True) is not None)

    def laws(self) -> dict[str, Law]:
        return super().laws() | ({"vacation.duration": self.vacation.duration} if self.vacation else {})

    def offered_rate(self) -> float:
        return self.arrival_rate

    def max_arrival_rate(self) -> float:
        if self.capacity is not None:
            return math.inf
        service = self.service.moment(1)
        if self.service_limit is None:
            return 1 / service
        once = (self.first_service or self.service, self.setup, self.vacation and self.vacation.duration)
        cycle = sum(law.moment(1) for law in once if law) + (self.service_limit - 1) * service
        return self.service_limit / cycle if cycle else math.inf
