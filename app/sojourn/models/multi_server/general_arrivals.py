"""G/M/c and G/M/c/K: any law of the time between arrivals, with exponential service.

The state is the number present just after an arrival, with the law q. Between two arrivals the number only
falls. So each level n is crossed upward only from n with no departure, and downward as often:

    q(n) P(no departure from n) = the sum over m > n of q(m) P(from m to below n before the next arrival).

That gives q from the top down, in positive terms, where the textbook's sums alternate in sign. Falls are
counted on a Poisson process of rate c mu, each tick of which is a departure with probability n / c. The law
itself gives the number of ticks between two arrivals, so a heavy tail or an atom needs no special case.

See "G/M/c and G/M/c/K" in docs/methods/multi_server.md.
"""

import math
from functools import cached_property

import numpy as np
import scipy

from sojourn.distributions.base import TimeDistribution
from sojourn.distributions.table import GeometricTail, TabulatedCount
from sojourn.distributions.tail import LawTime
from sojourn.errors import LimitExceededError
from sojourn.laws.base import Counts
from sojourn.models.multi_server import limits
from sojourn.models.multi_server.plain import PlainPool, is_exponential
from sojourn.models.multi_server.solution import (
    RESIDUAL_MARGIN,
    ServersSolution,
    Summary,
    has_impatience,
    rounding,
)
from sojourn.models.multi_server.stages import StagedSojourn, StagedWait, Stages
from sojourn.models.multi_server.times import NO_WAIT, ExponentialSojourn, ExponentialWait
from sojourn.numerics.arrays import EPSILON, TINY, Floats
from sojourn.numerics.convolution import geometric_sums

_NEGLIGIBLE_TICKS = 1e-40
"""Where the law of the ticks ends. It is below rounding even beside a tail of 1e-15 times a count of 1e8."""
_LOG_ROUNDING = 40
"""exp(-40) = 4e-18 does not show in a sum."""
_SMALL_TRANSFORM, _MOST_SMALL = 1e-4, 80
"""A transform below this has lost four digits. The product of 80 such values underflows."""
_RESCALE = 1e100
"""A term that would pass this becomes the new unit, so that the next cannot overflow."""
_UNLIKELY = 1e-150
"""A chance that is dropped, before its products turn subnormal and slow."""
_VANISHED, _LOST = 1e-310, 1e-200
"""The first is a term that has underflowed. A term below the second would do so at the next rescaling."""
_LEAST_RATIO, _LEAST_GAP = 1e-305, 1e-60
"""The range of the search for r and for 1 - r. Below the latter, the wait's moments could overflow."""
_MOST_ROOT_STEPS = 2000
"""Twice the halvings from 1 to the least ratio. Brent's method raises an error past it."""
_SLOPE_STEP = 1e-3
_RESIDUAL_MARGIN = 2 * RESIDUAL_MARGIN
"""The residual is of a sum of shares, in which errors of opposite signs cancel."""
_SETUP_STEPS = 8
"""For the law's own counts and transform."""


