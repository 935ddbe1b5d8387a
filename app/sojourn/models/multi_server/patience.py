"""M/M/c+G: Poisson arrivals, exponential service and any patience, with a capacity or a population too.

The state is the number present while a server is free, and the offered wait V once none is. The first part
is Erlang's or Engset's loss chain. It joins the second at V = 0, where the flow c mu P(c) of the loss chain
is V's density. `offered_wait` has that density, and `waiting_room` the number who wait, given V.

An arrival's patience T is independent of the V that it finds. It waits min(V, T), and is served if T > V. So
with g the density of the V that admitted arrivals find, and S the survival function of T,

    P(wait > t) = S(t) P(V > t),    P(gives up) = the integral of g (1 - S),
    P(sojourn > t) = P(wait > t) + P(V = 0) exp(-mu t) + the integral to t of g(x) S(x) exp(-mu (t - x)).

Every term is positive, so no overload, no fixed timeout and no tail is a special case.

See "Any patience" in docs/methods/multi_server.md.
"""

import math
from functools import cached_property

import numpy as np

from sojourn.distributions.base import TimeDistribution
from sojourn.distributions.table import TabulatedCount
from sojourn.distributions.tail import LawTime, RefinableTime
from sojourn.errors import LimitExceededError
from sojourn.laws import Law
from sojourn.models.multi_server import limits
from sojourn.models.multi_server.birth_death import number_present
from sojourn.models.multi_server.offered_wait import LOG_DEEP, OfferedWait, integral_to_end
from sojourn.models.multi_server.plain import PlainPool, is_exponential
from sojourn.models.multi_server.solution import (
    RESIDUAL_MARGIN,
    ServersSolution,
    Summary,
    has_impatience,
    rounding,
)
from sojourn.models.multi_server.times import NO_WAIT
from sojourn.models.multi_server.waiting_room import WaitingRoom
from sojourn.numerics.arrays import EPSILON, TINY, Estimate, Floats
from sojourn.numerics.piecewise import NODES, WEIGHTS

_LAW_STEPS = 64
"""For the patience's own functions and for interpolating on a panel, which lose up to three digits."""
_PANEL_SPREAD = 1.5
"""For the number waiting, a panel may span three standard deviations of its law."""
_WINDOW_SPREAD = 24
"""Such a law is negligible from 12 standard deviations on each side."""
_PANEL_DECAY, _DECAY_PANELS = 12, 4
"""One panel integrates exp(-12 x) exactly. After four such, a service is over but for a chance of 1e-21."""
_DECAY_NODES = ((np.arange(_DECAY_PANELS)[:, None] + NODES) / _DECAY_PANELS).ravel()
_DECAY_WEIGHTS = np.tile(WEIGHTS, _DECAY_PANELS) / _DECAY_PANELS


