"""M/M/c+G with the variance of its queue, and the odds of a free server, changed. `approximate` says why."""

import math

import numpy as np

from sojourn.distributions.base import TimeDistribution
from sojourn.distributions.combined import ScaledTime
from sojourn.distributions.table import TabulatedCount
from sojourn.distributions.tail import LawTime
from sojourn.laws.deterministic import Deterministic
from sojourn.models.multi_server.patience import MMcG, PatientSojourn
from sojourn.models.multi_server.plain import PlainPool
from sojourn.numerics.arrays import Floats

_ENDLESS = 1e25
"""In mean services: the patience of those who have no limit to it."""
_CELLS = 256
"""For the sojourn. Each holds a like share of V's range, and V's density is taken as flat within it."""
_LAST_CELL = 1e-17
"""The cells end where this share of those who wait is left, which is below any level's rounding."""


def wait_variance(system: PlainPool) -> float | None:
    """Infinite where one long service fills the queue alone, as the other servers cannot carry the load."""
    crowded = system.unlimited and system.offered_rate() * system.service.moment(1) > system.servers - 1
    return math.inf if crowded and system.service.moment(3) == math.inf else None


def idle_shares(
    system: PlainPool, first: int, found: Floats, peakedness: float, rate: float, at_once: float, later: float
) -> tuple[Floats, float]:
    """The shares of time with `first` to c - 1 present, and with all busy, from what arrivals find.

    Unless they are Poisson, arrivals do not find the shares of time. But every service that starts with all
    other servers busy is matched by one that ends so, which gives the share of time that all are busy. Below
    that, the law is given z times its variance. Of the admitted `rate`, the shares `at_once` and `later` are
    served.
    """
    shape = (found / found.max()) ** (1 / peakedness)
    shape /= shape.sum()
    filling = at_once * float(shape[-1]) * (first + shape.size == system.servers) + later
    busy = min(rate * filling * system.service.moment(1) / system.servers, 1.0)
    return (1 - busy) * shape, busy


class Diffusion(MMcG):
    aims = (1e-5, 1e-4)

    def __init__(self, system: PlainPool, variability: float, log_odds: float, peakedness: float) -> None:
        endless = Deterministic.model_construct(
            type="deterministic", value=_ENDLESS * system.service.moment(1)
        )
        super().__init__(system, system.patience or endless, variability, log_odds)
        if not system.poisson and self.idle.any():
            self.idle, busy = idle_shares(
                system,
                self.first,
                self.idle,
                peakedness,
                self._summary.admitted_rate,
                self.at_once,
                self.served.moment(),
            )
            self.scale = busy / self.offered.density.moment()
            self._summary = self._summary._replace(prob_empty=0.0 if self.first else float(self.idle[0]))
        self.wait_variance = wait_variance(system)

    def in_system(self) -> TabulatedCount:
        count, mean = super().in_system(), self.measure("mean_in_system")
        return TabulatedCount(
            count.pmf,
            count.error,
            first=count.first,
            mean=mean,
            variance=self.wait_variance or count.variance,
        )

    def wait(self) -> TimeDistribution:
        return ScaledTime(super().wait(), 1.0, variance=self.wait_variance)

    def sojourn(self) -> TimeDistribution:
        return _Sojourn(self) if self.served.values.any() else LawTime(self.system.service)


class _Sojourn(PatientSojourn):
    """With the service law as it was given, whose own tail often decides a high quantile."""

    def __init__(self, solution: Diffusion) -> None:
        super().__init__(solution)
        self.service, self.smooth = solution.system.service, False
        self._wait_variance = solution.wait_variance or 0.0
        edges, masses = self.served.edges, self.served.masses.sum(axis=1)
        held = np.flatnonzero(masses > _LAST_CELL * masses.sum())
        self.cells = np.interp(np.linspace(held[0], held[-1] + 1, _CELLS + 1), np.arange(edges.size), edges)
        inner = self.served.running_integral()(self.cells[1:-1])
        self.masses = np.maximum(np.diff(inner, prepend=0.0, append=masses.sum()), 0.0)

    @property
    def variance(self) -> float:
        beyond_exponential = self.service.moment(2) - 2 * self.service_time**2
        return super().variance + self.solution.summary.prob_served * beyond_exponential + self._wait_variance

    def breaks(self) -> Floats:
        return np.union1d(super().breaks(), self.service.atoms().values)

    def tails(self, times: Floats) -> Floats:
        ages = np.maximum(times[:, None] - self.cells, 0.0)
        unfinished = (np.diff(self.service.survival(ages, 1)) / np.diff(self.cells)).clip(0, 1)
        at_once = self.solution.at_once * self.service.survival(times)
        return np.asarray(self.wait.tails(times) + at_once + unfinished @ self.masses)
