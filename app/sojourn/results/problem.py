"""The problem document, as a type. `sojourn.errors` has the exceptions that carry it."""

from typing import Annotated, Any, NotRequired

from pydantic import Field
from typing_extensions import TypedDict

from sojourn.errors import SojournError
from sojourn.results.reply import Interval, Size, described

Parameters = dict[str, float]
"""The value of each varied field."""
Named = dict[str, float | None]
"""Numbers by the names that the request gave them, such as `sojourn.p99`. One that is infinite is null."""

_CODES: list[Any] = [*(kind.code for kind in SojournError.__subclasses__()), SojournError.code]


@described
class FieldError(TypedDict):
    """One bad field."""

    pointer: str
    """A JSON pointer into the request as it was sent."""
    detail: str


class Violation(TypedDict):
    """A constraint that a point breaks."""

    measure: str
    value: float | None
    min: NotRequired[float]
    max: NotRequired[float]


class NearestMiss(TypedDict):
    """The point that came closest to meeting the constraints."""

    parameters: Parameters
    measures: NotRequired[Named]
    confidence: NotRequired[dict[str, Interval]]
    violations: NotRequired[list[Violation]]
    error: NotRequired["Problem"]


@described
class Problem(TypedDict):
    """An RFC 9457 problem document."""

    type: str
    title: str
    status: int
    code: Annotated[str, Field(json_schema_extra={"enum": _CODES})]
    """Stable, unlike the text."""
    detail: str
    """What is wrong, and what to change."""
    errors: NotRequired[list[FieldError]]
    max_arrival_rate: NotRequired[Size]
    """With `unstable`: the system is stable at every arrival rate below this one."""
    min_servers: NotRequired[int]
    """With `unstable`, for a pool: the fewest servers that would keep up."""
    min_replicas: NotRequired[int]
    """In its place, where more servers need not help."""
    station: NotRequired[str]
    """With `unstable`, for a network: the station whose queue grows, and which those two are about."""
    nearest_miss: NotRequired[NearestMiss]
    """With `infeasible`."""
    evaluated: NotRequired[int]
    """With `infeasible`: how many points were solved."""
    proven: NotRequired[bool]
    """With `infeasible`: whether no point of the ranges can be feasible."""
    time_unit: NotRequired[str]
