"""What a file of measurements holds, whatever its format."""

from typing import NamedTuple

from sojourn.numerics.arrays import Floats


class Samples(NamedTuple):
    """Single timings, in the file's order."""

    values: Floats
    weights: Floats | None = None
    """How often each occurs: above 0."""


class Buckets(NamedTuple):
    """Counts of timings up to each bound, and above the one before it. The last bound may be infinite."""

    bounds: Floats
    counts: Floats
    total: float | None
    """The sum of the timings."""
    least: float | None = None
    greatest: float | None = None
    counted: bool = True
    """False for rates, which give the buckets' shares but not the number of timings."""


class Quantiles(NamedTuple):
    """The timings at ascending probabilities."""

    levels: Floats
    values: Floats
    size: float | None
    mean: float | None
    sliding: bool = False
    """Whether the quantiles may cover only the last minutes, while the size and the mean cover all time."""
    std: float | None = None


class Arrivals(NamedTuple):
    """The gaps between timestamps, in the order of time."""

    gaps: Floats
    resolution: float
    """The step to which the stamps were rounded."""


Measurements = Samples | Buckets | Quantiles | Arrivals
