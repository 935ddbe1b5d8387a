"""The replies of Prometheus's HTTP API to instant and range queries, with classic or native histograms."""

import math
import re
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from sojourn.errors import InvalidError, LimitExceededError
from sojourn.files.document import Document
from sojourn.files.formats import prometheus
from sojourn.files.formats.reports import amount, begin_report, member, objects
from sojourn.files.formats.series import Labels, differing, pick_metric, pick_series
from sojourn.files.reading import FitReading, bad_option
from sojourn.files.tables.cells import Column
from sojourn.files.timings import counters
from sojourn.files.timings.measurements import Buckets, Measurements, Samples
from sojourn.files.timings.samples import samples_of, warn_of_aggregates
from sojourn.spec.echo import quoted
from sojourn.spec.fields import SMALLEST

_MOST_NATIVE_BUCKETS = 5_000
_COUNTER = re.compile(r"_(?:bucket|sum|count|total)$")


class Series(NamedTuple):
    name: str
    """Empty for the result of a function such as `rate` or `sum`."""
    labels: dict[str, str]
    points: list[Any]
    """In the order of time: numbers as text, or native histograms."""


def read_reply(document: Document, reading: FitReading) -> Measurements | None:
    """The whole reply, or its "data", or its "result" alone, as promtool prints it."""
    reply = next(iter(document.values), None)
    if member(reply, "status") == "error" and member(reply, "errorType"):
        raise InvalidError(f"The file is an error from Prometheus: {quoted(str(member(reply, 'error')))}.")
    data = member(reply, "data") or reply
    if member(data, "resultType"):
        results = [
            result
            for value in document.values
            for result in objects(member(member(value, "data") or value, "result"))
        ]
    else:
        results = objects(document.items)
        if not results or not isinstance(results[0].get("metric"), dict) or not _points(results[0]):
            return None
    begin_report("prometheus", reading, "column")
    series = []
    for result in results:
        labels = result.get("metric")
        labels = {key: str(value) for key, value in labels.items()} if isinstance(labels, dict) else {}
        series.append(Series(labels.pop("__name__", ""), labels, _points(result)))
    return measurements_in(series, reading)


def _points(result: dict[str, Any]) -> list[Any]:
    pairs = (
        result.get("histograms") or result.get("values") or [result.get("histogram") or result.get("value")]
    )
    return (
        [pair[1] for pair in pairs if isinstance(pair, list) and len(pair) == 2]
        if isinstance(pairs, list)
        else []
    )


def measurements_in(series: list[Series], reading: FitReading) -> Measurements:
    reading.place = "result"
    if not (series := [one for one in series if one.points]):
        raise InvalidError("The query gave no series: query the _bucket series of a histogram.")
    if native := [one for one in series if isinstance(one.points[0], dict)]:
        return _native(_picked(native, reading))
    if not any("le" in one.labels or "quantile" in one.labels for one in series):
        return _gauges(_picked(series, reading), reading)
    figures, is_summed = _over_time(series, reading)
    samples = [
        prometheus.Sample(position, one.name, one.labels, figure)
        for position, (one, figure) in enumerate(zip(series, figures, strict=True), 1)
    ]
    found = prometheus.measurements_in(samples, reading)
    return found._replace(counted=False) if is_summed and isinstance(found, Buckets) else found


def _is_counter(series: Series) -> bool:
    return bool(_COUNTER.search(series.name))


def _over_time(series: list[Series], reading: FitReading) -> tuple[list[str], bool]:
    """One figure for each series, and whether those are sums of rates.

    A counter gives its increase, and a summary its latest quantile.
    """
    points = [[str(point) for point in one.points if point not in ("NaN", None)] for one in series]
    figures = [found[-1] if found else "NaN" for found in points]
    if all(len(one.points) == 1 for one in series):
        return figures, False
    # The series of one histogram restart together.
    together: dict[tuple[str, Labels, int], list[int]] = defaultdict(list)
    for at, one in enumerate(series):
        if points[at] and "quantile" not in one.labels:
            labels = tuple(sorted(pair for pair in one.labels.items() if pair[0] != "le"))
            together[_COUNTER.sub("", one.name), labels, len(points[at])].append(at)
    groups = [
        (own, np.array([[amount(point, series[at].name or "value") for point in points[at]] for at in own]))
        for own in together.values()
    ]
    # One histogram that stood still may have got nothing. Only if all did is there no increase to read.
    moved = any(np.diff(values).any() for _, values in groups)
    is_summed = False
    for own, values in groups:
        if any(_is_counter(series[at]) for at in own):
            totals = values @ counters.increase(values) if moved else values[:, -1]
        else:
            totals = counters.summed(values, reading) if len(groups) == 1 else values.sum(axis=1)
            is_summed |= any("le" in series[at].labels for at in own)
        for at, total in zip(own, totals.clip(0).tolist(), strict=True):
            figures[at] = repr(total)
    return figures, is_summed


