"""Distributions of `scipy.stats` as laws. One that no law equals is refused, and never approximated."""

import json
import math
from collections.abc import Callable
from typing import Any

Law = dict[str, Any]

MOST_POINTS = 10_000
"""A discrete distribution is listed point by point."""
_PERCENTILES = (1, 10, 50, 90, 99, 99.9)


def _gamma(scale: float, a: float) -> Law:
    if a.is_integer():
        return {"type": "erlang", "mean": a * scale, "shape": int(a)}
    return {"type": "gamma", "mean": a * scale, "scv": 1 / a}


def _lognormal(scale: float, s: float) -> Law:
    return {"type": "lognormal", "mean": scale * math.exp(s * s / 2), "scv": math.expm1(s * s)}


# By scipy's name, from its scale and shapes, where `loc` is 0.
_UNSHIFTED: dict[str, Callable[..., Law]] = {
    "expon": lambda scale: {"type": "exponential", "mean": scale},
    "gamma": _gamma,
    "erlang": _gamma,
    "chi2": lambda scale, df: _gamma(2 * scale, df / 2),
    "lognorm": _lognormal,
    "gibrat": lambda scale: _lognormal(scale, 1.0),
    "weibull_min": lambda scale, c: {"type": "weibull", "scale": scale, "shape": c},
    "rayleigh": lambda scale: {"type": "weibull", "scale": scale * math.sqrt(2), "shape": 2.0},
    "pareto": lambda scale, b: {"type": "pareto", "scale": scale, "shape": b},
}


def is_distribution(value: Any) -> bool:
    return hasattr(type(value), "support") and any(
        kind.__module__.startswith("scipy.stats") for kind in type(value).__mro__
    )


def as_law(value: Any, counts: bool) -> Law:
    """The same distribution as a time law, or with `counts` as a batch size. `ValueError` has the cure."""
    frozen = _frozen(value)
    family = frozen.dist
    # A user's own class may have any name.
    name = family.name if type(family).__module__.startswith("scipy.stats") else ""
    shapes = (family.shapes or "").replace(",", " ").split()
    written = dict(zip([*shapes, "loc", "scale"], frozen.args, strict=False)) | frozen.kwds
    try:
        given = {key: float(number) for key, number in ({"loc": 0, "scale": 1} | written).items()}
        low, high = map(float, frozen.support())
    except TypeError:
        raise ValueError("give one distribution, whose parameters are plain numbers") from None
    shift = given.pop("loc")
    if math.isnan(low):
        raise ValueError("scipy does not accept the parameters of this distribution: correct them")
    if counts:
        if name == "geom" and not shift:
            return {"type": "geometric", "mean": 1 / given["p"]}
        return _batch_size(frozen, low, high)
    if name in _UNSHIFTED and not shift:
        try:
            return _UNSHIFTED[name](**given)
        except OverflowError:
            raise ValueError("this distribution is too variable to compute with: lower its shape") from None
    refit = ". If it came from fit(), fit it again with floc=0" if name in _UNSHIFTED else ""
    if low < 0:
        raise ValueError(f"this distribution has values below 0, which no time has: give one without{refit}")
    if name == "uniform":
        return {"type": "uniform", "low": low, "high": high}
    if points := _points(frozen, low, high):
        return {"type": "empirical", "samples": list(points), "weights": list(points.values())}
    raise ValueError(f"no law equals this distribution. {_approximation(frozen)}{refit}")


def _frozen(value: Any) -> Any:
    if hasattr(value, "kwds"):
        return value
    # One that was built from data has no parameters to give.
    if hasattr(value, "xk") or type(value).__name__ == "rv_histogram":
        return value.freeze()
    raise ValueError("give a frozen distribution with its parameters, such as scipy.stats.expon(scale=0.05)")


def _points(frozen: Any, low: float, high: float) -> dict[float, float]:
    """The probability of each value of a discrete distribution that has few. Otherwise nothing."""
    if hasattr(frozen.dist, "xk"):
        values, shares = frozen.dist.xk + (low - frozen.dist.xk[0]), frozen.dist.pk
    elif hasattr(frozen, "pmf") and high - low < MOST_POINTS:
        values = [low + step for step in range(round(high - low) + 1)]
        # A shift that is not whole would leave the lattice by rounding.
        shares = frozen.pmf(values) if low.is_integer() else []
    else:
        return {}
    return {float(value): float(share) for value, share in zip(values, shares, strict=False) if share > 0}


def _batch_size(frozen: Any, low: float, high: float) -> Law:
    points = _points(frozen, low, high)
    if not points or not all(size.is_integer() and 1 <= size <= MOST_POINTS for size in points):
        raise ValueError(
            "give geom, or a discrete distribution on whole numbers from 1 to a limit, or list the "
            'probabilities of 1, 2, 3 and so on as {"type": "pmf", "probabilities": [...]}'
        )
    return {"type": "pmf", "probabilities": [points.get(size + 1, 0.0) for size in range(int(max(points)))]}


def _approximation(frozen: Any) -> str:
    mean = float(frozen.mean())
    if not math.isfinite(mean):
        return "Its mean is not finite: give one whose mean is"
    values = {f"p{level}": float(f"{frozen.ppf(level / 100):.6g}") for level in _PERCENTILES}
    law = {"type": "percentiles", "values": values, "mean": float(f"{mean:.6g}")}
    return f"For an answer that is labelled as approximate, give {json.dumps(law)}"
