"""The time until the number present first falls to a level, which is made to absorb."""

import math
from collections.abc import Iterable

import numpy as np
from scipy import special

from sojourn.numerics.arrays import Floats
from sojourn.transient.forward import Present, Step, march
from sojourn.transient.limits import Work, require_states
from sojourn.transient.panels import POINTS, Panel, Rows, fit
from sojourn.transient.period import Period
from sojourn.transient.starts import mode_of
from sojourn.transient.tails import PanelTime

_TOLERANCE, _NEGLIGIBLE = 1e-10, 1e-12
# The error of a smaller tail is taken relative to this.
_FAR = 1e-4
# exp(-45) of the likeliest state does not show in a sum.
_LOG_NEGLIGIBLE = 45.0


def drain(
    law: Present, periods: Iterable[Period], level: int, work: Work, least_tail: float, latest: float
) -> PanelTime:
    """The last period is infinite, unless they never end.

    At a load of just 1 the tail falls too slowly to follow to its end. It is then followed down to
    `least_tail`, and up to the time `latest`.
    """
    panels: list[Panel] = []
    start, error, left = 0.0, 0.0, 1.0
    for period in periods:
        law, share = _above(law, level)
        if (left := left * share) <= _NEGLIGIBLE:
            break
        endless = period.duration == math.inf
        for step in march(law, period, work, level):
            time = start + step.start
            if endless and period.is_overloaded:
                lost = _never_drains(step.before, period, level)
                if 1 - lost <= _NEGLIGIBLE or (left < least_tail and time > latest):
                    return PanelTime(panels, error, _TOLERANCE, left * (lost or 1.0), 0.0)
            decay = _decay(step.before, period, level) if step.path is None else 0.0
            if step.length == math.inf:
                return PanelTime(panels, error, _TOLERANCE, left, decay)
            found, kept = _follow(step, level, decay)
            panels += [
                one._replace(low=time + one.low, high=time + one.high, values=left * one.values)
                for one in found
                if time + one.high > time + one.low
            ]
            law, left = _above(step.after, level)[0], left * kept
            error = max(
                error, abs(_rest(step.after, level)[1]) / max(kept, _NEGLIGIBLE) * min(left / _FAR, 1.0)
            )
            if left <= _NEGLIGIBLE:
                break
        start += period.duration
    return PanelTime(panels, error, _TOLERANCE)


def _follow(step: Step, level: int, decay: float) -> tuple[list[Panel], float]:
    """The share that stays above the level through a step, and at its end."""
    if step.path is None:
        span = min(step.length, _LOG_NEGLIGIBLE / decay) if decay else step.length
        falling = fit(lambda times: Rows(0, np.exp(-decay * times)[:, None]), 0.0, span, _TOLERANCE)
        return list(falling), math.exp(-decay * step.length)
    if step.after.first > level:
        return [Panel(0.0, step.length, 0, np.ones((POINTS, 1)), 0.0)], 1.0

    def above(times: Floats) -> Rows:
        return Rows(0, step.at(times)[:, 1:].sum(axis=1, keepdims=True))

    return list(fit(above, 0.0, step.length, _TOLERANCE)), _rest(step.after, level)[0]


def _rest(law: Present, level: int) -> list[float]:
    sums: list[float] = law.rows[:, max(level + 1 - law.first, 0) :].sum(axis=1).tolist()
    return sums


def _above(law: Present, level: int) -> tuple[Present, float]:
    """The law given that the number is above the level, and the chance of that."""
    share, first = _rest(law, level)[0], max(level + 1, law.first)
    return (Present(first, law.on(first, law.end) / share), share) if share > 0 else (law, 0.0)


def _never_drains(law: Present, period: Period, level: int) -> float:
    """In an overload, by the gambler's ruin: the chance grows with n as the sum of products of d / b."""
    load = period.rate / (period.servers * period.service_rate) if period.servers else math.inf
    if load <= 1:
        return 0.0
    top = max(law.end, period.servers, level + 2)
    require_states((top - level) / 4)
    logs = np.append(0.0, np.cumsum(np.log(period.deaths(np.arange(level + 1.0, top)) / period.rate)))
    terms = np.exp(logs - logs.max())
    chances = np.cumsum(terms) / (terms.sum() + terms[-1] / (load - 1))
    return float(law.on(level + 1, top + 1)[0] @ chances)


def _decay(law: Present, period: Period, level: int) -> float:
    """A law whose shape has settled drains at one over its mean time.

    The mean time from n to n - 1 is the stationary weight from n up, over the flow down from n.
    """
    if not period.deaths(np.array([level + 1.0]))[0] or period.is_overloaded:
        return 0.0
    top = max(law.end, mode_of(period.births, period.deaths)) + 1
    while True:
        require_states((top - level) / 8)
        counts = np.arange(level + 1.0, top + 1)
        deaths = np.log(period.deaths(counts))
        logs = np.append(0.0, np.cumsum(np.log(period.births(counts[:-1])) - deaths[1:]))
        if logs[-1] < logs.max() - _LOG_NEGLIGIBLE:
            break
        top += top - level
    steps = np.where(logs > -np.inf, np.logaddexp.accumulate(logs[::-1])[::-1] - logs, 0.0) - deaths
    beyond = np.cumsum(law.on(level + 1, top + 1)[0, ::-1])[::-1].clip(min=0)
    return math.exp(-float(special.logsumexp(steps, b=beyond)))
