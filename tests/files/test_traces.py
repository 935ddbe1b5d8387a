import json

import pytest

from tests.files.support import EPOCH, MS, assert_the_timings, fitted, refusal, seconds, told


def spans(nested=True):
    """A request for each timing, and a query of 5 ms, within it or apart."""
    for i, ms in enumerate(MS):
        yield f"t{i}", f"a{i}", None, "GET /pay", (EPOCH + i) * 10**6, ms
        yield f"t{i}", f"b{i}", f"a{i}" if nested else None, "query", (EPOCH + i) * 10**6 + 1, 5


def otlp(rows):
    written = [
        {
            "traceId": trace,
            "spanId": span,
            "parentSpanId": parent or "",
            "name": name,
            "kind": 3 if parent else 2,
            "startTimeUnixNano": f"{start}001",
            "endTimeUnixNano": f"{start + 1000 * ms}001",
            "attributes": [{"key": "http.route", "value": {"stringValue": name[4:]}}],
        }
        for trace, span, parent, name, start, ms in rows
    ]
    resource = {"attributes": [{"key": "service.name", "value": {"stringValue": "shop"}}]}
    exports = (
        {"resourceSpans": [{"resource": resource, "scopeSpans": [{"spans": [span]}]}]} for span in written
    )
    return "\n".join(map(json.dumps, exports))


def jaeger(rows):
    written = [
        {
            "traceID": trace,
            "spanID": span,
            "operationName": name,
            "startTime": start,
            "duration": 1000 * ms,
            "references": [{"refType": "CHILD_OF", "spanID": parent}] if parent else [],
            "processID": "p1",
            "tags": [
                {"key": "span.kind", "value": "client" if parent else "server"},
                {"key": "http.route", "value": name[4:]},
            ],
        }
        for trace, span, parent, name, start, ms in rows
    ]
    return {"data": [{"spans": written, "processes": {"p1": {"serviceName": "shop"}}}]}


def zipkin(rows):
    return [
        [
            {
                "traceId": trace,
                "id": span,
                "parentId": parent,
                "name": name,
                "timestamp": start,
                "duration": 1000 * ms,
                "kind": "CLIENT" if parent else "SERVER",
                "localEndpoint": {"serviceName": "shop"},
                "tags": {"http.route": name[4:]},
            }
        ]
        for trace, span, parent, name, start, ms in rows
    ]


FORMATS = pytest.mark.parametrize(
    ("name", "write"), [("opentelemetry", otlp), ("jaeger", jaeger), ("zipkin", zipkin)]
)


@FORMATS
@pytest.mark.parametrize(
    "labels",
    ["operation=GET /pay", "name=get /pay,service.name=shop", "kind=server", "root=true", "http.route=/pay"],
)
def test_labels_pick_the_operation(name, write, labels):
    assert_the_timings(fitted(write(spans()), labels=labels), name, "rows_filtered")


@FORMATS
def test_spans_that_hold_each_other_are_listed_and_never_pooled_unasked(name, write):
    detail = refusal(write(spans()))
    assert 'service="shop",operation="GET /pay",kind="server" (6)' in detail
    assert 'operation="query"' in detail
    side_by_side = fitted(write(spans(nested=False)))
    assert seconds(side_by_side) == pytest.approx(0.0525)
    assert 'operation="query"' in told(side_by_side)["operations_mixed"]


@FORMATS
def test_a_span_has_a_duration_and_a_start_that_is_an_arrival(name, write):
    assert_the_timings(fitted(write(spans()), labels="root=true", column="duration"), name, "rows_filtered")
    assert fitted(write(spans()), labels="root=true", column="start")["arrival_rate"] == 1


def test_a_span_that_has_not_ended_is_left_out():
    text = otlp(span for span in spans() if span[2] is None)
    unended = otlp([("t", "z", None, "GET /pay", EPOCH * 10**6, 0)]).replace(
        f'"endTimeUnixNano": "{EPOCH}000000001"', '"endTimeUnixNano": "0"'
    )
    assert_the_timings(fitted(f"{text}\n{unended}"), "opentelemetry", "rows_skipped")


def test_spans_as_jaeger_stores_them():
    stored = [{"traceID": "t", "spanID": str(ms), "operationName": "pay", "duration": ms * 1000} for ms in MS]
    assert_the_timings(fitted("\n".join(map(json.dumps, stored))), "jaeger")
