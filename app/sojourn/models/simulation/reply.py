"""Writes a simulation as the reply to `solve`, with confidence intervals and the reasons to doubt them."""

import math
from typing import Any

import numpy as np

from sojourn.models.base import System
from sojourn.models.request import Report
from sojourn.models.simulation.intervals import BATCHES, LEVEL, Interval, ratio
from sojourn.models.simulation.request import SimulateRequest
from sojourn.models.simulation.run import Tally
from sojourn.models.simulation.sample import Sample

Reply = dict[str, Any]
CURVE_END = 0.9999
_LEAST_CUSTOMERS = 5_000
_WIDEST_MARGIN = 0.25
_MOST_NAMED = 8


def simulate(request: SimulateRequest) -> Reply:
    system, report = request.system, request.report
    system.require_stable(request.time_unit)
    tally = Tally(request)
    writer = _Writer()

    reply: Reply = {"model": system.model}
    if request.time_unit:
        reply["time_unit"] = request.time_unit
    reply |= {"measures": {}, "distributions": {}}
    confidence: Reply = {"level": LEVEL, "measures": {}, "distributions": {}}
    estimates = {name: ratio(*tally.ratios[name]) for name in system.measures()}
    for name, estimate in estimates.items():
        most = 1.0 if name.startswith("prob_") or name == "utilization" else math.inf
        reply["measures"][name], confidence["measures"][name] = writer.number(name, estimate, most)
    for name in tally.names:
        written = writer.distribution(name, tally, report)
        reply["distributions"][name], confidence["distributions"][name] = written
    if tally.arrivals.any():
        levels = [ratio(started, tally.arrivals) for started in tally.started_by]
        reply["service_level"], confidence["service_level"] = writer.shares("service_level", report, levels)

    errors = [estimate.margin / estimate.value for estimate in estimates.values() if estimate.value > 0]
    reply["accuracy"] = {
        "method": f"event simulation, with {BATCHES} batch means",
        "exact": False,
        "error_estimate": min(max(errors, default=1.0), 1.0),
    }
    reply["confidence"] = confidence
    reply["simulation"] = {"customers": request.customers, "warm_up": tally.warm_up, "seed": request.seed}
    size = estimates["mean_in_system"]
    unsettled = request.customers < _LEAST_CUSTOMERS or size.margin > _WIDEST_MARGIN * size.value
    warnings = [
        (
            "simulated",
            f'These are estimates from one random run. "confidence" has their {LEVEL:.0%} intervals.',
        ),
        *writer.doubts(unsettled),
        *_about_laws(system),
        *tally.warnings,
    ]
    reply["warnings"] = [{"code": code, "detail": detail} for code, detail in warnings]
    return reply


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _listed(names: list[str]) -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")


def _about_laws(system: System) -> list[tuple[str, str]]:
    warnings = []
    for path, law in system.laws().items():
        warnings += [(code, f"{path}: {detail}") for code, detail in law.assumptions()]
        # Patience only ever cuts a wait short.
        if path == "patience" or math.isfinite(law.moment(3)):
            continue
        if math.isinf(law.moment(2)):
            effect = "an infinite variance, so the true mean wait and queue length may be infinite"
        else:
            effect = "an infinite third moment, so waits and queue lengths may have an infinite variance"
        detail = f"{path} has {effect}. A run then tends to give means and intervals that are too small."
        warnings.append(("infinite_variance", detail))
    return warnings


