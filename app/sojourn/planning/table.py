"""A sweep's reply as CSV."""

import csv
import io
from collections.abc import Mapping
from typing import Any

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


def to_csv(reply: Mapping[str, Any]) -> str:
    """One line a row: its parameters, its measures, then `error` and `warnings`. A null is an empty cell."""
    parameters, measures = reply["columns"]["parameters"], reply["columns"]["measures"]
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow([_inert(name) for name in (*parameters, *measures, "error", "warnings")])
    for row in reply["rows"]:
        found, error = row.get("measures", {}), row.get("error")
        writer.writerow(
            [
                *(row["parameters"][name] for name in parameters),
                *(found.get(name) for name in measures),
                _inert(_described(error)) if error else "",
                _inert(" ".join(map(_described, row.get("warnings", ())))),
            ]
        )
    return text.getvalue()


def _described(problem: Mapping[str, Any]) -> str:
    return f"{problem['code']}: {problem['detail']}"


def _inert(text: str) -> str:
    """Text that a spreadsheet will show, and not run as a formula."""
    return (
        "'" + text if text.startswith(_FORMULA_STARTS) or text.lstrip().startswith(_FORMULA_STARTS) else text
    )
