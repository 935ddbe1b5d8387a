"""The query parameters of `staff`, when its body is a file."""

import json
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, model_validator

from sojourn.files.forecast.options import IntervalOptions
from sojourn.spec.fields import LARGEST, refuse
from sojourn.spec.units import parse_time
from sojourn.staffing.terms import Cap, Formula, Level, Shrinkage, Start


def _share(given: object) -> object:
    if not isinstance(given, str):
        return given
    text = given.strip().replace(",", ".")
    try:
        return float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        refuse("give a share, such as 0.8 or 80%")


def _is_plain(text: str) -> bool:
    return text.strip().replace(".", "", 1).isdecimal()


def seconds(text: str) -> float:
    return float(text) if _is_plain(text) else parse_time(text, "s")


def _time(text: str) -> str:
    if not 0 <= seconds(text) <= LARGEST:
        refuse("give a time of 0 or more, such as 20s")
    return text


def _patience(text: str) -> str:
    law_of(text)
    return text


def law_of(text: str) -> Any:
    if not text.lstrip().startswith("{"):
        return {"type": "exponential", "mean": seconds(_time(text))}
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        refuse("give a mean such as 2min, or a law in JSON")


_FROM_TEXT = BeforeValidator(_share)
WrittenTime = Annotated[str, AfterValidator(_time)]


class StaffOptions(IntervalOptions):
    """How to read the forecast, and the targets that a JSON request would hold itself."""

    level: Annotated[Level | None, _FROM_TEXT] = None
    """The share of contacts to answer in time, such as `0.8` or `80%`."""
    at: WrittenTime | None = None
    """The longest wait that counts as in time, such as `20s`."""
    formula: Formula | None = None
    """How those who give up count: `offered` (the default), `excluding_short_abandons`, `answered`,
    `short_abandons_count` or `virtual`."""
    shrinkage: Annotated[Shrinkage | None, _FROM_TEXT] = None
    """The share of paid time in which staff take no contacts, such as `0.3`."""
    max_occupancy: Annotated[Cap | None, _FROM_TEXT] = None
    """The largest share of their time that agents may be busy, such as `0.85`."""
    max_mean_wait: WrittenTime | None = None
    """The longest mean wait, such as `15s`."""
    patience: Annotated[str, AfterValidator(_patience)] | None = None
    """The mean time until a waiting contact gives up, such as `2min` (Erlang A), or any law in JSON."""
    max_abandon: Annotated[Cap | None, _FROM_TEXT] = None
    """The largest share who may give up. It needs `patience`."""
    carry_over: bool = False
    """Staff each interval for the backlog that it inherits, and show what the plain plan would achieve."""
    start: Start | None = None
    """For `carry_over`: `empty` (the default), or `steady` if the centre was already open."""

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if self.at is None and (self.level or self.formula):
            refuse("give the longest wait that counts as in time, such as 20s", "at")
        for name in ("at", "max_mean_wait", "patience"):
            text = getattr(self, name)
            if text and _is_plain(text) and self.unit not in (None, "s"):
                refuse(f"give this time its own unit, as in {text}s or {text}{self.unit}", name)
        return self

    def as_request(self) -> dict[str, Any]:
        """These members of a JSON request, with times in seconds."""
        members = {
            name: value
            for name in ("shrinkage", "max_occupancy", "max_abandon", "carry_over", "start")
            if (value := getattr(self, name))
        }
        if self.at is not None:
            target = {"min": self.level, "at": seconds(self.at), "formula": self.formula or "offered"}
            members["service_level"] = target
        if self.max_mean_wait is not None:
            members["max_mean_wait"] = seconds(self.max_mean_wait)
        if self.patience is not None:
            members["patience"] = law_of(self.patience)
        return members
