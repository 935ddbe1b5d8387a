"""Array types, and the pairing of computed values with their errors."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]

EPSILON = float(np.finfo(np.float64).eps)
TINY = 1e-300
"""Stands in for 0 under a logarithm or a division: near the least double that has all its digits."""

# glibc returns a freed block of over 128 kB to the system, so the next such array pays a page fault for every
# 4 kB: a third of some solves. Freeing one larger block raises that limit to its size (see mallopt(3)). The
# block is never written, and the cost is that up to 16 MB of freed memory stay with the process.
np.empty(8 << 20, dtype=np.uint8)


class Estimate(NamedTuple):
    """Computed values, each with an estimate of its absolute error."""

    values: Floats
    errors: Floats
