"""The reports of wrk and wrk2."""

import re

from sojourn.errors import InvalidError
from sojourn.files.document import Document
from sojourn.files.formats import hdr_histogram
from sojourn.files.formats.reports import begin_report, note_failures, written_quantiles
from sojourn.files.formats.series import pick_metric
from sojourn.files.reading import FitReading
from sojourn.files.timings.measurements import Buckets, Quantiles

_SIGNATURE = re.compile(r"Thread Stats\s++Avg\s++Stdev|Latency Distribution \(HdrHistogram")
_RUN = re.compile(r"Thread Stats\s++Avg\s++Stdev")
_DISTRIBUTION = re.compile(r"Latency Distribution(?: \(HdrHistogram - (Recorded|Uncorrected))?")
_STATISTICS = re.compile(r"^[ \t]*+Latency[ \t]++(\d\S*+)[ \t]++(\d\S*+)[ \t]++(\d\S*+)", re.MULTILINE)
_PERCENTILE = re.compile(r"^[ \t]*+([\d.]++%)[ \t]++(\d\S*+)[ \t]*+$", re.MULTILINE)
_SIZE = re.compile(r"(?<!\d)(\d{1,18}) requests in ")
_FAILED = re.compile(r"Non-2xx or 3xx responses: (\d{1,18})")
_TIMED_OUT = re.compile(r"Socket errors:.{0,200} timeout ([1-9]\d{0,17})")


def read_report(document: Document, reading: FitReading) -> Buckets | Quantiles | None:
    if not _SIGNATURE.search(document.report):
        return None
    begin_report("wrk2" if "(HdrHistogram" in document.report else "wrk", reading, "labels")
    name, run, part = _pick_distribution(document.text, reading)
    size = float(found[1]) if (found := _SIZE.search(run)) else None
    note_failures(float(found[1]) if (found := _FAILED.search(run)) else 0, size, reading)
    if found := _TIMED_OUT.search(run):
        reading.warn("failed_requests", f"{found[1]} requests timed out, so the tail may be cut short.")
    if hdr_histogram.HEADER.search(part):
        return hdr_histogram.buckets_in(part, document.text, reading, "ms")
    reading.refuse_unused("column")
    figures = dict(_PERCENTILE.findall(part))
    if (statistics := _STATISTICS.search(run)) and not name.endswith("uncorrected"):
        figures = {"mean": statistics[1], "std": statistics[2], "max": statistics[3]} | figures
    return written_quantiles(figures, size, reading)


def _pick_distribution(text: str, reading: FitReading) -> tuple[str, str, str]:
    """Its name, its run's text and its own. With -U, wrk2 prints a second distribution for each run."""
    runs = _RUN.split(text)[1:] or [text]
    found = {}
    for number, run in enumerate(runs, 1):
        pieces = _DISTRIBUTION.split(run)
        for kind, part in zip(pieces[1::2], pieces[2::2], strict=True):
            name = (kind or "recorded").lower()
            found[name if len(runs) == 1 else f"run {number} {name}".removesuffix(" recorded")] = run, part
    if not found:
        raise InvalidError("The report has no percentiles: run wrk again with --latency.")
    name = pick_metric(list(found), reading, "recorded")
    if len(found) > 1:
        reading.source["metric"] = name
    if "uncorrected" in found and name == "recorded":
        reading.warn(
            "metric_assumed",
            "Took the recorded latency, which counts from when a request should have been sent. Give metric "
            "as uncorrected for the time from when it was sent, which is nearer to a service time.",
        )
    return name, *found[name]
