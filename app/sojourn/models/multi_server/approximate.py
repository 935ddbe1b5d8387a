"""Any pool, approximately: M/M/c+G with two corrections for variability, and an interval for each number.

While all servers are busy, the queue is nearly a diffusion. Its drift depends on the laws' means alone, and
its variance is k times what exponential laws would give. So the offered wait's density is that of
`offered_wait` with the slope of its logarithm divided by k. In heavy traffic k = (ca^2 + cs^2) / 2, the mean
of the two squared coefficients of variation. But a queue that clears quickly never feels the longest
services. So each law counts by its `dispersion` over the time for which the queue remembers its past.

While a server is free, the service law hardly matters, and bursty or regular arrivals scale the variance of
the number present by their peakedness z. As in Hayward's approximation, the odds of a free server are those
of a pool with c / z servers and 1 / z of the load.

With exponential service and Poisson arrivals k = z = 1, and the method is exact. Both vary smoothly with
every field. An interval spans the answers of a calmer and a wilder pool, and then a margin. Their constants
were chosen on the seeds 0 to 209 of benchmarks/approximation_error.py, which tests them on others.

See "The approximation" in docs/methods/multi_server.md.
"""

import math
from functools import cached_property

import numpy as np
from scipy import special

from sojourn.distributions.base import Distribution
from sojourn.errors import UnsupportedError, at
from sojourn.models.base import Solution
from sojourn.models.multi_server.diffusion import Diffusion
from sojourn.models.multi_server.offered_wait import LOG_DEEP
from sojourn.models.multi_server.patience import MMcG
from sojourn.models.multi_server.plain import PlainPool
from sojourn.models.multi_server.solution import ServersSolution
from sojourn.models.multi_server.unlimited_diffusion import UnlimitedDiffusion
from sojourn.models.multi_server.variability import Variability
from sojourn.numerics.arrays import TINY, Floats
from sojourn.results.source import Bounds, Quantity

_SCALE_DOUBT = 2.5
"""The queue's memory may be this many times longer or shorter than `Variability` takes it to be."""
_FACTOR_DOUBT = 0.07
"""Of log k, for laws that are far from exponential."""
_ODDS_DOUBT, _ARRIVAL_ODDS_DOUBT = 0.08, 0.3
"""Of the log odds of a free server, for a service law and an arrival law that are far from exponential."""
_MARGIN = 0.035
"""Relative, on every number, for laws that are far from exponential."""
_VARIANCE_DOUBT = 0.2
"""The same for a variance, which rests on the tail."""
_TAIL_DOUBT, _DEPTH_DOUBT = 0.12, 0.02
"""Of the log odds of a tail p: the first, plus the second times (log p)^2, at most taking p to its root."""
_CALIBRATED_TAIL = 1e-4
"""Rarer waits were not simulated. With a heavy-tailed service they may be far longer than k suggests."""
_LAST_LEVEL = math.nextafter(1, 0)
_FLOWS = ("throughput", "utilization")