class _Writer:
    """Turns estimates into JSON values and their intervals, and notes those that are in doubt."""

    def __init__(self) -> None:
        self.rare: list[str] = []
        self.correlated: list[str] = []

    def doubts(self, unsettled: bool) -> list[tuple[str, str]]:
        warnings = []
        if self.correlated or unsettled:
            sign = f"{_listed(self.correlated)} had not settled" if self.correlated else "it saw too little"
            detail = f'The run is too short to trust, intervals included: {sign}. Raise "customers" tenfold.'
            warnings.append(("run_too_short", detail))
        if self.rare:
            detail = (
                f"Few events or none stand behind {_listed(self.rare)}. Unless they cannot happen, "
                'raise "customers". What the run cannot estimate or bound is null.'
            )
            warnings.append(("rare_event", detail))
        return warnings

    def number(self, what: str, estimate: Interval, most: float = math.inf) -> tuple[float | None, Reply]:
        if estimate.rare:
            self.rare.append(what)
        elif estimate.correlated:
            self.correlated.append(what)
        value = min(estimate.value, most)
        if math.isnan(value):
            return None, {"low": None, "high": None}
        if math.isinf(estimate.margin):
            return value, {"low": 0.0, "high": None}
        low, high = estimate.bounds()
        return value, {"low": max(low, 0.0), "high": min(high, most)}

    def shares(self, what: str, report: Report, estimates: list[Interval]) -> tuple[list[Reply], list[Reply]]:
        points, intervals = [], []
        for time, estimate in zip(report.tail_at, estimates, strict=True):
            share, bounds = self.number(f"{what} at {time:g}", estimate, 1.0)
            points.append({"value": time, "p": share})
            intervals.append({"value": time, **bounds})
        return points, intervals

    def distribution(self, name: str, tally: Tally, report: Report) -> tuple[Reply | None, Reply | None]:
        sample = tally.samples[name]
        if sample.is_empty:
            self.rare.append(name)
            return None, None
        written: Reply = {}
        bounds: Reply = {}
        written["mean"], bounds["mean"] = self.number(f"the mean of {name}", sample.mean())
        written["variance"], bounds["variance"] = self.number(f"the variance of {name}", sample.variance())
        if sample.is_count:
            while_fast = tally.samples.get("while_fast") if name == "in_system" else None
            written |= _pmf(sample, while_fast, report.max_points)
        written["quantiles"], bounds["quantiles"] = self._quantiles(name, sample, report.quantiles)
        tails = sample.tails(np.array(report.tail_at))
        written["tail"], bounds["tail"] = self.shares(f"the tail of {name}", report, tails)
        if report.curve_points and not sample.is_count:
            written["curve"] = _curve(sample, report.curve_points)
        return written, bounds

    def _quantiles(
        self, name: str, sample: Sample, levels: tuple[float, ...]
    ) -> tuple[list[Reply], list[Reply]]:
        def plain(value: Any) -> float | None:
            return int(value) if sample.is_count and math.isfinite(value) else _finite(float(value))

        values = sample.quantiles(np.array(levels))
        lows, highs, rare = sample.quantile_bounds(np.array(levels))
        self.rare += [f"p{100 * p:g} of {name}" for p, few in zip(levels, rare, strict=True) if few]
        return (
            [{"p": p, "value": plain(value)} for p, value in zip(levels, values, strict=True)],
            [
                {"p": p, "low": plain(low), "high": plain(high)}
                for p, low, high in zip(levels, lows, highs, strict=True)
            ],
        )


def _pmf(sample: Sample, while_fast: Sample | None, max_points: int) -> Reply:
    weights = sample.weight_by_count()
    total = weights.sum()
    pmf = weights[:max_points] / total
    written: Reply = {"pmf": pmf.tolist(), "tail_mass": min(float(weights[max_points:].sum() / total), 1.0)}
    if while_fast:
        fast = while_fast.weight_by_count()[: pmf.size] / total
        fast = np.minimum(np.pad(fast, (0, pmf.size - fast.size)), pmf)
        written["pmf_by_speed"] = {"slow": (pmf - fast).tolist(), "fast": fast.tolist()}
    return written


def _curve(sample: Sample, points: int) -> list[Reply]:
    positive = sample.curve(np.zeros(1))
    end = float(sample.quantiles(1 - positive * (1 - CURVE_END))[0])
    times = np.linspace(0, end or 1.0, points)
    return [{"value": t, "p": p} for t, p in zip(times.tolist(), sample.curve(times).tolist(), strict=True)]