class GeneralArrivals(ServersSolution):
    """What both kinds of queue share: the levels below the servers."""

    @staticmethod
    def applies(system: PlainPool) -> bool:
        return not system.poisson and is_exponential(system.service) and not has_impatience(system)

    @staticmethod
    def past_limit(system: PlainPool) -> str | None:
        servers, capacity = limits.GENERAL_ARRIVAL_SERVERS, limits.GENERAL_ARRIVAL_CAPACITY
        if system.servers <= servers and (system.capacity or 0) <= capacity:
            return None
        return f"General arrivals are solved for up to {servers:,} servers and a capacity of {capacity:,}."

    def __init__(self, system: PlainPool) -> None:
        super().__init__(system, "G/M/c by level crossing at arrivals")
        assert system.interarrival is not None
        self.law = system.interarrival
        self.drain = self.servers / self.service_time
        self.emptying = int(self.servers * (_LOG_ROUNDING + math.log(self.servers)))
        """After this many ticks, all servers are free to within rounding."""

    def quiet(self, rates: Floats) -> Floats:
        """For ascending rates of departure, the chance that none comes between two arrivals."""
        chances = np.maximum(self.law.transform(rates.astype(complex)).real, 0.0)
        # A transform may lose the digits of a tiny value, and a count does not. Each such chance makes the
        # next level that much rarer, so only the first few matter.
        for index in np.flatnonzero(chances < _SMALL_TRANSFORM)[:_MOST_SMALL]:
            chances[index] = self.law.arrivals(float(rates[index]), 1).pmf[0]
        return chances

    def ticks(self, most: int) -> Counts:
        """The ticks between two arrivals: `most` terms, or fewer if they end sooner."""
        size = 128
        while True:
            counts = self.law.arrivals(self.drain, min(size, most))
            ended = np.flatnonzero(counts.tail < _NEGLIGIBLE_TICKS * counts.tail[0])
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
            if falls > _RESCALE * stays:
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
            low -= bool(left[low - 1] > _UNLIKELY)
        else:
            left[: high - 1] += departed[1:]
        high -= bool(left[high - 1] < _UNLIKELY)
    return spent


class GMc(GeneralArrivals):
    """From c on, q is geometric, with the ratio r that solves r = E[exp(-c mu (1 - r) A)]."""

    @staticmethod
    def applies(system: PlainPool) -> bool:
        return system.capacity is None and GeneralArrivals.applies(system)

    def __init__(self, system: PlainPool) -> None:
        super().__init__(system)
        self.slack = self.drain / self.rate - 1
        if self._image(0.5) < 0.5:
            self.ratio = scipy.optimize.brentq(
                lambda r: self._image(r) - r, 0, 0.5, xtol=_LEAST_RATIO, maxiter=_MOST_ROOT_STEPS
            )
            self.gap, self.decay = 1 - self.ratio, -math.log(max(self.ratio, _LEAST_RATIO))
        else:
            self.gap = self._small_gap()
            self.ratio, self.decay = 1 - self.gap, -math.log1p(-self.gap)

    def _image(self, ratio: float) -> float:
        return float(self.quiet(np.array([self.drain * (1 - ratio)]))[0])

    def _surplus(self, gap: float) -> float:
        """Zero at the root, in the form that cancels least."""
        if self.slack < 1:
            return self.slack - self.drain * gap * (self.drain * self.law.real_transform(self.drain * gap, 2))
        return self.drain * self.law.real_transform(self.drain * gap, 1) - 1

    def _small_gap(self) -> float:
        if self._surplus(_LEAST_GAP) <= 0:
            raise LimitExceededError(
                "The arrivals are so bursty that the mean wait is beyond 1e60 services. Use a lighter tail."
            )
        # The gap is at most 1/2, which is below exp(-0.5).
        return math.exp(
            scipy.optimize.brentq(
                lambda y: self._surplus(math.exp(y)), math.log(_LEAST_GAP), -0.5, xtol=4 * EPSILON
            )
        )

    def _discounted(self, tail: Floats) -> Floats:
        """The sums over m of r^m tail[k + m]. The first is 1, by the equation for r."""
        reach = math.exp(-self.decay * tail.size)
        known = float(tail @ np.exp(-self.decay * np.arange(tail.size)))
        beyond = min(max(1 - known, 0.0) / max(reach, TINY), tail[-1] / self.gap)
        return geometric_sums(np.append(tail, beyond)[::-1], self.ratio)[:0:-1]

    @cached_property
    def chain(self) -> tuple[Floats, float, float]:
        """The shares of time with 0 to c present, the chance of waiting, and their relative error."""
        # What lies past the last term comes by subtraction, which is safe while r^k is above exp(-5).
        span = self.decay * self.emptying
        ticks = self.ticks(self.emptying + (int(_LOG_ROUNDING / self.decay) if span > 5 else 0) + 1)
        used = min(ticks.tail.size - 1, self.emptying)
        alive = np.array([ticks.tail, self._discounted(ticks.tail)])[:, :used]
        excess = float(ticks.excess[used])
        later = min(max(1 + self.slack / self.gap - alive[1].sum(), excess), excess / self.gap)
        after, empty, full = self.below_servers(alive, (excess, later))
        total = float(after.sum()) + full / self.gap
        shares = self.time_shares(empty, np.append(after, full)) / total
        prob_wait = full * self.ratio / self.gap / total
        mass = float(shares.sum()) + prob_wait / (1 + self.slack)
        slope = abs(self._surplus(self.gap * (1 - _SLOPE_STEP)) - self._surplus(self.gap)) / _SLOPE_STEP
        root_error = rounding(1) / slope if self.gap <= 0.5 else 0.0
        return shares, prob_wait, root_error + _error(mass, self.servers, used, prob_wait)

    def summarize(self) -> Summary:
        shares, prob_wait, error = self.chain
        return Summary(self.rate, float(shares[0]), prob_wait, prob_wait / (self.drain * self.gap), error)

    def in_system(self) -> TabulatedCount:
        shares, prob_wait, error = self.chain
        return TabulatedCount(shares, error, tail=GeometricTail(prob_wait / (1 + self.slack), self.decay))

    def wait(self) -> ExponentialWait:
        return ExponentialWait(self.summary.prob_wait, self.drain * self.gap, self.summary.error)

    def sojourn(self) -> ExponentialSojourn:
        return ExponentialSojourn(self.wait(), self.service_time)


