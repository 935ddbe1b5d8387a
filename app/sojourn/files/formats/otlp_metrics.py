"""A histogram from OpenTelemetry's JSON: one data point, a metric, or a whole export."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple, NoReturn

import numpy as np

from sojourn.errors import InvalidError
from sojourn.files.document import Document
from sojourn.files.formats.reports import begin_report
from sojourn.files.formats.series import Labels, differing, pick_metric, pick_series
from sojourn.files.names import split_unit
from sojourn.files.reading import FitReading, bad_option
from sojourn.files.timings.measurements import Buckets
from sojourn.spec.echo import quoted
from sojourn.spec.fields import LARGEST, SMALLEST
from sojourn.spec.units import unit_name

_SIGNATURE = re.compile('"(?:bucket_?counts|resourcemetrics)"', re.IGNORECASE)


class _Point(NamedTuple):
    fields: dict[str, Any]
    metric: str
    unit: str
    delta: bool
    labels: Labels


def read_metrics(document: Document, reading: FitReading) -> Buckets | None:
    if not (document.is_json and _SIGNATURE.search(document.text)):
        return None
    begin_report("opentelemetry", reading, "column")
    found = list(_points(document.values, _Point({}, "", "", False, ())))
    points = [point for point in found if _has_buckets(point.fields)]
    if not points:
        raise InvalidError("The file has no histogram point: send one with its bucketCounts.")
    names = list(dict.fromkeys(point.metric for point in points))
    name = "" if names == [""] else pick_metric(names, reading)
    series: dict[Labels, list[_Point]] = defaultdict(list)
    for point in points:
        if point.metric == name:
            series[point.labels].append(point)
    bare = [point for point in found if _has_counted(point.fields) and not _has_buckets(point.fields)]
    if skipped := sum(point.metric == name for point in bare):
        reading.warn("points_skipped", f"Left out {skipped:,} of the points, with a count but no buckets.")
    picked = pick_series(series, reading)
    chosen = [point for labels in picked for point in _current(series[labels], reading)]
    if name:
        reading.source["metric"] = name
    _take_unit(chosen, reading)
    return _added(chosen, picked)


def _has_value(fields: dict[str, Any]) -> bool:
    """The lowest bit of the flags marks a series that has gone stale."""
    flags = str(fields.get("flags", "0"))
    return not (flags[-1:] in tuple("13579") or "NO_RECORDED_VALUE" in flags)


def _has_buckets(fields: dict[str, Any]) -> bool:
    return _has_value(fields) and bool(
        fields.get("bucketcounts") or fields.keys() & {"positive", "zerocount"}
    )


def _has_counted(fields: dict[str, Any]) -> bool:
    return _has_value(fields) and fields.get("count", "0") != "0"


def _points(value: Any, above: _Point) -> Iterator[_Point]:
    """Every histogram point, with what the objects around it say of it."""
    if isinstance(value, list):
        for item in value:
            yield from _points(item, above)
    if not isinstance(value, dict):
        return
    fields = fields_of(value)
    labels = dict(above.labels) | attributes_of(fields_of(fields.get("resource"))) | attributes_of(fields)
    scope = fields_of(fields.get("scope") or fields.get("instrumentationlibrary"))
    labels |= {f"scope.{key}": str(scope[key]) for key in ("name", "version") if scope.get(key)}
    labels |= {f"scope.{key}": value for key, value in attributes_of(scope).items()}
    temporality = str(fields.get("aggregationtemporality", "")).lower()
    here = _Point(
        fields,
        str(fields.get("name", above.metric)),
        str(fields.get("unit") or above.unit),
        above.delta or temporality == "1" or "delta" in temporality,
        tuple(sorted(labels.items())),
    )
    if fields.keys() & {"bucketcounts", "positive", "zerocount"} or {"count", "sum"} <= fields.keys():
        yield here
    else:
        yield from _points(list(fields.values()), here)


def fields_of(value: Any) -> dict[str, Any]:
    """OTLP writes bucketCounts, and the SDKs' console exporters write bucket_counts."""
    if not isinstance(value, dict):
        return {}
    return {key.replace("_", "").lower(): item for key, item in value.items() if item is not None}


def attributes_of(fields: dict[str, Any]) -> dict[str, str]:
    given = fields.get("attributes")
    if isinstance(given, list):
        pairs = map(fields_of, given)
        given = {pair.get("key"): pair.get("value") for pair in pairs if isinstance(pair.get("key"), str)}
    if not isinstance(given, dict):
        return {}
    return {
        key: str(next(iter(value.values()), "") if isinstance(value, dict) else value)
        for key, value in given.items()
    }


def _current(points: list[_Point], reading: FitReading) -> list[_Point]:
    """Delta points add up, but each cumulative point already holds those before it."""
    if len(points) == 1 or all(point.delta for point in points):
        return points
    if not all("timeunixnano" in point.fields for point in points):
        _fail("several points have the same attributes and no timeUnixNano: send one of them")
    reading.warn("points_skipped", f"Took the latest of {len(points):,} cumulative points of one series.")
    return [max(points, key=lambda point: _number(point.fields["timeunixnano"], "timeUnixNano"))]


