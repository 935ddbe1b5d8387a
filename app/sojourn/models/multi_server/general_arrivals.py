"""Any law of the time between arrivals, with exponential service: G/M/c and G/M/c/K.

Let q(n) be the chance that n are present just after an arrival. Between two arrivals the number only falls,
so the crossings of each level balance in positive terms, and q follows from the top down. Falls are counted
on a Poisson clock of rate c mu, each tick of which is a departure with probability n / c.
"""

import math
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dtbtrs
from scipy.optimize import brentq

from sojourn.distributions.base import TimeDistribution
from sojourn.errors import LimitExceededError
from sojourn.laws import Law
from sojourn.laws.base import Counts
from sojourn.models.multi_server.counts import NO_TAIL, GeometricTail, TailedCount
from sojourn.models.multi_server.solution import ServersSolution, Summary
from sojourn.models.multi_server.spec import MultiServer
from sojourn.models.multi_server.stages import StagedSojourn, StagedWait, Stages
from sojourn.models.multi_server.times import (
    NO_WAIT,
    ExponentialSojourn,
    ExponentialWait,
    ServiceTime,
)
from sojourn.numerics.arrays import EPSILON, Floats

_NEGLIGIBLE = 1e-40
_SMALL = 1e-4
_LARGE = 1e100


class GeneralArrivals(ServersSolution):
    """What both kinds of queue share: the levels below the servers."""

    def __init__(self, system: MultiServer, interarrival: Law) -> None:
        super().__init__(system, "G/M/c by level crossing at arrivals")
        self.law = interarrival
        self.drain = self.servers / self.service_time
        self.emptying = int(self.servers * (40 + math.log(self.servers)))
        """After this many ticks, all servers are free to within rounding."""

    def transform(self, s: float, order: int) -> float:
        return float(self.law.transform(np.array([s], dtype=complex), order)[0].real)

    def quiet(self, rates: Floats) -> Floats:
        """For ascending rates of departure, the chance that none comes between two arrivals."""
        chances = np.maximum(self.law.transform(rates.astype(complex)).real, 0.0)
        # A transform may lose the digits of a tiny value, and a count does not. Each such chance makes the
        # next level that much rarer, so only the first few matter.
        for index in np.flatnonzero(chances < _SMALL)[:80]:
            chances[index] = self.law.arrivals(float(rates[index]), 1).pmf[0]
        return chances

    def ticks(self, most: int) -> Counts:
        """The ticks between two arrivals: `most` terms, or fewer if they end sooner."""
        size = 128
        while True:
            counts = self.law.arrivals(self.drain, min(size, most))
            ended = np.flatnonzero(counts.tail < _NEGLIGIBLE * counts.tail[0])
            if ended.size or size >= most:
                return Counts(*(part[: ended[0] + 1 if ended.size else most] for part in counts))
            size *= 8

    def below_servers(self, alive: Floats, rest: tuple[float, float]) -> tuple[Floats, float, float]:
        """q(1) to q(c - 1), the share of time empty, and the factor that puts q from c on in their scale.

        `alive[0, k]` is the chance that more than k ticks come before the next arrival, and `alive[1, k]` the
        sum over n >= c of q(n) times the chance that more than k come after the number is down to c. `rest`
        holds their sums past the last k.
        """
        servers = self.servers
        spent = _ticks_spent(alive, servers)
        spent[:, 0] += rest
        single, total = spent
        counts = np.arange(servers + 1.0)
        quiet = self.quiet(counts[1:-1] / self.service_time)
        after, scale = np.zeros(servers), 1.0
        for level in range(servers - 1, 0, -1):
            # Services are exchangeable: drop one customer at random, and `single` starts from one fewer.
            single = (single[:-1] * counts[level + 1 : 0 : -1] + single[1:] * counts[1 : level + 2]) / (
                level + 1
            )
            falls, stays = total[level] * level / servers, quiet[level - 1]
            if falls > _LARGE * stays:
                shrink = stays / falls
                after *= shrink
                total *= shrink
                scale *= shrink
                after[level] = 1.0
            elif falls:
                after[level] = falls / stays
            total[:level] += after[level] * single[:level]
        return after[1:], float(total[0]) * self.rate / self.drain, scale

    def time_shares(self, empty: float, entered: Floats) -> Floats:
        """Each level is left downward as often as it is entered from below."""
        serving = np.minimum(np.arange(1, entered.size + 1), self.servers)
        return np.append(empty, entered * (self.rate * self.service_time) / serving)