def _error(mass: float, levels: int, ticks: int, smallest: float) -> float:
    """The shares of time must add up to a `mass` of 1. Errors of the ticks' terms add up as a random walk."""
    return _RESIDUAL_MARGIN * abs(mass - 1) + rounding(_SETUP_STEPS + levels + math.sqrt(ticks), smallest)


class GMcK(GeneralArrivals):
    """q follows from the capacity down, where an arrival that finds no room leaves the number as it was."""

    @staticmethod
    def applies(system: PlainPool) -> bool:
        return system.capacity is not None and GeneralArrivals.applies(system)

    def __init__(self, system: PlainPool) -> None:
        super().__init__(system)
        capacity = int(system.room)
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
        error = _error(float(self.shares.sum()), capacity, used, self.blocking)
        seen = entered / self.admitted
        idle = float(seen[: self.servers].sum())
        self.stages = Stages(self.servers, self.service_time, 0.0, idle, 0, seen[self.servers :], error)

    def summarize(self) -> Summary:
        stages = self.stages
        rate, empty = self.rate * self.admitted, float(self.shares[0])
        return Summary(
            rate, empty, stages.prob_wait, stages.mean_wait, stages.error, self.blocking, self.admitted
        )

    def in_system(self) -> TabulatedCount:
        return TabulatedCount(self.shares, self.stages.error)

    def wait(self) -> TimeDistribution:
        return StagedWait(self.stages) if self.stages.prob_wait else NO_WAIT

    def sojourn(self) -> TimeDistribution:
        return StagedSojourn(self.stages) if self.stages.prob_wait else LawTime(self.system.service)


def _from_servers_on(ticks: Counts, places: int) -> Floats:
    """q(c) to q(K) but for a factor, with the largest 1."""
    after = np.zeros(places + 1)
    after[places] = 1
    stays, end = float(ticks.pmf[0]), places + 1
    for level in range(places - 1, -1, -1):
        above = after[level + 1 : min(end, level + ticks.tail.size)]
        falls = float(above @ ticks.tail[1 : above.size + 1])
        if falls > _RESCALE * stays:
            after[level + 1 : end] *= stays / falls
            after[level] = 1
            end = level + 1 + int(np.flatnonzero(after[level:end] > _VANISHED)[-1])
            after[end : places + 1] = 0
        elif falls > _LOST * stays:
            after[level] = falls / stays
    return np.asarray(after / after.max())