class MMcG(ServersSolution):
    aims = (1e-10, 1e-9)
    """For a tail and a quantile. Tails cannot be refined, so these only set how closely a root is found."""

    @staticmethod
    def applies(system: PlainPool) -> bool:
        return has_impatience(system) and system.poisson and is_exponential(system.service)

    @staticmethod
    def past_limit(system: PlainPool) -> str | None:
        law = system.patience
        if law is None or law.atoms().values.size + law.kinks().size <= limits.PATIENCE_BREAKS:
            return None
        return f"Patience is solved for up to {limits.PATIENCE_BREAKS:,} different values or buckets."

    def __init__(
        self,
        system: PlainPool,
        patience: Law | None = None,
        variability: float = 1.0,
        log_odds: float = 0.0,
    ) -> None:
        """The other arguments are for `diffusion`. `log_odds` is added to those of a free server."""
        super().__init__(system, "M/M/c+G by level crossing of the offered wait")
        patience = patience or system.patience
        assert patience is not None
        self.patience, servers = patience, self.servers
        drain = servers / self.service_time
        self.room = WaitingRoom(
            (system.capacity or math.inf) - servers, (system.population or math.inf) - servers
        )
        self.offered = offered = OfferedWait(self.patience, self.rate, drain, self.room, variability)

        self.first, loss, error = number_present(system, servers, 0.0)
        free = servers - self.first
        idle, scale = loss[:free] * offered.at_zero, drain * float(loss[free:].sum())
        idle, scale = idle * math.exp(min(log_odds, 0)), scale * math.exp(min(-log_odds, 0)) / variability
        total = float(idle.sum()) + scale * offered.density.moment()
        self.idle, self.scale = idle / total, scale / total
        """The shares of time with `first` to c - 1 present, and the factor that normalises V's density."""

        present = np.arange(self.first, self.first + idle.size, dtype=np.float64)
        at_once = float((self.idle * self.room.sources(present - servers)).sum())
        queued, refused = (
            self.scale * offered.integral(flow) for flow in (offered.admitted, offered.refused)
        )
        admitted = at_once + queued
        self.at_once = at_once / admitted
        self.found = offered.density.having(offered.admitted * (self.scale / admitted))
        """g: the density of the V that an admitted arrival finds."""
        self.served = self.found.having(self.found.values * offered.survival)
        prob_served = self.at_once + self.served.moment()

        # The busy servers must average the load of those who are served.
        busy = float(self.idle @ present) + servers * self.scale * offered.density.moment()
        if not log_odds:
            error += RESIDUAL_MARGIN * abs(self.rate * admitted * prob_served * self.service_time / busy - 1)
        error += offered.error + rounding(_LAW_STEPS) + (self.room.noise + self.room.bias if refused else 0.0)
        self._summary = Summary(
            admitted_rate=self.rate * admitted,
            prob_empty=0.0 if self.first else float(self.idle[0]),
            prob_wait=queued / admitted * float(self.patience.survival(np.zeros(1))[0]),
            mean_wait=offered.integral(self.found.values * offered.waited),
            error=error,
            prob_blocking=refused / (admitted + refused),
            prob_admitted=admitted / (admitted + refused),
            prob_abandon=offered.integral(self.found.values * offered.cdf),
            prob_served=prob_served,
        )

    def summarize(self) -> Summary:
        return self._summary

    def in_system(self) -> TabulatedCount:
        error, density = self.summary.error, self.offered.density
        if not self.scale:
            return TabulatedCount(self.idle, error, first=self.first)
        held = np.flatnonzero(density.values.max(axis=1) > math.exp(LOG_DEEP))
        ends = density.edges[[held[0], held[-1] + 1]].tolist()
        density, loads = (
            density.between(*ends),
            density.having(self.rate * self.offered.waited).between(*ends),
        )
        extremes = loads.values[:, [0, -1]]
        least, most = (extremes * self.room.flows(extremes)[0])[[0, -1], [0, -1]]
        if most - least + min(_WINDOW_SPREAD * math.sqrt(most), self.room.most) > limits.STATES:
            raise LimitExceededError(
                f"The number present ranges over more than {limits.STATES:,} values, which is the limit: "
                "give a smaller capacity, more servers or a lighter load."
            )
        parts = np.diff(self.room.spread(extremes))[:, 0] / _PANEL_SPREAD
        weights = self.scale * np.maximum(density.split(parts).masses.ravel(), 0.0)
        first, waiting = self.room.mixture(np.maximum.accumulate(loads.split(parts).values.ravel()), weights)
        error += EPSILON * waiting.size
        if held[0]:
            # Then V is hardly ever near 0, and a server hardly ever free.
            return TabulatedCount(waiting, error, first=self.servers + first)
        return TabulatedCount(np.concatenate([self.idle, np.zeros(first), waiting]), error, first=self.first)

    def wait(self) -> TimeDistribution:
        return PatientWait(self) if self.summary.prob_wait else NO_WAIT

    def sojourn(self) -> TimeDistribution:
        return PatientSojourn(self) if self.scale else LawTime(self.system.service)

    def started_by(self, times: Floats) -> Floats:
        by_then = self.served.running_integral()(times)
        return np.where(times < self.served.end, self.at_once + by_then, self.summary.prob_served)


class _PatientTime(RefinableTime):
    """Its tails come in arrays, each with the solution's relative error."""

    points_per_round = 8

    def __init__(self, solution: MMcG, positive: float) -> None:
        self.solution, self.law, self.smooth = solution, solution.patience, solution.patience.smooth
        self.error = self.moment_error = solution.summary.error
        super().__init__(positive, self.mean / max(positive, TINY), solution.aims)

    def breaks(self) -> Floats:
        return self.law.atoms().values

    def tail_errors(self, times: Floats) -> Floats:
        # An error in the rate of decay grows with the exponent.
        tails = self.tails(times)
        return np.asarray(self.error * tails * (1 - np.log(np.maximum(tails, TINY))))

    def survival(self, values: Floats) -> Estimate:
        return Estimate(self.tails(values), self.tail_errors(values))

    def curve(self, times: Floats) -> Floats:
        return self.tails(times)


