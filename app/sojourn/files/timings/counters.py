"""A histogram that was sampled over time. Each row of `figures` is a bucket, and each column a moment."""

import numpy as np

from sojourn.files.reading import Reading
from sojourn.numerics.arrays import Floats

# Fewer rates than this may well all rise by chance.
_FEWEST_MOMENTS = 4


def increase(figures: Floats) -> Floats:
    """The factor of each moment in the counters' increase. If one of them falls, all restarted from 0."""
    factors = np.append((np.diff(figures) < 0).any(axis=0), True).astype(float)
    factors[0] -= 1
    return factors


def summed(figures: Floats, reading: Reading) -> Floats:
    """For rates. A counter that lost its name, as under `sum by (le)`, cannot be told from a rising rate."""
    steps = np.diff(figures)
    rises = (steps >= 0).all() and 2 * steps.any(axis=0).sum() > steps.shape[1]
    if rises and figures.shape[1] >= _FEWEST_MOMENTS and not (figures % 1).any():
        reading.warn(
            "rates_assumed",
            "The buckets were added up over time as rates, though none of them ever falls. If they are "
            "counters, the law is of all time since they started: query their increase instead.",
        )
    return np.asarray(figures.sum(axis=1))


def over_time(figures: Floats, name: str, reading: Reading) -> tuple[Floats, bool]:
    """One figure for each bucket, and whether those count timings. `name` is the series', if it has one."""
    if figures.size and name.endswith("_bucket"):
        return (figures @ increase(figures) if np.diff(figures).any() else figures[:, -1]), True
    return summed(figures, reading), figures.shape[1] == 1
