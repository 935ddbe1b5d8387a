"""The `workload_threshold` system: its fields, limits and stability."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal

from pydantic import AfterValidator, Field

from sojourn.laws import PositiveTimeLaw
from sojourn.models.base import COMMON_MEASURES, System, Trend, measures_named, variables_named
from sojourn.spec.fields import Rate, Real, Time, refuse

MAX_THRESHOLD = 10_000
MAX_CUSTOMER_THRESHOLD = 200
MAX_SLOW_LOAD = 1_000_000

# Each follows from a coupling of one busy period, and from prob_slow + fast_speed * prob_fast = load.
# Workloads and waits are absent: more work can bring the switch sooner, and so shorten them.
_TRENDS: Mapping[str, Mapping[str, Trend]] = {
    "arrival_rate": {"stability": -1, "throughput": 1, "prob_goes_fast": 1},
    "threshold": {
        "stability": 0,
        "throughput": 0,
        "utilization": 1,
        "prob_wait": 1,
        "prob_empty": -1,
        "prob_slow": 1,
        "prob_fast": -1,
        "switch_rate": -1,
        "mean_busy_period": 1,
        "prob_goes_fast": -1,
    },
    "fast_speed": {
        "stability": 1,
        "throughput": 0,
        "utilization": -1,
        "prob_wait": -1,
        "prob_empty": 1,
        "prob_slow": 1,
        "prob_fast": -1,
        "switch_rate": 1,
        "mean_busy_period": -1,
        "mean_fast_period": -1,
        "prob_goes_fast": 0,
    },
}


def _above_slow_speed(speed: float) -> float:
    if speed <= 1:
        refuse("give a number above 1, which is the slow speed; for a single speed use the model mg1")
    return speed


class WorkloadThreshold(System):
    """One server that speeds up when its unfinished work exceeds a threshold, and stays fast until empty."""

    model: Literal["workload_threshold"]
    arrival_rate: Rate
    """Poisson arrivals per unit time."""
    service: PositiveTimeLaw = Field(title="Service time")
    """The work that one customer brings, as the time it takes at the slow speed."""
    threshold: Time = Field(title="Speed up above")
    """The server turns fast when its unfinished work exceeds this."""
    fast_speed: Annotated[
        Real, AfterValidator(_above_slow_speed), Field(json_schema_extra={"exclusiveMinimum": 1})
    ]
    """The fast speed, as a multiple of the slow one."""

    all_measures = measures_named(
        *COMMON_MEASURES,
        "switch_rate",
        "mean_busy_period",
        "prob_slow",
        "prob_fast",
        "mean_fast_period",
        "mean_workload",
        "prob_goes_fast",
    )
    distributions = variables_named("wait", "sojourn", "workload")
    limits: ClassVar = {
        "threshold_in_mean_jobs": MAX_THRESHOLD,
        "threshold_in_mean_jobs_for_customer_times": MAX_CUSTOMER_THRESHOLD,
        "load_at_slow_speed": MAX_SLOW_LOAD,
    }
    example: ClassVar = {
        "model": "workload_threshold",
        "arrival_rate": 0.9,
        "service": {"type": "exponential", "mean": 1},
        "threshold": 3,
        "fast_speed": 2,
    }

    def offered_rate(self) -> float:
        return self.arrival_rate

    def max_arrival_rate(self) -> float:
        return self.fast_speed / self.service.moment(1)

    def trend(self, field: str, quantity: str) -> Trend | None:
        return _TRENDS.get(field, {}).get(quantity)
