"""The spans of traces, from the JSON of OTLP, Jaeger or Zipkin."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

from sojourn.files.document import Document
from sojourn.files.formats.otlp_metrics import attributes_of, fields_of
from sojourn.files.formats.reports import begin, member, objects
from sojourn.files.limits import MOST_FIELDS
from sojourn.files.reading import FitReading, bad_option
from sojourn.files.tables.records import RecordTable, flat
from sojourn.files.tables.table import Rows
from sojourn.files.timings.measurements import Measurements
from sojourn.files.timings.samples import Schema, timings_of
from sojourn.spec.echo import MOST_LISTED, quoted

Span = dict[str, Any]
"""Its own fields and attributes, with those in `_COMMON` under the same names in every format."""

_SIGNATURE = re.compile(r'"(?:spans|traceId|spanID)"')
_COMMON = ("service", "operation", "kind", "trace", "span", "parent")
_KINDS = {"0": "", "1": "internal", "2": "server", "3": "client", "4": "producer", "5": "consumer"}
_ALIASES = {
    **dict.fromkeys(("name", "operationname", "operation name", "span.name", "span name"), "operation"),
    **dict.fromkeys(("service.name", "servicename", "service name"), "service"),
    **dict.fromkeys(("starttimeunixnano", "starttime", "timestamp"), "start"),
    "endtimeunixnano": "end",
    "span.kind": "kind",
}


def read_spans(document: Document, reading: FitReading) -> Measurements | None:
    if not _SIGNATURE.search(document.head if document.is_json else ""):
        return None
    for name, spans_in in (("opentelemetry", _otlp), ("jaeger", _jaeger), ("zipkin", _zipkin)):
        if spans := list(spans_in(document.items)):
            begin(name, reading, "metric")
            return _of_spans(spans, reading)
    return None


def _of_spans(spans: list[Span], reading: FitReading) -> Measurements:
    table = RecordTable(spans, reading, uneven=True)
    table.noun, table.place, table.aliases = "spans", "span", _ALIASES
    columns = tuple(table.names.index(name) for name in _COMMON)

    def screen(rows: Rows) -> Rows:
        _require_one_level([rows.cells[at] for at in columns], spans, reading)
        return rows

    outcome = ("failed", lambda cell: cell == "true")
    schema = Schema("duration", units={"duration": "us"}, outcome=outcome, screen=screen, screened_by=columns)
    if reading.source["format"] == "opentelemetry":
        schema = replace(schema, timing="start", end="end", units={"end": "ms"})
        # OTLP has no such field, but the name means what it does in the other formats.
        if reading.options.column == "duration":
            reading.options = reading.options.model_copy(update={"column": None})
    return timings_of(table, reading, schema)


def _require_one_level(columns: list[list[str]], spans: list[Span], reading: FitReading) -> None:
    """Operations side by side make a mixture. A span beside one that it holds counts the same time twice."""
    operations = list(zip(*columns[:3], strict=True))
    counts = Counter(operations)
    if len(counts) == 1:
        return
    shown = "; ".join(
        f"{_described(operation)} ({count:,})" for operation, count in counts.most_common(MOST_LISTED)
    )
    shown += " and more" if len(counts) > MOST_LISTED else ""
    parents = {(str(span["trace"]), str(span["span"])): str(span["parent"]) for span in spans}
    kept = dict(zip(zip(columns[3], columns[4], strict=True), operations, strict=True))
    for trace, span, parent, operation in zip(*columns[3:], operations, strict=True):
        # Zipkin's client and server may share one identifier.
        holders = [span] if span else []
        while parent and len(holders) < 20:
            holders.append(parent)
            parent = parents.get((trace, parent), "")
        if not reading.options.labels and any(
            kept.get((trace, one), operation) != operation for one in holders
        ):
            bad_option("labels", f"Give labels to pick an operation, as some spans hold others: {shown}")
    reading.warn(
        "operations_mixed", f"Pooled the spans of several operations. Give labels to pick one: {shown}."
    )


def _described(operation: tuple[str, ...]) -> str:
    return ",".join(
        f"{name}={quoted(value)}" for name, value in zip(_COMMON, operation, strict=False) if value
    )


def _common(service: Any, identity: Iterable[Any], failed: bool) -> Span:
    operation, kind, trace, span, parent = identity
    kind = str(kind or "").lower().removeprefix("span_kind_")
    values = (service, operation, _KINDS.get(kind, kind), trace, span, parent)
    common = {
        name: value if isinstance(value, str) else "" for name, value in zip(_COMMON, values, strict=True)
    }
    return common | {"root": not parent, "failed": failed}


def _otlp(items: list[Any]) -> Iterator[Span]:
    """Tempo calls the resources "batches", and Jaeger's newer API puts them under "result"."""
    for item in items:
        export = fields_of(member(item, "result") or member(item, "trace") or item)
        resources = export.get("resourcespans") or export.get("batches")
        for resource in map(fields_of, objects(resources)):
            shared = dict(islice(attributes_of(fields_of(resource.get("resource"))).items(), MOST_FIELDS))
            for scope in objects(resource.get("scopespans") or resource.get("instrumentationlibraryspans")):
                for span in map(fields_of, objects(scope.get("spans"))):
                    failed = str(member(span, "status", "code")) in ("2", "STATUS_CODE_ERROR")
                    identity = (
                        span.get(key) for key in ("name", "kind", "traceid", "spanid", "parentspanid")
                    )
                    # A span that has not ended has an end of 0, or none.
                    stamps = {key: span.get(f"{key}timeunixnano") for key in ("start", "end")}
                    stamps = {key: None if stamp == "0" else stamp for key, stamp in stamps.items()}
                    common = _common(shared.get("service.name"), identity, failed)
                    yield common | shared | attributes_of(span) | common | stamps


def _jaeger(items: list[Any]) -> Iterator[Span]:
    traces = (trace for item in items for trace in objects(member(item, "data")) or [item])
    for trace in traces:
        # Its storage holds each span on its own, with the process inside.
        for span in objects([trace] if member(trace, "spanID") else member(trace, "spans")):
            if "operationName" not in span:
                return
            process = span.get("process") or member(trace, "processes", str(span.get("processID")))
            pairs = (*objects(member(process, "tags"))[:MOST_FIELDS], *objects(span.get("tags")))
            tags = {str(tag.get("key")): tag.get("value") for tag in pairs}
            parents = (
                link.get("spanID")
                for link in objects(span.get("references"))
                if link.get("refType") == "CHILD_OF"
            )
            identity = (tags.get("span.kind"), span.get("traceID"), span.get("spanID"), next(parents, None))
            failed = tags.get("error") in (True, "true")
            common = _common(member(process, "serviceName"), (span["operationName"], *identity), failed)
            yield common | tags | common | {"start": span.get("startTime"), "duration": span.get("duration")}


def _zipkin(items: list[Any]) -> Iterator[Span]:
    """A list of spans, or of traces that are such lists."""
    first = next(iter(objects(items[0]) or objects(items[:1])), {}) if items else {}
    is_timed_in_us = str(first.get("timestamp")).isdecimal() and len(first["timestamp"]) == 16
    if not {"traceId", "id"} <= first.keys() or not (is_timed_in_us or "localEndpoint" in first):
        return
    for span in (span for item in items for span in objects(item) or objects([item])):
        identity = (span.get(key) for key in ("name", "kind", "traceId", "id", "parentId"))
        failed = member(span, "tags", "error") is not None
        common = _common(member(span, "localEndpoint", "serviceName"), identity, failed)
        tags = flat(span.get("tags"))
        yield common | tags | flat(span) | common | {"start": span.get("timestamp")}
