"""The offered wait V of M/M/c+G: how long an arrival would wait now, if it never gave up.

While all servers are busy V falls at rate 1. An arrival that will outlast V raises it by the time between two
departures, which is exponential with rate c mu; one that will give up leaves it as it is. Let S be the
patience's survival function, and H(x) its integral from 0, which is E[min(patience, x)]. Each level x is
crossed as often upward as downward, so the density f of V satisfies

    (log f)'(x) = lambda a(x) S(x) - c mu,

where lambda a(x) is the rate of admissions when V = x. With unlimited room and Poisson arrivals a = 1, and f
is proportional to exp(lambda H(x) - c mu x). Otherwise a depends on how many wait. The joint density of V = x
and j waiting is proportional to H(x)^j / j! exp(-c mu x) times the arrival rates with 0 to j - 1 waiting (the
M(n)/M/c+G queue), and `waiting_room` gives a(x) from that.

Both a and S fall, so f has one peak. The closed form subtracts two exponents that pass 1e8 in a large,
overloaded pool. So the slope is integrated instead, outward from the peak, on Gauss-Legendre panels that are
split until every integrand is resolved. They go on until f underflows, so rare events keep their digits.
"""

import math
from typing import NamedTuple

import numpy as np

from sojourn.errors import LimitExceededError, at
from sojourn.laws import Law
from sojourn.models.multi_server.solution import LOG_UNDERFLOW
from sojourn.models.multi_server.waiting_room import WaitingRoom
from sojourn.numerics.arrays import EPSILON, TINY, Floats
from sojourn.numerics.piecewise import (
    AT_LEFT,
    POINTS,
    TO_COEFFICIENTS,
    WEIGHTS,
    Piecewise,
    merge,
    nodes_between,
)

LOG_DEEP = -80.0
"""Where f is below exp(-80) = 2e-35 of its peak, it adds nothing to a tail of 1e-15."""
_LOG_CHANGE, _DEEP_LOG_CHANGE = 3.0, 16.0
"""The most that log f may change in a panel. 16 points can interpolate the one and integrate the other."""
_TOLERANCE = 1e-12
"""For each panel's share of an error. A thousand such still meet the 1e-8 that is promised."""
_NOISE = 256 * EPSILON
"""A law's functions lose up to two digits. Splitting a panel does not cure a miss this small."""
_INSET = 4 * EPSILON
"""A panel's ends are probed this far inside, so that a jump at an edge is on the right side of them."""
_SLOPE_ROUNDINGS = 2
"""In each of the slope's two terms."""
_ROUGH_PARTS, _MOST_PARTS, _HALVINGS_AT_ZERO = 4, 16, 12
"""How a panel is split in one round. Many laws are singular at 0, so the first panel shrinks faster."""
_MOST_ROUNDS, _MOST_ADDED_PANELS = 100, 50_000
"""A jump that no law declared takes 25 rounds. What is still unresolved at the end shows in the error."""
_TO_ENDS = TO_COEFFICIENTS @ np.column_stack([AT_LEFT, np.ones(POINTS)])
_TO_INTEGRALS = np.vstack(
    [Piecewise(np.arange(2.0), row[None]).running_integral().values for row in np.eye(POINTS)]
)
"""From a panel's values to the integrals from its left end, for a width of 1."""


def integral_to_end(function: Piecewise) -> Piecewise:
    """The integral from x on. It is summed from the far end, so that a small one keeps its digits."""
    after = np.append(function.masses.sum(axis=1)[:0:-1].cumsum()[::-1], 0.0)
    within = function.values @ _TO_INTEGRALS[::-1, ::-1] * function.widths[:, None]
    return function.having(after[:, None] + within)


def _roughness(values: Floats) -> Floats:
    """Each panel's last two Legendre coefficients, which exceed what its polynomial misses."""
    return np.asarray(np.abs(values @ TO_COEFFICIENTS[:, -2:]).sum(axis=1))


def _from_peak(steps: Floats, peak: int) -> Floats:
    """At each edge, the sum of the panels' steps from the edge `peak`, counted backward to its left."""
    return np.concatenate([-steps[:peak][::-1].cumsum()[::-1], [0.0], steps[peak:].cumsum()])


class _Patience(NamedTuple):
    """The patience's law on panels, a row each."""

    lefts: Floats
    survival: Floats
    cdf: Floats
    misses: Floats
    """How far the polynomial through `survival` is off at the panel's ends, beyond noise."""

    @classmethod
    def on(cls, law: Law, lefts: Floats, rights: Floats) -> "_Patience":
        nodes = nodes_between(lefts, rights)
        probed = law.survival(np.column_stack([lefts * (1 + _INSET), rights * (1 - _INSET), nodes]))
        ends, survival = probed[:, :2], probed[:, 2:]
        # S never rises, so even a step that falls outside all the nodes shows at an end.
        misses = np.abs(survival @ _TO_ENDS - ends).max(axis=1)
        noise = _NOISE * (ends[:, 0] + (ends[:, 0] - ends[:, 1]) * rights / (rights - lefts))
        return cls(lefts, survival, law.cdf(nodes), np.maximum(misses - noise, 0.0))

    def refined(self, law: Law, edges: Floats, finer: Floats) -> "_Patience":
        """On the panels `finer`, asking the law only about the new ones."""
        parents = edges.searchsorted(finer[:-1], side="right") - 1
        new = np.bincount(parents)[parents] > 1
        rows = _Patience(*(part[parents] for part in self))
        for part, fresh in zip(rows, _Patience.on(law, finer[:-1][new], finer[1:][new]), strict=True):
            part[new] = fresh
        return rows


