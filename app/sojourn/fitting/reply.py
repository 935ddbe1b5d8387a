"""The reply of `/v1/fit`: the law as measured, its summary, and the parametric fits."""

import math
from typing import Any, NamedTuple

import numpy as np

from sojourn.errors import InvalidError, LimitExceededError
from sojourn.files.formats import read_measurements
from sojourn.files.measurements import Buckets, Quantiles, Reading, Samples
from sojourn.files.options import FitOptions
from sojourn.fitting import buckets
from sojourn.fitting.families import fit_families, grouped
from sojourn.laws import LAW_LIMITS, Law, TimeLaw
from sojourn.numerics.arrays import Floats
from sojourn.spec.fields import SMALLEST, Spec
from sojourn.spec.parsing import validate

LISTED_IN_FULL = 10_000
FEW = 100
POOR_DISTANCE = 0.05
LEVELS = {"p50": 0.5, "p90": 0.9, "p95": 0.95, "p99": 0.99}
_TIME_FIELDS = ("samples", "bounds", "value", "values", "mean", "means", "scale", "low", "high")
_MOST_DISTANCES = 20_000

Json = dict[str, Any]


class _Holder(Spec):
    law: TimeLaw


class _Measured(NamedTuple):
    law: Json
    summary: Json
    edges: Floats
    """Ascending times above 0."""
    counts: Floats
    """The timings at 0, then those up to each edge, then those beyond the last."""


def reply_to(data: bytes, options: FitOptions) -> Json:
    reading = Reading(options)
    match read_measurements(data, reading):
        case Samples() as samples:
            measured = _of_samples(samples)
        case Buckets() as histogram:
            measured = _of_buckets(buckets.tidied(histogram), reading)
        case Quantiles() as quantiles:
            measured = _of_quantiles(quantiles, reading)
    fits = _fits(measured)
    _advise(measured.summary, fits, reading)
    return {
        "time_unit": reading.unit,
        "law": _to_paste(measured.law, reading.unit),
        "summary": measured.summary,
        "fits": [fit | {"law": _to_paste(fit["law"], reading.unit)} for fit in fits],
        "source": reading.source | {"rows_skipped": reading.skipped},
        "warnings": reading.warnings,
    }


def _built(law: Json) -> Law:
    return validate(_Holder, {"law": law}).law


def _of_samples(samples: Samples) -> _Measured:
    values = samples.values
    distinct, counts = np.unique(values, return_counts=True)
    if distinct.size > LAW_LIMITS["samples"]:
        raise LimitExceededError(
            f"The file has {distinct.size:,} different timings, and a law holds "
            f"{LAW_LIMITS['samples']:,.0f}: round them to fewer digits, or send a part."
        )
    law: Json = {"type": "empirical"}
    if values.size <= LISTED_IN_FULL or distinct.size == values.size:
        law["samples"] = values.tolist()
    else:
        law |= {"samples": distinct.tolist(), "weights": counts.tolist()}
    quantiles = np.quantile(values, list(LEVELS.values()), method="inverted_cdf")
    mean = min(max(math.fsum(values.tolist()) / values.size, distinct[0]), distinct[-1])
    summary = _summary(values.size, mean, np.mean((values - mean) ** 2), quantiles, distinct[0], distinct[-1])
    positive = distinct[distinct > 0]
    zeros = [] if distinct[0] == 0 else [0.0]
    return _Measured(law, summary, (positive[1:] + positive[:-1]) / 2, np.append(zeros, counts))


def _of_buckets(histogram: Buckets, reading: Reading) -> _Measured:
    bounds, counts = histogram.bounds, histogram.counts
    law = buckets.law_of(histogram, reading)
    summary = _summary_of_law(law, float(counts.sum()), histogram.least, histogram.greatest, reading)
    counts = np.concatenate([[] if bounds[0] == 0 else [0.0], counts, [0.0] if bounds[-1] < math.inf else []])
    return _Measured(law, summary, bounds[(bounds > 0) & (bounds < math.inf)], counts)


def _of_quantiles(quantiles: Quantiles, reading: Reading) -> _Measured:
    inside = (quantiles.levels > 0) & (quantiles.levels < 1)
    levels, values = quantiles.levels[inside], quantiles.values[inside]
    if levels.size < 2:
        raise InvalidError("The summary has fewer than two quantiles between 0 and 1: send a histogram.")
    points = {f"{100 * level:.12g}": value for level, value in zip(levels, values.tolist(), strict=True)}
    law: Json = {"type": "percentiles", "values": points}
    if quantiles.size and quantiles.total:
        mean = quantiles.total / quantiles.size
        try:
            _built(law | {"mean": mean})
            law["mean"] = mean
        except (InvalidError, LimitExceededError):
            reading.warn(
                "sum_ignored",
                f"The mean, {mean:.6g}, contradicts the quantiles, which often cover only the last minutes. "
                "The law follows the quantiles alone.",
            )
    ends = dict(zip(quantiles.levels.tolist(), quantiles.values.tolist(), strict=True))
    summary = _summary_of_law(law, quantiles.size, ends.get(0.0), ends.get(1.0), reading)
    last = np.append(values[1:] > values[:-1], True) & (values > 0)
    reached = np.concatenate([[levels[values == 0].max(initial=0.0)], levels[last], [1.0]])
    return _Measured(law, summary, values[last], np.diff(reached, prepend=0.0) * (quantiles.size or FEW))


