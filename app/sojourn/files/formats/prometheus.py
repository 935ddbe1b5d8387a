"""A histogram or a summary from Prometheus's text exposition, or from OpenMetrics."""

import math
import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from sojourn.errors import InvalidError
from sojourn.files.document import Document
from sojourn.files.formats.series import Labels, differing, pick_metric, pick_series
from sojourn.files.names import split_unit
from sojourn.files.reading import FitReading, bad_option
from sojourn.files.timings.measurements import Buckets, Quantiles
from sojourn.spec.echo import quoted
from sojourn.spec.fields import LARGEST

_NAME = r"[a-zA-Z_:][\w:.]*+"
_LABEL = re.compile(r'\s*+([\w.]++)\s*+=\s*+"((?:[^"\\]|\\.)*+)"\s*+,?')
_SAMPLE = re.compile(
    rf"({_NAME})\s*+(?:\{{((?:{_LABEL.pattern})*+)\s*+\}})?\s*+([^\s{{}}]++)(?:\s++[-\d.e+]++)?(?:\s++#.*)?"
)
_SIGNATURE = re.compile(
    rf"^[ \t]*+(?:# TYPE {_NAME} (?:counter|gauge|histogram|summary|untyped)\b"
    rf'|{_NAME}[ \t]*+\{{[ \t]*+\w++[ \t]*+=[ \t]*+")',
    re.MULTILINE | re.IGNORECASE,
)
_SUFFIX = re.compile(r"_(bucket|sum|count)$", re.IGNORECASE)


class _Sample(NamedTuple):
    line: int
    key: str
    """The bucket's bound or the quantile's level, as written."""
    value: str


_Series = dict[str, list[_Sample]]
"""The samples of one series, by kind: bucket, quantile, sum or count."""


def read_exposition(document: Document, reading: FitReading) -> Buckets | Quantiles | None:
    if not _SIGNATURE.search(document.head):
        return None
    reading.source["format"] = "prometheus"
    reading.refuse_unused("column")
    families = _families(document.text, reading)
    names = [name for name, family in families.items() if any(map(_has_shape, family.values()))]
    if not names:
        raise InvalidError("The file has no histogram or summary: send the _bucket lines of a histogram.")
    name = reading.source["metric"] = pick_metric(names, reading)
    reading.state_unit(split_unit(name)[1], "the metric's name")
    family = {labels: series for labels, series in families[name].items() if _has_shape(series)}
    picked = pick_series(family, reading)
    if "bucket" not in family[picked[0]]:
        if len(picked) > 1:
            bad_option("labels", f"Quantiles cannot be added up: give labels to pick by {differing(picked)}")
        return _summary(family[picked[0]], reading)
    parts = [_histogram(family[labels], reading) for labels in picked]
    if any(not np.array_equal(part.bounds, parts[0].bounds) for part in parts):
        bad_option("labels", f"The series have different buckets: give labels to pick by {differing(picked)}")
    totals = [part.total for part in parts if part.total is not None]
    counts = np.sum([part.counts for part in parts], axis=0)
    return Buckets(parts[0].bounds, counts, math.fsum(totals) if len(totals) == len(parts) else None)


def _has_shape(series: _Series) -> bool:
    return "bucket" in series or "quantile" in series


def _families(text: str, reading: FitReading) -> dict[str, dict[Labels, _Series]]:
    families: dict[str, dict[Labels, _Series]] = defaultdict(lambda: defaultdict(lambda: defaultdict(list)))
    unread = []
    started = False
    for line, written in enumerate(map(str.strip, text.split("\n")), 1):
        if not written or written.startswith("#"):
            continue
        sample = _SAMPLE.fullmatch(written)
        if not sample:
            if (started or "{" in written) and not reading.options.skip_invalid:
                reading.fail(line, f"{quoted(written)} is not a sample. Correct it, or set skip_invalid")
            unread.append(line)
            continue
        started = started or sample[2] is not None
        labels = {
            name.lower() if name.lower() in ("le", "quantile") else name: re.sub(r'\\(["\\])', r"\1", value)
            for name, value in _LABEL.findall(sample[2] or "")
        }
        suffix = _SUFFIX.search(sample[1])
        if "quantile" in labels:
            name, kind, key = sample[1], "quantile", labels.pop("quantile")
        elif suffix and (suffix[1].lower() == "bucket") == ("le" in labels):
            name, kind, key = sample[1][: suffix.start()], suffix[1].lower(), labels.pop("le", "")
        else:
            continue
        families[name][tuple(sorted(labels.items()))][kind].append(_Sample(line, key, sample[5]))
    reading.skip(unread, "not a sample")
    return families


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
            reading.fail(sample.line, f"this repeats line {found[key].line}: send one scrape only")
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
        if reached[index] < reached[index - 1]:
            below = samples[index - 1].line
            reading.fail(
                samples[index].line, f"buckets are cumulative, but this count is below line {below}'s"
            )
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
    return Quantiles(np.array(list(points)), np.array(values), size, total)
