"""What the library and the clients take from Python, as the values, bytes and text that a request carries.

Arrays, series and data frames are known by their attributes, so that no numerical library is imported.
"""

import json
import math
import os
from collections.abc import Iterable, Mapping
from datetime import date, timedelta
from pathlib import Path
from typing import Any

from sojourn.errors import InvalidError, MalformedError, at
from sojourn.files import scipy_laws
from sojourn.spec.echo import Key, pointer, printable

Timings = bytes | str | os.PathLike[str] | Iterable[Any]
"""A file's content, a `pathlib.Path` to the file, or the timings themselves, alone or in a data frame."""

_SCALARS = frozenset({float, int, str, bool, type(None)})
_SECOND = timedelta(seconds=1)
# The units of numpy's timedelta64 that have a fixed length, as ratios to a second.
_TICKS = {
    "W": (604_800, 1), "D": (86_400, 1), "h": (3600, 1), "m": (60, 1), "s": (1, 1), "ms": (1, 10**3),
    "us": (1, 10**6), "ns": (1, 10**9), "ps": (1, 10**12), "fs": (1, 10**15), "as": (1, 10**18),
}  # fmt: skip


def plain(value: Any, path: tuple[Key, ...] = ()) -> Any:
    """The value in JSON's types. A duration becomes text with its unit, and what is missing NaN.

    What has no such form stays as it is, for its field to refuse. `path` says where the value stands.
    """
    kind = type(value)
    if kind in _SCALARS:
        return value
    if kind is dict or isinstance(value, Mapping):
        return {
            key: item if type(item) in _SCALARS else plain(item, (*path, key)) for key, item in value.items()
        }
    if kind is list or kind is tuple:
        if _SCALARS.issuperset(map(type, value)):
            return value
        return [plain(item, (*path, index)) for index, item in enumerate(value)]
    try:
        return _converted(value, path)
    except ValueError as error:
        where = pointer(path)
        detail = f"{printable(where) or 'the request'}: {error}"
        raise InvalidError(detail, errors=at(where, str(error))) from None


def _converted(value: Any, path: tuple[Key, ...]) -> Any:
    if type(value).__name__ in ("NaTType", "NAType"):
        return math.nan
    if isinstance(value, timedelta):
        return _in_seconds(value / _SECOND)
    if isinstance(value, date):
        return value.isoformat()
    if scipy_laws.is_distribution(value):
        return scipy_laws.as_law(value, counts=path[-1:] == ("batch_size",))
    if _is_frame(value):
        return plain(value[value.columns[0]], path) if len(value.columns) == 1 else _records(value, path)
    # In nanoseconds, `tolist` would give bare integers for both of these.
    kind = getattr(getattr(value, "dtype", None), "kind", None)
    if kind == "m":
        return _durations(value)
    if kind == "M" and hasattr(type(value), "flat"):
        return value.astype(str).tolist()
    for method in ("tolist", "to_list", "to_pylist"):
        if hasattr(type(value), method):
            listed = getattr(value, method)()
            # A long double is its own `tolist`.
            return float(listed) if type(listed) is type(value) else plain(listed, path)
    if isinstance(value, Iterable) and not (isinstance(value, str | bytes) or hasattr(value, "model_dump")):
        return plain(list(value), path)
    return value


def _in_seconds(seconds: Any) -> Any:
    if isinstance(seconds, list):
        return list(map(_in_seconds, seconds))
    return math.nan if seconds is None or math.isnan(seconds) else repr(seconds).removesuffix(".0") + "s"


def _durations(value: Any) -> Any:
    import numpy as np

    array = np.asanyarray(value)
    if array.dtype.kind != "m":
        # Arrow's durations may come as objects.
        return plain(array.tolist())
    unit, count = np.datetime_data(array.dtype)
    missing = np.isnat(array) | np.ma.getmaskarray(array)
    if unit not in _TICKS and not missing.all():
        raise ValueError('give this timedelta64 a unit of fixed length, as in timedelta64(50, "ms")')
    times, over = _TICKS.get(unit, (1, 1))
    seconds = array.astype(np.int64) * float(count * times) / float(over)
    return _in_seconds(np.where(missing, np.nan, seconds).tolist())


def _is_frame(value: Any) -> bool:
    return hasattr(type(value), "columns") and hasattr(value, "__getitem__")


def _records(frame: Any, path: tuple[Key, ...]) -> list[dict[str, Any]]:
    names = list(map(str, frame.columns))
    if len(set(names)) < len(names):
        raise InvalidError("Two columns of the data frame have one name. Rename or drop one.")
    columns = [plain(frame[name], path) for name in frame.columns]
    return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]


def file_content(data: Timings) -> bytes:
    if isinstance(data, os.PathLike):
        try:
            return Path(data).read_bytes()
        except OSError as error:
            raise MalformedError(f"{data} cannot be read: {error.strerror}.") from error
    if isinstance(data, bytes | bytearray | memoryview):
        return bytes(data)
    if isinstance(data, str):
        return data.encode(errors="replace")
    if not isinstance(data, Iterable):
        raise InvalidError("Give a file's content, a pathlib.Path, a list of times or a data frame.")
    # Even a single column keeps its name, which may tell its unit.
    return as_json(_records(data, ()) if _is_frame(data) else data)


def as_query(options: Mapping[str, Any]) -> dict[str, str]:
    """The options that were given, as text that UTF-8 can carry."""
    given = {name: plain(value, (name,)) for name, value in options.items() if value is not None}
    return {name: str(value).encode(errors="replace").decode() for name, value in given.items()}


def as_json(value: Any) -> bytes:
    try:
        text = json.dumps(plain(value), default=float, separators=(",", ":"))
        if "NaN" in text or "Infinity" in text:
            # JSON has neither. As text they reach their field, which refuses them or opens a last bucket.
            text = json.dumps(json.loads(text, parse_constant=str))
    except (TypeError, ValueError, RecursionError) as error:
        raise InvalidError(f"The request cannot be written as JSON: {error}.") from error
    return text.encode()
