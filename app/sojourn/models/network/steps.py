"""The steps of a route, as the caller writes them."""

import math
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, GetJsonSchemaHandler, model_validator
from pydantic.json_schema import JsonSchemaValue
from pydantic_core import CoreSchema

from sojourn.laws import PositiveTimeLaw, TimeLaw
from sojourn.models.network import limits
from sojourn.spec.echo import Key
from sojourn.spec.fields import NotNegative, Positive, Spec, Whole, refuse

Path = tuple[Key, ...]

_KINDS = ("visit", "delay", "choose", "repeat", "parallel")
_GOES_WITH = {"service": "visit", "calls": "visit", "times": "repeat", "mean_times": "repeat"}
# Shares that were written with six digits add up to 1 this closely.
_SUM_TOLERANCE = 1e-5


def _as_object(step: object) -> object:
    if not isinstance(step, str | Mapping | Step):
        refuse('give the name of a station, or an object such as {"visit": "db"} or {"delay": {...}}')
    return {"visit": step} if isinstance(step, str) else step


class _OrName:
    """Tells the schema that a station's name is a step too."""

    def __get_pydantic_json_schema__(
        self, schema: CoreSchema, handler: GetJsonSchemaHandler
    ) -> JsonSchemaValue:
        return {"anyOf": [{"type": "string"}, handler(schema)]}


Route = tuple[Annotated["Step", BeforeValidator(_as_object), _OrName()], ...]


class Branch(Spec):
    """One of the routes that a request may take."""

    probability: NotNegative | None = None
    """The share of requests that take it. One branch may leave it out, and takes the rest."""
    route: Route
    """It may be empty."""


class Step(Spec):
    """One of `visit`, `delay`, `choose`, `repeat` and `parallel`. A station's name alone is a visit."""

    visit: str | None = None
    """The station at which the request queues and is served."""
    service: PositiveTimeLaw | None = Field(default=None, title="Service time")
    """For this visit, in place of the station's."""
    calls: Route | None = None
    """A route that runs after the visit's service, while its server stays held."""
    delay: TimeLaw | None = None
    """A time that passes with no queue."""
    choose: tuple[Branch, ...] | None = None
    """The request takes one of these branches at random."""
    repeat: Route | None = None
    """A route that is taken several times in a row."""
    times: Annotated[int, Whole(1, limits.STEPS_TAKEN)] | None = None
    """How often it is repeated."""
    mean_times: Positive | None = None
    """In place of `times`: the mean of a geometric number, from 1 up."""
    parallel: tuple[Route, ...] | None = None
    """Routes that all start at once. The request goes on when the last is done."""

    @model_validator(mode="after")
    def _is_one_step(self) -> Self:
        kinds = [name for name in _KINDS if getattr(self, name) is not None]
        if not kinds:
            refuse(f"give one of {', '.join(_KINDS)}")
        if len(kinds) > 1:
            refuse(f'give "{kinds[0]}" and "{kinds[1]}" as steps of their own', kinds[1])
        for name, kind in _GOES_WITH.items():
            if getattr(self, name) is not None and kinds != [kind]:
                refuse(f'"{name}" goes only with "{kind}"', name)
        if self.repeat is not None and (self.times is None) == (self.mean_times is None):
            refuse('give either "times" or "mean_times"', "times")
        if self.mean_times is not None and self.mean_times < 1:
            refuse("the route is taken at least once: give a mean of 1 or more", "mean_times")
        if () in (self.choose, self.parallel):
            refuse("give at least one branch", kinds[0])
        if self.choose:
            _check_probabilities(self.choose)
        return self

    def chances(self) -> list[float]:
        """Of each branch of `choose`. They add up to 1."""
        given = [branch.probability for branch in self.choose or ()]
        rest = max(1 - math.fsum(filter(None, given)), 0.0)
        shares = [rest if share is None else share for share in given]
        total = math.fsum(shares)
        return [share / total for share in shares]

    def routes(self, path: Path) -> list[tuple[Route, Path]]:
        """The routes inside the step, each with its path."""
        if self.choose:
            return [(one.route, (*path, "choose", place, "route")) for place, one in enumerate(self.choose)]
        if self.parallel:
            return [(route, (*path, "parallel", place)) for place, route in enumerate(self.parallel)]
        if self.repeat is not None:
            return [(self.repeat, (*path, "repeat"))]
        return [(self.calls, (*path, "calls"))] if self.calls else []


Branch.model_rebuild()


def _check_probabilities(branches: tuple[Branch, ...]) -> None:
    missing = [place for place, branch in enumerate(branches) if branch.probability is None]
    if len(missing) > 1:
        refuse("only one branch may leave out its probability", "choose", missing[1], "probability")
    total = math.fsum(branch.probability or 0.0 for branch in branches)
    if total > 1 + _SUM_TOLERANCE:
        refuse(f"give probabilities that add up to 1, not {total:.10g}", "choose")
    if total < 1 - _SUM_TOLERANCE and not missing:
        refuse(f'the probabilities add up to {total:.10g}: add {{"route": []}} for the rest', "choose")


def steps_in(route: Route, path: Path, holder: str | None = None) -> Iterator[tuple[Step, Path, str | None]]:
    """Every step at any depth, with its path and the station whose `calls` it is nearest inside."""
    for place, step in enumerate(route):
        yield step, (*path, place), holder
        for inner, at in step.routes((*path, place)):
            yield from steps_in(inner, at, step.visit or holder)


def _list_in(holder: object, field: str) -> Any:
    items = holder.get(field) if isinstance(holder, Mapping) else getattr(holder, field, None)
    return items if isinstance(items, list | tuple) else ()


def refuse_steps(*path: Key) -> None:
    detail = f"give at most {limits.STEPS} steps and branches in all, which is the limit"
    refuse(detail, *path, code="limit_exceeded")


def _within_limits(value: object) -> object:
    """Measures the route as it was sent, before any work is spent on it."""
    pending: list[tuple[Any, Path, int]] = [(value, (), 0)]
    count = 0
    while pending:
        route, path, depth = pending.pop()
        if not isinstance(route, list | tuple) or not route:
            continue
        if depth > limits.NESTING:
            detail = f"nest steps at most {limits.NESTING} deep, which is the limit"
            refuse(detail, *path, code="limit_exceeded")
        for place, step in enumerate(route):
            choose, parallel = _list_in(step, "choose"), _list_in(step, "parallel")
            count += 1 + len(choose) + len(parallel)
            if count > limits.STEPS:
                refuse_steps()
            inner: list[tuple[Any, Path]] = [(_list_in(step, name), (name,)) for name in ("calls", "repeat")]
            inner += [(_list_in(one, "route"), ("choose", n, "route")) for n, one in enumerate(choose)]
            inner += [(one, ("parallel", n)) for n, one in enumerate(parallel)]
            pending += [(one, (*path, place, *at), depth + 1) for one, at in inner]
    return value


WholeRoute = Annotated[Route, BeforeValidator(_within_limits)]
