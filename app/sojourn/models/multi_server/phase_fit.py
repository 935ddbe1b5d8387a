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
_SHAPED_PHASES = 5
# Shares of the exact method's size limits: to match the variance, and to match the shape as well.
_NEEDED_SHARE, _SPARE_SHARE = 0.25, 0.02
_POINTS = np.geomspace(0.003, 30, 17)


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
    """A stand-in with the law's mean, and its squared coefficient of variation."""
    if choice.exact is not None:
        return choice.exact, variation(law)
    mean, scv = law.moment(1), variation(law)
    if choice.size * scv <= 1 + 1e-9 or choice.size == 1:
        initial, means = np.eye(1, choice.size)[0], np.full(choice.size, 1 / choice.size)
    elif choice.size > _SHAPED_PHASES:
        initial, means = _two_moments(scv, choice.size)
    else:
        curve = law.transform((_POINTS / mean).astype(complex), 2).real / mean**2
        # Rounded, so that the same shape gets the same fit in any time unit.
        targets = tuple(np.round(np.log(np.append((1 + scv) / 2, curve)), 8).tolist())
        initial, means = _shaped(targets, choice.size)
    generator = (np.eye(choice.size, k=1) - np.eye(choice.size)) / (means * mean)[:, None]
    return Phases(initial, generator), 2 * float(_curve(initial, means)[0]) - 1


def _curve(initial: Floats, means: Floats) -> Floats:
    """For phases in a row: E[exp(-sX) - 1 + sX] / s^2, at 0 and at `_POINTS`."""
    discounts = 1 / (1 + np.append(0.0, _POINTS)[:, None] * means)
    survival, curve, total = (np.zeros(len(discounts)) for _ in range(3))
    for phase in reversed(range(means.size)):
        survival = (means[phase] + survival) * discounts[:, phase]
        curve = curve + means[phase] * survival
        total = total + initial[phase] * curve
    return total


def _two_moments(scv: float, size: int) -> tuple[Floats, Floats]:
    """Mean 1 and this variance, for `size` at least 1 / scv. Any further phases are seldom entered."""
    initial, needed = np.full(size, 1e-3 if size > _needed(scv) else 0.0), _needed(scv)
    if scv < 1:
        shorter = (needed * scv - math.sqrt(max(needed * (1 + scv) - needed**2 * scv, 0.0))) / (1 + scv)
        means = np.full(needed, 1 / (needed - shorter))
        initial[size - needed : size - needed + 2] += 1 - shorter, shorter
    else:
        means = np.array([scv, 0.5])
        initial[-2:] += 0.5 / scv, 1 - 0.5 / scv
    return initial / initial.sum(), np.append(means[0] * 1.7 ** np.arange(size - needed, 0, -1), means)


@lru_cache(maxsize=64)
def _shaped(targets: tuple[float, ...], size: int) -> tuple[Floats, Floats]:
    """Least squares on the logarithm of `_curve`, held hard at 0, where it is half the second moment.

    The curve is the transform of E[max(X - t, 0)], which is what a queue feels of a law on each time scale.
    """
    weights = np.append(300.0, np.ones(_POINTS.size))
    initial, means = _two_moments(2 * math.exp(targets[0]) - 1, size)
    start = np.log(np.append(initial + 1e-4 * initial.max() * (initial == 0), means))

    def unpack(logs: Floats) -> tuple[Floats, Floats]:
        shares, times = np.split(np.exp(logs.clip(-40, 40)), 2)
        shares /= shares.sum()
        return shares, times / (np.cumsum(shares) @ times)

    def residuals(logs: Floats) -> Floats:
        # The slight pull toward the start settles what the curve leaves open.
        return np.append(weights * (np.log(_curve(*unpack(logs))) - targets), 1e-4 * (logs - start))

    return unpack(least_squares(residuals, start, method="lm", max_nfev=1500, ftol=1e-4).x)
