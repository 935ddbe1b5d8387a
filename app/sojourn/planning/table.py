"""Tables as CSV, a sweep's among them."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from sojourn.spec.echo import printable

SEE_ABOVE = 'See the sweep\'s own "warnings".'
"""In a row's warning, in place of a long text that many rows share."""


def write_csv(header: Sequence[str], rows: Iterable[Iterable[Any]]) -> str:
    """A null is an empty cell."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_inert, header))
    writer.writerows([_inert(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)
    return text.getvalue()


def to_csv(reply: Mapping[str, Any]) -> str:
    """One line a row: its parameters, its measures, `error` and `warnings`, and then any intervals."""
    parameters, measures = reply["columns"]["parameters"], reply["columns"]["measures"]
    estimated = {name for row in reply["rows"] for name in row.get("confidence", ())}
    ends = [(name, end) for name in measures if name in estimated for end in ("low", "high")]
    unsaid = list(reply.get("warnings", ()))

    def caveats(row: Mapping[str, Any]) -> str:
        """A table has no top, so the first row to refer to a warning there spells it out."""
        said = []
        for warning in row["warnings"]:
            if warning["detail"] != SEE_ABOVE:
                said.append(_described(warning))
                continue
            shared = [other for other in unsaid if other["code"] == warning["code"]]
            unsaid[:] = [other for other in unsaid if other not in shared]
            said += map(_described, shared or [{"code": warning["code"], "detail": "As above."}])
        return " ".join(said)

    rows = (
        (
            *map(row["parameters"].get, parameters),
            *map(row.get("measures", {}).get, measures),
            _described(row["error"]) if "error" in row else None,
            caveats(row) if "warnings" in row else None,
            *[row.get("confidence", {}).get(name, {}).get(end) for name, end in ends],
        )
        for row in reply["rows"]
    )
    return write_csv((*parameters, *measures, "error", "warnings", *map(".".join, ends)), rows)


def _described(problem: Mapping[str, Any]) -> str:
    return f"{problem['code']}: {problem['detail']}"


def _inert(text: str) -> str:
    """Text that a spreadsheet will show, and not run as a formula."""
    return ("'" if text.lstrip().startswith(("=", "+", "-", "@")) else "") + printable(text)
