"""Picks the column of timings."""

import re
from collections.abc import Sequence

from sojourn.errors import InvalidError
from sojourn.files.names import folded, names_a_timing, split_unit
from sojourn.files.reading import FitReading, bad_option
from sojourn.files.tables.cells import is_timing
from sojourn.files.tables.table import find_column
from sojourn.spec.echo import listed, quoted

_NO_TIMING = re.compile(
    r"(?:^| )(?:id|index|no|row|time ?stamp|ts|date|start|end|status|code|count|bytes"
    r"|errors?|failed|timeout)(?: |$)"
)


def pick_column(names: Sequence[str], sample: Sequence[Sequence[str]], reading: FitReading) -> int:
    """The position of the timings among `names`, which are empty where the file has none."""
    wanted = reading.options.column
    index = _guess(names, sample, reading) if wanted is None else find_column("column", wanted, names)
    if name := names[index]:
        reading.source["column"] = name
        reading.state_unit(split_unit(name)[1], f"the column {quoted(name)}")
    return index


def _guess(names: Sequence[str], sample: Sequence[Sequence[str]], reading: FitReading) -> int:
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
