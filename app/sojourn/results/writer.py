"""Writes results into a reply. Several sources may each write a share of one reply."""

from collections.abc import Iterable, Sequence
from typing import Any, Literal, NamedTuple, Protocol

from sojourn.errors import LimitExceededError, SojournError, UnsupportedError
from sojourn.results.measures import SERVICE_LEVEL, Measure, Variable
from sojourn.results.reply import Caveat, SolveReply
from sojourn.results.source import LEVEL, TOP, Result, Scope, Source, path_of

# The groups of parts that a reply holds as a list, in which a part's name is its place.
_LISTED = ("intervals",)


class Detail(Protocol):
    """What to write of each distribution."""

    @property
    def quantiles(self) -> Sequence[float]: ...
    @property
    def tail_at(self) -> Sequence[float]: ...
    @property
    def curve_points(self) -> int | None: ...
    @property
    def max_points(self) -> int: ...


class Entry(NamedTuple):
    """A measure, a distribution or the service level of one part: the least that one source writes."""

    what: Measure | Variable
    scope: Scope = TOP

    def __str__(self) -> str:
        return path_of(self.scope, self.what.name)

    @property
    def member(self) -> Literal["measures", "distributions", "service_level"]:
        if isinstance(self.what, Variable):
            return "distributions"
        return "service_level" if self.what is SERVICE_LEVEL else "measures"


class Missing(NamedTuple):
    entry: Entry
    reason: SojournError


class Draft(NamedTuple):
    """A reply that may still lack some entries. It travels between processes as a JSON list."""

    reply: SolveReply
    wanted: list[int]
    """The places, among the request's entries, of what is still to be simulated."""


def blank_reply(model: str, time_unit: str | None) -> SolveReply:
    reply: SolveReply = {
        "model": model,
        "measures": {},
        "distributions": {},
        "accuracy": {"method": "", "exact": True, "error_estimate": 0.0},
        "warnings": [],
    }
    if time_unit:
        reply["time_unit"] = time_unit
    return reply


def write(reply: SolveReply, source: Source, entries: Iterable[Entry], detail: Detail) -> list[Missing]:
    """Adds to the reply what the source has of the entries, with its accuracy. Gives those that it lacks."""
    missing: list[Missing] = []
    contributed = False
    for entry in entries:
        try:
            contributed |= _write_entry(reply, source, entry, detail)
        except (LimitExceededError, UnsupportedError) as error:
            missing.append(Missing(entry, error))
    if contributed:
        accuracy = reply["accuracy"]
        accuracy["method"] += f"; {source.method}" if accuracy["method"] else source.method
        accuracy["exact"] &= source.exact
        accuracy["error_estimate"] = max(accuracy["error_estimate"], source.error)
        add_warnings(reply, source.warnings)
    if "stations" in reply:
        loads = {name: part["measures"].get("utilization") or 0.0 for name, part in reply["stations"].items()}
        reply["bottleneck"] = max(sorted(loads), key=loads.__getitem__)
    return missing


def leave_out(reply: SolveReply, missing: Missing) -> None:
    """Says why no source had an entry."""
    entry, reason = missing
    if entry.member == "measures":
        _part(reply, entry.scope)["measures"][entry.what.name] = None
    fate = "null" if entry.member == "measures" else "left out"
    add_warnings(reply, [{"code": reason.code, "detail": f"{entry} is {fate}. {reason.detail}"}])


def copy_mean(reply: SolveReply, entry: Entry) -> None:
    """Gives a simulated distribution the mean that is known exactly, so that a reply has only one."""
    part, name = _part(reply, entry.scope), entry.what.name
    mean, written = part["measures"][f"mean_{name}"], part["distributions"][name]
    intervals = _confidence(reply, entry.scope)["distributions"].get(name)
    if written and intervals:
        written["mean"], intervals["mean"] = mean, {"low": mean, "high": mean}


def add_warnings(reply: SolveReply, warnings: Iterable[Caveat]) -> None:
    for warning in warnings:
        if warning not in reply["warnings"]:
            reply["warnings"].append(warning)


def _write_entry(reply: SolveReply, source: Source, entry: Entry, detail: Detail) -> bool:
    """Whether that took any number from the source."""
    what, scope = entry
    if isinstance(what, Variable):
        written, intervals = _distribution(source, what, scope, detail)
        _part(reply, scope)["distributions"][what.name] = written
        if intervals or written is None:
            _confidence(reply, scope)["distributions"][what.name] = intervals
    elif what is SERVICE_LEVEL:
        levels = source.service_level(detail.tail_at, scope)
        _part(reply, scope)["service_level"] = _listed("value", detail.tail_at, "p", levels)
        if (levels and levels[0].bounds) or (not levels and "confidence" in reply):
            _confidence(reply, scope)["service_level"] = _intervals("value", detail.tail_at, levels)
        return bool(levels)
    else:
        value, _, bounds = source.measure(what, scope)
        part: Any = _part(reply, scope) if scope else reply
        part["measures"][what.name] = value
        if bounds:
            _confidence(reply, scope)["measures"][what.name] = bounds._asdict()
    return True


def _distribution(source: Source, variable: Variable, scope: Scope, detail: Detail) -> tuple[Any, Any]:
    """A distribution as it is written, and its intervals if it is an estimate."""
    moments = source.moments(variable, scope)
    if moments is None:
        return None, None
    mean, variance = moments
    written: dict[str, Any] = {"mean": mean.value, "variance": variance.value}
    if not variable.is_time:
        written |= source.terms(variable, detail.max_points, scope)
    quantiles = source.quantiles(variable, detail.quantiles, scope)
    tails = source.tails(variable, detail.tail_at, scope)
    written["quantiles"] = _listed("p", detail.quantiles, "value", quantiles)
    written["tail"] = _listed("value", detail.tail_at, "p", tails)
    if detail.curve_points and variable.is_time:
        written["curve"] = source.curve(variable, detail.curve_points, scope)
    if source.exact or not any(result.bounds for result in (*moments, *quantiles, *tails)):
        return written, None
    return written, {
        "mean": _interval(mean),
        "variance": _interval(variance),
        "quantiles": _intervals("p", detail.quantiles, quantiles),
        "tail": _intervals("value", detail.tail_at, tails),
    }


def _listed(key: str, arguments: Sequence[float], field: str, results: Sequence[Result]) -> list[Any]:
    return [{key: argument, field: result.value} for argument, result in zip(arguments, results, strict=True)]


def _interval(result: Result) -> dict[str, float | None]:
    low, high = result.bounds or (result.value, result.value)
    return {"low": low, "high": high}


def _intervals(key: str, arguments: Sequence[float], results: Sequence[Result]) -> list[Any]:
    return [{key: argument, **_interval(result)} for argument, result in zip(arguments, results, strict=True)]


def _confidence(reply: SolveReply, scope: Scope) -> Any:
    return _part(reply.setdefault("confidence", {"level": LEVEL, "measures": {}, "distributions": {}}), scope)


def _part(holder: Any, scope: Scope) -> Any:
    """The member of a reply, or of its `confidence`, that a scope names. It is made when first needed."""
    if not scope:
        return holder
    group, _, name = scope.partition(".")
    if group not in _LISTED:
        return holder.setdefault(group, {}).setdefault(name, {"measures": {}, "distributions": {}})
    parts = holder.setdefault(group, [])
    parts += [{"measures": {}, "distributions": {}} for _ in range(len(parts), int(name) + 1)]
    return parts[int(name)]