def _ticks_spent(alive: Floats, servers: int) -> Floats:
    """For each row of weights, the weighted sum over ticks of the law of the number left, from `servers`."""
    spent = np.zeros((2, servers + 1))
    leaving = np.arange(servers + 1) / servers
    staying = leaving[::-1].copy()
    left = np.zeros(servers + 2)
    left[servers] = 1
    low, high = servers, servers + 1
    for weights in alive.T[:, :, None]:
        spent[:, low:high] += weights * left[low:high]
        departed = left[low:high] * leaving[low:high]
        left[low:high] *= staying[low:high]
        if low:
            left[low - 1 : high - 1] += departed
            low -= bool(left[low - 1] > 1e-150)
        else:
            left[: high - 1] += departed[1:]
        high -= bool(left[high - 1] < 1e-150)
    return spent


class OpenQueue(GeneralArrivals):
    """From c on, q is geometric, with the ratio r that solves r = E[exp(-c mu (1 - r) A)]."""

    def __init__(self, system: MultiServer, interarrival: Law) -> None:
        super().__init__(system, interarrival)
        self.slack = self.drain / self.rate - 1
        if self._image(0.5) < 0.5:
            self.ratio = brentq(lambda r: self._image(r) - r, 0, 0.5, xtol=1e-305, maxiter=2000)
            self.gap, self.decay = 1 - self.ratio, -math.log(max(self.ratio, 1e-305))
        else:
            self.gap = self._small_gap()
            self.ratio, self.decay = 1 - self.gap, -math.log1p(-self.gap)

    def _image(self, ratio: float) -> float:
        return float(self.quiet(np.array([self.drain * (1 - ratio)]))[0])

    def _surplus(self, gap: float) -> float:
        """Zero at the root, in the form that cancels least."""
        if self.slack < 1:
            return self.slack - self.drain * gap * (self.drain * self.transform(self.drain * gap, 2))
        return self.drain * self.transform(self.drain * gap, 1) - 1

    def _small_gap(self) -> float:
        if self._surplus(1e-60) <= 0:
            raise LimitExceededError(
                "The arrivals are so bursty that the mean wait is beyond 1e60 services. Use a lighter tail."
            )
        return math.exp(brentq(lambda y: self._surplus(math.exp(y)), math.log(1e-60), -0.5, xtol=1e-15))

    def _discounted(self, tail: Floats) -> Floats:
        """The sums over m of r^m tail[k + m]. The first is 1, by the equation for r."""
        reach = math.exp(-self.decay * tail.size)
        known = float(tail @ np.exp(-self.decay * np.arange(tail.size)))
        beyond = min(max(1 - known, 0.0) / max(reach, 1e-300), tail[-1] / self.gap)
        bands = np.ones((2, tail.size + 1))
        bands[0] = -self.ratio
        return np.asarray(dtbtrs(bands, np.append(tail, beyond)[:, None], uplo="U")[0][:-1, 0])

    @cached_property
    def chain(self) -> tuple[Floats, float, float]:
        """The shares of time with 0 to c present, the chance of waiting, and their relative error."""
        # What lies past the last term comes by subtraction, which is safe unless r^k is small but not tiny.
        span = self.decay * self.emptying
        ticks = self.ticks(self.emptying + (int(40 / self.decay) if span > 5 else 0) + 1)
        used = min(ticks.tail.size - 1, self.emptying)
        alive = np.array([ticks.tail, self._discounted(ticks.tail)])[:, :used]
        excess = float(ticks.excess[used])
        later = min(max(1 + self.slack / self.gap - alive[1].sum(), excess), excess / self.gap)
        after, empty, full = self.below_servers(alive, (excess, later))
        total = float(after.sum()) + full / self.gap
        shares = self.time_shares(empty, np.append(after, full)) / total
        prob_wait = full * self.ratio / self.gap / total
        mass = float(shares.sum()) + prob_wait / (1 + self.slack)
        slope = abs(self._surplus(self.gap * 0.999) - self._surplus(self.gap)) * 1000
        root_error = 16 * EPSILON / slope if self.gap <= 0.5 else 0.0
        return shares, prob_wait, 8 * abs(mass - 1) + root_error + _rounding(self.servers, used, prob_wait)

    def summarize(self) -> Summary:
        shares, prob_wait, error = self.chain
        return Summary(self.rate, float(shares[0]), prob_wait, prob_wait / (self.drain * self.gap), error)

    def in_system(self) -> TailedCount:
        shares, prob_wait, error = self.chain
        return TailedCount(0, shares, error, GeometricTail(prob_wait / (1 + self.slack), self.decay))

    def wait(self) -> ExponentialWait:
        return ExponentialWait(self.summary.prob_wait, self.drain * self.gap, self.summary.error)

    def sojourn(self) -> ExponentialSojourn:
        return ExponentialSojourn(self.wait(), self.service_time)