def _summary_of_law(written: Json, size: float | None, least: Any, greatest: Any, reading: Reading) -> Json:
    try:
        law = _built(written)
    except (InvalidError, LimitExceededError) as error:
        raise type(error)(f"The measurements make no valid law: {error.detail}.") from None
    told = {warning["code"] for warning in reading.warnings}
    for code, detail in law.assumptions():
        if code not in told:
            reading.warn(code, detail)
    mean = law.moment(1)
    quantiles = _quantiles(law, np.array(list(LEVELS.values())))
    return _summary(size, mean, max(law.moment(2) - mean**2, 0.0), quantiles, least, greatest)


def _quantiles(law: Law, levels: Floats) -> Floats:
    """By bisection, from the bound that Markov's inequality gives."""
    low, high = np.zeros(levels.size), law.moment(1) / (1 - levels)
    high[law.survival(low) <= 1 - levels] = 0
    for _ in range(70):
        middle = (low + high) / 2
        below = law.survival(middle) > 1 - levels + 1e-15
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return np.array([float(f"{value:.10g}") for value in high])


def _summary(size: Any, mean: float, variance: float, quantiles: Floats, least: Any, greatest: Any) -> Json:
    figures = {
        "mean": mean,
        "std": math.sqrt(variance),
        "scv": variance / mean**2 if mean > SMALLEST else None,
        "min": least,
        **dict(zip(LEVELS, quantiles, strict=True)),
        "max": greatest,
    }
    finite = {name: None if x is None or not math.isfinite(x) else float(x) for name, x in figures.items()}
    return {"count": None if size is None else round(size), **finite}


def _fits(measured: _Measured) -> list[Json]:
    """Timings of exactly 0, such as cache hits, are set apart and mixed back in."""
    summary, edges, counts = measured.summary, measured.edges, measured.counts
    size = float(counts.sum())
    zeros = float(counts[0]) / size
    if summary["scv"] is None and not summary["mean"] > SMALLEST:
        return []
    mean = summary["mean"] / (1 - zeros)
    if not edges.size or summary["std"] == 0:
        found = [({"type": "deterministic", "value": float(f"{mean:.12g}")}, 0.0)]
    else:
        scv = (1 + (10 if summary["scv"] is None else summary["scv"])) * (1 - zeros) - 1
        found = [(fit.law, fit.bic) for fit in fit_families(grouped(edges, counts[1:]), mean, scv)]
    tails = 1 - np.cumsum(counts)[1:-1] / size
    step = 1 + edges.size // _MOST_DISTANCES
    fits: list[Json] = []
    for fields, bic in found:
        written = buckets.with_zeros(fields, zeros)
        try:
            law = _built(written)
        except (InvalidError, LimitExceededError):
            continue  # The best of this family lies past the limits of its law.
        with np.errstate(all="ignore"):
            distance = np.abs(law.survival(edges[::step]) - tails[::step]).max() if edges.size else 0.0
            figures = {"bic": bic, "ks_distance": distance, "mean": law.moment(1)}
            figures["p99"] = _quantiles(law, np.array([0.99]))[0]
        fits.append(
            {"name": fields["type"], "law": written} | {k: float(f"{x:.9g}") for k, x in figures.items()}
        )
    return fits


def _advise(summary: Json, fits: list[Json], reading: Reading) -> None:
    if not reading.unit:
        hint = (
            "JMeter writes milliseconds: give unit ms"
            if reading.source["format"] == "jmeter"
            else "Give unit"
        )
        reading.warn(
            "unit_unknown",
            f"The file states no unit, so the law has plain numbers. {hint}, or write the rest of the "
            "request in the same unit as the file.",
        )
    if summary["mean"] < SMALLEST:
        reading.warn("all_zero", "Every timing is 0, which no service time can be: measure in a finer unit.")
    if summary["count"] is not None and summary["count"] < FEW:
        reading.warn("few_samples", f"Under {FEW} timings say little about the tail, on which waits depend.")
    elif fits and fits[0]["ks_distance"] > max(POOR_DISTANCE, 1.63 / math.sqrt(summary["count"] or FEW)):
        reading.warn("poor_fit", "No parametric law fits well: use the law as measured.")
    reading.warn(
        "latency_is_not_service_time",
        "Latency measured under load includes queueing, and is not a service time. Use timings taken at low "
        "load, or from the start of service, or the queue is counted twice.",
    )


def _to_paste(law: Json, unit: str | None) -> Json:
    return _with_unit(law, unit) | {"default_time_unit": "s"} if unit else law


def _with_unit(law: Json, unit: str) -> Json:
    """Every time as text, such as "250ms", so that no request can take it in another unit."""

    def written(value: Any) -> Any:
        if isinstance(value, float):
            return repr(value).removesuffix(".0") + unit
        if isinstance(value, list):
            return [written(item) for item in value]
        return {key: written(item) for key, item in value.items()} if isinstance(value, dict) else value

    if "components" in law:
        return law | {"components": [_with_unit(component, unit) for component in law["components"]]}
    return {name: written(value) if name in _TIME_FIELDS else value for name, value in law.items()}
