"""The distributions of the wait and the sojourn, by inverting the transform that `waits` describes.

With the weights `first` and `others` as shares of all who are served, P(wait > t) has the transform

    (1 - first - others) / s.

A customer's own service is independent of its wait, once we know whether it is served first. So the sojourn
adds `first` times the transform of P(first service > t), and `others` times that of P(service > t).
"""

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from sojourn.distributions.base import variance_error
from sojourn.distributions.inverter import FIRST_REACH
from sojourn.distributions.transformed import TransformedTime
from sojourn.errors import LimitExceededError, at
from sojourn.models.mg1 import spec
from sojourn.models.mg1.atoms import known_parts, spacings
from sojourn.models.mg1.cycle import Cycle
from sojourn.models.mg1.decay import longest_time, time_decay
from sojourn.models.mg1.generating import exact_transforms
from sojourn.models.mg1.wait_variance import WaitVariance, sojourn_variance, wait_variance
from sojourn.models.mg1.waits import WaitTransform
from sojourn.numerics.arrays import Complexes

# The array elements that one window of times may cost, which is some seconds; and the most terms at any cost.
_WORK, _MOST_TERMS = 2.5e9, 1 << 20
# A window needs about 450 terms to resolve its earliest time, so a smaller budget is refused.
_LEAST_TERMS = 600
# Above this cost for one point, it pays to compute the variance just to place the window.
_COSTLY = 2_000
# With this share of the mean sojourn as the scale, the usual quantiles of both times fall into one window.
_USUAL_SCALE = 0.85
# The first window of a narrow distribution ends this far past its mean, plus FIRST_REACH standard deviations.
_NARROW_MARGIN = 1.05


def require_within_limits(cycle: Cycle) -> None:
    def check(field: str, value: int, most: int, when: str) -> None:
        if value > most:
            cure = f"give at most {most:,} {when}"
            detail = f"The {field} is too large for exact wait and sojourn distributions: {cure}."
            raise LimitExceededError(detail, errors=at(f"/system/{field}", cure))

    if cycle.limit and cycle.capacity:
        when = "with both a capacity and a service limit"
        check("service_limit", cycle.limit, spec.MAX_TIMES_LIMIT_WITH_CAPACITY, when)
        check("start_threshold", cycle.threshold, spec.MAX_TIMES_THRESHOLD_WITH_CAPACITY, when)
    if cycle.limit or cycle.vacation:
        check(
            "start_threshold", cycle.threshold, spec.MAX_TIMES_THRESHOLD, "with vacations or a service limit"
        )


class WaitAndSojourn:
    """The two share their windows of time, so that each value of the transform serves both."""

    def __init__(self, waits: WaitTransform, measures: Mapping[str, float]) -> None:
        self.waits, self.cycle, self.measures = waits, waits.cycle, measures
        self._computed: dict[tuple[complex, complex, int], Complexes] = {}

    def variance(self, name: str) -> float:
        wait = self._wait_variance
        return wait.variance if name == "wait" else sojourn_variance(self.cycle, wait, self.measures)

    def distribution(self, name: str) -> TransformedTime:
        cycle, waits, mean = self.cycle, self.waits, self.measures[f"mean_{name}"]
        most_terms = int(min(_MOST_TERMS, _WORK / waits.cost))
        if most_terms < _LEAST_TERMS:
            raise LimitExceededError(
                "Wait and sojourn distributions cost too much for a queue this long with these options. "
                "Lower the capacity.",
                errors=at("/system/capacity", "lower the capacity"),
            )
        zero, known = known_parts(cycle, waits.triggers / waits.served, name)

        def variance() -> float:
            value = self.variance(name)
            distribution.moment_error = variance_error(self._wait_variance.error, value, mean)
            return value

        distribution = TransformedTime(
            lambda s: self._survival_transforms(s)[int(name == "sojourn")],
            mean,
            variance,
            zero=1.0 if mean == 0 else zero,
            smooth=all(law.smooth for law in cycle.laws),
            known=known,
            spacings=self._spacings,
            scale=self._scale,
            noise=waits.noise,
            most_terms=most_terms,
            decay=lambda: time_decay(cycle),
            end=longest_time(cycle, name),
        )
        return distribution

    def _survival_transforms(self, s: Complexes) -> Complexes:
        """Of the wait and of the sojourn. The points come in even runs, which their ends identify."""
        key = complex(s[0]), complex(s[-1]), s.size
        if key not in self._computed:
            cycle, batches = self.cycle, []
            for batch, (first, others) in self.waits.shares(s, exact_transforms):
                first += self.waits.left_out / self.waits.served
                wait = (1 - first - others) / batch.s
                service = first * batch.of_tail(cycle.first) + others * batch.of_tail(cycle.service)
                batches.append([wait, wait + service])
            self._computed[key] = np.concatenate(batches, axis=1)
        return self._computed[key]

    @cached_property
    def _wait_variance(self) -> WaitVariance:
        return wait_variance(self.waits, self.measures)

    @cached_property
    def _spacings(self) -> list[float]:
        return spacings(self.cycle)

    @cached_property
    def _scale(self) -> float:
        """A typical time, which places the windows of the inversion. It affects only the cost."""
        cycle, mean = self.cycle, self.measures["mean_sojourn"]
        if not 0 < mean < math.inf:
            return sum(law.moment(1) for law in cycle.laws) + (cycle.threshold - 1) / cycle.rate or 1.0
        if self.waits.cost > _COSTLY:
            # A narrow distribution fits a shorter period, and then needs fewer of these costly terms.
            narrow = _NARROW_MARGIN * mean / FIRST_REACH + math.sqrt(self.variance("sojourn"))
            return min(_USUAL_SCALE * mean, narrow)
        return _USUAL_SCALE * mean
