"""Tables that list a distribution: a row for each percentile, or for each bucket of a histogram."""

import math
import re
from collections.abc import Mapping
from itertools import compress

import numpy as np

from sojourn.errors import InvalidError
from sojourn.files.names import split_unit
from sojourn.files.reading import FitReading
from sojourn.files.tables.cells import trimmed
from sojourn.files.tables.table import Table
from sojourn.files.timings import counters, meaning
from sojourn.files.timings.bounds import Bounds, find_bounds, other_numbers, read_bounds
from sojourn.files.timings.columns import pick_columns, title
from sojourn.files.timings.measurements import Buckets, Quantiles
from sojourn.files.timings.weights import may_count
from sojourn.spec.echo import quoted

_LEVELS = ("percentile", "percentiles", "quantile", "percentage served")
_PERCENTILE = re.compile(r"p?\(?(\d{1,3}(?:\.\d{1,20})?)\)? ?(?:%|th|st|nd|rd)?")
_NAMED = {"min": 0.0, "minimum": 0.0, "med": 50.0, "median": 50.0, "max": 100.0, "maximum": 100.0}
_MEANS = ("avg", "mean", "average")
_ROUNDING = 0.05


def percent_of(name: str) -> float | None:
    """The percentile that a tool's label names: `p(95)`, `99.9%`, `50th` or `max`."""
    text = name.strip(" :").lower().replace(",", ".")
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


def buckets_of(
    counts: Mapping[float, float], reading: FitReading, are_counts: bool = True, may_cumulate: bool = True
) -> Buckets:
    """From a figure for each upper bound. They are cumulative if they never fall by more than rounding."""
    bounds, figures = np.array(sorted(counts.items())).reshape(-1, 2).T
    reached, top = np.maximum.accumulate(figures), figures.max(initial=0)
    if may_cumulate and (reached - figures <= _ROUNDING * top).all():
        figures = np.diff(reached, prepend=0.0)
        if figures.size > 1 and figures[-1] > _ROUNDING * top:
            reading.warn(
                "cumulative_assumed", "The buckets' counts never fall, and so were taken as cumulative."
            )
    elif may_cumulate and bounds[-1] == math.inf and figures[-1] >= (1 - _ROUNDING) * top:
        bound = bounds[np.argmax(reached - figures)]
        raise InvalidError(f"The counts look cumulative, but they fall at the bound {bound:g}: correct it.")
    return Buckets(bounds, figures, None, counted=are_counts and bool((figures % 1 == 0).all()))


def grouped_rows(table: Table, reading: FitReading) -> Buckets | Quantiles | None:
    """None, with the reading left as it was, for a table whose rows are timings."""
    if bounds := find_bounds(table):
        return _histogram(table, bounds, reading)
    counted = any(map(may_count, table.names))
    for at, name in enumerate(table.names):
        cells = [] if counted and _is_cdf(name) else meaning.filled(table, at)
        if len(set(cells)) == len(cells) > 1 and _are_levels(name, cells):
            return _percentiles(table, at, reading)
    return None


def _is_figure(cell: str) -> bool:
    return percent_of(cell) is not None or cell.lower().rstrip(":") in (
        *_MEANS,
        "count",
        "std",
        "stddev",
        "sum",
    )


def _is_cdf(name: str) -> bool:
    return bool(
        re.fullmatch(
            "e?cdf|cumulative (?:probability|percent|percentage|share|fraction)", meaning.phrase(name)
        )
    )


def _are_levels(name: str, cells: list[str]) -> bool:
    """Under another name, "50%" may be a load and "P1" a priority, so a cell such as "p99" must be there."""
    if " ".join(name.lower().replace("(%)", "").split()) in _LEVELS or _is_cdf(name):
        return all(map(_is_figure, cells))
    figures = list(filter(_is_figure, cells))
    inner = sum(0 < (percent_of(cell) or 0) < 100 and not cell.isdecimal() for cell in figures)
    is_named = any(cell[0].isalpha() and meaning.names_a_statistic(cell) for cell in figures)
    return inner > 1 and is_named and 2 * len(figures) > len(cells)


def _percentiles(table: Table, level: int, reading: FitReading) -> Quantiles:
    at = pick_columns(table, reading).column
    if at == level:
        raise InvalidError(f"The column {quoted(table.names[at])} holds levels: give that of the times.")
    reading.source["column"] = title(table, at)
    reading.state_unit(split_unit(table.names[at])[1], f"the column {quoted(table.names[at])}")
    table.drops_totals = False
    rows = table.select([at, level])
    known = np.array([_is_figure(trimmed(cell)) for cell in rows.cells[level]], dtype=bool)
    reading.skip(rows.lines[~known].tolist(), "no percentile and no mean")
    rows = rows.where(known)
    labels = [trimmed(cell).rstrip(":").replace(",", ".") for cell in rows.cells[level]]
    if all(re.fullmatch(r"[01](?:\.\d*)?", label) and float(label) <= 1 for label in labels):
        labels = [f"{100 * float(label):.10f}" for label in labels]
    values = table.times(rows, at).tolist()
    figures = {label.lower(): x for label, x in zip(labels, values, strict=True) if not math.isnan(x)}
    return quantiles_of(figures, figures.get("count"))


def _histogram(table: Table, bounds: Bounds, reading: FitReading) -> Buckets:
    """A bound may stand in several rows, for several series or several moments."""
    at, figure = bounds.upper, _column_of_counts(table, bounds, reading)
    reading.source |= {"column": table.names[at], "weight": table.names[figure]}
    reading.state_unit(split_unit(table.names[at])[1], f"the column {quoted(table.names[at])}")
    time = next((other for other in range(len(table.names)) if meaning.holds_stamps(table, other)), None)
    name = table.position("__name__")
    rows = table.select([column for column in (at, figure, bounds.lower, time, name) if column is not None])
    lows, highs = read_bounds(table, rows, bounds)
    figures = table.counts(rows, figure)
    kept = ~np.isnan(highs + figures)
    moments = [""] * kept.size if time is None else rows.cells[time]
    order = {moment: place for place, moment in enumerate(dict.fromkeys(compress(moments, kept)))}
    edges, places = np.unique(highs[kept], return_inverse=True)
    if edges.size * len(order) > kept.size:
        # Counters would have every bucket at every moment.
        order = dict.fromkeys(order, 0)
    grid = np.zeros((edges.size, max(order.values(), default=0) + 1))
    columns = np.array([order[moment] for moment in compress(moments, kept)], dtype=int)
    np.add.at(grid, (places, columns), figures[kept])
    totals, _ = counters.over_time(grid, "" if name is None else "".join(rows.cells[name][:1]), reading)
    counts = dict.fromkeys(lows[lows > 0].tolist(), 0.0) | dict(
        zip(edges.tolist(), totals.tolist(), strict=True)
    )
    may_cumulate = bounds.lower is None or "cum" in table.names[figure].lower()
    return buckets_of(counts, reading, may_cumulate=may_cumulate)


def _column_of_counts(table: Table, bounds: Bounds, reading: FitReading) -> int:
    option = "weight" if reading.options.weight else "column"
    wanted = getattr(reading.options, option)
    if wanted is not None and (at := table.require(option, wanted)) not in bounds:
        return at
    numeric = other_numbers(table, *bounds)
    if len(found := [at for at in numeric if may_count(table.names[at])] or numeric) != 1:
        shown = quoted(table.names[bounds.upper])
        raise InvalidError(f"{shown} holds bounds of buckets: give their counts as weight.")
    return found[0]
