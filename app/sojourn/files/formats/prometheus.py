"""A histogram or a summary from Prometheus's text exposition, or from OpenMetrics."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from sojourn.errors import InvalidError
from sojourn.files.document import Document
from sojourn.files.formats.reports import begin_report
from sojourn.files.formats.series import Labels, differing, pick_metric, pick_series
from sojourn.files.names import split_unit
from sojourn.files.reading import FitReading, bad_option
from sojourn.files.text import lines_of
from sojourn.files.timings.measurements import Buckets, Quantiles
from sojourn.spec.echo import quoted
from sojourn.spec.fields import LARGEST

_NAME = r"[a-zA-Z_:][\w:.]*+"
_TEXT = r'"(?:[^"\\]|\\.)*+"'
_LABEL = re.compile(rf"\s*+([\w.]++|{_TEXT})\s*+(?:=\s*+({_TEXT})\s*+)?,?")
"""Names outside the old alphabet stand in quotes. A metric's is then among its labels, with no value."""
_SAMPLE = re.compile(
    rf"(?P<name>{_NAME})?\s*+(?:\{{(?P<labels>(?:\s*+(?:{_TEXT}|[\w.]++(?=\s*+=))\s*+(?:=\s*+{_TEXT}\s*+)?,?)*+)\s*+\}})?"
    r"\s*+(?:=> )?(?P<value>[^\s{}]++)(?:\s++(?:@\[)?(?P<time>[-\d.eE+]++)\]?)?(?:\s++#.*)?"
)
"""A line of a scrape, or of a query's result as promtool and the web page show it."""
_SIGNATURE = re.compile(
    rf"^[ \t]*+(?:# TYPE (?:{_NAME}|{_TEXT}) (?:counter|gauge|histogram|gaugehistogram|summary|untyped)\b"
    rf'|{_NAME}[ \t]*+\{{[ \t]*+(?:[\w.]++|"[^"\n]*+")[ \t]*+=[ \t]*+"|\{{"[^"\n]++",[^=\n]++="'
    r'|\{(?:\w++="[^"\n]*+", ?)*?le="[^"\n]++"[^}\n]*+\}[ \t]++[\d=])',
    re.MULTILINE | re.IGNORECASE,
)
_UNIT = re.compile(rf"^# UNIT ({_NAME}|{_TEXT}) (\w++)", re.MULTILINE)
# A scrape that is not atomic, or rates that were rounded, may leave a cumulative count a little short.
_SLACK = 1e-3
_NO_TIMES = ("_bytes", "_ratio", "_percent", "_size", "_tokens")
_SUFFIX = re.compile(r"_(bucket|g?sum|g?count)$", re.IGNORECASE)


class Sample(NamedTuple):
    line: int
    name: str
    labels: dict[str, str]
    value: str
    time: float | None = None


class _Sample(NamedTuple):
    line: int
    key: str
    """The bucket's bound or the quantile's level, as written."""
    value: str
    time: float | None


_Series = dict[str, list[_Sample]]
"""The samples of one series, by kind: bucket, quantile, sum or count."""


def read_exposition(document: Document, reading: FitReading) -> Buckets | Quantiles | None:
    if not _SIGNATURE.search(document.head):
        return None
    begin_report("prometheus", reading, "column")
    found = measurements_in(_samples(document.text, reading), reading)
    if not reading.unit:
        # OpenMetrics states the unit apart, and a quoted name need not end in it.
        stated = {name.strip('"'): unit for name, unit in _UNIT.findall(document.text)}
        reading.state_unit(split_unit(stated.get(reading.source.get("metric", ""), ""))[1], "the metric")
    return found


