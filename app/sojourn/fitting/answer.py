"""Answers `/v1/fit`: the law as measured, the parametric fits, and advice on using them."""

import math
from typing import Any, cast

import numpy as np

from sojourn.errors import InvalidError, LimitExceededError
from sojourn.files.formats import read_measurements
from sojourn.files.options import FitOptions
from sojourn.files.reading import FitReading, Reading
from sojourn.files.timings.measurements import Arrivals
from sojourn.fitting import buckets
from sojourn.fitting.bursts import fit_bursts
from sojourn.fitting.families import fit_families, grouped
from sojourn.fitting.measured import FEW, Json, Measured, built, measured_from, quantiles_of
from sojourn.fitting.reply import FitReply, FitSummary, FittedLaw
from sojourn.spec.fields import SMALLEST

POOR_DISTANCE = 0.05
FARTHEST_MEAN = 1.5
"""A fit whose mean is further from the data's, as a factor, would give another load, and is not listed."""
_LATENCY = (
    "Latency measured under load includes queueing, and is not a service time. Use timings taken at low "
    "load, or from the start of service, or the queue is counted twice."
)
_MOST_TIES = 0.1
_MANY_BURSTS = 100
_STEPS_IN_A_BURST = 3
_TIME_FIELDS = ("samples", "bounds", "value", "values", "mean", "means", "scale", "low", "high")
_MOST_DISTANCES = 20_000


def reply_to(data: bytes, options: FitOptions) -> FitReply:
    reading = FitReading(options)
    found = read_measurements(data, reading)
    measured = measured_from(found, reading)
    fits = _fits(measured)
    traffic = _traffic(found, reading) if isinstance(found, Arrivals) else {}
    _advise(measured.summary, fits, reading)
    if not traffic:
        reading.warn("latency_is_not_service_time", _LATENCY)
    reply = {
        "time_unit": reading.unit,
        "law": _to_paste(measured.law, reading.unit),
        "summary": measured.summary,
        "fits": [fit | {"law": _to_paste(fit["law"], reading.unit)} for fit in fits],
        **traffic,
        "source": reading.source | {"rows_skipped": reading.skipped},
        "warnings": reading.warnings,
    }
    return cast(FitReply, reply)


def _traffic(arrivals: Arrivals, reading: Reading) -> Json:
    """The reply's `arrival_rate` and `burst`."""
    gaps, resolution = arrivals
    span, step = math.fsum(gaps.tolist()), f"{resolution:g}{reading.unit or ''}"
    reading.warn(
        "gaps_between_stamps",
        "The column holds timestamps, so the law is of the gaps between them, and is no service time. Use it "
        "as interarrival, or use arrival_rate with any burst, which keeps the runs of short gaps.",
    )
    if (ties := float(np.mean(gaps == 0))) > _MOST_TIES:
        reading.warn(
            "coarse_stamps",
            f"{ties:.0%} of the gaps are 0, as the stamps go in steps of {step} or arrivals come in groups. "
            f"Rounding makes the gaps look more variable than they are, and leaves the span {step} in doubt.",
        )
    traffic: Json = {"arrival_rate": gaps.size / span}
    if bursts := fit_bursts(gaps, resolution):
        traffic["burst"] = {name: float(f"{value:.5g}") for name, value in bursts._asdict().items()}
        if (seen := max(span * bursts.share / bursts.mean_duration, 1)) < _MANY_BURSTS:
            reading.warn(
                "few_bursts",
                f"The file spans only about {seen:.0f} of the bursts, so their share and length may be "
                f"out by {2 / math.sqrt(seen):.0%}. A slow change, such as day and night, is better asked as "
                "a timeline.",
            )
        if bursts.mean_duration < _STEPS_IN_A_BURST * resolution:
            reading.warn(
                "short_bursts", f"The bursts are too short to be measured by stamps in steps of {step}."
            )
    return traffic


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
        if not summary["mean"] / FARTHEST_MEAN <= law.moment(1) <= summary["mean"] * FARTHEST_MEAN:
            continue
        with np.errstate(all="ignore"):
            distance = np.abs(law.survival(edges[::step]) - tails[::step]).max() if edges.size else 0.0
            figures = {"bic": bic, "ks_distance": distance, "mean": law.moment(1)}
            figures["p99"] = quantiles_of(law, np.array([0.99]))[0]
        rounded = {name: float(f"{figure:.9g}") for name, figure in figures.items()}
        fits.append(cast(FittedLaw, {"name": fields["type"], "law": written} | rounded))
    return fits


def _advise(summary: FitSummary, fits: list[FittedLaw], reading: Reading) -> None:
    if not reading.unit:
        reading.warn(
            "unit_unknown",
            "The file states no unit, so the law has plain numbers. Give unit, or write the rest of the "
            "request in the same unit as the file.",
        )
    if summary["mean"] < SMALLEST:
        reading.warn("all_zero", "Every timing is 0, which no service time can be: measure in a finer unit.")
    if summary["count"] is not None and summary["count"] < FEW:
        reading.warn("few_samples", f"Under {FEW} timings say little about the tail, on which waits depend.")
    elif not fits or fits[0]["ks_distance"] > max(POOR_DISTANCE, 1.63 / math.sqrt(summary["count"] or FEW)):
        reading.warn("poor_fit", "No parametric law fits well: use the law as measured.")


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
