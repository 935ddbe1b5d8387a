"""A system with some fields left open, which is filled in and validated at each point."""

import contextlib
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Annotated, Any

from pydantic import TypeAdapter, ValidationError
from pydantic_core import ErrorDetails

from sojourn.errors import SojournError, from_problem
from sojourn.models.base import System
from sojourn.models.registry import MODELS
from sojourn.planning.reading import Problem, fail, pointer, repointed
from sojourn.spec.fields import Units
from sojourn.spec.parsing import problem_of

Point = tuple[float, ...]
Path = Sequence[str | int]


def model_of(system: Mapping[str, Any]) -> type[System]:
    name = system.get("model")
    if not isinstance(name, str) or name not in MODELS:
        fail("/system/model", f"use one of {', '.join(MODELS)}")
    return MODELS[name].system


class SystemTemplate:
    """The parts that do not vary are validated once, so a point costs the same with a million samples."""

    def __init__(self, system: Mapping[str, Any], paths: Sequence[Path], units: Units) -> None:
        self.model = model_of(system)
        self.paths = paths
        self.units = units
        self.given = dict(system)
        self._moves = {pointer("system", *path): pointer("vary", ".".join(map(str, path))) for path in paths}
        varied = {path[0] for path in paths}
        for name, value in system.items():
            if name in self.model.model_fields and name not in varied and isinstance(value, Mapping):
                # A fault is left for `check` to report, with any others.
                with contextlib.suppress(ValidationError):
                    self.given[name] = _adapter(self.model, name).validate_python(value, context=units)

    def at(self, point: Sequence[Any]) -> System:
        filled = self.filled(point)
        try:
            return self.model.model_validate(filled, context=self.units)
        except ValidationError as error:
            raise problem_of(error, filled, "/system") from None

    def check(self, point: Sequence[Any]) -> System | None:
        """The system, or None if it is invalid at this point. Raises for faults that no point can cure."""
        filled = self.filled(point)
        try:
            return self.model.model_validate(filled, context=self.units)
        except ValidationError as error:
            if all(self._rests_on_point(item, filled) for item in error.errors(include_input=False)):
                return None
            raise from_problem(self.as_sent(problem_of(error, filled, "/system"))) from None

    def filled(self, point: Sequence[Any]) -> dict[str, Any]:
        filled = self.given
        for path, value in zip(self.paths, point, strict=True):
            filled = _with(filled, path, value)
        return filled

    def as_sent(self, error: SojournError) -> Problem:
        """A varied field's value comes from `vary`, so that is where its fault is."""
        return repointed(error.problem, self._moves)

    def _rests_on_point(self, fault: ErrorDetails, value: Any) -> bool:
        """Whether the validator that refused has a varied field in its care, and lacks no field."""
        blamed = fault.get("ctx", {}).get("path", ())
        if not fault["loc"] and len(blamed) == 1 and value.get(blamed[0]) is None:
            return False
        path: list[str | int] = []
        for key in fault["loc"]:
            if isinstance(value, Mapping) and key not in value and key == value.get("type"):
                continue
            path.append(key)
            try:
                value = value[key]
            except (LookupError, TypeError):
                break
        return any(list(varied[: len(path)]) == path for varied in self.paths)


def _with(holder: Any, path: Path, value: Any) -> Any:
    """A copy of `holder` with `value` at `path`."""
    key = path[0]
    copy: Any = list(holder) if isinstance(key, int) else dict(holder)
    copy[key] = _with(holder[key], path[1:], value) if len(path) > 1 else value
    return copy


@cache
def _adapter(model: type[System], name: str) -> TypeAdapter[Any]:
    field = model.model_fields[name]
    annotation: Any = Annotated[field.annotation, field]
    return TypeAdapter(annotation)
