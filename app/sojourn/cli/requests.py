"""Builds a request from a file and the flags that change it."""

import contextlib
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Protocol

from sojourn.cli import pool
from sojourn.cli.draft import Draft, Json, named_value, read_value
from sojourn.cli.flags import Edits
from sojourn.errors import InvalidError, MalformedError
from sojourn.files.request import folded_path, in_lower_case, read_request
from sojourn.operations import Operation

Options = Mapping[str, str]


class Advisor(Protocol):
    """What building a request may need to ask, here or of a service."""

    def fit(self, data: bytes, options: Options) -> Json: ...

    def catalog(self) -> Json: ...


def _nothing_piped() -> bool:
    return not sys.stdin or sys.stdin.isatty()


def read_bytes(path: str | None) -> bytes:
    if path is None and _nothing_piped():
        raise InvalidError("Give a file, or pipe one in. --help shows how.")
    try:
        return sys.stdin.buffer.read() if path is None or path == "-" else Path(path).read_bytes()
    except OSError as error:
        raise MalformedError(f"{path} cannot be read: {error.strerror}.") from None


def build_request(
    draft: Draft, row: Operation, path: str | None, edits: Edits, options: Options, advisor: Advisor
) -> None:
    """Fill in the draft. `options` tell how to read the file of --service."""
    if options and edits.service is None:
        flag = next(iter(options)).replace("_", "-")
        raise InvalidError(f"--{flag} tells how to read the file of --service: give both, or neither.")
    if path == edits.service == "-":
        raise InvalidError("Standard input can hold the request or the timings, but not both.")
    from_flags = path is None and pool.gives_service(edits)
    if from_flags:
        draft.request = {"system": {}}
        draft.flags |= {"/system/arrival_rate": "--rate", "/system/servers": "--servers"}
    else:
        unnamed = path is None and edits != Edits()
        data = b"" if unnamed and _nothing_piped() else read_bytes(path)
        if unnamed and not data.strip():
            raise InvalidError("Give the service time too, as in --p50 40ms --p99 400ms, or a request file.")
        draft.request = in_lower_case(read_request(data, allow_yaml=True))
    draft.may_vary = bool({"grid", "goal"} & set(row.flags))
    _require_own_kind(draft, row)
    pool.describe_system(draft, edits)
    pool.describe_question(draft, edits)
    describe_method(draft, edits)
    _drop_other_questions(draft, row, edits)
    apply_changes(draft, edits)
    if edits.service is not None:
        draft.put("system.service", _law(read_bytes(edits.service), draft, options, advisor.fit))
    if from_flags and "goal" in row.flags:
        pool.complete_goal(draft, edits)
    if from_flags and "model" not in draft.part("system"):
        pool.choose_model(draft, advisor.catalog)
    if edits.queue is not None:
        pool.add_queue(draft, edits.queue, advisor.catalog)
    if edits.at_most or edits.at_least:
        pool.default_objective(draft)
    if draft.may_vary and not draft.part("vary"):
        draft.flags["/vary"] = "--vary"


def _require_own_kind(draft: Draft, row: Operation) -> None:
    """A request for another command would otherwise be refused field by field."""
    members = draft.request if isinstance(draft.request, dict) and "system" in row.flags else {}
    if "intervals" in members:
        command = "timeline" if "system" in members else "staff"
        raise InvalidError(f"This request has intervals: give it to sojourn {command}.")
    if "vary" in members and not draft.may_vary:
        command = "optimize" if {"minimize", "maximize"} & set(members) else "sweep"
        raise InvalidError(f"This request has fields to vary: give it to sojourn {command}.")


def describe_method(draft: Draft, edits: Edits) -> None:
    for name in ("method", "precision", "customers", "seed"):
        if (written := getattr(edits, name)) is not None:
            draft.put(name, read_value(written.lower()), f"--{name}")


def apply_changes(draft: Draft, edits: Edits) -> None:
    for change in edits.changes or ():
        place, written = named_value(change, "--set", "system.capacity=50")
        place = folded_path(place)
        (value,) = in_lower_case({place.rpartition(".")[2]: read_value(written)}).values()
        draft.put(place, value)


def _drop_other_questions(draft: Draft, row: Operation, edits: Edits) -> None:
    """Flags may ask a new question of the system in a file that was written for another command."""
    if "grid" in row.flags and edits.measures:
        draft.request.pop("report", None)
    if "goal" in row.flags and (edits.at_most or edits.at_least or edits.minimize or edits.maximize):
        draft.request.pop("measures", None)


def _law(data: bytes, draft: Draft, options: Options, fit: Callable[[bytes, Options], Json]) -> Any:
    saved = None
    with contextlib.suppress(MalformedError):
        saved = read_request(data)
    if isinstance(saved, dict) and isinstance(saved.get("type"), str) and not options:
        return saved
    if not (isinstance(saved, dict) and "law" in saved):
        saved = fit(data, options)
        # The law is the timings themselves, however poorly the parametric laws fit them.
        draft.notes += [note for note in saved["warnings"] if note["code"] != "poor_fit"]
    elif options:
        raise InvalidError("The file of --service is already fitted: give the flags for reading it to fit.")
    rates = draft.part("vary").get("arrival_rate", draft.part("system").get("arrival_rate"))
    has_units = _holds_text(rates) or (isinstance(draft.request, dict) and draft.request.get("time_unit"))
    if "arrival_rate" in saved:
        raise InvalidError("The file of --service holds the times of arrivals: name a --column of durations.")
    if has_units and not saved.get("time_unit"):
        raise InvalidError("The request has units, but the timings have none: give theirs, as in --unit ms.")
    return saved["law"]


def _holds_text(value: Any) -> bool:
    items = list(value.values()) if isinstance(value, dict) else value
    return any(map(_holds_text, items)) if isinstance(items, list) else isinstance(value, str)
