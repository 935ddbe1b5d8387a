"""A fluid queue: a level that rises at rate 1 in some states of a chain, and falls at rate 1 in the others.

All else follows from the matrix Psi: from each rising state, the law of the state in which the level first
falls back to where it began. It is the least solution of a Riccati equation, and is found by doubling.

Take a slab of levels, which the chain enters from below in a rising state or from above in a falling one. It
passes through, by the matrices E and F, or comes back, by X and Y. For a thin slab, the trapezoid rule gives

    [[E, X], [Y, F]] = (g I - Q)^-1 (g I + Q),

which has no negative entry if g is the generator Q's fastest rate. That is a Cayley transform, so it keeps
the equation's solutions exactly. Two slabs, one on the other, make one twice as thick. Once nothing passes
upward, X is Psi. No step subtracts.
"""

import numpy as np

from sojourn.numerics.arrays import Floats
from sojourn.numerics.markov.fundamental import fundamental_matrix
from sojourn.numerics.markov.qbd import MOST_DOUBLINGS, UNRETURNED, endless


def first_return(moves: Floats, rising: int) -> Floats:
    """Psi, for a level that drifts down. The first states are the `rising` ones. The diagonal is ignored."""
    step = moves.copy()
    np.fill_diagonal(step, 0.0)
    leaving = step.sum(axis=1)
    np.fill_diagonal(step, leaving.max() - leaving)
    slab = fundamental_matrix(step, np.full(leaving.size, leaving.max())) @ step
    up, down = slice(rising), slice(rising, None)
    for _ in range(MOST_DOUBLINGS):
        # Scaling the rows back to 1 keeps a rounding error from doubling each time.
        slab /= slab.sum(axis=1, keepdims=True)
        e, x, y, f = slab[up, up], slab[up, down], slab[down, up], slab[down, down]
        if e.sum(axis=1).max() <= UNRETURNED:
            return x
        # From falling through the plane between the two slabs: where the chain leaves them.
        onward = np.hstack([y @ e, f])
        leaves = fundamental_matrix(y @ x, onward.sum(axis=1)) @ onward
        thicker = np.vstack([e @ x, f]) @ leaves
        thicker[up, up] += e @ e
        thicker[up, down] += x
        thicker[down, up] += y
        slab = thicker
    raise endless()
