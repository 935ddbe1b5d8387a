"""What a model is made of: a system to parse, methods that solve it, a simulator, and a guess at the cost."""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, Literal, NamedTuple, TypeVar

from sojourn.errors import LimitExceededError, UnstableError, UnsupportedError, at
from sojourn.laws import Law
from sojourn.numerics.arrays import Floats
from sojourn.results.measures import MEASURES, SERVICE_LEVEL, Measure, Variable, pick
from sojourn.results.reply import VARIABLES
from sojourn.results.solution import Solution
from sojourn.results.source import TOP, Quantity, Scope
from sojourn.spec.fields import Spec

__all__ = ["Solution"]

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

SATURATED = 1 - 1e-15
"""A load that is exactly 1 on paper may come out this low after a few roundings."""

QUICK_LOAD = 0.9
"""Up to this load, a count's pmf has a few hundred terms."""

_SCALARS = frozenset({float, int, str, bool})

Trend = Literal[-1, 0, 1]


def measures_named(*wanted: str | Measure) -> Mapping[str, Measure]:
    """For `System.all_measures`: the names of declared measures, and any of the model's own."""
    return pick(MEASURES, *wanted)


def variables_named(*wanted: str | Variable) -> Mapping[str, Variable]:
    """For `System.distributions`: the names of declared distributions, and any of the model's own."""
    return pick(VARIABLES, *wanted)


class System(Spec):
    """A queueing system, as the caller describes it."""

    model: str

    all_measures: ClassVar[Mapping[str, Measure]]
    """Every measure that some system of this model has, in any scope."""
    distributions: ClassVar[Mapping[str, Variable]]
    """Likewise every distribution."""
    groups: ClassVar[tuple[str, ...]] = ()
    """The fields, such as `classes`, whose named members each get a part of the reply."""
    of_stations_only: ClassVar[tuple[str, ...]] = ()
    """The measures and distributions that a station has, and the whole system never."""
    limits: ClassVar[Mapping[str, float]]
    """Every size limit, by name, for `/v1/models`."""
    example: ClassVar[Mapping[str, Any]]
    reports_service_level: ClassVar[bool] = False

    def scopes(self) -> tuple[Scope, ...]:
        """The whole system, and then each of its parts."""
        if not self.groups:
            return (TOP,)
        return TOP, *[f"{group}.{name}" for group in self.groups for name in getattr(self, group) or ()]

    def measures(self, scope: Scope = TOP) -> tuple[str, ...]:
        """The measures that apply with this system's options."""
        return tuple(self.all_measures)

    def variables(self, scope: Scope = TOP) -> tuple[str, ...]:
        """The distributions that apply with this system's options."""
        return tuple(self.distributions)

    def offered_variables(self) -> tuple[str, ...]:
        """The distributions that the system or any of its parts has."""
        return tuple({name: None for scope in self.scopes() for name in self.variables(scope)})

    @classmethod
    def declaration(cls, quantity: Quantity) -> Measure | Variable:
        if quantity.kind == "service_level":
            return SERVICE_LEVEL
        return (cls.all_measures if quantity.kind == "measure" else cls.distributions)[quantity.subject]

    def has_service_level(self, scope: Scope = TOP) -> bool:
        return self.reports_service_level

    def laws(self) -> dict[str, Law]:
        """The time laws in use, at any depth, by their dotted path."""
        return _laws_in(vars(self), "")

    @abstractmethod
    def offered_rate(self) -> float:
        """The arrival rate, however it was given."""

    @abstractmethod
    def max_arrival_rate(self) -> float:
        """The system is stable below this rate, which is infinite if it always is."""

    def require_stable(self, time_unit: str | None = None) -> None:
        """Raises `UnstableError` if the system has no long run. An operation that needs one asks."""
        if self.offered_rate() >= self.max_arrival_rate() * SATURATED:
            raise self.overloaded(time_unit, "serve faster")

    def overloaded(
        self, time_unit: str | None, other_cure: str, field: str = "arrival_rate", **members: Any
    ) -> UnstableError:
        rate, most = self.offered_rate(), self.max_arrival_rate()
        per = f"/{time_unit}" if time_unit else ""
        # The share tells how much even where the unit is not the one that the rate was written in.
        by = f" by over {math.floor(100 * (1 - most / rate))}%," if most < 0.99 * rate else ""
        digits = 6 if by else 10
        cure = (
            f"lower the arrival rate{by} from {rate:.{digits}g}{per} to below {most:.{digits}g}{per}, "
            f"or {other_cure}"
        )
        return UnstableError(
            f"The queue grows without bound: {cure}.",
            max_arrival_rate=most,
            **members,
            errors=at(f"/system/{field}", cure),
        )

    def has_closed_form(self) -> bool:
        """Whether all measures cost microseconds, so that they need no worker process."""
        return False

    def has_quick_distributions(self) -> bool:
        """For a system that `has_closed_form`: whether its main distributions take at most a few ms."""
        return False

    def trend(self, field: str, quantity: str) -> Trend | None:
        """How `quantity` is proven to move as `field` grows: 1 never down, -1 never up, 0 not at all.

        `quantity` is a measure; a distribution, for all its tails and quantiles; `service_level`; or
        `stability`, which moves up when a stable system stays stable. That of a part has the part's path
        before it. The answer may rest on which options are in use and on the types of law, but on no other
        number. None is always safe.
        """
        return None

    def measures_over_rates(self, rates: Floats, names: Sequence[str]) -> dict[str, Floats] | None:
        """These measures at many stable arrival rates at once, if closed forms allow it."""
        return None


