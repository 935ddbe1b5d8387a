"""How much more a pool's queue varies than with exponential laws: the k and the z of `approximate`."""

import math

import numpy as np
from scipy import special

from sojourn.errors import UnsupportedError, at
from sojourn.laws import Law
from sojourn.models.multi_server.offered_wait import LOG_DEEP
from sojourn.models.multi_server.plain import PlainPool
from sojourn.numerics.arrays import TINY
from sojourn.numerics.birth_counts import log_poisson

_MEMORY = 0.5
"""The rate at which the queue forgets, over the rate that its drift and its limits suggest."""
_ARRIVAL_WEIGHT = 1.5
"""In simulations, an arrival law caused this much more error than a service law as far from exponential."""
_ROUNDS = 3
"""k sets the queue's memory, which sets k. A fixed number of rounds keeps it smooth in every field."""
_LEAST_FACTOR = 0.02
"""For k and z, which are 0 when nothing is random."""
_TIMES = np.append(0.0, np.geomspace(1e-3, 1e3, 120))
"""In means: the grid on which a law's survival function is integrated, to about 1%."""
_MOST_LOG_ODDS = 500.0
"""A larger change would start from odds that have overflowed."""
_SAFE_GAMMA = 1e-200
"""An incomplete gamma function below this is about to underflow."""


def dispersion(law: Law, rate: float) -> float:
    """(1 + I) / 2, where I is the variance over the mean of the renewals in a time of about 1 / `rate`.

    It is 1 for an exponential law. For others it goes from 1 over short times to (1 + scv) / 2 over long
    ones.
    """
    return law.real_transform(rate, 2) / law.real_transform(rate, 1) / law.moment(1)


def _misfit(law: Law | None) -> float:
    """From 0 for an exponential law to 1 for one as far from it as a constant is, or further."""
    if law is None:
        return 0.0
    distance = np.trapezoid(np.abs(law.survival(_TIMES * law.moment(1)) - np.exp(-_TIMES)), _TIMES)
    return min(math.sqrt(float(distance) * math.e / 2), 1.0)


def _log_odds_free(servers: float, load: float) -> float:
    """log P(A < c) / P(A = c) for a Poisson count A, continued to real numbers of servers."""
    below = float(special.gammaincc(servers, load))
    if below < _SAFE_GAMMA:
        # So far above c, the terms below it fall geometrically.
        return math.log(servers / (load - servers))
    return math.log(below) - log_poisson(servers, load)


class Variability:
    def __init__(self, system: PlainPool) -> None:
        self.system, self.service = system, system.service
        self.gap = None if system.poisson else system.interarrival
        self.service_misfit, self.arrival_misfit = _misfit(self.service), _misfit(self.gap)
        self.misfit = self.service_misfit + _ARRIVAL_WEIGHT * self.arrival_misfit
        self.peakedness, self.log_odds = 1.0, 0.0
        """z, and what it adds to the log odds of a free server."""
        if self.gap is not None:
            mean = self.service.moment(1)
            servers, load = system.servers, system.offered_rate() * mean
            # Two arrivals close together count for as long as both are served: half a mean, if exponential.
            overlap = float(np.trapezoid(self.service.survival(_TIMES * mean) ** 2, _TIMES))
            excess = 2 * overlap * (dispersion(self.gap, 1 / (2 * overlap * mean + TINY)) - 1)
            self.peakedness = peakedness = max(1 + excess, _LEAST_FACTOR)
            # Arrivals find z - 1 more present than there are on average. Hayward's scaling allows for half.
            fewer = servers**2 / (servers + (peakedness - 1) / 2)
            hayward = _log_odds_free(fewer / peakedness, load / peakedness)
            change = hayward - _log_odds_free(servers, load)
            if change < -_MOST_LOG_ODDS and hayward < -LOG_DEEP:
                reason = "arrivals this bursty in a pool this lightly loaded have no approximation"
                raise UnsupportedError(f"interarrival: {reason}.", errors=at("/system/interarrival", reason))
            self.log_odds = min(max(change, -_MOST_LOG_ODDS), _MOST_LOG_ODDS)

    def factor(self, scale: float = 1.0) -> float:
        """k, for a queue that forgets `scale` times as fast as expected."""
        system, servers, mean = self.system, self.system.servers, self.service.moment(1)
        drain, rate = servers / mean, system.offered_rate()
        drift = 1 - rate * (system.population - servers if system.population else 1) / drain
        # The rate at which a longer queue pushes back, by giving up or by having fewer outside to arrive.
        restoring = rate if system.population else 0.0
        if system.patience is not None:
            restoring += 1 / max(system.patience.moment(1), 1 / drain)
        places, factor = system.room - servers + 1, 1.0
        for _ in range(_ROUNDS):
            # A diffusion forgets at these rates, from its limits and from its drift.
            confined = restoring + drain * factor / places**2
            # One server feels its whole service law at any load, as the Pollaczek-Khinchine formula shows.
            forgetting = confined + (servers - 1) / mean * min(drift**2, 1.0) / factor
            served = dispersion(self.service, scale * _MEMORY * forgetting)
            # With exponential service and no limits, the wait's rate of decay makes this exact.
            decay = math.sqrt((drain * drift / factor) ** 2 + drain * confined / factor)
            arrived = dispersion(self.gap, scale * decay) if self.gap else 1.0
            factor = max(served + arrived - 1, _LEAST_FACTOR)
        return factor
