"""`Diffusion` for an unlimited queue, in closed form, which is what lets a very large sweep use it.

With no limit to the queue, the offered wait's density is exponential. Dividing the slope of its logarithm by
k makes the wait of those who wait k times as long as in M/M/c. The chance of waiting is Erlang's C, with the
odds of a free server changed.
"""

import numpy as np
from scipy import special

from sojourn.distributions.base import TimeDistribution
from sojourn.distributions.combined import ScaledTime
from sojourn.distributions.table import TabulatedCount
from sojourn.distributions.tail import LawTime, RefinableTime
from sojourn.laws import Law
from sojourn.models.multi_server.diffusion import Diffusion, idle_shares, wait_variance
from sojourn.models.multi_server.erlang_c import ErlangC
from sojourn.models.multi_server.plain import PlainPool
from sojourn.models.multi_server.solution import ServersSolution, Summary
from sojourn.models.multi_server.times import ExponentialWait
from sojourn.numerics.arrays import TINY, Floats
from sojourn.numerics.birth_counts import Births

_CELLS = np.linspace(0, 39, 257)
"""For the sojourn, in mean waits of those who wait. Beyond the last, 1e-17 of them are left."""
_MASSES = -np.diff(np.exp(-_CELLS))


class UnlimitedDiffusion(ServersSolution):
    def __init__(self, system: PlainPool, variability: float, log_odds: float, peakedness: float) -> None:
        super().__init__(system, "diffusion approximation")
        self.variability, self.log_odds, self.peakedness = variability, log_odds, peakedness
        self.erlang = erlang = ErlangC(system)
        self.share = float(special.expit(special.logit(erlang.share) - log_odds))
        self._wait = ExponentialWait(
            self.share, erlang.spare / (self.service_time * variability), erlang.error
        )

    def summarize(self) -> Summary:
        erlang, share = self.erlang, self.share
        if self.system.poisson:
            empty = erlang.summary.prob_empty * (1 - share) / max(1 - erlang.share, TINY)
        else:
            first, terms = Births(erlang.load, 0.0, 1.0).window(self.servers - 1)
            idle, _ = idle_shares(self.system, first, terms, self.peakedness, self.rate, 1 - share, share)
            empty = 0.0 if first else idle[0]
        return Summary(self.rate, float(empty), share, self._wait.mean, erlang.error)

    def in_system(self) -> TabulatedCount:
        return Diffusion(self.system, self.variability, self.log_odds, self.peakedness).in_system()

    def wait(self) -> TimeDistribution:
        return ScaledTime(self._wait, 1.0, variance=wait_variance(self.system))

    def sojourn(self) -> TimeDistribution:
        service = self.system.service
        return _Sojourn(self._wait, service, wait_variance(self.system)) if self.share else LawTime(service)


class _Sojourn(RefinableTime):
    """The wait, whose density is taken as flat within each cell, and then the service as it was given."""

    points_per_round, smooth = 8, False

    def __init__(self, wait: ExponentialWait, service: Law, wait_variance: float | None) -> None:
        self.wait, self.service, self.cells = wait, service, _CELLS / wait.rate
        self.error = self.moment_error = wait.error
        self._wait_variance = wait_variance or wait.variance
        super().__init__(1.0, self.mean, Diffusion.aims)

    @property
    def mean(self) -> float:
        return self.wait.mean + self.service.moment(1)

    @property
    def variance(self) -> float:
        return self._wait_variance + self.service.moment(2) - self.service.moment(1) ** 2

    def breaks(self) -> Floats:
        return self.service.atoms().values

    def tails(self, times: Floats) -> Floats:
        ages = np.maximum(times[:, None] - self.cells, 0.0)
        unfinished = (np.diff(self.service.survival(ages, 1)) / np.diff(self.cells)).clip(0, 1)
        waited = np.exp(-self.wait.rate * times) + unfinished @ _MASSES
        return np.asarray(self.wait.share * waited + (1 - self.wait.share) * self.service.survival(times))

    def tail_errors(self, times: Floats) -> Floats:
        return self.error * self.tails(times)

    def curve(self, times: Floats) -> Floats:
        return self.tails(times)
