"""A third method for the rows whose peer is off: plain Markov chains, which share no code with Sojourn."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import expm_multiply

# At a load of 0.8, the states beyond hold less than 1e-20.
_STATES = 500


def _unabsorbed(start: np.ndarray, generator: sparse.sparray, times: list[float]) -> list[float]:
    return [float(expm_multiply(time * generator.T.tocsr(), start).sum()) for time in times]


def priority_tails(rates: list[float], times: list[float]) -> list[list[float]]:
    """P(sojourn > t) of each class of M/E2/1 with a mean service of 1, the highest class first.

    Work is counted in stages, which end at the rate 2. The law of the stages that an arrival finds ahead of
    it balances the flows between n and n + 1. Each arrival of a higher class adds two, until none is left
    ahead. The customer's own two stages follow.
    """
    tails = []
    for place in range(len(rates)):
        higher, ahead, lower = sum(rates[:place]), sum(rates[: place + 1]), sum(rates[place + 1 :])
        found = [0.0, 1 - sum(rates)]
        for stages in range(_STATES - 2):
            found.append((ahead * (found[-1] + found[-2]) + lower * (stages < 2)) / 2)
        # State n has n + 1 stages left, the customer's own among them.
        overtaking = higher * (np.arange(_STATES) >= 2)
        bands = [np.full(_STATES - 1, 2.0), -2 - overtaking, overtaking[:-2]]
        tails.append(_unabsorbed(np.array(found), sparse.diags_array(bands, offsets=[-1, 0, 2]), times))
    return tails


def slicing_tails(load: float, times: list[float]) -> list[float]:
    """P(sojourn > t) of M/M/1 with processor sharing. The state is the number of others present."""
    others = np.arange(_STATES)
    bands = [others[1:] / (others[1:] + 1), np.full(_STATES, -1 - load), np.full(_STATES - 1, load)]
    return _unabsorbed((1 - load) * load**others, sparse.diags_array(bands, offsets=[-1, 0, 1]), times)
