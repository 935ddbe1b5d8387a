"""The mean time that a sparse chain spends in each state before it exits, with a bound on each entry's error.

From the start b, those times x solve x A = b, where A is minus the generator. A is an M-matrix, so LU needs
no pivoting and subtracts only on the diagonal, and the solves that follow add positive terms. Small entries
of x thus keep their digits unless a pivot cancels, which happens when some set of states is very slow to
leave.

That loss is repaired by iterative refinement. The residual r = b - x A is the net flow into each state,
summed in extended precision. As A^-1 has no negative entry, |r| A^-1 bounds the error of each entry of x.
"""

import numpy as np
from scipy.linalg.lapack import dgbtrf, dgbtrs
from scipy.sparse.linalg import splu

from sojourn.numerics.arrays import EPSILON, Estimate, Floats
from sojourn.numerics.markov.chain import Chain

_NARROW_BAND = 100
"""Up to about this many diagonals, LAPACK's band solver is quicker than SuperLU's search for an order."""
_FULL_BAND = 8
"""So it is for a wider band with no more than this many entries for each move."""
_MOST_REFINEMENTS = 8
"""Each gains the digits that the first solve had. What is left after the last shows in the error."""
_SETTLED = 1e-13
"""A relative correction this small leaves its own square behind, so another round would gain nothing."""
_EXTENDED_EPSILON = float(np.finfo(np.longdouble).eps)
UNDERFLOW = 1e-290
"""Below this, products with rates lose digits to underflow, so no relative accuracy is claimed."""


class Occupation:
    """The chain's moves, with these rates of exit, factorised once for any number of starts."""

    def __init__(self, chain: Chain, exits: Floats) -> None:
        self.chain, self.exits = chain, exits
        down, up = chain.reach
        self._sparse = None
        self.singular = False
        rows = 2 * up + down + 1
        if down + up < _NARROW_BAND or rows * chain.size < _FULL_BAND * chain.rates.size:
            cells = chain.sources * rows + (up + down + chain.targets - chain.sources)
            bands = -np.bincount(cells, chain.rates, rows * chain.size).astype(np.float64).reshape(-1, rows).T
            bands[up + down] = chain.moving + exits
            self._bands, self._pivots, failed = dgbtrf(bands, up, down, overwrite_ab=True)
            self.singular = bool(failed)
        else:
            matrix = chain.inflows(chain.moving + exits, -1.0).tocsc()
            try:
                self._sparse = splu(
                    matrix,
                    "NATURAL" if chain.ordered else "MMD_AT_PLUS_A",
                    diag_pivot_thresh=0.0,
                    options={"SymmetricMode": True},
                )
            except RuntimeError:
                self.singular = True

    def solve(self, vector: Floats, backward: bool = False) -> Floats:
        """vector A^-1, or A^-1 vector if `backward`, with no refinement."""
        if self.singular:
            return np.full(vector.size, np.nan)
        if self._sparse is not None:
            # The stubs lack the documented second argument.
            return np.asarray(self._sparse.solve(vector, "T" if backward else "N"))  # type: ignore[call-overload]
        down, up = self.chain.reach
        return np.asarray(
            dgbtrs(self._bands, up, down, vector[:, None], self._pivots, int(backward))[0][:, 0]
        )

    def times(self, start: Floats) -> Estimate:
        """The mean time in each state. Where the factors are of no use, the errors are infinite."""
        chain = self.chain
        with np.errstate(all="ignore"):
            times = self.solve(start).astype(np.longdouble)
            for _ in range(_MOST_REFINEMENTS):
                flows = times[chain.sources] * chain.rates
                entering, leaving = start.astype(np.longdouble), times * self.exits
                np.add.at(entering, chain.targets, flows)
                np.add.at(leaving, chain.sources, flows)
                correction = self.solve((entering - leaving).astype(np.float64))
                times += correction
                if (np.abs(correction) <= _SETTLED * times + UNDERFLOW).all():
                    break
            # The residual is itself rounded, once in each flow and once in each sum.
            unseen = self.solve((entering + leaving).astype(np.float64)) * 2 * _EXTENDED_EPSILON
            values = times.astype(np.float64)
            errors = np.abs(correction) + np.abs(unseen) + EPSILON * values
            # Factors that have lost every digit can give small corrections to a wrong answer. All that
            # starts must exit, which tests them.
            leak = abs(float(times @ self.exits) / float(start.sum()) - 1) if start.any() else 0.0
            errors += leak * values
        if not (np.isfinite(errors).all() and values.min() >= -UNDERFLOW):
            return Estimate(np.zeros(chain.size), np.full(chain.size, np.inf))
        return Estimate(np.maximum(values, 0.0), errors)