def _picked(series: list[Series], reading: FitReading) -> list[Series]:
    names = list(dict.fromkeys(one.name for one in series))
    name = "" if names == [""] else pick_metric(names, reading)
    prometheus.take_name(name, reading)
    by_labels: dict[Labels, list[Series]] = defaultdict(list)
    for one in series:
        if one.name == name:
            by_labels[tuple(sorted(one.labels.items()))].append(one)
    return [one for labels in pick_series(by_labels, reading) for one in by_labels[labels]]


def _gauges(series: list[Series], reading: FitReading) -> Samples:
    if _is_counter(series[0]):
        raise InvalidError(f"{quoted(series[0].name)} is a counter: query the _bucket series of a histogram.")
    if len(series) > 1:
        labels = differing([tuple(one.labels.items()) for one in series])
        bad_option(
            "labels", f"These series are no buckets, and cannot be added up: give labels to pick by {labels}"
        )
    reading.place = "point"
    places = np.arange(1, len(series[0].points) + 1)
    cells = ["" if point is None else str(point) for point in series[0].points]
    values = Column(cells, places, reading).times(points_are_decimal=True)
    warn_of_aggregates(
        "Each point of a series is as a rule an average or a percentile of many timings", reading
    )
    return samples_of(values, places, reading)


def _native(series: list[Series]) -> Buckets:
    """Each bucket is a rule, two bounds and a count. A wide one is shared out among narrower ones."""
    counts: dict[tuple[float, float], float] = defaultdict(float)
    total, is_summed = 0.0, False
    for one in series:
        sizes = [amount(member(point, "count"), "count") for point in one.points]
        is_counter = bool(one.name) and ":" not in one.name
        factors = [1.0] * len(sizes)
        if is_counter and len(set(sizes)) > 1:
            factors = counters.increase(np.array([sizes])).tolist()
        elif is_counter:
            factors[:-1] = [0.0] * (len(sizes) - 1)
        is_summed |= not is_counter and len(sizes) > 1
        for point, factor in zip(one.points, factors, strict=True):
            if factor:
                total += factor * (
                    math.nan if point.get("sum") in (None, "NaN") else amount(point["sum"], "sum")
                )
                for bucket in point.get("buckets") if isinstance(point.get("buckets"), list) else ():
                    span, count = _bucket(bucket)
                    counts[span] += factor * count
    if len(counts) > _MOST_NATIVE_BUCKETS:
        raise LimitExceededError(f"A native histogram may have {_MOST_NATIVE_BUCKETS:,} buckets.")
    bounds = np.unique([0.0, *(bound for span in counts for bound in span)])
    held = np.zeros(bounds.size)
    for (low, high), count in counts.items():
        first, last = np.searchsorted(bounds, [low, high])
        if low < high < math.inf:
            held[first + 1 : last + 1] += count * np.diff(bounds[first : last + 1]) / (high - low)
        else:
            held[last] += count
    counted = not is_summed and all(count.is_integer() for count in counts.values())
    return Buckets(bounds, held.clip(0), total if total >= 0 else None, counted=counted)


def _bucket(bucket: Any) -> tuple[tuple[float, float], float]:
    if not isinstance(bucket, list) or len(bucket) != 4:
        raise InvalidError("Each bucket of a native histogram must be a rule, two bounds and a count.")
    # The bucket around 0 starts below it, and as a rule ends at 3e-39.
    low = 0.0 if str(bucket[1]).startswith("-") else amount(bucket[1], "a bucket's lower bound")
    high = math.inf if bucket[2] == "+Inf" else amount(bucket[2], "a bucket's upper bound")
    if high < low:
        raise InvalidError("A bucket of the native histogram ends before it starts.")
    return (low * (low >= SMALLEST), high * (high >= SMALLEST)), amount(bucket[3], "a bucket's count")