class PatientWait(_PatientTime):
    """Until service starts or the customer gives up."""

    def __init__(self, solution: MMcG) -> None:
        super().__init__(solution, solution.summary.prob_wait)
        self.later = integral_to_end(solution.found)
        """P(V > t)."""

    @property
    def mean(self) -> float:
        return self.solution.summary.mean_wait

    @cached_property
    def variance(self) -> float:
        """Twice the integrals of |t - mean| P(W <= t) below the mean, and of |t - mean| P(W > t) above it."""
        found, offered, mean = self.solution.found, self.solution.offered, self.mean
        earlier = self.solution.at_once + found.running_integral().values
        below = found.having(offered.cdf + offered.survival * earlier).between(0.0, mean)
        above = found.having(offered.survival * self.later.values).between(mean, found.end)
        variance = 2 * sum(float((part.masses * np.abs(part.nodes - mean)).sum()) for part in (below, above))
        # Each distance from the mean is rounded as the times themselves are.
        self.moment_error = self.error + rounding(mean / math.sqrt(max(variance, TINY)))
        return variance

    def tails(self, times: Floats) -> Floats:
        return self.law.survival(times) * np.maximum(self.later(times), 0.0)


class PatientSojourn(_PatientTime):
    """The wait, and the service of those who get one."""

    def __init__(self, solution: MMcG) -> None:
        self.wait, self.service_time, self.served = (
            PatientWait(solution),
            solution.service_time,
            solution.served,
        )
        super().__init__(solution, solution.at_once + self.wait.positive)
        served, edges = self.served, self.served.edges
        gains = (served.masses * np.exp(np.outer(served.widths, NODES - 1) / self.service_time)).sum(axis=1)
        wide = served.widths > _PANEL_DECAY * self.service_time
        gains[wide] = self._still_served(edges[:-1][wide], edges[1:][wide])
        chances = [solution.at_once]
        for gain, kept in zip(
            gains.tolist(), np.exp(-served.widths / self.service_time).tolist(), strict=True
        ):
            chances.append(gain + kept * chances[-1])
        self.in_service = np.array(chances)
        """The chance of being in service at each edge."""

    def _still_served(self, starts: Floats, ends: Floats) -> Floats:
        """The chance that service starts between two times of one panel, and has not ended at the second."""
        spans = np.minimum(ends - starts, _PANEL_DECAY * _DECAY_PANELS * self.service_time)
        ages = np.outer(spans, _DECAY_NODES)
        chances = self.served(ends[:, None] - ages) * np.exp(-ages / self.service_time)
        return np.maximum(spans * (chances @ _DECAY_WEIGHTS), 0.0)

    @property
    def mean(self) -> float:
        return self.wait.mean + self.solution.summary.prob_served * self.service_time

    @property
    def variance(self) -> float:
        summary, service, mean = self.solution.summary, self.service_time, self.wait.mean
        # The covariance of the wait with being served, taken over the rarer outcome so that little cancels.
        if summary.prob_served < summary.prob_abandon:
            covariance = float((self.served.masses * (self.served.nodes - mean)).sum())
            covariance -= self.solution.at_once * mean
        else:
            offered, found = self.solution.offered, self.solution.found
            # E[T; T < x] is the integral to x of G(x) - G(t), with G the patience's distribution function.
            lost = found.nodes * offered.cdf - found.having(offered.cdf).running_integral().values
            covariance = float((found.masses * (mean * offered.cdf - lost)).sum())
        share = summary.prob_served
        variance = self.wait.variance + share * (2 - share) * service**2 + 2 * covariance * service
        self.moment_error = self.wait.moment_error
        return variance

    def tails(self, times: Floats) -> Floats:
        edges = self.served.edges
        panels = edges.searchsorted(times, side="right") - 1
        earlier = self.in_service[panels] * np.exp((edges[panels] - times) / self.service_time)
        return np.asarray(self.wait.tails(times) + earlier + self._still_served(edges[panels], times))
