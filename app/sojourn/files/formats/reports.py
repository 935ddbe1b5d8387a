"""What the readers of tools' reports share: finding the one run, and reading its figures."""

import math
import re
from collections.abc import Mapping
from typing import Any

from sojourn.errors import InvalidError
from sojourn.files.formats.series import pick_metric
from sojourn.files.reading import FitReading
from sojourn.files.timings.grouped import quantiles_of
from sojourn.files.timings.measurements import Quantiles
from sojourn.spec.echo import quoted
from sojourn.spec.fields import LARGEST
from sojourn.spec.units import parse_time

COLOURS = re.compile(r"\x1b\[[\d;]*+m")
"""A terminal's colour codes."""
_COARSE_BELOW = 20


def begin(name: str, reading: FitReading, *unused: str) -> None:
    """Name the format, and refuse the options that cannot apply to it."""
    reading.source["format"] = name
    reading.refuse_unused(*unused)


def begin_report(name: str, reading: FitReading, *unused: str) -> None:
    """For a file that has figures, and no rows."""
    begin(name, reading, "end", "weight", *unused)


def one_run(text: str, marker: re.Pattern[str], reading: FitReading) -> str:
    """The text from the `marker` that starts a run to the next. Of several, `metric` gives the number."""
    starts = [found.start() for found in marker.finditer(text)] or [0]
    if len(starts) == 1:
        reading.refuse_unused("metric")
        return text[starts[0] :]
    names = [f"run {number}" for number in range(1, len(starts) + 1)]
    name = reading.source["metric"] = pick_metric(names, reading)
    position = names.index(name)
    return text[starts[position] : [*starts, len(text)][position + 1]]


def amount(value: Any, name: str) -> float:
    """A number of 0 or more, from its text."""
    try:
        number = float(value.replace(",", ".")) if isinstance(value, str) else math.nan
    except ValueError:
        number = math.nan
    if not 0 <= number <= LARGEST:
        raise InvalidError(f"{quoted(name)} must be a finite number of 0 or more, not {quoted(str(value))}.")
    return number


def written_quantiles(figures: Mapping[str, str], size: float | None, reading: FitReading) -> Quantiles:
    """From times with their units, such as `1m30s`. They are given in the caller's unit, or in ms."""
    unit = reading.unit = reading.unit or "ms"
    times = {}
    for name, text in figures.items():
        try:
            # What a Windows console makes of the micro sign.
            times[name] = amount(repr(parse_time(re.sub(r"[^ -~]+s$", "us", text[:100]), unit)), name)
        except ValueError:
            raise InvalidError(f"The report's {quoted(name)} is {quoted(text)}, which is no time.") from None
    return quantiles_of(times, size)


def note_failures(failed: float, size: float | None, reading: FitReading) -> None:
    if failed:
        share = f"{failed:,.0f} of the {size:,.0f}" if size else f"{failed:,.0f}"
        reading.warn(
            "failed_requests", f"{share} requests failed, and may be far quicker or slower than the rest."
        )


def note_rounding(figures: Mapping[str, float], cure: str, reading: FitReading) -> None:
    """For a report in whole milliseconds."""
    if figures.get("mean", _COARSE_BELOW) < _COARSE_BELOW:
        reading.warn(
            "coarse_timings",
            f"The report rounds to whole milliseconds, so its mean of {figures['mean']:g} is rough. {cure}",
        )


def member(value: Any, *path: str) -> Any:
    """What lies at this path of keys in a JSON value, or None."""
    for key in path:
        value = value.get(key) if isinstance(value, dict) else None
    return value


def objects(value: Any) -> list[dict[str, Any]]:
    """The objects in a JSON array, or none if it is something else."""
    return [item for item in value if isinstance(item, dict)] if isinstance(value, list) else []
