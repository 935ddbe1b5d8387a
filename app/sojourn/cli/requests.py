"""Builds a request from a file and the flags that change it."""

import contextlib
import re
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple

from sojourn.errors import InvalidError, MalformedError
from sojourn.files.request import MAX_DEPTH, in_lower_case, read_request
from sojourn.spec.echo import quoted

Json = dict[str, Any]
Fit = Callable[[bytes, Mapping[str, str]], Json]

_DOTTED = (
    re.compile(r"(vary)\.(.+?)(\.(?:from|to|step|values))?"),
    re.compile(r"(minimize|maximize|system\..+\.values)\.(.+)()"),
)


class Edits(NamedTuple):
    service: str | None = None
    rate: str | None = None
    servers: int | None = None
    changes: Sequence[str] = ()
    fit_options: Mapping[str, str] = MappingProxyType({})


def read_bytes(path: str | None) -> bytes:
    if path is None and (not sys.stdin or sys.stdin.isatty()):
        raise InvalidError("Give a file, or pipe one in. --help shows how.")
    try:
        return sys.stdin.buffer.read() if path is None or path == "-" else Path(path).read_bytes()
    except OSError as error:
        raise MalformedError(f"{path} cannot be read: {error.strerror}.") from None


def build_request(path: str | None, edits: Edits, fit: Fit) -> Any:
    if edits.fit_options and edits.service is None:
        flag = next(iter(edits.fit_options)).replace("_", "-")
        raise InvalidError(f"--{flag} tells how to read the file of --service: give both, or neither.")
    if path == edits.service == "-":
        raise InvalidError("Standard input can hold the request or the timings, but not both.")
    if path is None and edits.service is not None:
        request: Any = {"system": {"model": "mg1" if edits.servers is None else "multi_server"}}
    else:
        request = in_lower_case(read_request(read_bytes(path), allow_yaml=True))
    if edits.rate is not None:
        _put(request, "system.arrival_rate", _value(edits.rate))
    if edits.servers is not None:
        _put(request, "system.servers", edits.servers)
    for change in edits.changes:
        place, equals, written = change.partition("=")
        if not equals:
            raise InvalidError(
                f"Write --set as PATH=VALUE, such as system.capacity=50, not {quoted(change)}."
            )
        place = place.strip().lower()
        (value,) = in_lower_case({place.rpartition(".")[2]: _value(written)}).values()
        _put(request, place, value)
    if edits.service is not None:
        _put(request, "system.service", _law(read_bytes(edits.service), request, edits.fit_options, fit))
    return request


def _value(written: str) -> Any:
    # A leading colon, as in :45, would start a YAML mapping.
    text = written.strip()
    return text if text[:1] in ("", ":") else read_request(text.encode(errors="replace"), allow_yaml=True)


def _keys(place: str) -> list[str]:
    """The names of varied fields, terms and percentiles hold dots of their own."""
    for pattern in _DOTTED:
        if parts := pattern.fullmatch(place):
            above, name, below = parts.groups("")
            return [*above.split(".", MAX_DEPTH), name, *below.split(".", MAX_DEPTH)[1:]]
    return place.split(".", MAX_DEPTH)


def _put(request: Any, place: str, value: Any) -> None:
    keys = _keys(place)
    holder = request
    for depth, key in enumerate(keys, 1):
        if isinstance(holder, list) and key in map(str, range(len(holder))):
            slot: Any = int(key)
        elif isinstance(holder, dict):
            slot = key
            holder.setdefault(key, {})
        else:
            above = quoted(".".join(keys[: depth - 1])) if depth > 1 else "the request"
            raise InvalidError(f"{quoted(place)} cannot be set, as {above} has no place for {quoted(key)}.")
        if depth == len(keys):
            holder[slot] = value
        holder = holder[slot]


def _law(data: bytes, request: Any, options: Mapping[str, str], fit: Fit) -> Any:
    saved = None
    with contextlib.suppress(MalformedError):
        saved = read_request(data)
    if isinstance(saved, dict) and isinstance(saved.get("type"), str) and not options:
        return saved
    if not (isinstance(saved, dict) and "law" in saved):
        saved = fit(data, options)
    elif options:
        raise InvalidError("The file of --service is already fitted: give the flags for reading it to fit.")
    system = request.get("system") if isinstance(request, dict) else None
    has_units = isinstance(system, dict) and (
        request.get("time_unit") or isinstance(system.get("arrival_rate"), str)
    )
    if has_units and not saved.get("time_unit"):
        raise InvalidError("The request has units, but the timings have none: give theirs, as in --unit ms.")
    return saved["law"]
