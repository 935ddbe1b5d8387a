"""The request of `staff`."""

from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from sojourn.laws import PositiveTimeLaw
from sojourn.spec.fields import SMALLEST, NotNegative, PositiveTime, Spec, Time, Whole, refuse
from sojourn.spec.parsing import Request
from sojourn.staffing import limits
from sojourn.staffing.terms import Cap, Formula, Level, Shrinkage, Start

Text = Annotated[str, Field(max_length=200)]


class ForecastInterval(Spec):
    """The contacts that arrive in one stretch of time."""

    label: Text | None = None
    """Any text, such as `09:00`. The reply repeats it."""
    queue: Text | None = None
    """Intervals of different queues have different agents."""
    duration: PositiveTime
    """The interval's length."""
    volume: NotNegative
    """How many contacts are expected. It need not be a whole number."""
    handle_time: Time = 0.0
    """The mean time that a contact takes an agent, wrap-up included. Only an empty interval may omit it."""
    agents: Annotated[int, Whole(0, limits.AGENTS)] | None = None
    """If given, the interval is evaluated with so many agents, and not planned."""
    starts_at: Time | None = None
    """For `carry_over`: its start, from any origin. By default it follows the last interval of its queue."""

    @property
    def load(self) -> float:
        """In erlangs: the agents that the work would keep busy without a pause."""
        return self.volume * self.handle_time / self.duration

    @model_validator(mode="after")
    def _has_work(self) -> Self:
        if self.volume and self.handle_time < SMALLEST:
            refuse("give a time above 0, as this interval has volume", "handle_time")
        if 0 < self.volume < SMALLEST:
            refuse(f"give 0, or at least {SMALLEST:g}", "volume")
        if self.load > limits.LOAD:
            refuse(
                f"this is work for {self.load:.3g} agents, and the limit is {limits.LOAD:,}: check the units",
                "volume",
                code="limit_exceeded",
            )
        return self


class ServiceTarget(Spec):
    """The share of contacts to answer in time."""

    min: Level | None = None
    """The least share, such as 0.8. Without it, the service level is only reported."""
    at: Time
    """The longest wait that counts as in time."""
    formula: Formula = "offered"
    """How those who give up count. The default is the strictest: answered in time, over all arrivals."""


class StaffRequest(Request):
    """A forecast, and the targets that each of its intervals must meet."""

    intervals: Annotated[list[ForecastInterval], Field(min_length=1, max_length=limits.INTERVALS)]
    service_level: ServiceTarget | None = None
    max_mean_wait: PositiveTime | None = None
    """The longest mean wait, over all arrivals."""
    max_abandon: Cap | None = None
    """The largest share who may give up. It needs `patience`."""
    max_occupancy: Cap | None = None
    """The agents are at least the load over this share."""
    shrinkage: Shrinkage = 0.0
    """The share of paid time in which staff take no contacts."""
    patience: PositiveTimeLaw | None = None
    """How long a contact waits before giving up. By default nobody gives up."""
    carry_over: bool = False
    """Staff each interval for the backlog that it inherits, and show what the plain plan would achieve."""
    start: Start = "empty"
    """For `carry_over`: nobody is present at first, or the first interval has gone on for a long time."""

    @field_validator("intervals", mode="before")
    @classmethod
    def _few_enough(cls, given: Any) -> Any:
        if isinstance(given, list):
            _limit(len(given), limits.INTERVALS, "intervals")
        return given

    @property
    def has_target(self) -> bool:
        level = self.service_level and self.service_level.min
        return any((level, self.max_mean_wait, self.max_abandon, self.max_occupancy))

    @model_validator(mode="after")
    def _is_answerable(self) -> Self:
        busy = [interval for interval in self.intervals if interval.volume]
        if not self.has_target and any(interval.agents is None for interval in busy):
            refuse(
                'give a target, such as {"min": 0.8, "at": "20s"}, or every interval\'s agents',
                "service_level",
            )
        if self.max_abandon and not self.patience:
            refuse("give patience too: without it nobody gives up", "max_abandon")
        if self.start != "empty" and not self.carry_over:
            refuse("this applies only with carry_over", "start")
        if self.patience:
            _limit(len(busy), limits.PATIENT_INTERVALS, "intervals with patience", "intervals")
            values = self.patience.atoms().values.size + self.patience.kinks().size
            _limit(len(busy) * values, limits.PATIENCE_WORK, "intervals times values of patience", "patience")
        if self.carry_over:
            _limit(len(busy), limits.CARRIED_INTERVALS, "intervals with carry_over", "intervals")
            volume = sum(interval.volume for interval in busy)
            _limit(volume, limits.CARRIED_VOLUME, "contacts with carry_over", "intervals")
        return self


def _limit(size: float, most: int, what: str, *path: str) -> None:
    if size > most:
        refuse(f"the limit is {most:,} {what}, not {size:,.0f}: send a part", *path, code="limit_exceeded")
