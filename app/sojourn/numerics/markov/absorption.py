"""The time T until a sparse chain is absorbed, as a whole or by outcome: a tagged customer's wait, say.

With the start a, the generator Q, N = (-Q)^-1, and the rates e of exit by one outcome,

    E[T^k; outcome] = k! a N^(k + 1) e,    P(T > t, outcome) = a exp(Q t) N e.

`occupation` gives the products with N, and `uniformization` the exponential. Both keep small values' digits.
Uniformisation slows as the fastest rate grows; for a small stiff chain, `phase_type` does not.
"""

import math
from functools import cached_property

import numpy as np

from sojourn.errors import LimitExceededError
from sojourn.numerics.arrays import EPSILON, Estimate, Floats
from sojourn.numerics.markov.chain import CUT, Chain
from sojourn.numerics.markov.occupation import Occupation
from sojourn.numerics.markov.phase_type import PH
from sojourn.numerics.markov.uniformization import Ticks, after_each_tick, tick_rate

UNFOLLOWED = 1e-22
"""The share of a start that may be left out of its tails: one of 1e-15 then keeps seven digits."""


class Absorption:
    """Every state must lead to an exit. What `start` lacks of 1 takes no time, and has no outcome."""

    def __init__(self, chain: Chain, start: Floats) -> None:
        self.chain, self.start = chain, start
        self._products = [Estimate(start, np.zeros(chain.size))]

    @cached_property
    def _occupation(self) -> Occupation:
        return Occupation(self.chain, self.chain.exits)

    def _product(self, power: int) -> Estimate:
        """a N^power."""
        while len(self._products) <= power:
            before, doubts = self._products[-1]
            values, errors = self._occupation.times(before)
            if np.isinf(errors).any():
                raise LimitExceededError(
                    "This time is too long for double precision: bring the system's rates closer together."
                )
            self._products.append(Estimate(values, errors + self._occupation.solve(doubts)))
        return self._products[power]

    def moment(self, order: int, outcome: str | None = None) -> tuple[float, float]:
        """E[T^order; outcome] and its absolute error. Order 0 is the chance of the outcome."""
        values, errors = self._product(order + (outcome is not None))
        weights = np.ones(self.chain.size) if outcome is None else self.chain.outcomes[outcome]
        value, error = (math.factorial(order) * float(part @ weights) for part in (values, errors))
        # Each rate was rounded, and an entry of N is a ratio of sums of products of one rate a state.
        return value, error + 2 * (order + 1) * self.chain.size * EPSILON * value

    @property
    def cut_mass(self) -> float:
        """The chance of passing a cut. It bounds what the cut takes from any tail or outcome's chance."""
        return self.moment(0, CUT)[0] if CUT in self.chain.outcomes else 0.0

    def ticks(self, outcome: str | None = None) -> Ticks:
        """The tail P(T > t), or P(T > t, outcome)."""
        chain = self.chain
        chances = np.ones(chain.size)
        if outcome is not None:
            chances = self._occupation.solve(chain.outcomes[outcome], backward=True)
        floor = UNFOLLOWED * float(self.start @ chances) / chain.size
        left, dropped = [], 0.0
        for block in after_each_tick(chain, self.start, floor):
            left.append(block.laws @ chances[block.states])
            dropped = block.dropped
        return Ticks(tick_rate(chain), np.concatenate(left), dropped + self.cut_mass)

    def phase_type(self) -> PH:
        """The same time with full matrices."""
        return PH(self.start, self.chain.dense(), self.chain.exits)
