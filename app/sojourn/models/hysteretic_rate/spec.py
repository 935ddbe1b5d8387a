"""The `hysteretic_rate` system: its fields, limits and stability."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from sojourn.laws.batch import MAX_BATCH_SIZE, BatchLaw, FixedBatch, PmfBatch
from sojourn.models.base import COMMON_MEASURES, System, Trend, measures_named, variables_named
from sojourn.spec.fields import Rate, Whole, refuse

MAX_THRESHOLD = 100_000
MAX_THRESHOLD_FOR_TIMES = 1_000
MAX_PRODUCT_FOR_TIMES = 1_000_000

# Raising either threshold adds slow time for each unit of idle time, and flow balance moves the other
# shares with it. The methods page has the proof.
_WITH_EITHER_THRESHOLD: dict[str, Trend] = {
    "stability": 0,
    "throughput": 0,
    "utilization": 1,
    "prob_empty": -1,
    "prob_wait": 1,
    "prob_slow": 1,
    "prob_fast": -1,
    "mean_busy_period": 1,
}
_TRENDS: dict[str, dict[str, Trend]] = {
    "arrival_rate": {"stability": -1, "throughput": 1},
    "batch_size.value": {"stability": -1, "throughput": 1},
    "batch_size.mean": {"stability": -1, "throughput": 1},
    "service_rate": {"stability": 0, "throughput": 0},
    "fast_service_rate": {
        "stability": 1,
        "throughput": 0,
        "utilization": -1,
        "prob_empty": 1,
        "prob_wait": -1,
        "prob_slow": 1,
        "prob_fast": -1,
        "switch_rate": 1,
        "mean_busy_period": -1,
        "mean_fast_period": -1,
    },
    "lower_threshold": _WITH_EITHER_THRESHOLD,
    "upper_threshold": _WITH_EITHER_THRESHOLD | {"switch_rate": -1, "mean_fast_period": 1},
}


class HystereticRate(System):
    """One server that turns fast when the queue is long, and slow again only when it is short."""

    model: Literal["hysteretic_rate"]
    arrival_rate: Rate
    """Poisson arrivals of batches per unit time."""
    batch_size: BatchLaw = FixedBatch(type="fixed", value=1)
    """The number of customers who arrive together. They are served in random order."""
    service_rate: Rate = Field(title="Slow service rate")
    """Exponential services per unit time while slow. It may be below the load."""
    fast_service_rate: Rate
    """Exponential services per unit time while fast."""
    lower_threshold: Annotated[int, Whole(0, MAX_THRESHOLD)] = Field(title="Slow down at")
    """The server turns slow when the number present falls to this."""
    upper_threshold: Annotated[int, Whole(0, MAX_THRESHOLD)] = Field(title="Speed up above")
    """The server turns fast when the number present exceeds this."""

    all_measures = measures_named(
        *COMMON_MEASURES,
        "switch_rate",
        "mean_busy_period",
        "prob_slow",
        "prob_fast",
        "mean_fast_period",
    )
    distributions = variables_named("in_system", "wait", "sojourn")
    limits: ClassVar = {
        "lower_threshold": MAX_THRESHOLD,
        "upper_threshold": MAX_THRESHOLD,
        "upper_threshold_for_times": MAX_THRESHOLD_FOR_TIMES,
        "lower_threshold_times_largest_batch_for_times": MAX_PRODUCT_FOR_TIMES,
        "batch_size": MAX_BATCH_SIZE,
    }
    example: ClassVar = {
        "model": "hysteretic_rate",
        "arrival_rate": 1,
        "batch_size": {"type": "pmf", "probabilities": [0.5, 0.3, 0.2]},
        "service_rate": 1.5,
        "fast_service_rate": 3,
        "lower_threshold": 2,
        "upper_threshold": 6,
    }

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.lower_threshold > self.upper_threshold:
            refuse(f"give at most the upper threshold, {self.upper_threshold}", "lower_threshold")
        # Equal rates written in different units may differ by rounding.
        if self.service_rate > self.fast_service_rate * (1 + 1e-15):
            refuse(f"give at least the slow service_rate, {self.service_rate:.10g}", "fast_service_rate")
        return self

    def offered_rate(self) -> float:
        return self.arrival_rate

    def max_arrival_rate(self) -> float:
        return self.fast_service_rate / self.batch_size.mean_size()

    def has_closed_form(self) -> bool:
        batch = self.batch_size
        listed = isinstance(batch, PmfBatch) or (isinstance(batch, FixedBatch) and batch.value > 1)
        return self.upper_threshold <= 1_000 and not listed

    def trend(self, field: str, quantity: str) -> Trend | None:
        return _TRENDS.get(field, {}).get(quantity)
