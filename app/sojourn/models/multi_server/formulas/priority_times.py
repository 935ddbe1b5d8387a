"""The wait and the sojourn at each priority, on one server with Poisson classes.

A customer first meets a delay: the work of its own and higher priorities that it finds, and without
preemption what is left of any service under way. In the notation of `work`, the delay's tail has the
transform

    C_met(x) / (1 - load_ahead + x C_ahead(x)),

where "ahead" is its own and the higher priorities, and "met" is all classes, or with preemption only those
ahead. The wait is the delay, stretched by the higher priorities that arrive meanwhile. With preemption they
stretch the service too. The mean is Cobham's formula.

See "Priorities" in docs/methods/pool_formulas.md.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sojourn.distributions.transformed import TransformedTime
from sojourn.laws import Law
from sojourn.laws.base import Atoms
from sojourn.laws.sums import as_known, chance_of_zero, steps_of
from sojourn.models.multi_server.formulas.answers import variance_from
from sojourn.models.multi_server.formulas.work import Work
from sojourn.numerics.arrays import EPSILON, Complexes
from sojourn.numerics.roots import last_holding
from sojourn.numerics.transforms.paths import along_path

NOISE = 32 * EPSILON
"""Of a transform: that of sigma, and a few roundings more."""

# The values of the laws' transforms that one window of times may take for each round of sigma's search.
_WORK, _LEAST_TERMS = 1 << 19, 1 << 13
# Fewer values than this cost less than interpolating between them.
_DIRECT = 3_000
# The inversion's windows are this far apart. Times whose scales differ by its powers share their points.
_WINDOW = 8.0


class Level:
    """One priority. On many servers `prob_wait` is given, and the work is that of one fast server."""

    def __init__(
        self, higher: Work, ahead: Work, met: Work, preemptive: bool, prob_wait: float | None
    ) -> None:
        self.higher, self.ahead, self.met, self.preemptive = higher, ahead, met, preemptive
        self.prob_wait = met.load if prob_wait is None else prob_wait
        self.prob_start = met.slack if prob_wait is None else 1 - prob_wait
        self._weight = self.prob_wait / met.load
        self._known: dict[bytes, Complexes] = {}

    @cached_property
    def wait_moments(self) -> tuple[float, float]:
        met, ahead = self.met, self.ahead
        if not self._weight:
            return 0.0, 0.0
        mean = self._weight * met.moment(2) / (2 * ahead.slack)
        square = (self._weight * met.moment(3) / 3 + mean * ahead.moment(2)) / ahead.slack
        return self.higher.stretched_moments(mean, variance_from(square, mean))

    def service_moments(self, law: Law) -> tuple[float, float]:
        """Of the time from the first start until leaving."""
        moments = law.moment(1), max(variance_from(law.moment(2), law.moment(1)), 0.0)
        return self.higher.stretched_moments(*moments) if self.preemptive else moments

    def _compute(self, s: Complexes) -> Complexes:
        sigma = self.higher.sigma(s)
        ahead = met = np.zeros_like(s)
        rates = {id(law): rate for rate, law in self.ahead.parts}
        for rate, law in self.met.parts:
            values = law.transform(sigma, 2)
            ahead, met = ahead + rates.get(id(law), 0.0) * values, met + rate * values
        return np.array([sigma, self._weight * sigma / s * met / (self.ahead.slack + sigma * ahead)])

    def transforms(self, s: Complexes) -> Complexes:
        """Sigma, and the transform of the wait's tail. They serve every time of this priority."""
        if (key := s.tobytes()) not in self._known:
            costly = s.size * len(self.met.parts) * (1 + bool(self.higher.parts)) > _DIRECT
            self._known[key] = along_path(self._compute, s, NOISE) if costly else self._compute(s)
        return self._known[key]

    def tail_transform(self, s: Complexes, law: Law | None) -> Complexes:
        """Of the wait, or of the sojourn of those whose service has this law."""
        sigma, wait = self.transforms(s)
        if law is None:
            return np.asarray(wait)
        service = sigma / s * law.transform(sigma, 1) if self.preemptive else law.transform(s, 1)
        return np.asarray(wait + (1 - s * wait) * service)

    @cached_property
    def decay(self) -> float:
        ahead = self.ahead
        delay = last_holding(lambda rates: ahead.slack_at(rates) > 0, ahead.rate / ahead.load, self.met.decay)
        return self.higher.stretched_decay(delay)

    def known(self, law: Law) -> list[tuple[float, Law]]:
        """The parts of a sojourn that jump. Only one that starts at once has any."""
        if law.smooth or not (self.preemptive and self.higher.parts):
            return [] if law.smooth else [(self.prob_start, law)]
        values, masses = self.higher.stretched_atoms(law.atoms())
        return as_known(Atoms(values, masses * self.prob_start))


class Share(NamedTuple):
    """Some of the customers: their share, their priority and, for a sojourn, their service time."""

    share: float
    level: Level
    law: Law | None

    def moments(self) -> tuple[float, float]:
        mean, variance = self.level.wait_moments
        more = self.level.service_moments(self.law) if self.law else (0.0, 0.0)
        return mean + more[0], variance + more[1]


def time_of(shares: Sequence[Share], unit: float) -> TransformedTime:
    """The wait or the sojourn of all these customers together. `unit` is any time, the same for all calls."""
    moments = [(part.share, *part.moments()) for part in shares]
    mean = sum(share * own for share, own, _ in moments)
    variance = math.inf
    if mean < math.inf:
        variance = sum(share * (spread + (own - mean) ** 2) for share, own, spread in moments)
    zero = min(sum(share * level.prob_start * chance_of_zero(law) for share, level, law in shares), 1.0)
    met = {id(law): law for _, level, _ in shares for law in level.met.laws}.values()
    own_laws = [law for _, _, law in shares if law]
    typical = mean / max(1 - zero, EPSILON) if 0 < mean < math.inf else unit
    cost = sum(len(level.met.laws) for level in {part.level for part in shares})
    return TransformedTime(
        lambda s: sum((share * level.tail_transform(s, law) for share, level, law in shares), 0 * s),
        mean,
        variance,
        zero=zero,
        smooth=all(law.smooth for law in met),
        known=[
            (share * mass, part) for share, level, law in shares if law for mass, part in level.known(law)
        ],
        spacings=steps_of(met),
        scale=unit * _WINDOW ** np.round(math.log(typical / unit, _WINDOW)),
        noise=NOISE * (1 - zero),
        most_terms=max(_WORK // cost, _LEAST_TERMS),
        decay=lambda: min([*(part.level.decay for part in shares), *(law.decay for law in own_laws)]),
    )
