"""The law as measured, from single timings, buckets or quantiles, with its summary."""

import math
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from sojourn.errors import InvalidError, LimitExceededError
from sojourn.files.reading import Reading
from sojourn.files.timings.measurements import Arrivals, Buckets, Measurements, Quantiles, Samples
from sojourn.fitting import buckets
from sojourn.fitting.reply import FitSummary
from sojourn.laws import LAW_LIMITS, Law, TimeLaw
from sojourn.laws.fields import MAX_PERCENTILES
from sojourn.numerics.arrays import Floats
from sojourn.spec.fields import SMALLEST, Spec
from sojourn.spec.parsing import validate

LISTED_IN_FULL = 10_000
FEW = 100
_UNCOUNTED = 1_000
"""The number of timings that the fits assume where the file gives only shares."""
_MOST_SPREAD = 1.25
_MOST_BENT = 3
"""By what factor a sliding summary's sum may change the mean of its quantiles' law, or 1 + scv."""
LEVELS = {"p50": 0.5, "p90": 0.9, "p95": 0.95, "p99": 0.99}

Json = dict[str, Any]


class _Holder(Spec):
    law: TimeLaw


class Measured(NamedTuple):
    law: Json
    summary: FitSummary
    edges: Floats
    """Ascending times above 0."""
    counts: Floats
    """The timings at 0, then those up to each edge, then those beyond the last."""


def measured_from(found: Measurements, reading: Reading) -> Measured:
    match found:
        case Samples():
            return _of_samples(found)
        case Buckets():
            return _of_buckets(buckets.tidied(found), reading)
        case Quantiles():
            return _of_quantiles(found, reading)
        case Arrivals():
            return _of_samples(Samples(found.gaps))


def built(law: Json) -> Law:
    return validate(_Holder, {"law": law}).law


def _of_samples(samples: Samples) -> Measured:
    values, weights = samples
    distinct, places = np.unique(values, return_inverse=True)
    if distinct.size > LAW_LIMITS["samples"]:
        raise LimitExceededError(
            f"The file has {distinct.size:,} different timings, and a law holds "
            f"{LAW_LIMITS['samples']:,.0f}: round them to fewer digits, or send a part."
        )
    counts = np.bincount(places, weights).astype(float)
    law: Json = {"type": "empirical"}
    if weights is None and (values.size <= LISTED_IN_FULL or distinct.size == values.size):
        law["samples"] = values.tolist()
    else:
        law |= {"samples": distinct.tolist(), "weights": buckets.legible(counts)}
    size = float(counts.sum())
    quantiles = np.quantile(distinct, list(LEVELS.values()), method="inverted_cdf", weights=counts)
    total = math.fsum((values if weights is None else values * weights).tolist())
    mean = min(max(total / size, distinct[0]), distinct[-1])
    # Weights that add up to less than the rows are shares, and say nothing of how many were timed.
    counted = size if size >= values.size else None
    summary = _summary(
        counted, mean, counts @ (distinct - mean) ** 2 / size, quantiles, distinct[0], distinct[-1]
    )
    positive = distinct[distinct > 0]
    zeros = [] if distinct[0] == 0 else [0.0]
    counts *= (counted or _UNCOUNTED) / size
    return Measured(law, summary, (positive[1:] + positive[:-1]) / 2, np.append(zeros, counts))


def _of_buckets(histogram: Buckets, reading: Reading) -> Measured:
    bounds, counts = histogram.bounds, histogram.counts
    law = buckets.law_of(histogram, reading)
    size = float(counts.sum()) if histogram.counted else None
    summary = _summary_of_law(law, size, histogram.least, histogram.greatest, reading)
    counts = counts if size else counts * _UNCOUNTED / counts.sum()
    counts = np.concatenate([[] if bounds[0] == 0 else [0.0], counts, [0.0] if bounds[-1] < math.inf else []])
    return Measured(law, summary, bounds[(bounds > 0) & (bounds < math.inf)], counts)


