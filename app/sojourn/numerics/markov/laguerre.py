"""The Laplace transform of a large and stiff absorbing chain, as a power series, from one factorisation.

For any rate g, let M = (g I - Q)^-1 and z = (g - s) / (g + s), which maps Re s > 0 into the unit circle. Then

    a (s I - Q)^-1 e = (1 + z) sum over k of z^k a M (2 g M - I)^k e.

In time this is a series of Laguerre functions. Its terms fall most quickly if g is the geometric mean of the
fastest rate and the slowest. Their number then grows as the root of those rates' ratio, where the ticks of
uniformisation grow as the ratio itself. But the terms have both signs, so a far tail loses its digits.
"""

import numpy as np

from sojourn.errors import LimitExceededError
from sojourn.numerics.arrays import EPSILON, Floats
from sojourn.numerics.markov.chain import Chain
from sojourn.numerics.markov.occupation import Occupation


def laguerre_series(chain: Chain, start: Floats, ends: Floats, rate: float, most_terms: int) -> Floats:
    """The coefficients of the powers of z, with a row for each row e of `ends`. `rate` is g."""
    solver = Occupation(chain, chain.exits + rate)
    vector = solver.solve(start)
    terms, floor = [np.zeros(len(ends))], EPSILON * float(vector.sum())
    while len(terms) < most_terms:
        terms.append(ends @ vector)
        if np.abs(vector).sum() <= floor:
            series = np.array([*terms, terms[0]]).T
            return np.asarray(series[:, 1:] + series[:, :-1])
        vector = 2 * rate * solver.solve(vector) - vector
    raise LimitExceededError(
        "This time spans too many events to follow: use a lighter load, or bring the rates closer together."
    )
