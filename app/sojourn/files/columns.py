"""Picks the column of timings, and the columns that `labels` filters by."""

import re
from collections.abc import Sequence
from typing import NoReturn

from sojourn.errors import InvalidError
from sojourn.files.cells import is_timing
from sojourn.files.measurements import Reading, bad_option
from sojourn.files.names import Condition, conditions, folded, matching, names_a_timing, split_unit
from sojourn.spec.echo import did_you_mean, listed, quoted

_NO_TIMING = re.compile(
    r"(?:^| )(?:id|index|no|row|time ?stamp|ts|date|start|end|status|code|count|bytes"
    r"|errors?|failed|timeout)(?: |$)"
)


def pick_column(names: Sequence[str], sample: Sequence[Sequence[str]], reading: Reading) -> int:
    """The position of the timings among `names`, which are empty where the file has none."""
    wanted = reading.options.column
    index = _guess(names, sample, reading) if wanted is None else _find("column", wanted, names)
    if name := names[index]:
        reading.source["column"] = name
        reading.state_unit(split_unit(name)[1], f"the column {quoted(name)}")
    return index


def row_filters(names: Sequence[str], reading: Reading) -> list[tuple[int, Condition]]:
    return [(_find("labels", part.name, names), part) for part in conditions(reading.options.labels)]


def _find(option: str, wanted: str, names: Sequence[str]) -> int:
    found = matching(wanted, names)
    if len(found) > 1:
        positions = " or ".join(str(index + 1) for index in found[:10])
        bad_option(option, f"Several columns are named {quoted(wanted)}: give the position, {positions}")
    if found:
        return found[0]
    if wanted.strip().isdecimal() and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    return _no_such_column(option, wanted, names)


def _no_such_column(option: str, wanted: str, names: Sequence[str]) -> NoReturn:
    if not any(names):
        bad_option(
            option, f"The file has no header to find {quoted(wanted)} in: give a position, 1 to {len(names)}"
        )
    garbled = not wanted.isascii() and not all(name.isascii() for name in names)
    cure = ". If those look garbled, give encoding" if garbled else ""
    known = listed(name for name in names if name)
    bad_option(option, f"No column is named {quoted(wanted)}{did_you_mean(wanted, names)}: use {known}{cure}")


def _guess(names: Sequence[str], sample: Sequence[Sequence[str]], reading: Reading) -> int:
    filled = {index for row in sample for index, cell in enumerate(row[: len(names)]) if cell.strip()}
    used = sorted(filled | {index for index, name in enumerate(names) if name}) or [0]
    if len(used) == 1:
        if _NO_TIMING.search(folded(names[used[0]])) and not names_a_timing(names[used[0]]):
            reading.warn("column_assumed", f"Took the only column, {quoted(names[used[0]])}, as timings.")
        return used[0]
    numeric = [index for index in used if any(is_timing(row[index]) for row in sample if index < len(row))]
    if not numeric:
        raise InvalidError("No column holds timings: the first rows have no number or time.")
    # JMeter's "Latency" is only the time to the first byte.
    tiers = (
        [index for index in used if folded(names[index]) == "elapsed"],
        [index for index in numeric if names_a_timing(names[index]) or split_unit(names[index])[1]],
        [index for index in numeric if not _NO_TIMING.search(folded(names[index]))],
    )
    likely = next((tier for tier in tiers if tier), [])
    if len(likely) != 1:
        shown = listed(names[index] or str(index + 1) for index in numeric)
        bad_option("column", f"Give column, as it is not clear which holds the timings: {shown}")
    (index,) = likely
    if numeric != likely:
        name = quoted(names[index] or str(index + 1))
        reading.warn(
            "column_assumed", f"Took the timings from the column {name}. Give column to pick another."
        )
    return index