class Approximation(Solution):
    past_limit = staticmethod(MMcG.past_limit)

    def __init__(self, system: PlainPool) -> None:
        super().__init__("diffusion approximation")
        for name, law in {"interarrival": system.interarrival, "service": system.service}.items():
            if law and system.unlimited and law.moment(2) == math.inf:
                reason = "with an infinite variance and an unlimited queue, there is no approximation"
                raise UnsupportedError(f"{name}: {reason}.", errors=at(f"/system/{name}", reason))
        self.system, self.exact = system, False
        self.variability = variability = Variability(system)
        self._pool = UnlimitedDiffusion if system.unlimited else Diffusion
        self.best = self._pool(system, variability.factor(), variability.log_odds, variability.peakedness)
        self.warn(
            "approximation",
            "No exact method covers this system, so only the variability of its laws was taken into account. "
            "Each interval in confidence was calibrated against simulations, and is not a bound.",
        )

    def measure(self, name: str) -> float:
        return self.best.measure(name)

    def measure_error(self, name: str) -> float:
        return self.best.measure_error(name)

    def distribution(self, name: str) -> Distribution:
        return self.best.distribution(name)

    def service_level(self, times: Floats) -> Floats:
        return self.best.service_level(times)

    @cached_property
    def _neighbours(self) -> list[ServersSolution]:
        """The calmer and the wilder pool."""
        variability = self.variability
        factors = [variability.factor(scale) for scale in (1 / _SCALE_DOUBT, 1, _SCALE_DOUBT)]
        doubt = math.exp(_FACTOR_DOUBT * variability.misfit)
        # The rarer waiting is, the less sure its odds are.
        rarity = 1 - max(math.log(max(self.best.summary.prob_wait, TINY)), LOG_DEEP) / 2
        odds = rarity * (
            _ODDS_DOUBT * variability.service_misfit + _ARRIVAL_ODDS_DOUBT * variability.arrival_misfit
        )
        return [
            self._pool(
                self.system, min(factors) / doubt, variability.log_odds + odds, variability.peakedness
            ),
            self._pool(
                self.system, max(factors) * doubt, variability.log_odds - odds, variability.peakedness
            ),
        ]

    def bounds(self, quantity: Quantity, value: float) -> Bounds:
        kind, name, argument, _ = quantity
        if self.system.unlimited and name in _FLOWS:
            return Bounds(value, value)
        misfit, readings = self.variability.misfit, [quantity]
        if kind == "quantile":
            # A quantile is as unsure as the tail there, which matters most beside an atom.
            doubt = self._tail_doubt(argument)
            levels = (min(_odds_times(argument, side), _LAST_LEVEL) for side in (-doubt, doubt))
            readings = [quantity._replace(argument=level) for level in levels]
        values = [value, *(found for pool in self._neighbours for found in _read(pool, readings))]
        low, high = min(values), max(values)
        if self.system.service.decay == 0 and (
            name == "wait" or (name == "in_system" and self.system.room == math.inf)
        ):
            if kind == "quantile" and 1 - argument < _CALIBRATED_TAIL and self.system.patience is None:
                return Bounds(math.floor(low) if name == "in_system" else low, None)
            if kind == "tail":
                high = max(high, min(_CALIBRATED_TAIL, self._neighbours[1].summary.prob_wait))
        if kind in ("tail", "service_level") or name.startswith("prob_"):
            return Bounds(_odds_times(low, -self._tail_doubt(low)), _odds_times(high, self._tail_doubt(high)))
        margin = math.exp(misfit * (_VARIANCE_DOUBT if kind == "variance" else _MARGIN))
        low, high = low / margin, high * margin
        if kind == "quantile" and name == "in_system":
            return Bounds(round(low), round(high))
        if name == "utilization":
            return Bounds(min(low, 1.0), min(high, 1.0))
        return Bounds(low, high if high < math.inf else None)

    def _tail_doubt(self, share: float) -> float:
        """Of the log odds of a share. It grows with the depth in a tail, as one factor cannot fix a shape."""
        depth = -math.log(max(min(share, 1 - share), TINY))
        return self.variability.misfit * _TAIL_DOUBT + depth * min(
            self.variability.misfit * _DEPTH_DOUBT * depth, 0.5
        )


def _odds_times(share: float, log_factor: float) -> float:
    return float(special.expit(special.logit(min(max(share, 0.0), 1.0)) + log_factor))


def _read(pool: ServersSolution, quantities: list[Quantity]) -> list[float]:
    """These differ only in their argument."""
    kind, name, _, _ = quantities[0]
    arguments = np.array([quantity.argument for quantity in quantities])
    match kind:
        case "measure":
            return [pool.measure(name)]
        case "service_level":
            return list(pool.service_level(arguments).tolist())
        case "quantile":
            return list(pool.distribution(name).quantiles(arguments).values.tolist())
        case "tail":
            return list(pool.distribution(name).survival(arguments).values.tolist())
    return [float(getattr(pool.distribution(name), kind))]
