"""Tables and queries that list a distribution, whose bounds or counts must never be read as timings."""

import pytest

from tests.files.support import EPOCH, fitted, refusal, seconds, told

REACHED = (("0.05", 50), ("0.1", 75), ("0.4", 100), ("+Inf", 100))
MEAN = 0.5 * 0.025 + 0.25 * 0.075 + 0.25 * 0.25
"""Of those buckets, with the timings spread evenly in each."""


def each(template, header=""):
    return header + "".join(template.format(le=le, n=n, later=9000 + n) + "\n" for le, n in REACHED)


def matrix(*series):
    result = [
        {"metric": labels, "values": [[EPOCH + 60 * t, str(value)] for t, value in enumerate(values)]}
        for labels, values in series
    ]
    return {"status": "success", "data": {"resultType": "matrix", "result": result}}


LEGENDS = "".join(f',"x_seconds_bucket{{le=""{le}""}}"' for le, _ in REACHED)
HISTOGRAMS = {
    "two bounds": "from_ms,to_ms,count\n0,50,50\n50.0,100,25\n100,400,25\n",
    "spans": "latency_ms,count\n0-50,50\n50-100,25\n100-400,25\n",
    "spans with units": "latency,requests\n<50ms,50\n50 to 100 ms,25\n100ms - 0.4s,25\n",
    "pandas cut": 'latency_ms,count\n"(0, 50]",50\n"(50, 100]",25\n"(100, 400]",25\n',
    "a bound under any name": each("{le},{n}", "bucket_seconds,count\n"),
    "le in a name": "latency_le_ms,cumulative_count\n50,50\n100,75\n400,100\n",
    "cumulative counts": "latency_ms,cumulative_count\n50,50\n100,75\n400,100\n",
    "promtool": each('x_seconds_bucket{{le="{le}"}} => {n} @[1772355600.1]'),
    "a unit apart": each('{{"a.b_bucket",le="{le}"}} {n}', '# TYPE "a.b" histogram\n# UNIT "a.b" seconds\n'),
    "a heatmap of spans": '"Time","0-50ms","50-100ms","100-400ms"\n2026-03-01 09:00:00,50,25,25\n',
    "a heatmap's own column": "bucket_time,50ms,100ms,400ms,+Inf\n2026-03-01 09:00,50,75,100,100\n",
    "a heatmap of counters": f'"Time"{LEGENDS}\n2026-03-01 09:00,9000,9000,9000,9000\n'
    "2026-03-01 09:01,9050,9075,9100,9100\n",
    "a table of counters": each("2026-03-01 09:00,x_bucket,{le},9000", "Time,__name__,le (s),Value\n")
    + each("2026-03-01 09:01,x_bucket,{le},{later}"),
    "a series that came late": matrix(
        *(({"__name__": "x_seconds_bucket", "le": le, "pod": "a"}, (7, 7 + n)) for le, n in REACHED),
        *(({"__name__": "x_seconds_bucket", "le": le, "pod": "b"}, (9000,)) for le, _ in REACHED),
    ),
}


@pytest.mark.parametrize("name", HISTOGRAMS)
def test_a_histogram_in_any_layout(name):
    reply = fitted(HISTOGRAMS[name])
    assert (reply["law"]["type"], reply["summary"]["count"]) == ("histogram", 100)
    assert (seconds(reply), seconds(reply, "p50")) == pytest.approx((MEAN, 0.05))


@pytest.mark.parametrize(
    "content",
    [
        each('{{le="{le}"}}\t{n}'),
        '"Time","0.05","0.1","0.4","+Inf"\n2026-03-01 09:00:00,500 req/s,750 req/s,1K req/s,1.00 K req/s\n',
        each('"{le}";2026-03-01T09:00:00Z;{n}', "Series;Time;Value\n"),
    ],
)
def test_buckets_that_have_lost_their_name(content):
    assert seconds(fitted(content, unit="s")) == pytest.approx(MEAN)


