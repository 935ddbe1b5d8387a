"""The flags for how long a customer waits before giving up. Each says which law it means."""

from typing import Any

from sojourn.cli.draft import read_value
from sojourn.cli.flags import Patience
from sojourn.errors import InvalidError

_OF_A_TIME = {"fixed_patience": ("deterministic", "value"), "mean_patience": ("exponential", "mean")}


def given_by(flags: Patience) -> tuple[str, dict[str, Any], dict[str, str]] | None:
    """The flag that was given, the law that it names, and the law's fields as they were typed."""
    given = [name for name in ("patience", *_OF_A_TIME) if getattr(flags, name) is not None]
    if len(given) > 1:
        raise InvalidError("Give one of --fixed-patience, --mean-patience and --patience.")
    if not given:
        return None
    flag, written = "--" + given[0].replace("_", "-"), getattr(flags, given[0])
    if given[0] in _OF_A_TIME:
        kind, field = _OF_A_TIME[given[0]]
        return flag, {"type": kind}, {field: written}
    law = read_value(written)
    if not isinstance(law, dict):
        raise InvalidError(
            "--patience takes a law in JSON. For a time, say which you mean: --fixed-patience if everyone "
            "gives up after exactly that long, as at a deadline, or --mean-patience if it is an average, "
            "as with callers who hang up."
        )
    return flag, law, {}


def law_of(flags: Patience) -> tuple[str, dict[str, Any]] | None:
    """The flag that was given, and its whole law."""
    if found := given_by(flags):
        flag, law, fields = found
        return flag, law | {name: read_value(written) for name, written in fields.items()}
    return None
