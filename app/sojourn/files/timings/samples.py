"""Measurements from the columns of a table."""

import math
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from sojourn.errors import InvalidError
from sojourn.files.names import folded, joined, split_unit
from sojourn.files.reading import FitReading, bad_option
from sojourn.files.tables.cells import Lines
from sojourn.files.tables.table import Rows, Table
from sojourn.files.timings import meaning, stamped
from sojourn.files.timings.columns import Choice, pick_columns, title
from sojourn.files.timings.measurements import Arrivals, Samples
from sojourn.files.timings.weights import counts_calls, pick_weight
from sojourn.numerics.arrays import Floats
from sojourn.spec.echo import listed, quoted

_DASHBOARD_STEP = 10


@dataclass(frozen=True)
class Schema:
    """What a tool's format knows about its table. The caller's options come first."""

    timing: str | None = None
    end: str | None = None
    """If given, `timing` holds the starts."""
    units: Mapping[str, str] = field(default_factory=dict)
    """The columns that hold durations, each with its unit. That of `end` is the unit to reply in."""
    single: bool = True
    """Whether the format is known so well that no column but `weight` is looked at as a count."""
    weight: str | None = None
    summed: bool = False
    """Whether each timing is the total of as many as `weight` counts."""
    aggregated: bool = False
    outcome: tuple[str, Callable[[str], bool]] | None = None
    """A column, and the test of its cell by which a request failed."""
    unanswered: str | None = None
    """What stands in place of the timing of a request that got no answer."""
    screen: Callable[[Rows], Rows] | None = None
    """Leaves out the rows that are no timings of their own."""
    screened_by: tuple[int | None, ...] = ()


UNKNOWN = Schema(single=False)


def is_server_error(status: str) -> bool:
    """An HTTP status of 500 or more, or the 0 that tools write where there was none."""
    return status.strip() == "0" or (len(status) == 3 and status.startswith("5"))


def timings_of(table: Table, reading: FitReading, schema: Schema = UNKNOWN) -> Samples | Arrivals:
    choice = pick_columns(table, reading, schema.timing, schema.end)
    at, name = choice.column, table.names[choice.column]
    units = {joined(column): unit for column, unit in schema.units.items()}
    unit = units.get(joined(name))
    are_stamps = choice.end is not None or (
        not unit and meaning.holds_stamps(table, at, reading.options.unit)
    )
    if reading.options.weight is not None or not schema.single:
        weight = pick_weight(table, at, reading)
    else:
        weight = table.position(schema.weight) if schema.weight else None
    for member, column in (("column", at), ("end", choice.end), ("weight", weight)):
        if column is not None and table.names[column]:
            reading.source[member] = table.names[column]
    if not are_stamps:
        reading.state_unit(
            unit or split_unit(name)[1], f"the {'format' if unit else f'column {quoted(name)}'}"
        )
    rows = _rows(table, choice, weight, are_stamps, schema)
    weights = None
    if weight is not None:
        weights = table.counts(rows, weight)
        # An interval with no calls has no handle time either, and is no fault.
        rows, weights = rows.where(weights > 0), weights[weights > 0]
    if choice.end is not None:
        usual = schema.units.get(table.names[choice.end], "s")
        values = stamped.durations(table, rows, at, choice.end, reading, usual)
    elif are_stamps:
        if weight is not None and weights is not None and (weights != 1).any():
            counted = (
                f"{quoted(title(table, weight))} counts several arrivals a row, so their gaps are unknown"
            )
            bad_option("weight", f"{counted}. Only if each row is one arrival, give weight as none")
        return stamped.arrivals(table, rows, at, reading)
    else:
        if schema.unanswered and schema.unanswered in rows.cells[at]:
            answered = np.array([cell != schema.unanswered for cell in rows.cells[at]])
            reading.skip(rows.lines[~answered].tolist(), "the request got no answer")
            rows, weights = rows.where(answered), None if weights is None else weights[answered]
        values = table.times(rows, at)
        if weights is not None and (schema.summed or _names_a_total(name)):
            values = values / weights
        _note_aggregates(table, at, weight, schema, reading)
    _note_failures(table, rows.where(~np.isnan(values)), schema, reading)
    if weight is not None:
        reading.warn(
            "rows_weighted",
            f"Each row counts as often as {quoted(title(table, weight))} says. Give weight to pick another "
            "column, or none.",
        )
    return samples_of(values, rows.lines, reading, weights)


