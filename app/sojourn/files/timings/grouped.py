"""Tables that list a distribution: a row for each percentile, or for each bucket of a histogram."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from sojourn.errors import InvalidError
from sojourn.files.names import split_unit
from sojourn.files.reading import FitReading
from sojourn.files.tables.cells import trimmed
from sojourn.files.tables.table import Rows, Table
from sojourn.files.timings import meaning
from sojourn.files.timings.columns import pick_columns
from sojourn.files.timings.measurements import Buckets, Quantiles
from sojourn.numerics.arrays import Floats
from sojourn.spec.echo import quoted

_LEVELS = ("percentile", "percentiles", "quantile", "percentage served")
_BOUNDS = re.compile(r"le|(?:bucket )?(?:upper (?:bound|edge|limit)|up to)")
_PERCENTILE = re.compile(r"p?\(?(\d{1,3}(?:\.\d{1,20})?)\)? ?(?:%|th|st|nd|rd)?")
_NAMED = {"min": 0.0, "minimum": 0.0, "med": 50.0, "median": 50.0, "max": 100.0, "maximum": 100.0}
_MEANS = ("avg", "mean", "average")
_ROUNDING = 0.05


def percent_of(name: str) -> float | None:
    """The percentile that a tool's label names: `p(95)`, `99.9%`, `50th` or `max`."""
    text = name.strip().lower().replace(",", ".")
    if re.fullmatch("p99{2,9}", text):
        return float(f"99.{text[3:]}")
    found = _PERCENTILE.fullmatch(text)
    return float(found[1]) if found and float(found[1]) <= 100 else _NAMED.get(text)


def quantiles_of(figures: Mapping[str, float], size: float | None) -> Quantiles:
    """From the figures of one run, under labels such as `avg`, `min` and `p(95)`. Others are passed over."""
    points = {level: value for name, value in figures.items() if (level := percent_of(name)) is not None}
    mean = next((value for name, value in figures.items() if name.lower() in _MEANS), None)
    levels = sorted(points)
    # Tools round their percentiles, but not their extremes.
    values = np.clip([points[level] for level in levels], points.get(0, 0), points.get(100, math.inf))
    if (np.diff(values) < -0.1 * values[:-1]).any():
        raise InvalidError("A percentile is below a lower one: send the report as the tool wrote it.")
    return Quantiles(
        np.array(levels) / 100, np.maximum.accumulate(values), size, mean, std=figures.get("std")
    )


def is_open(bound: str) -> bool:
    return trimmed(bound).lower().removeprefix("+") in ("inf", "infinity", "\u221e")


def bounds_of(table: Table, rows: Rows, at: int) -> Floats:
    """A column of upper bounds, of which any may be +Inf."""
    opened = np.array([is_open(cell) for cell in rows.cells[at]], dtype=bool)
    bounds = np.full(opened.size, math.inf)
    bounds[~opened] = table.times(rows.where(~opened), at)
    return bounds


def buckets_of(counts: Mapping[float, float], reading: FitReading, are_counts: bool = True) -> Buckets:
    """From a figure for each upper bound. They are cumulative if they never fall by more than rounding."""
    bounds, figures = np.array(sorted(counts.items())).reshape(-1, 2).T
    reached, top = np.maximum.accumulate(figures), figures.max(initial=0)
    if (reached - figures <= _ROUNDING * top).all():
        figures = np.diff(reached, prepend=0.0)
        if figures.size > 1 and figures[-1] > _ROUNDING * top:
            reading.warn(
                "cumulative_assumed", "The buckets' counts never fall, and so were taken as cumulative."
            )
    elif bounds[-1] == math.inf and figures[-1] >= (1 - _ROUNDING) * top:
        bound = bounds[np.argmax(reached - figures)]
        raise InvalidError(f"The counts look cumulative, but they fall at the bound {bound:g}: correct it.")
    return Buckets(bounds, figures, None, counted=are_counts and bool((figures % 1 == 0).all()))


def grouped_rows(table: Table, reading: FitReading) -> Buckets | Quantiles | None:
    """None, with the reading left as it was, for a table whose rows are timings."""
    for at, name in enumerate(table.names):
        cells = meaning.filled(table, at)
        if _BOUNDS.fullmatch(meaning.phrase(name)) and (meaning.holds_numbers(table, at)):
            return _histogram(table, at, reading)
        is_level = " ".join(name.lower().replace("(%)", "").split()) in _LEVELS
        if is_level and len(set(cells)) == len(cells) > 1 and all(map(_is_figure, cells)):
            return _percentiles(table, at, reading)
    return None


def _is_figure(cell: str) -> bool:
    return percent_of(cell) is not None or cell.lower() in _MEANS


def _percentiles(table: Table, level: int, reading: FitReading) -> Quantiles:
    at = pick_columns(table, reading).column
    if at == level:
        raise InvalidError(f"The column {quoted(table.names[at])} holds levels: give that of the times.")
    reading.source["column"] = table.names[at]
    reading.state_unit(split_unit(table.names[at])[1], f"the column {quoted(table.names[at])}")
    table.drops_totals = False
    rows = table.select([at, level])
    labels = [trimmed(cell).replace(",", ".") for cell in rows.cells[level]]
    if all(re.fullmatch(r"[01](?:\.\d*)?", label) and float(label) <= 1 for label in labels):
        labels = [f"{100 * float(label):.10f}" for label in labels]
    values = table.times(rows, at).tolist()
    return quantiles_of({k: x for k, x in zip(labels, values, strict=True) if not math.isnan(x)}, None)


def _histogram(table: Table, at: int, reading: FitReading) -> Buckets:
    """A bound that stands in several rows, as for several series or times, has their figures added up."""
    wanted = reading.options.weight or reading.options.column
    figure = (
        None if wanted is None else table.require("weight" if reading.options.weight else "column", wanted)
    )
    if figure in (None, at):
        numeric = [
            other for other in range(len(table.names)) if other != at and meaning.holds_numbers(table, other)
        ]
        numeric = [other for other in numeric if not meaning.holds_other_things(table, other, None)]
        if len(numeric) != 1:
            raise InvalidError(
                f"{quoted(table.names[at])} holds bounds of buckets: give their counts as weight."
            )
        figure = numeric[0]
    assert figure is not None
    reading.source |= {"column": table.names[at], "weight": table.names[figure]}
    reading.state_unit(split_unit(table.names[at])[1], f"the column {quoted(table.names[at])}")
    rows = table.select([at, figure])
    counts: dict[float, float] = defaultdict(float)
    for bound, count in zip(
        bounds_of(table, rows, at).tolist(), table.counts(rows, figure).tolist(), strict=True
    ):
        if not math.isnan(bound + count):
            counts[bound] += count
    return buckets_of(counts, reading)
