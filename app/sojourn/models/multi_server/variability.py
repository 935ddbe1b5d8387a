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
_KNOT_STEP, _KNOTS_A_BLOCK, _TABULATED = 0.25, 8, 1e12
"""In log(rate). A cubic then errs by about 1e-5. Rates beyond that range, 0 among them, need no table."""
_KEPT_PROFILES = 8
"""A few more than the two laws of a pool, so that varying one law seldom evicts the other."""
_MOST_LOG_ODDS = 500.0
"""A larger change would start from odds that have overflowed."""
_SAFE_GAMMA = 1e-200
"""An incomplete gamma function below this is about to underflow."""


class _Profile:
    """What the approximation needs of a law. The points of a sweep share their laws, and so this work."""

    def __init__(self, law: Law) -> None:
        self.law, self.mean = law, law.moment(1)
        survival = law.survival(_TIMES * self.mean)
        distance = float(np.trapezoid(np.abs(survival - np.exp(-_TIMES)), _TIMES))
        self.misfit = min(math.sqrt(distance * math.e / 2), 1.0)
        """From 0 for an exponential law to 1 for one as far from it as a constant is, or further."""
        self.overlap = float(np.trapezoid(survival**2, _TIMES))
        """In means, how long two that start together both last: a half, if they are exponential."""
        self._blocks: dict[int, list[float]] = {}

    def dispersion(self, rate: float) -> float:
        """(1 + I) / 2, where I is the variance over the mean of the renewals in a time of about 1 / `rate`.

        It is 1 for an exponential law. For others it goes from 1 over short times to (1 + scv) / 2 over long
        ones. It is smooth in log(rate), so a cubic through the four nearest knots gives it.
        """
        if not 1 / _TABULATED < rate * self.mean < _TABULATED:
            return self.law.real_transform(rate, 2) / self.law.real_transform(rate, 1) / self.mean
        knot, x = divmod(math.log(rate * self.mean) / _KNOT_STEP, 1)
        block, start = divmod(int(knot), _KNOTS_A_BLOCK)
        if block not in self._blocks:
            knots = block * _KNOTS_A_BLOCK + np.arange(-1, _KNOTS_A_BLOCK + 2)
            rates = (np.exp(knots * _KNOT_STEP) / self.mean).astype(np.complex128)
            ratios = self.law.transform(rates, 2).real / self.law.transform(rates, 1).real
            self._blocks[block] = (ratios / self.mean).tolist()
        a, b, c, d = self._blocks[block][start : start + 4]
        return (x + 1) * (x - 2) * ((x - 1) * b - x * c) / 2 + x * (x - 1) * ((x + 1) * d - (x - 2) * a) / 6


_PROFILES: dict[int, _Profile] = {}
"""By the law's identity, since hashing a million samples costs more than a profile does."""


def _profile(law: Law) -> _Profile:
    if (found := _PROFILES.get(id(law))) is None:
        if len(_PROFILES) >= _KEPT_PROFILES:
            _PROFILES.clear()
        found = _PROFILES[id(law)] = _Profile(law)
    return found


def _log_odds_free(servers: float, load: float) -> float:
    """log P(A < c) / P(A = c) for a Poisson count A, continued to real numbers of servers."""
    below = float(special.gammaincc(servers, load))
    if below < _SAFE_GAMMA:
        # So far above c, the terms below it fall geometrically.
        return math.log(servers / (load - servers))
    return math.log(below) - log_poisson(servers, load)


class Variability:
    def __init__(self, system: PlainPool) -> None:
        self.system, self.service = system, _profile(system.service)
        self.gap = None if system.interarrival is None or system.poisson else _profile(system.interarrival)
        self.service_misfit, self.arrival_misfit = self.service.misfit, self.gap.misfit if self.gap else 0.0
        self.misfit = self.service_misfit + _ARRIVAL_WEIGHT * self.arrival_misfit
        self.peakedness, self.log_odds = 1.0, 0.0
        """z, and what it adds to the log odds of a free server."""
        if self.gap is not None:
            mean = self.service.mean
            servers, load = system.servers, system.offered_rate() * mean
            # Two arrivals close together count for as long as both are served.
            overlap = self.service.overlap
            excess = 2 * overlap * (self.gap.dispersion(1 / (2 * overlap * mean + TINY)) - 1)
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
        system, servers, mean = self.system, self.system.servers, self.service.mean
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
            served = self.service.dispersion(scale * _MEMORY * forgetting)
            # With exponential service and no limits, the wait's rate of decay makes this exact.
            decay = math.sqrt((drain * drift / factor) ** 2 + drain * confined / factor)
            arrived = self.gap.dispersion(scale * decay) if self.gap else 1.0
            factor = max(served + arrived - 1, _LEAST_FACTOR)
        return factor
