"""One step of a birth-death chain's forward equations, p(t + h) = p(t) exp(hQ), at a cost free of h.

exp(z) is replaced by its Pade approximant of degrees (k - 2, k). That is bounded by 1 on the left half-plane
and vanishes at infinity, so a step may span any number of events. It is applied as a product of real
quadratic factors, 1 + 2 z Re(a / (z - pole)), each of which takes one complex tridiagonal solve. Partial
fractions would lose six digits to cancellation.

The unknowns of a solve are the flows between neighbouring states. So probability is conserved to rounding,
and the matrix stays far from singular however long the step is.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import zgtsv

from sojourn.numerics.arrays import Floats
from sojourn.transient.limits import Work

Factors = list[tuple[complex, complex]]
"""Each factor's pole, and twice its `a`."""


def _factors(degree: int) -> Factors:
    def upper_roots(own: int, sign: int) -> list[complex]:
        terms = [
            math.comb(own, j) / math.perm(2 * degree - 2, j) * (sign * degree) ** j for j in range(own + 1)
        ]
        roots = degree * np.roots(terms[::-1])
        return sorted((complex(root) for root in roots if root.imag > 0), key=lambda root: -root.imag)

    zeros = upper_roots(degree - 2, 1)
    factors = []
    for place, pole in enumerate(upper_roots(degree, -1)):
        above = 1 + 0j
        if place < len(zeros):
            above = (1 - pole / zeros[place]) * (1 - pole / zeros[place].conjugate())
        factors.append((pole, -2 * above / (1 - pole / pole.conjugate())))
    return factors


FINE, COARSE = _factors(12), _factors(10)
COARSE_ORDER = 18
LEAST_STATES = 3
"""LAPACK's wrapper takes no system of one flow."""
# Added to every flow, since a solution that decays into subnormal numbers is many times slower to compute.
_NORMAL = 1e-100
_CACHED_STATES = 3_000
_SECONDS_A_STEP, _SECONDS_A_STATE = 1.5e-4, 4.5e-7


def seconds(states: int) -> float:
    """The work of one `step`."""
    return _SECONDS_A_STEP + _SECONDS_A_STATE * states


def net_flows(up: Floats, down: Floats, laws: Floats) -> Floats:
    """From each state to the next."""
    return up * laws[:, :-1] - down * laws[:, 1:] + _NORMAL


def step(
    factors: Factors, up: Floats, down: Floats, laws: Floats, averaged: bool = True
) -> tuple[Floats, Floats]:
    """Each row of `laws` after the step, and its average over the step.

    `up[n]` and `down[n]` are the rates from state n to n + 1 and back, times the step's length.
    """
    below, above = up[1:].astype(complex), down[:-1].astype(complex)
    leaving = -(up + down)
    flows = np.zeros((len(laws), up.size + 2), complex)
    means = np.zeros(laws.shape)
    for pole, weight in factors:
        net = net_flows(up, down, laws)
        flows[:, 1:-1] = zgtsv(below, leaving - pole, above, net.T, 0, 1, 0, 1)[3].T
        gains = flows[:, :-1] - flows[:, 1:]
        if averaged:
            means += (weight / pole * (gains - laws)).real
        laws = laws + (weight * gains).real
    return laws, means


class Path(NamedTuple):
    """A law through a step that has passed its test. The rates are the plain ones."""

    up: Floats
    down: Floats
    law: Floats
    work: Work

    def at(self, times: Floats) -> Floats:
        """A row for each time. Small systems are solved as the blocks of a single one."""
        up, down, law, work = self
        work.spend(seconds(times.size * law.size))
        laws, together = np.empty((times.size, law.size)), max(_CACHED_STATES // law.size, 1)
        for start in range(0, times.size, together):
            some = times[start : start + together]
            ups, downs = (np.outer(some, np.append(rates, 0.0)).ravel()[:-1] for rates in (up, down))
            found, _ = step(COARSE, ups, downs, np.tile(law, some.size)[None], averaged=False)
            laws[start : start + together] = found.reshape(some.size, law.size)
        return laws

    def mean_until(self, time: float) -> Floats:
        self.work.spend(seconds(self.law.size))
        mean: Floats = step(FINE, time * self.up, time * self.down, self.law[None])[1][0]
        return mean