def measurements_in(samples: Iterable[Sample], reading: FitReading) -> Buckets | Quantiles:
    families = _families(samples)
    names = [name for name, family in families.items() if any(map(_has_shape, family.values()))]
    if not names:
        raise InvalidError("The file has no histogram or summary: send the _bucket lines of a histogram.")
    name = "" if names == [""] else pick_metric(names, reading)
    take_name(name, reading)
    family = {labels: series for labels, series in families[name].items() if _has_shape(series)}
    picked = pick_series(family, reading)
    if sum(_keep_latest(family[labels]) for labels in picked):
        reading.warn(
            "points_skipped", "Took the latest of the points that each series has for several times."
        )
    if "bucket" not in family[picked[0]]:
        if len(picked) > 1:
            bad_option("labels", f"Quantiles cannot be added up: give labels to pick by {differing(picked)}")
        return _summary(family[picked[0]], reading)
    parts = [_histogram(family[labels], reading) for labels in picked]
    if any(not np.array_equal(part.bounds, parts[0].bounds) for part in parts):
        bad_option("labels", f"The series have different buckets: give labels to pick by {differing(picked)}")
    totals = [part.total for part in parts if part.total is not None]
    counts = np.sum([part.counts for part in parts], axis=0)
    total = math.fsum(totals) if len(totals) == len(parts) else None
    return Buckets(parts[0].bounds, counts, total, counted=not (counts % 1).any())


def _has_shape(series: _Series) -> bool:
    return "bucket" in series or "quantile" in series


def take_name(name: str, reading: FitReading) -> None:
    """By convention a metric's name ends in its unit. A recording rule adds to it after a colon."""
    if name:
        reading.source["metric"] = name
    stems = [part.removesuffix("_bucket") for part in name.split(":")]
    if reading.options.metric is None and any(stem.endswith(_NO_TIMES) for stem in stems):
        bad_option("metric", f"{quoted(name)} is not of times, by its name: send another metric")
    reading.state_unit(next(filter(None, (split_unit(stem)[1] for stem in stems)), None), "the metric's name")


def labels_in(text: str) -> dict[str, str]:
    """The labels between braces. A name with no value is the metric's, and is given as `__name__`."""
    labels = {}
    for name, value in _LABEL.findall(text.partition("{")[2]):
        name, value = (
            re.sub(r'\\(["\\])', r"\1", x[1:-1]) if x[:1] == '"' else x for x in (name, value or "\0")
        )
        if value == "\0":
            name, value = "__name__", name
        labels[name.lower() if name.lower() in ("le", "quantile") else name] = value
    return labels


def _samples(text: str, reading: FitReading) -> Iterator[Sample]:
    size, titles, strays, fault = 0, [], [], ""
    started = False
    for line, written in enumerate(map(str.strip, lines_of(text)), 1):
        if not written or written.startswith("#"):
            continue
        size += 1
        found = _SAMPLE.fullmatch(written)
        labels = labels_in(f"{{{found['labels'] or ''}") if found else {}
        name = labels.pop("__name__", found["name"] or "") if found else ""
        if found and (name or "le" in labels):
            started = started or found["labels"] is not None
            time = None if found["time"] is None else _time(found["time"])
            yield Sample(line, name, labels, found["value"], time)
        elif started or "{" in written:
            strays.append(line)
            fault = fault or f"{quoted(written)} is not a sample"
        else:
            titles.append(line)
    reading.skip(titles, "not a sample")
    reading.reject(strays, size, fault, "not a sample")


