"""Recasts the renewal equation of the slow phase so that its solution neither explodes nor underflows."""

import math
from typing import NamedTuple

import numpy as np

from sojourn.numerics.arrays import Floats
from sojourn.numerics.piecewise import WEIGHTS, Piecewise, nodes_between

# In units of 1 / rate, the edges that follow exp(-rate x) until it is lost to rounding.
LAYER = np.array([4.0, 8.0, 14.0, 22.0, 32.0, 44.0])
# A grid's last cell may reach an eighth past the threshold.
OVERHANG = 1.13


class Ladder(NamedTuple):
    """H grows like exp(growth x), and v = H' - growth H solves v = density + density * v."""

    growth: float
    density: Piecewise
    drain: Piecewise | None
    """Arrival rate times survival, less the density, if they differ."""


def balancing_rate(kernel: Piecewise) -> float:
    """The r at which exp(r x) kernel(x) has mass 1."""
    positive = kernel.masses > 0
    return _balance(kernel.nodes[positive], np.log(kernel.masses[positive]))


def _balance(nodes: Floats, logs: Floats) -> float:
    # The log of the mass is convex in r, so Newton's method closes in from above after one step.
    rate = 0.0
    for _ in range(200):
        exponents = logs + rate * nodes
        top = exponents.max()
        terms = np.exp(exponents - top)
        excess = top + math.log(terms.sum())
        change = excess * terms.sum() / float(terms @ nodes)
        rate -= change
        if abs(excess) < 1e-9:
            break
    return rate


def ladder(kernel: Piecewise) -> Ladder:
    """From arrival rate times survival. Above load 1 the density is that of the walk's ladder heights."""
    if kernel.moment() <= 1:
        return Ladder(0.0, kernel, None)
    growth = -balancing_rate(kernel)
    for _ in range(2):
        # The first root ignored the masses that rounding, or a blurred atom, left negative.
        terms = kernel.masses * np.exp(-growth * kernel.nodes)
        growth += float((terms.sum() - 1) / (terms * kernel.nodes).sum())
    steep = growth * kernel.widths > LAYER[0]
    layers = kernel.edges[1:][steep, None] - LAYER / growth
    kernel = kernel.between(0.0, kernel.end, layers[layers > kernel.edges[:-1][steep, None]])
    drain = growth * kernel.remaining_integral(growth).values
    return Ladder(growth, kernel.having(kernel.values - drain), kernel.having(drain))


def times_exponential(values: Floats, exponents: Floats) -> Floats:
    """values * exp(exponents), where the second factor alone might overflow."""
    half = np.exp(np.minimum(exponents / 2, 700.0))
    return values * half * half


class Tilt(NamedTuple):
    """The ladder density times exp(rate x). Its renewal density is level where the plain one underflows."""

    rate: float
    density: Piecewise
    known: float = math.inf
    """Where the law's tail underflows, if `density` goes on past that by extrapolation."""
    doubt: float = 0.0
    """What the extrapolation may do to the mean workload at a switch, relative to it."""

    def at(self, x: float, plain: float, extended: Piecewise) -> float:
        """The tilt at x of an exact plain value, or where that has underflowed, its extension."""
        if x > self.known:
            return extended.at(x)
        return float(times_exponential(np.array(plain), np.array(self.rate * x)))

    def excess_at_end(self, plain: float) -> float:
        """The tilted integral of the density beyond the last panel."""
        if self.density.end <= self.known:
            return self.at(self.density.end, plain, self.density)
        values, nodes = self.density.values[-1], self.density.nodes[-1]
        if values[-1] <= 0:
            return 0.0
        decay = self.rate + math.log(values[-2] / values[-1]) / (nodes[-1] - nodes[-2])
        return float(self.density.ends()[1][-1] / decay)


def tilt_for(ladder: Ladder, top: float, underflow: float) -> Tilt:
    """The tilt that gives the density mass 1 up to `top`, or none if a switch is not rare."""
    reach = OVERHANG * top
    density = ladder.density.between(0.0, min(reach, ladder.density.end))
    if ladder.growth:
        return Tilt(0.0, density)
    rate = balancing_rate(density.between(0.0, min(top, density.end)))
    if rate * top < 4:
        return Tilt(0.0, density)
    density = density.split(rate * density.widths / 3)
    rate = balancing_rate(density.between(0.0, min(top, density.end)))
    tilted = density.having(times_exponential(density.values, rate * density.nodes))
    faded = density.end < reach and density.values[-1, -1] < 1e30 * underflow
    if faded and tilted.values[-1, 0] * tilted.end > 1e-12:
        return _extended(density, top, reach, underflow)
    return Tilt(rate, tilted)


def _extended(density: Piecewise, top: float, reach: float, underflow: float) -> Tilt:
    """The tilt of a tail still felt where it underflows, as a nearly exponential one is at light load."""
    known = float(density.edges[np.flatnonzero(density.values[:, -1] > underflow)[-1] + 1])
    head = density.between(0.0, known)
    edges = np.linspace(known, reach, 257)
    tail = nodes_between(edges[:-1], edges[1:])

    def log_tail(terms: int) -> Floats:
        def shapes(x: Floats) -> Floats:
            return np.stack([x**0, x, np.log(x), 1 / x, x**-2][:terms], axis=-1)

        anchors = np.linspace(0.999, 0.6, terms)
        return shapes(tail / known) @ np.linalg.solve(shapes(anchors), np.log(head(anchors * known)))

    whole = Piecewise.joined([head, Piecewise(edges, np.ones_like(tail))])
    logs = np.concatenate([np.log(np.maximum(head.values, underflow)), log_tail(5)])
    within = whole.nodes < top
    rate = _balance(whole.nodes[within], (logs + np.log(WEIGHTS * whole.widths[:, None]))[within])
    tilted = whole.having(np.exp(np.minimum(logs + rate * whole.nodes, 600.0)))
    disagreement = min(1.0, float(np.abs(log_tail(5) - log_tail(4)).max()))
    share = float(tilted.masses[within & (whole.nodes > known)].sum())
    return Tilt(rate, tilted, known, disagreement * share / (rate * top))
