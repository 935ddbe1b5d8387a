"""Answers `/v1/fit`: the law as measured, the parametric fits, and advice on using them."""

import math
from typing import Any, cast

import numpy as np

from sojourn.errors import InvalidError, LimitExceededError
from sojourn.files.formats import read_measurements
from sojourn.files.options import FitOptions
from sojourn.files.reading import FitReading, Reading
from sojourn.fitting import buckets
from sojourn.fitting.families import fit_families, grouped
from sojourn.fitting.measured import FEW, Json, Measured, built, measured_from, quantiles_of
from sojourn.fitting.reply import FitReply, FitSource, FitSummary, FittedLaw, FitWarning
from sojourn.spec.fields import SMALLEST

POOR_DISTANCE = 0.05
_TIME_FIELDS = ("samples", "bounds", "value", "values", "mean", "means", "scale", "low", "high")
_MOST_DISTANCES = 20_000


def reply_to(data: bytes, options: FitOptions) -> FitReply:
    reading = FitReading(options)
    measured = measured_from(read_measurements(data, reading), reading)
    fits = _fits(measured)
    _advise(measured.summary, fits, reading)
    return {
        "time_unit": reading.unit,
        "law": _to_paste(measured.law, reading.unit),
        "summary": measured.summary,
        "fits": [fit | {"law": _to_paste(fit["law"], reading.unit)} for fit in fits],
        "source": cast(FitSource, reading.source | {"rows_skipped": reading.skipped}),
        "warnings": cast(list[FitWarning], reading.warnings),
    }


def _fits(measured: Measured) -> list[FittedLaw]:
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
    fits: list[FittedLaw] = []
    for fields, bic in found:
        written = buckets.with_zeros(fields, zeros)
        try:
            law = built(written)
        except (InvalidError, LimitExceededError):
            continue  # The best of this family lies past the limits of its law.
        with np.errstate(all="ignore"):
            distance = np.abs(law.survival(edges[::step]) - tails[::step]).max() if edges.size else 0.0
            figures = {"bic": bic, "ks_distance": distance, "mean": law.moment(1)}
            figures["p99"] = quantiles_of(law, np.array([0.99]))[0]
        rounded = {name: float(f"{figure:.9g}") for name, figure in figures.items()}
        fits.append(cast(FittedLaw, {"name": fields["type"], "law": written} | rounded))
    return fits


def _advise(summary: FitSummary, fits: list[FittedLaw], reading: Reading) -> None:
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
