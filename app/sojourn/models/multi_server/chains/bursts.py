"""MMPP/M/c: bursts at exponential servers with an unlimited queue, and no other option.

This is the QBD of `numerics.markov.qbd` with two phases to a level, so each step has a closed form. Time is
counted in mean services. In phase i customers arrive at the rate lam[i], and the phase ends at the rate s[i].

Watch a level until the chain first falls below it, which it does at the rate d = min(n, c) in either phase.
Counting the trips upward that come back in the other phase, the phase changes at some rates m[i]. With
S = d + m[0] + m[1], the level's fundamental matrix is

    N = [[d + m[1], m[0]], [m[1], d + m[0]]] / (d S),

and the level below has the rates s[i] + lam[i] m[i] / S. From c present on, those must equal m[i] again. So
m[i] = s[i] S / (S - lam[i]), which leaves one equation for S. With L = diag(lam), the law on a level is that
on the level below times L N. From c on, L N is the constant matrix R.

A customer who finds c + k present waits for k + 1 departures at the rate c. Summing over k gives

    P(wait > t) = p(c) exp(c (R - I) t) (I - R)^-1 lam / the mean arrival rate,

which is a phase-type law once scaled. See "Bursts alone" in docs/methods/pool_chains.md.
"""

import math
from functools import cached_property

import numpy as np

from sojourn.distributions.base import TimeDistribution
from sojourn.distributions.phase_type import PhaseTypeTime
from sojourn.distributions.table import MatrixTail, TabulatedCount
from sojourn.distributions.tail import LawTime
from sojourn.models.multi_server.plain import is_exponential
from sojourn.models.multi_server.solution import RESIDUAL_MARGIN, ServersSolution, Summary, rounding
from sojourn.models.multi_server.spec import MultiServer
from sojourn.models.multi_server.times import NO_WAIT, NOBODY
from sojourn.numerics.arrays import Floats
from sojourn.numerics.markov.phase_type import PH
from sojourn.numerics.markov.qbd import powers_felt, sum_of_powers

Pair = tuple[float, float]

_MOST_SERVERS = 2_000
"""Each server costs a step in Python. With more, the sparse solver of `PoolChain` is quicker."""
_WIDEST_RATIO = 1e50
"""Rates within this factor of the service rate have products that neither overflow nor underflow."""
_SETUP_STEPS, _STEPS_PER_POWER = 8, 1 / 4
"""The rounding of R counts as so many steps of a recursion, and as a share of one in each of its powers."""


def _rates(system: MultiServer) -> tuple[Pair, Pair]:
    """The rates lam and s, with the phase of more arrivals last."""
    assert system.service
    assert system.burst
    unit, burst = system.service.moment(1), system.burst
    load = system.offered_rate() * unit
    low, high = sorted(zip(burst.paces, burst.durations, strict=True))
    return (load * low[0], load * high[0]), (unit / low[1], unit / high[1])


def _repeating_changes(arrivals: Pair, switches: Pair, servers: int) -> Pair:
    """The rates m from c present on.

    In x = S - lam[1], the equation x + lam[1] - c - m[0] - m[1] = 0 is rising and concave. So Newton's method
    climbs to the root from any start below it, and has ended when rounding stops the climb.
    """
    (low, high), (leaving_low, leaving_high) = arrivals, switches
    gap, excess = high - low, high - servers
    # With m[0] at its least value, s[0], the equation is a quadratic whose root is such a start.
    linear, constant = excess - leaving_low - leaving_high, leaving_high * high
    root = math.sqrt(linear * linear + 4 * constant)
    x = 2 * constant / (root + linear) if linear > 0 else (root - linear) / 2
    while True:
        changes = leaving_low * (x + high) / (x + gap), leaving_high * (x + high) / x
        slope = 1 + leaving_low * low / (x + gap) ** 2 + constant / x**2
        following = x + (sum(changes) - x - excess) / slope
        if not following > x:
            return changes
        x = following