def _take_unit(points: list[_Point], reading: FitReading) -> None:
    written = points[0].unit
    if any(point.unit != written for point in points):
        bad_option("labels", "The series have different units: give labels to pick one")
    try:
        unit = split_unit(points[0].metric)[1] if written in ("", "1") else unit_name(written)
    except ValueError:
        if not reading.options.unit:
            bad_option("metric", f"The metric is in {quoted(written)}, which is no time: pick another")
        return
    reading.state_unit(unit, "the metric")


def _fail(detail: str) -> NoReturn:
    raise InvalidError(f"The histogram point cannot be used: {detail}.")


def _number(value: Any, name: str, least: float = 0.0) -> float:
    try:
        number = float(value) if isinstance(value, str) else math.nan
    except ValueError:
        number = math.nan
    if not least <= number <= LARGEST:
        _fail(f"{name} must hold finite numbers of {least:g} or more")
    return number


def _numbers(values: Any, name: str) -> list[float]:
    if not isinstance(values, list):
        _fail(f"{name} must be a list")
    return [_number(value, name) for value in values]


def _explicit(fields: dict[str, Any]) -> dict[float, float]:
    bounds = _numbers(fields.get("explicitbounds", []), "explicitBounds")
    counts = _numbers(fields["bucketcounts"], "bucketCounts")
    if len(counts) != len(bounds) + 1:
        _fail(f"{len(bounds):,} explicitBounds need {len(bounds) + 1:,} bucketCounts, not {len(counts):,}")
    if (np.diff(bounds) <= 0).any():
        _fail("explicitBounds must rise")
    return dict(zip([*bounds, math.inf], counts, strict=True))


def _scale(fields: dict[str, Any]) -> int:
    scale = _number(fields.get("scale", "0"), "scale", -10)
    if scale > 20 or not scale.is_integer():
        _fail("scale must be a whole number from -10 to 20")
    return int(scale)


def _exponential(points: list[dict[str, Any]]) -> dict[float, float]:
    """Bucket i holds (base^i, base^(i + 1)], with base = 2^(2^-scale). Finer scales nest in the coarsest."""
    scale = min(map(_scale, points))
    counts: dict[int, float] = defaultdict(float)
    for fields in points:
        if any(_numbers(fields_of(fields.get("negative")).get("bucketcounts", []), "bucketCounts")):
            _fail("it counts negative values, which are no times")
        positive = fields_of(fields.get("positive"))
        offset, finer = int(_number(positive.get("offset", "0"), "offset", -1e9)), _scale(fields) - scale
        for index, count in enumerate(_numbers(positive.get("bucketcounts", []), "bucketCounts"), offset):
            if count:
                counts[index >> finer] += count
    if any(abs(edge) * 2.0**-scale > math.log2(LARGEST) for index in counts for edge in (index, index + 1)):
        _fail("its offset and scale give bounds outside 1e-30 to 1e30")
    buckets = {2 ** (index * 2.0**-scale): 0.0 for index in counts}
    buckets |= {2 ** ((index + 1) * 2.0**-scale): count for index, count in counts.items()}
    # The zero bucket reaches up to the threshold, and the widest of them takes in what lies below it.
    threshold = max(_number(fields.get("zerothreshold", "0"), "zeroThreshold") for fields in points)
    zeros = sum(_number(fields.get("zerocount", "0"), "zeroCount") for fields in points)
    zeros += sum(buckets.pop(bound) for bound in list(buckets) if bound <= threshold * (1 + 1e-12))
    return buckets | {threshold if threshold >= SMALLEST else 0.0: zeros}


def _added(points: list[_Point], series: list[Labels]) -> Buckets:
    written = [point.fields for point in points]
    parts = [_explicit(fields) for fields in written if fields.get("bucketcounts")]
    if parts and (len(parts) < len(points) or any(part.keys() != parts[0].keys() for part in parts)):
        bad_option(
            "labels", f"The points have different buckets: send one, or pick by labels {differing(series)}"
        )
    buckets = (
        {bound: sum(part[bound] for part in parts) for bound in parts[0]} if parts else _exponential(written)
    )

    def each(name: str) -> list[float]:
        given = all(name in fields for fields in written)
        return [_number(fields[name], name) for fields in written] if given else []

    held = sum(buckets.values())
    if each("count") and not math.isclose(sum(each("count")), held):
        _fail(f"count is {sum(each('count')):g}, but the buckets hold {held:g}")
    bounds, counts = np.array(sorted(buckets.items())).T
    total = math.fsum(each("sum")) if each("sum") else None
    return Buckets(bounds, counts, total, min(each("min"), default=None), max(each("max"), default=None))
