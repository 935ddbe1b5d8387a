"""A request as flags write into it, and the values that flags hold."""

import re
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

from sojourn.errors import InvalidError
from sojourn.files.limits import MAX_DEPTH
from sojourn.files.request import read_request
from sojourn.spec.echo import pointer, quoted

Json = dict[str, Any]

_DOTTED = (
    re.compile(r"(vary)\.(.+?)(\.(?:from|to|step|values))?"),
    re.compile(r"(minimize|maximize|system\..+\.values)\.(.+)()"),
)
_PERCENT = re.compile(r"(\d{1,30}(?:\.\d{1,30})?) ?%")


@dataclass
class Draft:
    request: Any = None
    may_vary: bool = False
    flags: dict[str, str] = field(default_factory=dict)
    """The flag behind each JSON pointer, so that an error can name what was typed."""
    notes: list[dict[str, str]] = field(default_factory=list)
    """What was assumed or left out on the way, as warnings."""

    def put(self, place: str, value: Any, flag: str | None = None) -> None:
        """Set the field at a dotted path, making the objects above it."""
        keys = _keys(place)
        holder = self.request
        for depth, key in enumerate(keys, 1):
            if isinstance(holder, list) and key in map(str, range(len(holder))):
                slot: Any = int(key)
            elif isinstance(holder, dict):
                slot = key
                holder.setdefault(key, {})
            else:
                above = quoted(".".join(keys[: depth - 1])) if depth > 1 else "the request"
                raise InvalidError(
                    f"{quoted(place)} cannot be set, as {above} has no place for {quoted(key)}."
                )
            if depth == len(keys):
                holder[slot] = value
            holder = holder[slot]
        if flag:
            self.flags[pointer(keys)] = flag

    def append(self, name: str, item: Any, flag: str) -> None:
        earlier = self.request.get(name) if isinstance(self.request, dict) else None
        items = [*earlier, item] if isinstance(earlier, list) else [item]
        self.put(name, items)
        self.flags[pointer([name, len(items) - 1])] = flag

    def part(self, name: str) -> Json:
        """An object at the top of the request. One that is missing or is no object counts as empty."""
        found = self.request.get(name) if isinstance(self.request, dict) else None
        return found if isinstance(found, dict) else {}

    def note(self, detail: str) -> None:
        self.notes.append({"code": "assumed", "detail": detail})


def _keys(place: str) -> list[str]:
    """The names of varied fields, terms and percentiles hold dots of their own."""
    for pattern in _DOTTED:
        if parts := pattern.fullmatch(place):
            above, name, below = parts.groups("")
            return [*above.split(".", MAX_DEPTH), name, *below.split(".", MAX_DEPTH)[1:]]
    return place.split(".", MAX_DEPTH)


def read_value(written: str) -> Any:
    """A YAML value, or a share written as a percentage."""
    text = written.strip()
    if percent := _PERCENT.fullmatch(text):
        return float(Decimal(percent[1]) / 100)
    # A leading colon, as in :45, would start a YAML mapping.
    return text if text[:1] in ("", ":") else read_request(text.encode(errors="replace"), allow_yaml=True)


def range_or_value(written: str, flag: str) -> Any:
    """FROM..TO, FROM..TO..STEP and a list in brackets give a range as `vary` holds it."""
    if ".." not in written:
        value = read_value(written)
        return {"values": value} if isinstance(value, list) else value
    ends = written.split("..")
    if len(ends) > 3 or "..." in written or not all(map(str.strip, ends)):
        raise InvalidError(f"Write the range of {flag} as FROM..TO or FROM..TO..STEP, not {quoted(written)}.")
    return dict(zip(("from", "to", "step"), map(read_value, ends), strict=False))


def named_value(written: str, flag: str, example: str) -> tuple[str, str]:
    name, equals, value = written.partition("=")
    if not equals:
        raise InvalidError(f"Write {flag} as NAME=VALUE, such as {example}, not {quoted(written)}.")
    return name.strip(), value
