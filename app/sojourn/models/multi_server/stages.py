"""Waits with exponential service, from the law of the number that an arrival finds waiting.

With j waiting ahead, service is offered after j + 1 exponential stages of rates c mu + i theta, for i from 0
to j. Taken in rising order, they are the gaps of a linear birth process. So every tail is one sum of
positive terms over that process's count, which is negative binomial: P(W > t) is exp(-theta t), the chance
of not having given up, times the chance of at most j births by t.

See "Birth-death chain" in docs/methods/multi_server.md.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dtbtrs

from sojourn.distributions.tail import TailTime
from sojourn.errors import LimitExceededError
from sojourn.models.multi_server import limits
from sojourn.models.multi_server.solution import rounding
from sojourn.numerics.arrays import EPSILON, Floats
from sojourn.numerics.birth_counts import NEGLIGIBLE, Births, products

_CHUNK = 1 << 16
"""Terms summed at a time, so that memory stays flat."""
_WINDOW_DEVIATIONS = 24
"""A normal law is above `NEGLIGIBLE` for 12 standard deviations on each side."""
_SAFE_COMPLEMENT = 0.02
"""Taking a chance this large as 1 less the rest costs under two digits."""


class Stages:
    """An admitted arrival starts at once with chance `idle`, or finds `first + i` waiting with `found[i]`.

    Each customer who waits gives up at the rate `leaving`.
    """

    def __init__(
        self,
        servers: int,
        service_time: float,
        leaving: float,
        idle: float,
        first: int,
        found: Floats,
        error: float,
    ) -> None:
        self.service_time = service_time
        self.leaving = leaving
        self.idle = idle
        self.error = error
        self.drain = servers / service_time
        self.other_servers = (servers - 1) / service_time
        self.prob_wait = float(found.sum())
        low = int(np.searchsorted(idle + np.cumsum(found), NEGLIGIBLE))
        high = found.size - int(np.searchsorted(np.cumsum(found[::-1]), NEGLIGIBLE * self.prob_wait))
        self.found = found[low:high]
        self.first, self.last = first + low, first + high - 1
        places = np.arange(self.first + 1, self.last + 2, dtype=np.float64)
        self.rates = self.drain + leaving * places
        """The rate at which each place in the queue is left, forward or by giving up."""
        self.mean_waits = places / self.rates
        self.mean_wait = float(self.found @ self.mean_waits)
        self.served = self.found * (self.drain / self.rates)
        self.prob_served = idle + float(self.served.sum()) if leaving else 1.0

    @cached_property
    def _found_from(self) -> Floats:
        return np.cumsum(self.found[::-1])[::-1]

    @cached_property
    def _served_from(self) -> Floats:
        return np.cumsum(self.served[::-1])[::-1]

    def running_sum(self, term: Callable[[Floats], Floats]) -> Floats:
        """For each number found waiting, the sum of `term` over the numbers from 0 to that one."""
        starts = range(0, self.first, _CHUNK)
        before = sum(term(np.arange(start, min(start + _CHUNK, self.first), 1.0)).sum() for start in starts)
        return np.asarray(before + np.cumsum(term(np.arange(self.first, self.last + 1, 1.0))))

    def rate_with(self, ahead: Floats) -> Floats:
        return self.drain + self.leaving * (ahead + 1)

    def require_short_sums(self) -> None:
        """A birth process that starts slowly, next to its growth, spreads over nearly all its range."""
        if self.last * min(1, _WINDOW_DEVIATIONS * math.sqrt(self.leaving / self.drain)) > limits.STATES:
            raise LimitExceededError(
                f"Times under this much overload need sums of more than {limits.STATES:,} terms, which is "
                "the limit: use more servers, a capacity or a lighter load."
            )

    def average(self, table: Floats, rate: float, time: float) -> float:
        """The mean of a table over the births by `time`, with its first value before it and 0 after it."""
        start, terms = Births(rate, self.leaving, time).window(self.last)
        before = min(max(self.first - start, 0), terms.size)
        offset = max(start - self.first, 0)
        inside = terms[before:] @ table[offset : offset + terms.size - before]
        return float(inside + table[0] * terms[:before].sum() if before else inside)

    def still_waiting(self, time: float) -> float:
        patient = math.exp(-self.leaving * time)
        return patient * self.average(self._found_from, self.drain, time) if patient > NEGLIGIBLE else 0.0

    def started_by(self, time: float) -> float:
        self.require_short_sums()
        # Given that a customer is served, each of its stages runs faster by its own rate of giving up.
        later = self.average(self._served_from, self.drain + self.leaving, time)
        return self.idle + float(self._served_from[0]) - later


class StagedWait(TailTime):
    """Until service starts or the customer gives up."""

    def __init__(self, stages: Stages) -> None:
        stages.require_short_sums()
        # A term is a running product from the peak of the births, whose spread is the root of their number.
        super().__init__(stages.error + rounding(math.sqrt(stages.last + 16)))
        self.stages = stages

    @property
    def mean(self) -> float:
        return self.stages.mean_wait

    @property
    def variance(self) -> float:
        stages = self.stages

        def gained(ahead: Floats) -> Floats:
            # From each place: one stage, then the wait from the place ahead unless the customer gave up.
            return (1 + stages.leaving * ahead**2 / stages.rate_with(ahead - 1)) / stages.rate_with(ahead)

        within = stages.running_sum(gained) / stages.rates
        between = (stages.mean_waits - self.mean) ** 2
        return float(stages.found @ (within + between)) + stages.idle * self.mean**2

    def tail(self, time: float) -> float:
        return self.stages.still_waiting(time)


class StagedSojourn(TailTime):
    """The wait, and the service of those who get one.

    To see who is in service, let the birth process run on past a customer's stages, and let each further
    birth end its service with probability mu / rate.
    """

    def __init__(self, stages: Stages) -> None:
        self.stages = stages
        self.wait = StagedWait(stages)
        super().__init__(self.wait.error)

    @property
    def mean(self) -> float:
        return self.stages.mean_wait + self.stages.prob_served * self.stages.service_time

    @property
    def variance(self) -> float:
        stages = self.stages
        share, service = stages.prob_served, stages.service_time
        covariance = 0.0
        if stages.leaving:
            waits_if_served = stages.running_sum(lambda ahead: 1 / stages.rate_with(ahead))
            covariance = float(stages.served @ (waits_if_served - stages.mean_wait))
            covariance -= stages.idle * stages.mean_wait
        return self.wait.variance + share * (2 - share) * service**2 + 2 * covariance * service

    @cached_property
    def _in_service(self) -> Floats:
        """The chance of being in service after each number of births, from `first` to one past `last`."""
        stages = self.stages
        bands = np.ones((2, stages.found.size + 1))
        speeds = stages.other_servers + stages.leaving * np.arange(stages.first + 1, stages.last + 2)
        bands[1, :-1] = -speeds / stages.rates
        return np.asarray(dtbtrs(bands, np.append(stages.idle, stages.served)[:, None], uplo="L")[0][:, 0])

    @cached_property
    def _log_tilt(self) -> float:
        stages = self.stages

        def gain(ahead: Floats) -> Floats:
            return np.log1p(1 / stages.service_time / (stages.other_servers + stages.leaving * (ahead + 1)))

        return float(stages.running_sum(gain)[-1])

    def tail(self, time: float) -> float:
        stages, table = self.stages, self._in_service
        tail = stages.still_waiting(time) + stages.average(table, stages.drain + stages.leaving, time)
        return tail + float(table[-1]) * self._serving_after_all(time) if table[-1] > NEGLIGIBLE else tail

    def tail_error(self, time: float, tail: float) -> float:
        exponent = min(time, self.mean) / self.stages.service_time
        return super().tail_error(time, tail) + EPSILON * exponent * tail

    def _serving_after_all(self, time: float) -> float:
        """The chance that a customer from the last place is in service: a tail of a slower birth process."""
        stages, end = self.stages, self.stages.last + 1
        slower = Births(stages.other_servers + stages.leaving, stages.leaving, time)
        beyond = 1 - float(slower.window(stages.last)[1].sum())
        if beyond > _SAFE_COMPLEMENT:
            return beyond * math.exp(self._log_tilt - time / stages.service_time)
        term = Births(stages.drain + stages.leaving, stages.leaving, time).term(end)
        if term < NEGLIGIBLE:
            return term
        return term * (
            1 + float(products(lambda step: slower.ratio(end + step), math.inf, EPSILON / end).sum())
        )
