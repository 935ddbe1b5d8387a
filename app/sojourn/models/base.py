"""What a model is made of: a system to parse, a solution to query and a simulator."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

from sojourn.distributions.base import Distribution
from sojourn.errors import UnstableError, at
from sojourn.laws import Law
from sojourn.numerics.arrays import Floats
from sojourn.spec.fields import Spec

COMMON_MEASURES = (
    "utilization",
    "throughput",
    "prob_empty",
    "mean_in_system",
    "mean_in_queue",
    "mean_wait",
    "mean_sojourn",
    "prob_wait",
)
TIME_DISTRIBUTIONS = ("wait", "sojourn", "workload")
MAIN_DISTRIBUTIONS = ("in_system", *TIME_DISTRIBUTIONS)

Trend = Literal[-1, 0, 1]


class System(Spec):
    """A queueing system, as the caller describes it."""

    model: str

    all_measures: ClassVar[tuple[str, ...]]
    distributions: ClassVar[tuple[str, ...]]
    limits: ClassVar[Mapping[str, float]]
    """Every size limit, by name, for `/v1/models`."""
    example: ClassVar[Mapping[str, Any]]

    def measures(self) -> tuple[str, ...]:
        """The measures that apply with this system's options."""
        return self.all_measures

    def laws(self) -> dict[str, Law]:
        """The time laws in use, by their dotted path."""
        return {name: value for name, value in vars(self).items() if isinstance(value, Law)}

    @abstractmethod
    def offered_rate(self) -> float:
        """The arrival rate, however it was given."""

    @abstractmethod
    def max_arrival_rate(self) -> float:
        """The system is stable below this rate, which is infinite if it always is."""

    def require_stable(self, time_unit: str | None = None) -> None:
        rate, most = self.offered_rate(), self.max_arrival_rate()
        # Rounding must not let a load of exactly 1 through.
        if rate >= most * (1 - 1e-15):
            per = f"/{time_unit}" if time_unit else ""
            cure = f"lower the arrival rate from {rate:.10g}{per} to below {most:.10g}{per}, or serve faster"
            field = "interarrival" if getattr(self, "interarrival", None) else "arrival_rate"
            raise UnstableError(
                f"The queue grows without bound: {cure}.",
                max_arrival_rate=most,
                errors=at(f"/system/{field}", cure),
            )

    def has_closed_form(self) -> bool:
        """Whether all measures cost microseconds, so that they need no worker process."""
        return False

    def trend(self, field: str, quantity: str) -> Trend | None:
        """How `quantity` is proven to move as `field` grows: 1 never down, -1 never up, 0 not at all.

        `quantity` is a measure; a distribution, for all its tails and quantiles; `service_level`; or
        `stability`, which moves up when a stable system stays stable. The answer may rest on which options
        are in use and on the types of law, but on no other number. None is always safe.
        """
        return None

    def measures_over_rates(self, rates: Floats, names: Sequence[str]) -> dict[str, Floats] | None:
        """These measures at many stable arrival rates at once, if closed forms allow it."""
        return None


class Solution(ABC):
    """A stable system's answers, each computed when first asked for.

    What lies past a limit raises `LimitExceededError` at once; what no method covers, `UnsupportedError`.
    """

    def __init__(self, method: str) -> None:
        self.method = method
        self.exact = True
        self.warnings: list[dict[str, str]] = []

    def warn(self, code: str, detail: str) -> None:
        warning = {"code": code, "detail": detail}
        if warning not in self.warnings:
            self.warnings.append(warning)

    @abstractmethod
    def measure(self, name: str) -> float:
        """One of `System.measures()`. It may be infinite."""

    @abstractmethod
    def measure_error(self, name: str) -> float:
        """A computed estimate of that measure's relative error."""

    def measure_target(self, name: str) -> float:
        """The relative error above which the reply warns."""
        return 1e-8

    @abstractmethod
    def distribution(self, name: str) -> Distribution:
        """One of `System.distributions`."""

    def service_level(self, times: Floats) -> Floats | None:
        """The share of all arrivals whose service starts by each time, in models that report it."""
        return None


@dataclass(frozen=True)
class Model:
    """A model's registration."""

    system: type[System]
    solver: Callable[[Any], Solution]
    simulator: Callable[..., Any]
