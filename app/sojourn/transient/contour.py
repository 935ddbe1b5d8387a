"""A birth-death chain's law at any time, in one step, once it is not far from its stationary law.

The law is the inverse of its Laplace transform,

    p(t) - p = 1 / (2 pi i) times the integral of exp(z t) / z . p Q (z - Q)^-1 dz,

along a hyperbola around the negative axis. The midpoint rule takes one tridiagonal solve for each node, and
the same solves serve all times within a factor `_BAND` of each other (Weideman and Trefethen's method).

The chain is reversible, so Q is symmetric under the weights 1 / pi, where pi is the stationary law, and its
eigenvalues lie on the negative axis. There the rule is off by at most `ERROR`. So the error at state n is at
most ERROR . d . sqrt(pi_n), where the distance d is the root of the sum of p^2 / pi. Far from the stationary
law d is huge, and `pade` must take the step.
"""

import math

import numpy as np
from scipy.linalg.lapack import zgtsv

from sojourn.numerics.arrays import Complexes, Floats
from sojourn.transient.limits import Work
from sojourn.transient.pade import net_flows

ERROR = 5e-14
"""The rule's own error is 1e-14. The rest is rounding, as the sizes of its weights add up to 60."""
MOST_STATES = 20_000
"""The solves of more states would take over 50 MB."""

_BAND, _NODE_COUNT = 6.0, 28
# The hyperbola's size, angle and spacing, from a numerical search for the least error over a band.
_SIZE, _ANGLE, _SPACING = 27.38421167, 0.92274806, 0.10273708
_ARGUMENTS = 1j * _SPACING * (np.arange(_NODE_COUNT) + 0.5) - _ANGLE
_NODES = _SIZE * (1 + np.sin(_ARGUMENTS))
_WEIGHTS = _SPACING * _SIZE / np.pi * np.cos(_ARGUMENTS) / _NODES
_SECONDS_A_BAND, _SECONDS_A_STATE, _SECONDS_A_NUMBER = 1e-4, 2e-6, 5e-9


def root_stationary(up: Floats, down: Floats) -> Floats:
    """sqrt(pi). `up[n]` and `down[n]` are the rates from state n to n + 1 and back, and are above 0."""
    logs = np.zeros(up.size + 1)
    np.cumsum(np.log(up / down), out=logs[1:])
    # The floor keeps a quotient finite. A law that holds anything there is far too distant in any case.
    roots: Floats = np.exp(np.maximum((logs - logs.max()) / 2, -300.0))
    return roots / math.sqrt(roots @ roots)


class Path:
    """Each row of `laws`, through a step of this `length`."""

    def __init__(self, up: Floats, down: Floats, laws: Floats, length: float, work: Work) -> None:
        self._up, self._down, self._laws, self._length, self._work = up, down, laws, length, work
        self._bands: dict[int, Complexes] = {}

    def ends(self) -> tuple[Floats, Floats]:
        """Each row after the step, and its average over the step."""
        weights = _WEIGHTS * np.exp(_NODES)
        after, mean = self._laws + _gains(np.array([weights, weights / _NODES]) @ self._flows(0)).swapaxes(
            0, 1
        )
        return after, mean

    def at(self, times: Floats) -> Floats:
        """The first law, with a row for each time."""
        return self._first_law(times, averaged=False)

    def mean_until(self, time: float) -> Floats:
        mean: Floats = self._first_law(np.array([time]), averaged=True)[0]
        return mean

    def _first_law(self, times: Floats, averaged: bool) -> Floats:
        laws = np.tile(self._laws[0], (times.size, 1))
        self._work.spend(_SECONDS_A_NUMBER * laws.size)
        (later,) = np.nonzero(times > 0)
        bands = (np.log(self._length / times[later]) / math.log(_BAND)).astype(int)
        for band in set(bands.tolist()):
            rows = later[bands == band]
            exponents = (times[rows] * (_BAND**band / self._length))[:, None] * _NODES
            weights = _WEIGHTS * np.exp(exponents)
            laws[rows] += _gains((weights / exponents if averaged else weights) @ self._flows(band)[0])
        return laws

    def _flows(self, band: int) -> Complexes:
        """For each law and each node, the flows between neighbours that make up p Q (z - Q)^-1.

        `pade` says why those are the unknowns. The nodes are the blocks of one system.
        """
        if band not in self._bands:
            span, laws = self._length / _BAND**band, self._laws[: 1 if band else None]
            up, down, shape = span * self._up, span * self._down, (_NODE_COUNT, self._up.size)
            self._work.spend(_SECONDS_A_BAND + _SECONDS_A_STATE * up.size)
            below, above = np.zeros(shape, complex), np.zeros(shape, complex)
            below[:, :-1], above[:, :-1] = -up[1:], -down[:-1]
            net = np.empty((len(laws), *shape), complex)
            net[:] = net_flows(up, down, laws)[:, None]
            diagonal, sides = (_NODES[:, None] + (up + down)).ravel(), net.reshape(len(laws), -1).T
            found = zgtsv(below.ravel()[:-1], diagonal, above.ravel()[:-1], sides, 1, 1, 1, 1)[3].T
            self._bands[band] = found.reshape(net.shape)
        return self._bands[band]


def _gains(flows: Complexes) -> Floats:
    """What each state gains. The nodes below the real axis would only cancel the imaginary part."""
    gains = np.zeros((*flows.shape[:-1], flows.shape[-1] + 1))
    gains[..., 1:] = flows.real
    gains[..., :-1] -= flows.real
    return gains
