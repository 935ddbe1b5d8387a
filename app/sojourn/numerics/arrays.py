"""Array types, and the pairing of computed values with their errors."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]

EPSILON = float(np.finfo(np.float64).eps)
TINY = 1e-300
"""Stands in for 0 under a logarithm or a division: near the least double that has all its digits."""


class Estimate(NamedTuple):
    """Computed values, each with an estimate of its absolute error."""

    values: Floats
    errors: Floats