def _laws_in(members: Mapping[Any, Any], prefix: str) -> dict[str, Law]:
    laws = {}
    for name, value in members.items():
        if value is None or type(value) in _SCALARS:
            continue
        if isinstance(value, Law):
            laws[f"{prefix}{name}"] = value
        elif isinstance(value, Spec):
            laws |= _laws_in(vars(value), f"{prefix}{name}.")
        elif isinstance(value, dict | tuple):
            items = sorted(value.items()) if isinstance(value, dict) else enumerate(value)
            laws |= _laws_in(dict(items), f"{prefix}{name}.")
    return laws


Kind = TypeVar("Kind", bound=System)
Solved = TypeVar("Solved")


@dataclass(frozen=True)
class Method(Generic[Solved]):
    """One way to solve some of a model's systems."""

    solve: Callable[[Solved], Solution]
    applies: Callable[[Solved], bool] = lambda system: True
    """Whether the system has the laws and options that the method assumes."""
    past_limit: Callable[[Solved], str | None] = lambda system: None
    """For a system to which it applies but that is too large: a sentence that states the limit."""
    view: Callable[[Any], Solved | None] | None = None
    """Turns the system into what the other three take, or into None if it has no such form."""

    def covers(self, system: System) -> bool:
        """Whether it applies to the system, of whatever size."""
        subject: Any = self.view(system) if self.view else system
        return subject is not None and self.applies(subject)


def first_solution(system: System, methods: Sequence[Method[Any]]) -> Solution:
    """By the first method that applies within its limits."""
    passed = view = None
    subject: Any = system
    for method in methods:
        if method.view is not view:
            view = method.view
            subject = system if view is None else view(system)
        if subject is not None and method.applies(subject):
            if not (limit := method.past_limit(subject)):
                return method.solve(subject)
            passed = passed or limit
    if passed:
        raise LimitExceededError(passed)
    raise UnsupportedError("No formula covers these laws and options together.")


class Sketch(NamedTuple):
    """What a guess at the cost may look at. It is read from a system as sent, which may be invalid."""

    system: Mapping[str, Any]
    law_types: frozenset[str]

    @property
    def has_closed_laws(self) -> bool:
        """Whether every law's transform is a short formula."""
        return self.law_types <= {"deterministic", "exponential", "erlang", "gamma", "hyperexponential"}


class Seconds(NamedTuple):
    """Rough guesses, for one core. They size tasks and choose between ways to search, and nothing else."""

    measures: float
    distribution: float
    """More for each time distribution."""


@dataclass(frozen=True)
class Model(Generic[Kind]):
    """What `models/NAME/model.py` gives as `MODEL`. The registry finds it there."""

    system: type[Kind]
    label: str
    """A few plain words, for menus."""
    rank: int
    """Its place in the catalogue."""
    methods: Sequence[Method[Kind]]
    """The exact methods, best first."""
    cost: Callable[..., Seconds]
    """Takes a `Sketch`, and then the value of each field in `sizes`, or 0 where it is absent."""
    sizes: tuple[str, ...] = ()
    simulator: str | None = None
    """The module whose `simulator(system, seed, watch)` gives a `Simulator`. It is imported on first use."""
    approximations: Sequence[Method[Kind]] = ()
    """Analytic estimates, whose solutions give `bounds`."""
