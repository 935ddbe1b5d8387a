"""What a file of measurements holds, whatever its format."""

from typing import NamedTuple

from sojourn.numerics.arrays import Floats


class Samples(NamedTuple):
    """Single timings, in the file's order."""

    values: Floats


class Buckets(NamedTuple):
    """Counts of timings up to each bound, and above the one before it. The last bound may be infinite."""

    bounds: Floats
    counts: Floats
    total: float | None
    """The sum of the timings."""
    least: float | None = None
    greatest: float | None = None


class Quantiles(NamedTuple):
    """The timings at ascending probabilities."""

    levels: Floats
    values: Floats
    size: float | None
    total: float | None


Measurements = Samples | Buckets | Quantiles