def _time(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None


def _families(samples: Iterable[Sample]) -> dict[str, dict[Labels, _Series]]:
    families: dict[str, dict[Labels, _Series]] = defaultdict(lambda: defaultdict(lambda: defaultdict(list)))
    for line, name, given, value, time in samples:
        labels, suffix = dict(given), _SUFFIX.search(name)
        stem, kind = (name[: suffix.start()], suffix[1].lower().removeprefix("g")) if suffix else (name, "")
        if "quantile" in labels:
            kind, key = "quantile", labels.pop("quantile")
        elif "le" in labels and kind in ("bucket", ""):
            name, kind, key = stem, "bucket", labels.pop("le")
        elif "le" not in labels and kind in ("sum", "count"):
            name, key = stem, ""
        else:
            continue
        families[name][tuple(sorted(labels.items()))][kind].append(_Sample(line, key, value, time))
    return families


def _keep_latest(series: _Series) -> bool:
    """OpenMetrics may give a series at several times, each of which holds the counts before it."""
    times = {sample.time for samples in series.values() for sample in samples}
    keys = [(kind, sample.key) for kind, samples in series.items() for sample in samples]
    if None in times or len(times) < 2 or len(set(keys)) == len(keys):
        return False
    for kind, samples in series.items():
        latest = {sample.key: sample.time for sample in sorted(samples, key=lambda sample: sample.time or 0)}
        series[kind] = [sample for sample in samples if sample.time == latest[sample.key]]
    return True


def _number(text: str, line: int, reading: FitReading) -> float:
    try:
        return float(text)
    except ValueError:
        reading.fail(line, f"{quoted(text)} is not a number")


def _amount(sample: _Sample, reading: FitReading) -> float:
    value = _number(sample.value, sample.line, reading)
    if not 0 <= value <= LARGEST:
        empty = ": the summary has seen nothing lately" if math.isnan(value) and sample.key else ""
        reading.fail(sample.line, f"the value must be a finite number of 0 or more{empty}")
    return value


def _by_key(samples: list[_Sample], reading: FitReading) -> dict[float, _Sample]:
    found: dict[float, _Sample] = {}
    for sample in samples:
        key = _number(sample.key, sample.line, reading) if sample.key else 0.0
        if not (0 <= key <= LARGEST or key == math.inf):
            reading.fail(sample.line, f"{quoted(sample.key)} must be 0 or more, as times are")
        if key in found:
            reading.fail(sample.line, f"this repeats {reading.place} {found[key].line}: send one scrape only")
        found[key] = sample
    return dict(sorted(found.items()))


def _single(series: _Series, kind: str, reading: FitReading) -> float | None:
    return next((_amount(sample, reading) for sample in _by_key(series[kind], reading).values()), None)


def _histogram(series: _Series, reading: FitReading) -> Buckets:
    buckets = _by_key(series["bucket"], reading)
    bounds, samples = list(buckets), list(buckets.values())
    if not bounds:
        raise InvalidError("The metric mixes buckets and quantiles: give labels to pick one series.")
    reached = [_amount(sample, reading) for sample in samples]
    for index in range(1, len(samples)):
        if reached[index] < reached[index - 1] * (1 - _SLACK):
            below = samples[index - 1].line
            reading.fail(
                samples[index].line,
                f"buckets are cumulative, but this count is below {reading.place} {below}'s",
            )
        reached[index] = max(reached[index - 1 : index + 1])
    size = _single(series, "count", reading)
    if bounds[-1] < math.inf:
        if size is None:
            reading.fail(
                samples[-1].line, 'the buckets end here: add the le="+Inf" bucket or the _count line'
            )
        bounds.append(math.inf)
        reached.append(max(size, reached[-1]))
    # A scrape that is not atomic may be a few observations out.
    if size is not None and abs(size - reached[-1]) > 0.01 * size:
        line = series["count"][0].line
        reading.fail(line, f"_count is {size:g}, but the buckets hold {reached[-1]:g}: send one whole scrape")
    total = _single(series, "sum", reading)
    if total and size:
        total *= reached[-1] / size
    return Buckets(np.array(bounds), np.diff(reached, prepend=0.0), total)


def _summary(series: _Series, reading: FitReading) -> Quantiles:
    points = _by_key(series["quantile"], reading)
    values = [_amount(sample, reading) for sample in points.values()]
    for index, (level, sample) in enumerate(points.items()):
        if level > 1:
            reading.fail(sample.line, "a quantile lies between 0 and 1")
        if index and values[index] < values[index - 1]:
            reading.fail(sample.line, "this quantile is below a lower one")
    size, total = _single(series, "count", reading), _single(series, "sum", reading)
    return Quantiles(
        np.array(list(points)), np.array(values), size, total / size if size and total else None, True
    )