def _rounding(levels: int, ticks: int, smallest: float) -> float:
    """Rounding grows with the steps taken, and with the exponent of the smallest figure."""
    return 16 * EPSILON * (8 + levels + math.sqrt(ticks) - math.log(max(smallest, 1e-300)))


class LimitedQueue(GeneralArrivals):
    def __init__(self, system: MultiServer, interarrival: Law, capacity: int) -> None:
        super().__init__(system, interarrival)
        places = capacity - self.servers
        ticks = self.ticks(self.emptying + places + 1)
        upper = _from_servers_on(ticks, places)
        used = min(ticks.tail.size - 1, self.emptying)
        reaching = upper[: ticks.tail.size]
        padded = np.append(ticks.tail, np.zeros(reaching.size))[: used + reaching.size]
        alive = np.array([ticks.tail[: used + 1], np.correlate(padded, reaching)])[:, :used]
        excess = ticks.excess[used : used + upper.size]
        lower, empty, scale = self.below_servers(alive, (excess[0], float(excess @ upper[: excess.size])))
        entered = np.append(lower, scale * upper)
        total = float(entered.sum())
        entered /= total
        self.blocking = float(entered[-1] * ticks.pmf[0])
        entered[-1] *= ticks.tail[0]
        self.admitted = float(entered.sum())
        self.shares = self.time_shares(empty / total, entered)
        error = 8 * abs(float(self.shares.sum()) - 1) + _rounding(capacity, used, self.blocking)
        seen = entered / self.admitted
        idle = float(seen[: self.servers].sum())
        self.stages = Stages(self.servers, self.service_time, 0.0, idle, 0, seen[self.servers :], error)

    def summarize(self) -> Summary:
        stages = self.stages
        rate, empty = self.rate * self.admitted, float(self.shares[0])
        return Summary(
            rate, empty, stages.prob_wait, stages.mean_wait, stages.error, self.blocking, self.admitted
        )

    def in_system(self) -> TailedCount:
        return TailedCount(0, self.shares, self.stages.error, NO_TAIL)

    def wait(self) -> TimeDistribution:
        return StagedWait(self.stages) if self.stages.prob_wait else NO_WAIT

    def sojourn(self) -> TimeDistribution:
        return StagedSojourn(self.stages) if self.stages.prob_wait else ServiceTime(self.system.service)


def _from_servers_on(ticks: Counts, places: int) -> Floats:
    """q(c) to q(K) but for a factor, with the largest 1."""
    after = np.zeros(places + 1)
    after[places] = 1
    stays, end = float(ticks.pmf[0]), places + 1
    for level in range(places - 1, -1, -1):
        above = after[level + 1 : min(end, level + ticks.tail.size)]
        falls = float(above @ ticks.tail[1 : above.size + 1])
        if falls > _LARGE * stays:
            after[level + 1 : end] *= stays / falls
            after[level] = 1
            end = level + 1 + int(np.flatnonzero(after[level:end] > 1e-310)[-1])
            after[end : places + 1] = 0
        elif falls > 1e-200 * stays:
            after[level] = falls / stays
    return np.asarray(after / after.max())