class OfferedWait:
    """Functions of x on shared panels, each held as its values at their nodes.

    `density` is f over its value near the peak, and `at_zero` is f(0) on that scale. `survival`, `cdf` and
    `waited` are S, 1 - S and H. `admitted` and `refused` are the flows of `WaitingRoom`, times `density`.
    `error` is the relative error of their integrals.
    """

    def __init__(
        self, law: Law, rate: float, drain: float, room: WaitingRoom, variability: float = 1.0
    ) -> None:
        """`variability` divides the slope of log f. It is 1 but in an approximation."""
        self.rate, self.drain, self.room, self.variability = rate, drain, room, variability
        fastest, mean = rate * float(room.sources(0.0)), law.moment(1)
        # Since H is at most the mean patience, f has underflowed by the end.
        first, end = (
            min(1 / (fastest + drain), mean or math.inf),
            (fastest * mean + variability * LOG_UNDERFLOW) / drain,
        )
        doublings = first * 2.0 ** np.arange(math.log2(end) - math.log2(first))
        edges = merge(0.0, end, doublings, law.atoms().values, law.kinks())
        patience, most = _Patience.on(law, edges[:-1], edges[1:]), edges.size + _MOST_ADDED_PANELS
        for _ in range(_MOST_ROUNDS):
            parts = self._integrate(edges, patience)
            if parts.max() <= 1 or edges.size > most:
                break
            places = np.append(0.0, np.ceil(parts).cumsum())
            finer = np.interp(np.arange(places[-1] + 1), places, edges)
            if parts[0] > 1:
                finer = merge(0.0, end, finer, finer[1] / 2.0 ** np.arange(_HALVINGS_AT_ZERO))
            edges, patience = finer, patience.refined(law, edges, finer)
        if not self.error < 1:
            cure = "give a smaller capacity, more servers or a lighter load"
            raise LimitExceededError(
                f"So many wait that double precision cannot resolve their wait: {cure}.",
                errors=at("/system/capacity", cure),
            )

    def _integrate(self, edges: Floats, patience: _Patience) -> Floats:
        """Finds f on these panels, with its error. Returns into how many parts each should be split."""
        survival = Piecewise(edges, patience.survival)
        widths, waited = survival.widths, np.maximum(survival.running_integral().values, 0.0)
        admitted, refused = self.room.flows(self.rate * waited)
        joining = self.rate * admitted * survival.values
        slope = survival.having((joining - self.drain) / self.variability)
        rises = slope.masses.sum(axis=1)
        peak = int(np.count_nonzero(rises > 0))
        at_edges = _from_peak(rises, peak)
        highest = np.maximum(at_edges[:-1], at_edges[1:])
        live = highest > -LOG_UNDERFLOW
        logs = at_edges[:-1, None] + slope.values @ _TO_INTEGRALS * widths[:, None]
        # Until the panels are fine enough, the true peak may lie far above the highest edge.
        density = np.where(live[:, None], np.exp(np.minimum(logs, _DEEP_LOG_CHANGE)), 0.0)
        changes = np.abs(slope.masses).sum(axis=1) / np.where(
            highest > LOG_DEEP, _LOG_CHANGE, _DEEP_LOG_CHANGE
        )

        count = int(np.flatnonzero(live)[-1]) + 1
        self.density = Piecewise(edges[: count + 1], density[:count])
        self.at_zero = math.exp(at_edges[0])
        self.survival, self.cdf, self.waited = survival.values[:count], patience.cdf[:count], waited[:count]
        self.admitted, self.refused = (density * admitted)[:count], (density * refused)[:count]

        # What each panel may add to the error of log f, and to the relative error of H.
        sizes = joining[:, 0] + self.drain
        of_slope = np.maximum(_roughness(joining) - (_NOISE + self.room.noise) * sizes, 0.0)
        of_slope = (of_slope + self.rate * admitted[:, 0] * patience.misses) * widths * live
        typical = float((self.density.masses * self.waited).sum()) / max(self.density.moment(), TINY)
        of_waited = patience.misses * widths / max(typical, TINY) * (np.arange(live.size) < count)
        doubts = np.abs(_from_peak(of_slope + _SLOPE_ROUNDINGS * EPSILON * sizes * widths, peak))
        misses = np.maximum(of_slope, of_waited)
        errors = [doubts[0] if at_edges[0] > LOG_DEEP else 0.0]
        for flow in (self.admitted, self.admitted * self.cdf, self.refused):
            masses = flow @ WEIGHTS * widths[:count]
            if flow.max() > TINY / _TOLERANCE and (total := float(masses.sum())):
                rough = _roughness(flow) - (_NOISE + self.room.noise) * flow.max(axis=1)
                rough = np.maximum(rough, 0.0) * widths[:count] / total
                misses[:count] = np.maximum(misses[:count], rough)
                errors.append(rough.sum() + masses @ np.maximum(doubts[:-1], doubts[1:])[:count] / total)
        self.error = float(max(errors) + of_waited.sum()) if changes[live].max() <= 1 else math.inf

        parts = np.maximum(
            np.minimum(changes * live, _MOST_PARTS), np.where(misses > _TOLERANCE, _ROUGH_PARTS, 1)
        )
        return np.where(widths > _NOISE * edges[1:], parts, 1.0)

    def integral(self, values: Floats) -> float:
        return self.density.having(values).moment()
