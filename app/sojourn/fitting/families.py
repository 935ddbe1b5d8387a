"""Parametric laws, fitted by maximum likelihood to grouped timings.

Grouping serves samples, buckets and quantiles alike. It also lets rounded timings count as the intervals that
they are, and makes the cost independent of their number.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy
from scipy import special

from sojourn.numerics.arrays import Floats

MOST_GROUPS = 200
_LEAST_MASS = 1e-300


class Groups(NamedTuple):
    """Counts of positive timings between edges. The first group starts at 0, and the last has no end."""

    edges: Floats
    counts: Floats


class Shape(NamedTuple):
    """A first guess at the timings, in units of their mean."""

    scv: float
    low: float
    high: float


class Family(NamedTuple):
    """Its parameters are free real numbers, mostly logarithms."""

    start: Callable[[Shape], list[float]]
    survival: Callable[..., Floats]
    law: Callable[..., dict[str, Any]]
    """The fields of the law, from the mean of the timings and the parameters."""


def _balanced_phases(shape: Shape) -> list[float]:
    scv = max(shape.scv, 1.1)
    chance = (1 + math.sqrt((scv - 1) / (scv + 1))) / 2
    return [-math.log(2 * chance), -math.log(2 * (1 - chance)), math.log(chance / (1 - chance))]


FAMILIES = {
    "exponential": Family(
        lambda shape: [0.0],
        lambda x, mean: np.exp(-x / np.exp(mean)),
        lambda unit, mean: {"mean": unit * np.exp(mean)},
    ),
    "lognormal": Family(
        lambda shape: [-math.log1p(shape.scv) / 2, math.log(math.log1p(shape.scv)) / 2],
        lambda x, centre, spread: special.ndtr((centre - np.log(x)) / np.exp(spread)),
        lambda unit, centre, spread: {
            "mean": unit * np.exp(centre + np.exp(2 * spread) / 2),
            "scv": np.expm1(np.exp(2 * spread)),
        },
    ),
    "gamma": Family(
        lambda shape: [0.0, math.log(shape.scv)],
        lambda x, mean, scv: special.gammaincc(np.exp(-scv), x * np.exp(-mean - scv)),
        lambda unit, mean, scv: {"mean": unit * np.exp(mean), "scv": np.exp(scv)},
    ),
    "weibull": Family(
        lambda shape: [0.0, -0.54 * math.log(min(shape.scv, 4))],
        lambda x, scale, power: np.exp(-((x / np.exp(scale)) ** np.exp(power))),
        lambda unit, scale, power: {"scale": unit * np.exp(scale), "shape": np.exp(power)},
    ),
    "pareto": Family(
        lambda shape: [math.log(shape.low), math.log(1 + 1 / shape.scv) / 2],
        lambda x, scale, power: np.minimum(np.exp(scale) / x, 1) ** (1 + np.exp(power)),
        lambda unit, scale, power: {"scale": unit * np.exp(scale), "shape": 1 + np.exp(power)},
    ),
    "uniform": Family(
        lambda shape: [shape.low, math.log(shape.high - shape.low)],
        lambda x, low, width: np.clip(1 - (x - abs(low)) / np.exp(width), 0, 1),
        lambda unit, low, width: {"low": unit * abs(low), "high": unit * (abs(low) + np.exp(width))},
    ),
    "hyperexponential": Family(
        _balanced_phases,
        lambda x, one, other, odds: (
            special.expit(odds) * np.exp(-x / np.exp(one)) + special.expit(-odds) * np.exp(-x / np.exp(other))
        ),
        lambda unit, one, other, odds: {
            "probabilities": [round(special.expit(odds), 9), round(1 - round(special.expit(odds), 9), 9)],
            "means": [unit * np.exp(one), unit * np.exp(other)],
        },
    ),
}


class Fit(NamedTuple):
    law: dict[str, Any]
    bic: float


def grouped(edges: Floats, counts: Floats) -> Groups:
    """At most `MOST_GROUPS`, evenly spaced in log-odds so that both tails keep their detail."""
    if counts.size > MOST_GROUPS:
        reached = np.cumsum(counts)
        odds = math.log(max(reached[-1], MOST_GROUPS))
        levels = special.expit(np.linspace(-odds, odds, MOST_GROUPS - 1)) * reached[-1]
        kept = np.unique(np.minimum(np.searchsorted(reached, levels), edges.size - 1))
        edges, counts = edges[kept], np.diff(np.append(reached[kept], reached[-1]), prepend=0.0)
    return Groups(edges, counts)


def fit_families(groups: Groups, mean: float, scv: float) -> list[Fit]:
    """The families that the groups can tell apart, best first by the Bayesian information criterion."""
    edges, size = groups.edges / mean, float(groups.counts.sum())
    if not edges.size:
        return []
    shares = groups.counts / size
    inner = edges[max(np.flatnonzero(shares)[0] - 1, 0) :]
    margin = (edges[-1] - inner[0]) / 10 or edges[0] / 2
    shape = Shape(min(max(scv, 1e-12), 1e4), max(inner[0] - margin, inner[0] * 0.9), edges[-1] + margin)
    fits = []
    for name, family in FAMILIES.items():
        start = np.array(family.start(shape))
        if start.size > edges.size:
            continue
        steps = np.vstack([np.zeros(start.size), np.eye(start.size) * min(0.2, math.sqrt(shape.scv))])
        with np.errstate(all="ignore"):
            best = scipy.optimize.minimize(
                _surprise,
                start,
                (family, edges, shares),
                method="Nelder-Mead",
                options={"initial_simplex": start + steps, "xatol": 1e-6, "fatol": 1e-11, "maxfev": 1000},
            )
            fields = family.law(mean, *best.x)
        bic = 2 * size * float(best.fun) + start.size * math.log(max(size, 2))
        fits.append(Fit({"type": name, **{key: _rounded(key, value) for key, value in fields.items()}}, bic))
    return sorted(fits, key=lambda fit: fit.bic)


def _surprise(parameters: Floats, family: Family, edges: Floats, shares: Floats) -> float:
    """The negative log-likelihood of one timing."""
    tails = np.concatenate([[1.0], family.survival(edges, *parameters), [0.0]])
    return float(-shares @ np.log(np.fmax(tails[:-1] - tails[1:], _LEAST_MASS)))


def _rounded(key: str, value: Any) -> Any:
    if isinstance(value, list):
        return [float(item) if key == "probabilities" else _rounded(key, item) for item in value]
    return float(f"{value:.6g}")
