import pytest

from tests.files.support import EPOCH, fitted, refusal, seconds, told

BOUNDS = ("0.1", "0.5", "1", "+Inf")
REACHED = (10, 30, 40, 40)
BUCKETS_MEAN = (10 * 0.05 + 20 * 0.3 + 10 * 0.75) / 40


def reply_of(results, kind="vector"):
    return {"status": "success", "data": {"resultType": kind, "result": results}}


def ranges(rows, **labels):
    """A row of cumulative counts for each moment."""
    return [
        {"metric": labels | {"le": le}, "values": [[EPOCH + i, str(row[at])] for i, row in enumerate(rows)]}
        for at, le in enumerate(BOUNDS)
    ]


def test_an_instant_query_is_read_like_a_scrape():
    results = [
        {"metric": {"__name__": name, "pod": pod, **labels}, "value": [EPOCH, str(value)]}
        for pod in "ab"
        for name, labels, value in [
            *(("rpc_seconds_bucket", {"le": le}, n) for le, n in zip(BOUNDS, REACHED, strict=True)),
            ("rpc_seconds_sum", {}, 12 if pod == "a" else 16),
        ]
    ]
    assert seconds(fitted(reply_of(results))) == pytest.approx(0.35)
    assert seconds(fitted(results, labels="pod=a")) == pytest.approx(0.3)


def test_a_range_of_counters_gives_what_happened_in_it_across_a_restart():
    rows = [(500, 500, 500, 500), (505, 520, 525, 525), (2, 4, 5, 5), (5, 10, 15, 15)]
    reply = fitted(reply_of(ranges(rows, __name__="rpc_seconds_bucket"), "matrix"))
    assert (reply["summary"]["count"], seconds(reply)) == (40, pytest.approx(BUCKETS_MEAN))
    still = fitted(reply_of(ranges([REACHED] * 3, __name__="rpc_seconds_bucket"), "matrix"))
    assert (still["summary"]["count"], seconds(still)) == (40, pytest.approx(BUCKETS_MEAN))


def test_rates_add_up_over_a_range_and_count_nothing():
    rows = [(0.1, 0.1, 0.1, 0.1), ("NaN",) * 4, (0, 0.2, 0.30000001, 0.3)]
    for labels, options in (({}, {"unit": "s"}), ({"__name__": "job:rpc_seconds_bucket:rate5m"}, {})):
        reply = fitted(reply_of(ranges(rows, **labels), "matrix"), **options)
        assert (reply["summary"]["count"], seconds(reply)) == (None, pytest.approx(BUCKETS_MEAN))


def native(count, total, *buckets):
    return {"count": str(count), "sum": str(total), "buckets": [[0, *map(str, bucket)] for bucket in buckets]}


def test_native_histograms_of_two_resolutions_with_a_zero_bucket():
    coarse = native(10, 14, (-2.9e-39, 2.9e-39, 2), (1, 4, 8))
    fine = native(10, 26, (1, 2, 2), (2, 4, 8))
    results = [
        {"metric": {"__name__": "rpc_seconds", "pod": str(i)}, "histogram": [EPOCH, x]}
        for i, x in enumerate((coarse, fine))
    ]
    reply = fitted(reply_of(results))
    assert (reply["summary"]["count"], seconds(reply)) == (20, pytest.approx(2))
    assert reply["law"]["probabilities"] == pytest.approx([0.1, 0.9])
    later = native(14, 38, (1, 2, 2), (2, 4, 12))
    increase = fitted(
        reply_of([{"metric": {"__name__": "rpc_seconds"}, "histograms": [[1, fine], [2, later]]}], "matrix")
    )
    assert (increase["summary"]["count"], seconds(increase)) == (4, pytest.approx(3))


def test_a_series_of_percentiles_is_no_sample_of_timings():
    reply = fitted(
        reply_of([{"metric": {}, "values": [[1, "0.2"], [2, "NaN"], [3, "0.4"]]}], "matrix"), unit="s"
    )
    assert seconds(reply) == pytest.approx(0.3)
    assert "aggregated_rows" in told(reply)


def scrape(name, factor=1, stamp=""):
    rows = [
        f'{name("_bucket")}le="{le}"}} {factor * n}{stamp}' for le, n in zip(BOUNDS, REACHED, strict=True)
    ]
    return "\n".join(
        [*rows, f"{name('_sum')}}} {12 * factor}{stamp}", f"{name('_count')}}} {40 * factor}{stamp}", ""]
    )


def test_quoted_names_and_timestamps_in_a_scrape():
    quoted = scrape(lambda suffix: f'{{"rpc.time_seconds{suffix}","http.route"="/a,b",')
    assert seconds(fitted(quoted, labels="http.route='/a,b'", metric="rpc.time_seconds")) == pytest.approx(
        0.3
    )
    twice = "".join(scrape(lambda suffix: f"rpc_seconds{suffix}{{", k, f" 1.77235560{k}E9") for k in (2, 1))
    reply = fitted(twice + "# EOF\n")
    assert (reply["summary"]["count"], set(told(reply))) == (80, {"points_skipped"})


