"""The Laplace transforms of the parts of a cycle, which are the factors in every wait.

Waiting through an independent time X multiplies a weight (see `waits`) by E[exp(-sX)], the LST of X.

Under a start threshold it also matters how many arrive meanwhile, so each arrival multiplies the weight by a
variable x, its **mark**. The number A who arrive in X is Poisson with the mean rate X, so the **marked LST**
is

    E[exp(-sX) x^A] = E[exp(-(s + rate (1 - x)) X)],

the ordinary LST at another argument. As a power series in x, its coefficient of x^k is the weight of the
cases with just k arrivals. A customer with N - 1 behind it is never stalled, so only the coefficients up to
k = N - 2 are needed. An FFT gives them from the values at points x on a circle, which the code calls `marks`.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft

from sojourn.laws import Law
from sojourn.models.mg1.cycle import Cycle
from sojourn.models.mg1.generating import Transforms
from sojourn.numerics.arrays import EPSILON, Complexes
from sojourn.numerics.transforms.circle import Circle
from sojourn.numerics.transforms.taylor import power, powers

# Three points to a term magnify rounding 20,000 times in the last term, but only a few hundred times in a
# sum over all of them. That matches the aliasing.
_MARKS_PER_TERM, _SPARE_MARKS, _ALIASING = 3, 9, 1e-13
MARK_NOISE = 400 * EPSILON
"""The absolute error that the circle adds to a transform."""


class Waits(NamedTuple):
    """Weights at the start of service. The first of a busy period is kept apart, as its service differs."""

    first: Complexes
    others: Complexes

    def plus(self, more: "Waits") -> "Waits":
        return Waits(self.first + more.first, self.others + more.others)


def mark_count(cycle: Cycle) -> int:
    """The points on the circle. One coefficient needs only the value at x = 0."""
    terms = cycle.threshold - 1
    return terms if terms <= 1 else fft.next_fast_len(_MARKS_PER_TERM * terms + _SPARE_MARKS)


class CycleTransforms:
    """At the points `s`, a flat array. Each is computed once."""

    def __init__(self, cycle: Cycle, s: Complexes, transforms: Transforms) -> None:
        self.cycle, self.s, self.transforms = cycle, s, transforms
        self._known: dict[tuple[int, int], Complexes] = {}

    def of_tail(self, law: Law, order: int = 1) -> Complexes:
        """The transform of P(X > t), which is (1 - LST) / s. See `Law.transform` for order 2."""
        if (id(law), order) not in self._known:
            self._known[id(law), order] = self.transforms(law, self.s, order)
        return self._known[id(law), order]

    def lst(self, law: Law | None) -> Complexes:
        return 1 - self.s * self.of_tail(law) if law else np.ones_like(self.s)

    @cached_property
    def stall_complement(self) -> Complexes:
        """1 less the LST of one stall: a further vacation, or an idle gap until the next arrival."""
        cycle, s = self.cycle, self.s
        return s * self.of_tail(cycle.vacation) if cycle.multiple and cycle.vacation else s / (s + cycle.rate)

    @cached_property
    def full_busy_period(self) -> Complexes:
        """The LST of a setup and as many services as the limit allows."""
        cycle = self.cycle
        services: Complexes = power(self.lst(cycle.service), (cycle.limit or 1) - 1)
        return self.lst(cycle.setup) * self.lst(cycle.first) * services

    def at_service(self, first: Complexes, others: Complexes) -> Waits:
        """From the end of a rest: the first waits for the setup, and the others for the first service too."""
        setup = self.lst(self.cycle.setup)
        return Waits(first * setup, others * setup * self.lst(self.cycle.first))

    def served_in_turn(self, lowest: int, weights: Complexes) -> Waits:
        """From the end of a rest, by position from `lowest` up, if the next busy period serves them."""
        first = others = np.zeros_like(self.s)
        if lowest == 1 and len(weights):
            first, weights, lowest = weights[0], weights[1:], 2
        if len(weights):
            service = self.lst(self.cycle.service)
            others = (weights * powers(service, len(weights))).sum(axis=0) * service ** (lowest - 2)
        return self.at_service(first, others)

    @cached_property
    def marked(self) -> "MarkedTransforms":
        return MarkedTransforms(self.cycle, self.s)


class MarkedTransforms:
    """The same with arrivals marked: arrays with a row for each s, and a column for each mark x."""

    def __init__(self, cycle: Cycle, s: Complexes) -> None:
        self.cycle, self.s = cycle, s
        self.terms = cycle.threshold - 1
        self._circle = (
            Circle(self.terms, mark_count(cycle), _ALIASING, real=False) if self.terms > 1 else None
        )
        # Where Re s < 0 the coefficients grow like this ratio's inverse powers, so the circle shrinks by it.
        self._shrink = 1 + np.minimum(s.real[:, None], 0) / cycle.rate
        self.marks = np.asarray(self._shrink * (self._circle.points if self._circle else 0.0), np.complex128)
        self.arguments: Complexes = s[:, None] + cycle.rate * (1 - self.marks)
        self._complements: dict[int, Complexes] = {}

    def coefficients(self, values: Complexes) -> Complexes:
        """From values at the marks to the weights with 0 to N - 2 arrivals, along the last axis."""
        if not self._circle:
            return values
        terms: Complexes = self._circle.coefficients(values)
        return terms if self._shrink.min() == 1 else terms / self._shrink ** np.arange(self.terms)

    def complement(self, law: Law | None) -> Complexes:
        """1 less the LST, which keeps its digits when the time is short."""
        if id(law) not in self._complements:
            tail = law.transform(self.arguments, 1) if law else 0.0
            self._complements[id(law)] = self.arguments * tail
        return self._complements[id(law)]

    def lst(self, law: Law | None) -> Complexes:
        return 1 - self.complement(law)

    @cached_property
    def stall_complement(self) -> Complexes:
        cycle = self.cycle
        if cycle.multiple:
            return self.complement(cycle.vacation)
        # An idle gap holds one arrival, so its LST is x rate / (s + rate).
        return self.arguments / (self.s + cycle.rate)[:, None]

    @cached_property
    def full_busy_period(self) -> Complexes:
        cycle = self.cycle
        services: Complexes = power(self.lst(cycle.service), (cycle.limit or 1) - 1)
        return self.lst(cycle.setup) * self.lst(cycle.first) * services