def test_counts_between_two_bounds_are_not_cumulative_and_start_at_the_lower():
    reply = fitted("lower_ms,upper_ms,count\n100,200,10\n200,300,30\n")
    assert (reply["summary"]["count"], reply["summary"]["mean"]) == (40, pytest.approx(225))


def test_the_buckets_of_one_histogram_restart_together():
    # The first bucket passes its old count before the next sample, so that it never falls.
    counters = (
        ("0.05", (0, 10, 50)),
        ("0.1", (50, 100, 75)),
        ("0.4", (900, 1000, 100)),
        ("+Inf", (900, 1000, 100)),
    )
    reply = fitted(matrix(*(({"__name__": "x_seconds_bucket", "le": le}, values) for le, values in counters)))
    assert seconds(reply) == pytest.approx((60 * 0.025 + 65 * 0.075 + 75 * 0.25) / 200)


@pytest.mark.parametrize(("factors", "is_doubted"), [((1, 2, 3, 4), True), ((1, 3, 2, 4), False)])
def test_nameless_buckets_that_only_rise_are_doubted(factors, is_doubted):
    reply = fitted(matrix(*(({"le": le}, [n * factor for factor in factors]) for le, n in REACHED)), unit="s")
    assert seconds(reply) == pytest.approx(MEAN)
    assert ("rates_assumed" in told(reply)) == is_doubted


@pytest.mark.parametrize(
    "content",
    [
        "metric,ms\np50,45\np90,300\np99,900\nerrors,0.5%\nmean,100\n",
        ",latency_ms\ncount,1000\nmean,100\nstd,160\nmin,5\n25%,30\n50%,45\n75%,70\nmax,1400\n",
        "avg: 100ms\np50: 45ms\np90: 300ms\np99: 900ms\n",
    ],
)
def test_rows_that_are_named_as_statistics(content):
    reply = fitted(content)
    assert (seconds(reply), seconds(reply, "p50")) == pytest.approx((0.1, 0.045))


@pytest.mark.parametrize(
    "content",
    [
        "latency_ms,n\n50,900\n550,100\n",
        "latency_ms,percent\n50,90\n550,10\n",
        "duration_ms,Count of records\n50,9\n550,1\n",
        "Dauer (ms);Anzahl\n50;900\n550;100\n",
        "n,latency_ms\n10,50\n1000,150\n",
        "cpu,latency_ms\n25%,50\n50%,100\n75%,150\n",
        "priority,latency_ms\nP1,50\nP2,100\nP3,150\n",
        "from,to,calls,aht_ms\n900,930,9,50\n930,1000,1,550\n",
        "age,calls,duration_ms\n18-30,9,50\n30-50,1,550\n",
        "scraper_ms\n50\n150\n",
        "timeout_ms,time\n5000,50ms\n5000,150ms\n",
    ],
)
def test_what_only_resembles_a_distribution_or_a_count(content):
    reply = fitted(content)
    assert (reply["law"]["type"], seconds(reply)) == ("empirical", pytest.approx(0.1))


def test_a_distribution_function():
    reply = fitted("latency_ms,cdf\n45,0.5\n300,0.9\n900,0.99\n")
    assert (seconds(reply, "p50"), seconds(reply, "p90")) == pytest.approx((0.045, 0.3))


def test_a_line_that_is_named_by_its_query():
    header = '"Time","histogram_quantile(0.99, sum by(le) (rate(x_seconds_bucket[5m])))"\n'
    reply = fitted(header + "2026-03-01 09:00:00,0.05\n2026-03-01 09:01:00,0.15\n", unit="s")
    assert seconds(reply) == pytest.approx(0.1)
    assert "aggregated_rows" in told(reply)


def test_an_infinite_point_of_a_line_is_no_bound():
    content = '"Time","a","b"\n2026-03-01 09:00,0.1,3\n2026-03-01 09:01,+Inf,4\n2026-03-01 09:02,0.3,5\n'
    assert "Line 3" in refusal(content, column="a")


def test_a_wait_is_not_preferred_to_another_time():
    assert "processing_time" in refusal("queue_duration,processing_time\n900,50\n800,150\n")