def _of_quantiles(quantiles: Quantiles, reading: Reading) -> Measured:
    inside = (quantiles.levels > 0) & (quantiles.levels < 1)
    levels, values = quantiles.levels[inside], quantiles.values[inside]
    if levels.size < (2 if quantiles.sliding or quantiles.mean is None else 1):
        raise InvalidError("The summary has fewer than two quantiles between 0 and 1: send a histogram.")
    law = _through(quantiles, inside if quantiles.sliding else quantiles.levels >= 0)
    if quantiles.mean and law["type"] == "percentiles":
        law = _with_mean(law, quantiles.mean, quantiles.sliding, reading)
    ends = dict(zip(quantiles.levels.tolist(), quantiles.values.tolist(), strict=True))
    summary = _summary_of_law(law, quantiles.size, ends.get(0.0), ends.get(1.0), reading)
    if quantiles.std and not 1 / _MOST_SPREAD <= (summary["std"] or 0) / quantiles.std <= _MOST_SPREAD:
        reading.warn(
            "spread_differs",
            f"The report's standard deviation is {quantiles.std:.4g}, but its few percentiles give the law "
            f"{summary['std']:.4g}. Waits depend on it, so use single timings or a histogram if you can.",
        )
    last = np.append(values[1:] > values[:-1], True) & (values > 0)
    reached = np.concatenate([[levels[values == 0].max(initial=0.0)], levels[last], [1.0]])
    return Measured(law, summary, values[last], np.diff(reached, prepend=0.0) * (quantiles.size or FEW))


def _through(quantiles: Quantiles, used: NDArray[np.bool_]) -> Json:
    levels, values = quantiles.levels[used], quantiles.values[used]
    if levels[0] == 0 and levels[-1] == 1 and values[0] == values[-1]:
        return {"type": "deterministic", "value": float(values[0])}
    if levels[-1] == 1 and quantiles.size and levels[-2] < 1 - 1 / quantiles.size < 1 - 1e-10:
        # The slowest of n timings has a share of 1 / n, and often a large part of the variance.
        levels, values = np.insert(levels, -1, 1 - 1 / quantiles.size), np.append(values, values[-1])
    kept = np.unique(np.linspace(0, levels.size - 1, MAX_PERCENTILES).round().astype(int))
    names = (f"{100 * level:.9f}".rstrip("0").removesuffix(".") for level in levels[kept])
    return {"type": "percentiles", "values": dict(zip(names, values[kept].tolist(), strict=True))}


def _with_mean(law: Json, mean: float, sliding: bool, reading: Reading) -> Json:
    """The law with this mean too, unless the two cannot be of the same timings."""
    bent = _if_valid(law | {"mean": mean})
    plain = _if_valid(law) if sliding and bent else None
    if bent and plain:
        # To meet a mean that is too high, only the unseen tail can grow, and the variance explodes.
        shift = bent.moment(1) / plain.moment(1) if plain.moment(1) else math.inf
        if not 1 / _MOST_BENT < shift < _MOST_BENT or bent.moment(2) > _MOST_BENT * shift**2 * plain.moment(
            2
        ):
            bent = None
    if bent:
        return law | {"mean": mean}
    cause = (
        "which as a rule cover only the last minutes, while the sum covers all time"
        if sliding
        else "even as rounded"
    )
    reading.warn(
        "sum_ignored",
        f"The mean, {mean:.6g}, contradicts the quantiles, {cause}. The law follows the quantiles alone.",
    )
    return law


def _if_valid(law: Json) -> Law | None:
    try:
        return built(law)
    except (InvalidError, LimitExceededError):
        return None


def _summary_of_law(
    written: Json, size: float | None, least: Any, greatest: Any, reading: Reading
) -> FitSummary:
    try:
        law = built(written)
    except (InvalidError, LimitExceededError) as error:
        raise type(error)(f"The measurements make no valid law: {error.detail}.") from None
    told = {warning["code"] for warning in reading.warnings}
    for code, detail in law.assumptions():
        if code not in told:
            reading.warn(code, detail)
    mean = law.moment(1)
    quantiles = quantiles_of(law, np.array(list(LEVELS.values())))
    return _summary(size, mean, max(law.moment(2) - mean**2, 0.0), quantiles, least, greatest)


def quantiles_of(law: Law, levels: Floats) -> Floats:
    """By bisection, from the bound that Markov's inequality gives."""
    low, high = np.zeros(levels.size), law.moment(1) / (1 - levels)
    high[law.survival(low) <= 1 - levels] = 0
    for _ in range(70):
        middle = (low + high) / 2
        below = law.survival(middle) > 1 - levels + 1e-15
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return np.array([float(f"{value:.10g}") for value in high])


def _summary(
    size: Any, mean: float, variance: float, quantiles: Floats, least: Any, greatest: Any
) -> FitSummary:
    figures = {
        "mean": mean,
        "std": math.sqrt(variance),
        "scv": variance / mean**2 if mean > SMALLEST else None,
        "min": least,
        **dict(zip(LEVELS, quantiles, strict=True)),
        "max": greatest,
    }
    finite = {name: None if x is None or not math.isfinite(x) else float(x) for name, x in figures.items()}
    return cast(FitSummary, {"count": None if size is None else round(size), **finite})