@pytest.mark.parametrize(("mean", "kept"), [(0.0062, True), (0.007, True), (0.012, False), (0.4, False)])
def test_a_lifetime_sum_does_not_bend_sliding_quantiles(mean, kept):
    quantiles = {0.5: 0.005, 0.9: 0.011, 0.99: 0.021}
    text = "".join(f'rpc_seconds{{quantile="{level}"}} {value}\n' for level, value in quantiles.items())
    reply = fitted(f"{text}rpc_seconds_sum {1000 * mean}\nrpc_seconds_count 1000\n")
    assert reply["summary"]["scv"] < 3
    assert (seconds(reply) == pytest.approx(mean)) == kept
    assert ("the last minutes" in told(reply).get("sum_ignored", "")) != kept


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ('"Time","0.1","0.5","1","+Inf"', ["4,10,15,15", "6,20,25,25"]),
        ('"Time","+Inf","0.1","0.5","1"', ["0,4,6,5", ",6,14,5"]),
        ('"Time","100 ms","500 ms","1 s","+Inf"', ["1 K,3 K,4 K,4 K"]),
        ("Time," + ",".join(f'"rpc_seconds_bucket{{le=""{le}"", pod=""a""}}"' for le in BOUNDS), ["1,3,4,4"]),
        ('"Time","le","Value"', ["0.1,10", "0.5,30", "1,40", "+Inf,40"]),
    ],
    ids=["cumulative", "each", "formatted", "legends", "table"],
)
def test_a_grafana_heatmap_is_a_histogram(header, rows):
    text = "\n".join([header, *(f"2026-03-01 09:0{i}:00,{row}" for i, row in enumerate(rows))])
    reply = fitted(text, unit="s")
    assert (reply["source"]["format"], seconds(reply)) == ("grafana", pytest.approx(BUCKETS_MEAN))


def test_grafana_series_are_aggregates():
    wide = f'sep=,\n"Time","pay","cart"\n{EPOCH}000,100 ms,1 ms\n{EPOCH + 60}000,1.1 s,2 ms\n'
    long = "Series;Time;Value\npay;2026-03-01T09:00:00Z;100\npay;2026-03-01T09:01:00Z;1100\n"
    long += "cart;2026-03-01T09:00:00Z;1\n"
    for reply in (fitted(wide, column="pay"), fitted(long, labels="Series=pay", unit="ms")):
        assert (seconds(reply), reply["source"]["format"]) == (pytest.approx(0.6), "grafana")
        assert "aggregated_rows" in told(reply)
    assert '"pay", "cart"' in refusal(wide)
    assert '"pay", "cart"' in refusal(long)


def test_grafana_data_frames():
    frames = [
        {
            "schema": {
                "fields": [
                    {"name": "Time", "type": "time"},
                    {"name": "Value", "type": "number", "labels": {"le": le}},
                ]
            },
            "data": {"values": [[1, 2], [n / 8, n / 4]]},
        }
        for le, n in zip(BOUNDS, REACHED, strict=True)
    ]
    for export in (frames, {"results": {"A": {"frames": frames}}}):
        assert seconds(fitted(export, unit="s")) == pytest.approx(BUCKETS_MEAN)


POINT = {
    "count": "4",
    "sum": 40,
    "explicitBounds": [5, 20],
    "bucketCounts": ["1", "3", "0"],
    "timeUnixNano": "1",
}


def export(kind="histogram", **scopes):
    metrics = [
        {"scope": {"name": name}, "metrics": [{"name": "rpc", "unit": "ms", kind: {"dataPoints": points}}]}
        for name, points in scopes.items()
    ]
    return {"resourceMetrics": [{"scopeMetrics": metrics}]}


def test_the_scope_is_part_of_a_series():
    both = export(web=[POINT], grpc=[POINT | {"sum": 24, "timeUnixNano": "2"}])
    assert (fitted(both)["summary"]["count"], seconds(fitted(both))) == (8, pytest.approx(0.008))
    assert seconds(fitted(both, labels="scope.name=web")) == pytest.approx(0.01)


def test_points_without_a_value_or_buckets_do_not_refuse_the_file():
    stale = POINT | {"flags": 1, "sum": "NaN", "count": "0", "timeUnixNano": "9"}
    bare = {"count": "7", "sum": 1, "bucketCounts": [], "explicitBounds": [], "timeUnixNano": "8"}
    reply = fitted(export(web=[POINT, stale], grpc=[bare]))
    assert seconds(reply) == pytest.approx(0.01)
    assert "a count but no buckets" in told(reply)["points_skipped"]


def test_the_zero_bucket_reaches_to_its_threshold():
    point = {"scale": 0, "zeroCount": "6", "zeroThreshold": 1.5, "positive": {"bucketCounts": ["1", "1"]}}
    law = fitted(export("exponentialHistogram", web=[point]))["law"]
    assert (law["bounds"], law["counts"]) == (["1.5ms", "2ms", "4ms"], [6, 1, 1])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ({"status": "error", "errorType": "bad_data", "error": "parse error"}, "parse error"),
        (reply_of([]), "no series"),
        (reply_of([{"metric": {"__name__": "rpc_seconds_count"}, "value": [1, "7"]}]), "is a counter"),
        (reply_of([{"metric": {"pod": pod}, "value": [1, "7"]} for pod in "ab"]), 'pick by "pod"'),
        (reply_of([{"metric": {}, "histogram": [1, native(1, 1, (-2, -1, 1))]}]), "0 or more"),
        (scrape(lambda suffix: f"reply_bytes{suffix}{{"), "not of times"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_what_holds_no_timings_is_refused(content, cause):
    assert cause in refusal(content)