def _rows(table: Table, choice: Choice, weight: int | None, are_stamps: bool, schema: Schema) -> Rows:
    halves = [stamped.other_half(table, at) for at in choice if at is not None and are_stamps]
    outcome = table.position(schema.outcome[0]) if schema.outcome else None
    wanted = (*choice, weight, outcome, *halves, *schema.screened_by)
    rows = table.select([at for at in wanted if at is not None])
    return schema.screen(rows) if schema.screen and rows.lines.size else rows


def _names_a_total(name: str) -> bool:
    return bool({"total", "sum"} & set(meaning.phrase(name).split())) and not meaning.names_a_statistic(name)


def _note_aggregates(table: Table, at: int, weight: int | None, schema: Schema, reading: FitReading) -> None:
    name = table.names[at]
    others = [] if schema.single else [other for other in range(len(table.names)) if other != at]
    shown = quoted(title(table, at))
    if weight is not None and (schema.summed or _names_a_total(name)):
        warn_of_aggregates(
            f"Each row is {shown} divided by {quoted(title(table, weight))}, and so an average", reading
        )
    elif (
        schema.aggregated
        or meaning.names_a_statistic(name)
        or (weight is not None and counts_calls(table.names[weight]) and len(others) > 1)
        or any(_labels_statistics(table, other) for other in others)
    ):
        warn_of_aggregates(
            f"Each cell of {shown} looks like an average or a percentile of many timings", reading
        )
    elif (
        step := max((meaning.even_step(table, other) or 0 for other in others), default=0)
    ) >= _DASHBOARD_STEP:
        warn_of_aggregates(
            f"The rows are {step:g} s apart, as a dashboard's averages or percentiles are", reading
        )
    for other in () if reading.options.labels else others:
        names_metrics = folded(table.names[other]) in ("metric", "metric name", "series")
        if names_metrics and len(kinds := dict.fromkeys(meaning.filled(table, other))) > 1:
            pooled = f"Pooled the rows of {listed(kinds)}"
            reading.warn("series_added", f"{pooled}. Give labels as {table.names[other]}=... to pick one.")


def _labels_statistics(table: Table, at: int) -> bool:
    """Whether the column names its rows "mean", "p95" and so on, or says which percentile they are."""
    cells = [cell for cell in meaning.filled(table, at)[:20] if cell[0].isalpha()]
    is_level = meaning.phrase(table.names[at]) in ("percentile", "quantile", "statistic")
    return is_level or (len(cells) > 1 and 2 * sum(map(meaning.names_a_statistic, cells)) > len(cells))


def warn_of_aggregates(subject: str, reading: FitReading) -> None:
    reading.warn(
        "aggregated_rows",
        f"{subject}. Their law understates the spread, and the waits with it, and a percentile is no "
        "typical time. Use single timings or a histogram if you can.",
    )


def _note_failures(table: Table, rows: Rows, schema: Schema, reading: FitReading) -> None:
    if not schema.outcome or (at := table.position(schema.outcome[0])) is None:
        return
    failed = {cell: count for cell, count in Counter(rows.cells[at]).items() if schema.outcome[1](cell)}
    if failed:
        cure = ",".join(f"{schema.outcome[0]}!={cell.strip()}" for cell in sorted(failed)[:4])
        reading.warn(
            "failed_requests",
            f"{sum(failed.values()):,} of the {rows.lines.size:,} timings are of requests that failed, "
            f"which may be far quicker or slower than the rest. To leave them out, give labels as "
            f"{quoted(cure)}.",
        )


def samples_of(values: Floats, lines: Lines, reading: FitReading, weights: Floats | None = None) -> Samples:
    """`values` has NaN for each row that was left out."""
    kept = ~np.isnan(values)
    values = values[kept]
    if values.size > 5 and values[-1] > values[:-1].max() and math.isclose(values[-1], values[:-1].sum()):
        last = reading.places([int(lines[kept][-1])])
        reading.warn("total_kept", f"Kept {last}, though it is the sum of the rest: is it a total?")
    if not values.size:
        raise InvalidError("The file holds no timings: check column and labels, or send another file.")
    return Samples(values, None if weights is None else weights[kept])
