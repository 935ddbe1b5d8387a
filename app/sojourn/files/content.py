"""What the library and the client take from Python, as the bytes and text that a request carries."""

import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from sojourn.errors import InvalidError, MalformedError

Timings = bytes | str | os.PathLike[str] | Iterable[float]
"""A file's content, a `pathlib.Path` to the file, or the timings themselves."""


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
        raise InvalidError("Give a file's content, a pathlib.Path or a list of numbers.")
    return as_json(data)


def as_query(options: Mapping[str, Any]) -> dict[str, str]:
    """The options that were given, as text that UTF-8 can carry."""
    given = {name: value for name, value in options.items() if value is not None}
    return {name: str(value).encode(errors="replace").decode() for name, value in given.items()}


def as_json(value: Any) -> bytes:
    try:
        text = json.dumps(value, default=_plain, separators=(",", ":"))
        if "NaN" in text or "Infinity" in text:
            # JSON has neither. As text they reach their field, which refuses them or opens a last bucket.
            text = json.dumps(json.loads(text, parse_constant=str))
    except (TypeError, ValueError, RecursionError) as error:
        raise InvalidError(f"The request cannot be written as JSON: {error}.") from error
    return text.encode()


def _plain(value: Any) -> Any:
    """Takes numpy's values, any mapping and any iterable."""
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, Mapping):
        return dict(value)
    return list(value) if isinstance(value, Iterable) and not isinstance(value, bytes) else float(value)
