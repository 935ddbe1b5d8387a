"""The routes as functions that run in this process. They raise the exceptions of `sojourn.errors`."""

import base64
import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from sojourn import operations
from sojourn.errors import InvalidError, MalformedError, SojournError
from sojourn.planning.guard import as_problem


def solve(request: Mapping[str, Any]) -> dict[str, Any]:
    """The measures and distributions of one system, as `POST /v1/solve` gives them."""
    return _call("solve", request)


def batch(request: Mapping[str, Any]) -> dict[str, Any]:
    """The `results` of many `requests`, in order, as `POST /v1/batch` gives them."""
    return _call("batch", request)


def sweep(request: Mapping[str, Any]) -> dict[str, Any]:
    """A table of measures over a grid of parameters, as `POST /v1/sweep` gives it."""
    return _call("sweep", request)


def optimize(request: Mapping[str, Any]) -> dict[str, Any]:
    """The best parameters under constraints, as `POST /v1/optimize` gives them."""
    return _call("optimize", request)


def simulate(request: Mapping[str, Any]) -> dict[str, Any]:
    """The reply of `solve`, estimated by simulation, as `POST /v1/simulate` gives it."""
    return _call("simulate", request)


def fit(data: bytes | str | os.PathLike[str] | Iterable[float], **options: Any) -> dict[str, Any]:
    """A time law from measurements, as `POST /v1/fit` gives it. `options` are its query parameters.

    `data` is a file's content as bytes or text, a `pathlib.Path` to the file, or the timings themselves.
    """
    given = {name: str(value) for name, value in options.items() if value is not None}
    return _call("fit", {"data": base64.b64encode(_file_content(data)).decode(), "options": given})


def models() -> dict[str, Any]:
    """Each model with its schema, measures, limits and an example, as `GET /v1/models` gives them."""
    return operations.catalog()


def _call(operation: str, request: Any) -> dict[str, Any]:
    try:
        return operations.run(operations.plan(operation, request, check=False))
    except SojournError:
        raise
    except Exception as error:
        raise as_problem(error) from error


def _file_content(data: Any) -> bytes:
    if isinstance(data, bytes | bytearray | memoryview):
        return bytes(data)
    if isinstance(data, str):
        return data.encode(errors="replace")
    if isinstance(data, os.PathLike):
        try:
            return Path(data).read_bytes()
        except OSError as error:
            raise MalformedError(f"{data} cannot be read: {error.strerror}.") from error
    try:
        return json.dumps(dict(data) if isinstance(data, Mapping) else list(data), default=float).encode()
    except (TypeError, ValueError) as error:
        raise InvalidError("Give a file's content, a pathlib.Path or a list of numbers.") from error
