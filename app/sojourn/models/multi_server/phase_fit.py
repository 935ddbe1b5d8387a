"""Phase-type stand-ins for other laws: how many phases each side gets, and their rates."""

import math
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from sojourn.laws import Law
from sojourn.laws.base import Phases
from sojourn.models.multi_server.phase_levels import within_limits
from sojourn.numerics.arrays import Floats

MOST_PHASES = 24
_SHAPED_PHASES = 8
# Shares of the exact method's size limits: to match the variance, and to match the shape as well.
_NEEDED_SHARE, _SPARE_SHARE = 0.25, 0.02
_POINTS = np.geomspace(0.003, 30, 17)
_CLOSE_ENOUGH = 0.005


class Choice(NamedTuple):
    """A number of phases for one law. `misfit` is roughly the error in its `variation`."""

    size: int
    misfit: float
    spare: bool = False
    exact: Phases | None = None


def variation(law: Law) -> float:
    """The squared coefficient of variation."""
    return max(law.moment(2) / law.moment(1) ** 2 - 1, 0.0)


def _needed(scv: float) -> int:
    return max(2, math.ceil(1 / max(scv, 1 / MOST_PHASES) - 1e-9))


def _choices(law: Law) -> list[Choice]:
    scv = variation(law)
    needed = _needed(scv)
    choices = [Choice(1, abs(1 - scv) + 0.1)]
    for size in range(2, max(needed, _SHAPED_PHASES) + 1):
        choices.append(Choice(size, max(1 / size - scv, 0.0) + 0.01 / size, spare=size > needed))
    if (exact := law.phases(MOST_PHASES)) is not None and exact.initial.sum() > 1 - 1e-14:
        choices.append(Choice(exact.initial.size, 0.0, exact=exact))
    return choices


def choose(interarrival: Law, service: Law, servers: int) -> tuple[Choice, Choice]:
    """The closest pair whose chain is quick to solve. One phase on each side needs no chain."""

    def affordable(first: Choice, second: Choice) -> bool:
        share = _SPARE_SHARE if first.spare or second.spare else _NEEDED_SHARE
        return first.size * second.size == 1 or within_limits(
            first.size, second.size, servers, servers, share
        )

    pairs = sorted(
        product(_choices(interarrival), _choices(service)), key=lambda two: two[0].misfit + two[1].misfit
    )
    return next(pair for pair in pairs if affordable(*pair))


def fit(law: Law, choice: Choice) -> tuple[Phases, float]:
    """A stand-in with the law's mean and at most the chosen phases, and its `variation`."""
    if choice.exact is not None:
        return choice.exact, variation(law)
    mean, scv = law.moment(1), variation(law)
    if choice.size == 1 or choice.size * scv < 1 - 1e-9:
        chain = Chain(np.eye(1, choice.size)[0], np.full(choice.size, 1 / choice.size))
    elif choice.size > _SHAPED_PHASES:
        chain = _two_moments(scv)
    else:
        curve = law.transform((_POINTS / mean).astype(complex), 2).real / mean**2
        # Rounded, so that the same shape gets the same fit in any time unit.
        chain = _shaped(tuple(np.round(np.log(np.append((1 + scv) / 2, curve)), 8).tolist()), choice.size)
    size = chain.means.size
    generator = (np.eye(size, k=1) - np.eye(size)) / (chain.means * mean)[:, None]
    return Phases(chain.initial, generator), 2 * float(chain.curve()[0]) - 1


class Chain(NamedTuple):
    """Phases in a row, with a mean of 1. Every phase-type law without a cycle has this form."""

    initial: Floats
    means: Floats

    @classmethod
    def from_logs(cls, logs: Floats) -> "Chain":
        """From the logarithms of both, in any scale. Rows of `logs` give many chains at once."""
        shares, means = np.split(np.exp(logs.clip(-200, 200)), 2, axis=-1)
        shares /= shares.sum(axis=-1, keepdims=True)
        return cls(shares, means / (shares.cumsum(axis=-1) * means).sum(axis=-1, keepdims=True))

    def curve(self) -> Floats:
        """E[exp(-sX) - 1 + sX] / s^2, at 0 and at `_POINTS`."""
        points = np.append(0.0, _POINTS)
        survival = curve = total = np.zeros(points.size)
        for phase in reversed(range(self.means.shape[-1])):
            mean = self.means[..., phase, None]
            survival = (mean + survival) / (1 + points * mean)
            curve = curve + mean * survival
            total = total + self.initial[..., phase, None] * curve
        return total


def _two_moments(scv: float) -> Chain:
    if scv >= 1:
        return Chain(np.array([0.5 / scv, 1 - 0.5 / scv]), np.array([scv, 0.5]))
    size = _needed(scv)
    shorter = max((size * scv - math.sqrt(max(size * (1 + scv) - size**2 * scv, 0.0))) / (1 + scv), 0.0)
    return Chain(np.pad([1 - shorter, shorter], (0, size - 2)), np.full(size, 1 / (size - shorter)))


@lru_cache(maxsize=64)
def _shaped(targets: tuple[float, ...], most: int) -> Chain:
    """Adds phases one at a time, a slow one first or a fast one last, for as long as that helps."""
    best, miss = _refined(_two_moments(max(2 * math.exp(targets[0]) - 1, 1 / most)), targets)
    while best.means.size < most and miss > _CLOSE_ENOUGH:
        initial, means = best
        slower = Chain(np.append(initial[0] / 300, initial), np.append(3 * means[0], means))
        faster = Chain(np.append(initial, 0.01), np.append(means, means[-1] / 5))
        chain, closer = min(
            (_refined(start, targets) for start in (slower, faster)), key=lambda pair: pair[1]
        )
        if closer > 0.8 * miss:
            break
        best, miss = chain, closer
    return best


def _refined(start: Chain, targets: tuple[float, ...]) -> tuple[Chain, float]:
    """Least squares on the logarithm of the curve, held hard at 0, where it is half the second moment.

    The curve is the transform of E[max(X - t, 0)], which is what a queue feels of a law on each time scale.
    """
    weights = np.append(100.0, np.ones(_POINTS.size))
    first = np.log(np.append(np.where(start.initial > 0, start.initial, 1e-4), start.means))

    def residuals(logs: Floats) -> Floats:
        misses = weights * (np.log(Chain.from_logs(logs).curve()) - targets)
        # The slight pull toward the start settles what the curve leaves open.
        return np.concatenate([misses, 1e-4 * (logs - first)], axis=-1)

    def slopes(logs: Floats) -> Floats:
        steps = 1e-5 * np.eye(logs.size)
        return np.asarray((residuals(logs + steps) - residuals(logs - steps)).T / 2e-5)

    found = least_squares(residuals, first, slopes, method="lm", max_nfev=60, ftol=1e-3, x_scale=1.0)
    return Chain.from_logs(found.x), float(np.linalg.norm(found.fun))
