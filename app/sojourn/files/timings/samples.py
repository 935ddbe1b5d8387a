"""Timings from the columns of a table."""

import math

import numpy as np

from sojourn.errors import InvalidError
from sojourn.files.reading import FitReading
from sojourn.files.tables.cells import Lines
from sojourn.files.tables.table import Table
from sojourn.files.timings.columns import pick_column
from sojourn.files.timings.measurements import Samples
from sojourn.numerics.arrays import Floats


def timings_of(table: Table, reading: FitReading) -> Samples:
    at = pick_column(table.names, table.sample, reading)
    rows = table.select([at])
    return samples_of(table.times(rows, at), rows.lines, reading)


def samples_of(values: Floats, lines: Lines, reading: FitReading) -> Samples:
    """`values` has NaN for each row that was left out."""
    kept = ~np.isnan(values)
    values = values[kept]
    if values.size > 5 and values[-1] > values[:-1].max() and math.isclose(values[-1], values[:-1].sum()):
        last = reading.places([int(lines[kept][-1])])
        reading.warn("total_kept", f"Kept {last}, though it is the sum of the rest: is it a total?")
    if not values.size:
        raise InvalidError("The file holds no timings: check column and labels, or send another file.")
    return Samples(values)