def _levels(arrivals: Pair, switches: Pair, servers: int) -> tuple[Floats, Floats]:
    """p(0) to p(c) as rows, but for a factor; and R."""
    (low, high), (up, down) = arrivals, _repeating_changes(arrivals, switches, servers)
    ratios = []
    for busy in range(servers, 0, -1):
        total = busy + up + down
        first, second = low / (busy * total), high / (busy * total)
        ratios.append((first * (busy + down), first * up, second * down, second * (busy + up)))
        up, down = switches[0] + low * up / total, switches[1] + high * down / total
    # Powers of two carry the scale, which may span more than a double does.
    calm, burst, exponent = down, up, 0
    laws, exponents = [(calm, burst)], [exponent]
    for stays_calm, to_burst, to_calm, stays_burst in reversed(ratios):
        calm, burst = calm * stays_calm + burst * to_calm, calm * to_burst + burst * stays_burst
        shift = math.frexp(calm + burst)[1]
        calm, burst, exponent = math.ldexp(calm, -shift), math.ldexp(burst, -shift), exponent + shift
        laws.append((calm, burst))
        exponents.append(exponent)
    shifts = np.array(exponents)[:, None] - max(exponents)
    return np.ldexp(laws, shifts), np.array(ratios[0]).reshape(2, 2)


class MMPPMc(ServersSolution):
    @staticmethod
    def covers(system: MultiServer) -> bool:
        if system.options != {"burst"} or not system.poisson or (system.servers or math.inf) > _MOST_SERVERS:
            return False
        plain = system.without_options()
        if not (plain.unlimited and is_exponential(plain.service)):
            return False
        return all(1 / _WIDEST_RATIO < rate < _WIDEST_RATIO for pair in _rates(system) for rate in pair)

    def __init__(self, system: MultiServer) -> None:
        super().__init__(system.without_options(), "matrix-geometric method")
        arrivals, switches = _rates(system)
        laws, self.ratio = _levels(arrivals, switches, self.servers)
        self.arrivals, self.load = np.array(arrivals), self.rate * self.service_time
        sums, table, beyond = sum_of_powers(self.ratio), laws.sum(axis=1), laws[-1] @ self.ratio
        total = float(table.sum() + (beyond @ sums).sum())
        self.table, self.queue = table / total, MatrixTail(beyond / total, self.ratio, sums, np.ones(2))
        self.ahead = sums @ self.arrivals
        self.waiting = laws[-1] * self.ahead / (total * self.load)
        """The share of customers who wait, by the first phase of the wait."""

    def summarize(self) -> Summary:
        prob_wait, mean_queue = float(self.waiting.sum()), self.queue.mass_from(0) + self.queue.moments()[0]
        # The free servers must average c less the load, which tests the sum of the geometric series.
        spare, free = self.servers - self.load, float(self.table @ np.arange(self.servers, -1, -1))
        powers = powers_felt(self.queue.sums)
        error = rounding(_SETUP_STEPS + self.servers + _STEPS_PER_POWER * powers, prob_wait)
        error += RESIDUAL_MARGIN * abs(free / spare - 1)
        return Summary(self.rate, float(self.table[0]), prob_wait, mean_queue / self.rate, error)

    def in_system(self) -> TabulatedCount:
        return TabulatedCount(self.table, self.summary.error, tail=self.queue)

    @cached_property
    def _wait(self) -> tuple[PH, float]:
        """The wait, and its error. Its mean must agree with that of Little's law."""
        pace, ahead = self.servers / self.service_time, self.ahead
        moves = pace * self.ratio * ahead / ahead[:, None]
        moves[0, 0] = moves[1, 1] = 0.0
        wait, summary = PH(self.waiting, moves, pace * self.arrivals / ahead), self.summary
        return wait, summary.error + RESIDUAL_MARGIN * abs(wait.moment(1) / summary.mean_wait - 1)

    def wait(self) -> TimeDistribution:
        if not self.summary.prob_wait > NOBODY:
            return NO_WAIT
        return PhaseTypeTime(*self._wait, self.summary.mean_wait)

    def sojourn(self) -> TimeDistribution:
        if not self.summary.prob_wait > NOBODY:
            return LawTime(self.system.service)
        wait, error = self._wait
        service = PH(np.ones(1), np.zeros((1, 1)), np.array([1 / self.service_time]))
        variance = self.distribution("wait").variance + self.service_time**2
        return PhaseTypeTime(wait.then(service), error, self.measure("mean_sojourn"), variance)
