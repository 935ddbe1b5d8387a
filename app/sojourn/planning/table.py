"""Tables as CSV, a sweep's among them."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from sojourn.spec.echo import printable


def write_csv(header: Sequence[str], rows: Iterable[Iterable[Any]]) -> str:
    """A null is an empty cell."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_inert, header))
    writer.writerows([_inert(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)
    return text.getvalue()


def to_csv(reply: Mapping[str, Any]) -> str:
    """One line a row: its parameters, its measures, then `error` and `warnings`."""
    parameters, measures = reply["columns"]["parameters"], reply["columns"]["measures"]
    rows = (
        (
            *map(row["parameters"].get, parameters),
            *map(row.get("measures", {}).get, measures),
            _described(row["error"]) if "error" in row else None,
            " ".join(map(_described, row["warnings"])) if "warnings" in row else None,
        )
        for row in reply["rows"]
    )
    return write_csv((*parameters, *measures, "error", "warnings"), rows)


def _described(problem: Mapping[str, Any]) -> str:
    return f"{problem['code']}: {problem['detail']}"


def _inert(text: str) -> str:
    """Text that a spreadsheet will show, and not run as a formula."""
    return ("'" if text.lstrip().startswith(("=", "+", "-", "@")) else "") + printable(text)
