import json
import re

import numpy as np
import pytest

from tests.files.support import EPOCH, MEAN, MS, assert_the_timings, fitted, lines, refusal, seconds, told

RUN = np.sort(np.random.default_rng(0).lognormal(3, 0.8, 4000).round(3))
"""A run's timings in milliseconds, from which the reports are written."""


def at(percent):
    return float(np.quantile(RUN, percent / 100, method="inverted_cdf"))


def assert_the_run(reply, name, rel=1e-4, count=RUN.size):
    assert (reply["source"]["format"], reply["summary"]["count"]) == (name, count)
    assert seconds(reply) == pytest.approx(RUN.mean() / 1000, rel=rel)
    assert seconds(reply, "p90") == pytest.approx(at(90) / 1000, rel=max(rel, 2e-3))
    assert reply["summary"]["scv"] == pytest.approx(RUN.var() / RUN.mean() ** 2, rel=0.25)


def spectrum(
    scale=1.0, row="{:12.3f} {:.6f} {:10d} {:12.2f}", header="Value Percentile TotalCount 1/(1-Percentile)"
):
    levels = [*np.arange(10) / 10, *(1 - 0.1 * 0.8 ** np.arange(1, 30)), 1]
    rows = [
        row.format(scale * at(100 * p), p, int((at(100 * p) >= RUN).sum()), 1 / (1.0001 - p)) for p in levels
    ]
    footer = (
        f"#[Mean    = {scale * RUN.mean():12.3f}, StdDeviation   = 1.0]\n#[Max = 1, Total count = 4000]\n"
    )
    return "\n".join([header, "", *rows, footer])


def test_an_hdr_report_is_a_histogram_with_its_mean():
    reply = fitted(spectrum(), unit="ms")
    assert_the_run(reply, "hdrhistogram")
    assert (reply["summary"]["min"], reply["summary"]["max"], told(reply)) == (RUN[0], RUN[-1], {})
    assert "unit_unknown" in told(fitted(spectrum()))


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (
            spectrum(1, "{:.3f},{},{},{}", '"Value","Percentile","TotalCount","1/(1-Percentile)"'),
            {"unit": "ms"},
        ),
        (spectrum(header="Value(ms)  Percentile  TotalCount  1/(1-Percentile)"), {}),
        (spectrum().replace(".", ","), {"unit": "ms"}),
    ],
    ids=["csv", "vegeta", "commas"],
)
def test_an_hdr_report_with_no_mean_still_comes_close(text, options):
    assert_the_run(fitted(text.partition("#[")[0], **options), "hdrhistogram", rel=0.02)


def test_an_hdr_report_of_few_values_keeps_them():
    text = "Value Percentile TotalCount\n2.0 0.0 3\n2.0 0.5 3\n8.0 1.0 4\n#[Mean = 3.501, StdDeviation = 2]"
    assert fitted(text)["law"] == {"type": "empirical", "samples": [2, 8], "weights": [3, 1]}


WRK = f"""Running 40s test @ http://localhost/
  Thread Stats   Avg      Stdev     Max   +/- Stdev
    Latency   {RUN.mean():.2f}ms   26.00ms {RUN[-1] / 1000:.4f}s    88.00%
    Req/Sec    50.00      4.00    60.00     70.00%
"""
WRK_END = "  4000 requests in 40.00s, 1.00MB read\nRequests/sec:    100.00\n"
WRK_PERCENTILES = "  Latency Distribution\n" + "".join(
    f"     {p}%   {at(p) * 1000:.2f}us\n" for p in (50, 75, 90, 99)
)
WRK2 = WRK + "  Latency Distribution (HdrHistogram - Recorded Latency)\n 50.000%   1.00ms\n" + spectrum()
UNCORRECTED = "  Latency Distribution (HdrHistogram - Uncorrected Latency (measured ...))\n" + spectrum(0.5)


def test_wrk_and_wrk2():
    assert_the_run(fitted(WRK + WRK_PERCENTILES + WRK_END), "wrk", rel=1e-3)
    assert_the_run(fitted(WRK2 + WRK_END), "wrk2")
    both = WRK2 + UNCORRECTED + WRK_END + "  Non-2xx or 3xx responses: 7\n"
    assert_the_run(fitted(both), "wrk2")
    assert set(told(fitted(both))) == {"metric_assumed", "failed_requests"}
    assert fitted(both, metric="uncorrected")["summary"]["mean"] == pytest.approx(RUN.mean() / 2, rel=1e-4)
    assert_the_run(fitted(both + WRK2 + WRK_END, metric="run 2"), "wrk2")


K6_CSV = lines(
    "http_reqs,17723556{i:02},1.000000,true,200\nhttp_req_duration,17723556{i:02},{ms}.000000,true,200\n"
    "data_sent,17723556{i:02},310.000000,,\nhttp_req_waiting,17723556{i:02},7.000000,true,200",
    "metric_name,timestamp,metric_value,expected_response,status",
)


def k6_points(metric="http_req_duration"):
    declared = [
        {"type": "Metric", "metric": "vus", "data": {"type": "gauge", "contains": "default"}},
        {"type": "Metric", "metric": metric, "data": {"type": "trend", "contains": "time"}},
    ]
    others = [{"type": "Point", "metric": "vus", "data": {"value": 5, "tags": None}}] * 300
    points = [
        {
            "type": "Point",
            "metric": metric,
            "data": {"time": f"2026-03-01T10:00:0{i}.5+01:00", "value": ms, "tags": {"name": "ab"[i % 2]}},
        }
        for i, ms in enumerate(MS)
    ]
    return "\n".join(map(json.dumps, declared + others + points))


def test_k6_points_are_of_one_metric():
    for text in (K6_CSV, k6_points(), k6_points("checkout_wait")):
        assert_the_timings(fitted(text), "k6")
    assert seconds(fitted(K6_CSV, metric="http_req_waiting")) == 0.007
    assert seconds(fitted(K6_CSV, labels="metric_name=http_req_waiting", column="metric_value")) == 0.007
    assert fitted(k6_points(), labels="name=b")["law"]["samples"] == ["45ms", "15ms", "40ms"]
    assert fitted(K6_CSV, column="timestamp")["arrival_rate"] == 1
    assert fitted(k6_points(), column="time")["arrival_rate"] == 1
    failed = told(fitted(K6_CSV.replace("300.000000,true", "300.000000,false")))["failed_requests"]
    assert failed.startswith("1 of the 6")


TREND = {"avg": RUN.mean(), "min": at(0), "med": at(50), "max": at(100), "p(90)": at(90), "p(99.9)": at(99.9)}
K6_PRINTED = (
    "running (0m40.0s), 00/10 VUs\n  \x1b[32m\u2713\x1b[0m http_req_duration\x1b[2m.....:\x1b[0m "
    + " ".join(f"{name}=\x1b[36m{value * 1000:.2f}\u00b5s\x1b[0m" for name, value in TREND.items())
    + "\n      { expected_response:true }...: avg=1.5s min=1s med=1.4s max=1m0s p(90)=2s\n"
    "    http_req_failed.......: 0.25%  10 out of 4000\n    http_reqs.......: 4000  100/s\n"
)


@pytest.mark.parametrize(
    "summary",
    [
        {"metrics": {"http_reqs": {"values": {"count": 4000}}, "http_req_duration": {"values": TREND}}},
        {"metrics": {"http_reqs": {"count": 4000}, "http_req_duration": TREND | {"thresholds": {}}}},
        {"metrics": {"pay": {"type": "trend", "contains": "time", "values": TREND | {"count": 4000}}}},
        K6_PRINTED,
    ],
    ids=["handled", "exported", "custom", "printed"],
)
def test_k6_summaries(summary):
    assert_the_run(fitted(summary), "k6")


def test_a_k6_sub_metric_is_picked_by_labels():
    assert seconds(fitted(K6_PRINTED, labels="expected_response=true")) == pytest.approx(1.5)
    assert told(fitted(K6_PRINTED))["failed_requests"].startswith("10 of the 4,000")


PERCENTS = (50, 66, 75, 80, 90, 95, 98, 99, 99.9, 100)
LOCUST_PERCENTS = ",".join(f"{percent}%" for percent in PERCENTS)


def locust_row(name, times):
    percentiles = ",".join(f"{x:.3f}" for x in np.quantile(times, np.array(PERCENTS) / 100))
    return f"{name},{times.size},0,{times.mean()},{times.min()},{times.max()},9.5,{percentiles}\n"


FAST, SLOW = np.random.default_rng(1).permutation(RUN[:3000]), RUN[3000:]
LOCUST = (
    "Type,Name,Request Count,Failure Count,Average Response Time,Min Response Time,Max Response Time,"
    f"Requests/s,{LOCUST_PERCENTS}\n"
    + locust_row("GET,/fast", FAST)
    + locust_row("GET,/slow", SLOW)
    + "POST,/unused,0,0,0,0,0,0" + ",N/A" * len(PERCENTS) + "\n"
    + locust_row(",Aggregated", RUN)
)  # fmt: skip


def test_locust_counts_each_request_once():
    assert_the_run(fitted(LOCUST), "locust")
    assert fitted(LOCUST, labels="Name=/slow")["summary"]["mean"] == pytest.approx(SLOW.mean())
    pooled = fitted(LOCUST, labels="Type=GET")["summary"]
    assert (pooled["count"], pooled["mean"]) == (4000, pytest.approx(RUN.mean()))
    assert pooled["p95"] == pytest.approx(at(95), rel=0.03)
    averages = fitted(LOCUST, column="Average Response Time")
    assert (averages["summary"]["count"], seconds(averages)) == (4000, pytest.approx(RUN.mean() / 1000))
    assert "aggregated_rows" in told(averages)


def test_locust_knows_its_totals_under_another_name():
    renamed = LOCUST.replace("Aggregated", "Everything")
    assert_the_run(fitted(renamed), "locust")
    assert fitted(renamed, column="Average Response Time")["summary"]["count"] == 4000
    untyped = fitted("\n".join(line.partition(",")[2] for line in renamed.splitlines()))
    assert (untyped["summary"]["count"], "total_assumed" in told(untyped)) == (4000, True)
    assert_the_run(fitted(re.sub(r"(?m)^(\w*),[^,]*", r"\1", LOCUST)), "locust")


def test_k6_never_pools_its_metrics():
    assert 'without "metric_name"' in refusal(re.sub(r"\n\w+", "\n", K6_CSV))
    assert fitted(K6_CSV.replace("metric_name", "what"))["summary"] == fitted(K6_CSV)["summary"]
    assert 'without "metric_name"' in refusal(
        "\n".join(line.partition(",")[2] for line in K6_CSV.splitlines())
    )


def test_locust_of_old_and_its_history_and_its_json():
    old = (
        '"Method","Name","# requests","# failures","Median response time","Average response time",'
        '"Min response time","Max response time","Requests/s"\n'
        '"GET","/a",30,0,10,12,5,40,1\n"GET","/b",10,0,30,32,20,90,1\n"None","Total",40,0,12,17,5,90,2\n'
    )
    assert (fitted(old)["summary"]["count"], seconds(fitted(old))) == (40, pytest.approx(0.017))
    history = (
        "Timestamp,Type,Name,Requests/s,50%,90%,100%,Total Request Count,Total Average Response Time\n"
        f"{EPOCH},,Aggregated,0,N/A,N/A,N/A,0,0\n{EPOCH + 1},,Aggregated,9,10,20,50,100,12\n"
        f"{EPOCH + 2},,Aggregated,9,10,20,50,300,13\n"
    )
    summary = fitted(history)["summary"]
    assert [summary[name] for name in ("count", "mean", "p90")] == pytest.approx([300, 13, 20], rel=1e-3)
    printed = [{"name": "/", "method": "GET", "num_requests": 4, "response_times": {"10": 3, "50": 1}}]
    assert seconds(fitted(printed)) == 0.02


AB = (
    "Complete requests:      4000\nConnection Times (ms)\n              min  mean[+/-sd] median   max\n"
    f"Connect:        0    1   0.5      1       3\n"
    f"Total:  {at(0):.0f} {RUN.mean():.0f}  26.0 {at(50):.0f} {at(100):.0f}\n\n"
    "Percentage of the requests served within a certain time (ms)\n"
    + "".join(f"  {p}%     {at(p):.0f}\n" for p in (50, 66, 75, 80, 90, 95, 98, 99))
)


def test_apache_bench():
    rows = lines(
        "Sun Mar 01 09:00:0{i} 2026\t177235560{i}\t1\t7\t{ms}\t6",
        "starttime\tseconds\tctime\tdtime\tttime\twait",
    )
    assert_the_timings(fitted(rows), "apachebench")
    assert (
        fitted(rows, column="seconds")["arrival_rate"]
        == fitted(rows, column=" starttime")["arrival_rate"]
        == 1
    )
    assert_the_run(fitted(AB), "apachebench", rel=0.02)
    assert "spread_differs" not in told(fitted(AB))
    assert "spread_differs" in told(fitted(AB.replace("26.0", "60.0")))
    percentiles = "Percentage served,Time in ms\n" + "".join(f"{p},{at(p)}\n" for p in range(101))
    assert_the_run(fitted(percentiles), "apachebench", rel=0.02, count=None)


LATENCIES = {"min": at(0), "mean": RUN.mean(), **{f"{p}th": at(p) for p in (50, 90, 95, 99)}, "max": at(100)}
VEGETA = (
    "Requests      [total, rate, throughput]         4000, 100.00, 99.00\n"
    "Latencies     [min, mean, 50, 90, 95, 99, max]  "
    + ", ".join(f"{value:.3f}ms" for value in LATENCIES.values())
    + "\nSuccess       [ratio]                           99.00%\n"
)


def test_vegeta():
    report = {
        "latencies": {name: round(x * 1e6) for name, x in LATENCIES.items()} | {"total": 1},
        "requests": 4000,
    }
    assert_the_run(fitted(report), "vegeta")
    assert_the_run(fitted(VEGETA), "vegeta")
    assert told(fitted(VEGETA))["failed_requests"].startswith("40 of the 4,000")
    assert_the_timings(
        fitted(lines("{start}000000,200,{ms}000000,0,512,,,,{i},GET,http://localhost/,")), "vegeta"
    )
    result = '{{"seq":{i},"code":200,"timestamp":"2026-03-01T09:00:00Z","latency":{ms}000000,"bytes_in":512}}'
    assert_the_timings(fitted(lines(result)), "vegeta")
    histogram = "Bucket         #  %  Histogram\n[0s,    2ms]   3  75%  ###\n[2ms,   1s]  1  25%  #\n"
    histogram += "[1s, +Inf]  0  0%\n"
    assert fitted(histogram)["summary"]["mean"] == pytest.approx((3 * 1 + 501) / 4)


@pytest.mark.parametrize(
    "request_line",
    [
        "Buyer\t7\tREQUEST\tflow\tpay\t{start}\t{start}\t{start}\t{end}\tOK\t ",
        "REQUEST\tBuyer\t7\t\tpay\t{start}\t{end}\tOK\t ",
        "REQUEST\t7\tflow\tpay\t{start}\t{end}\tOK\t ",
        "REQUEST\t\tpay\t{start}\t{end}\tOK",
    ],
    ids=["2.1", "3.0", "3.2", "3.4"],
)
def test_gatling_in_each_version(request_line):
    head = f"ASSERTION\tAAE\nRUN\tshop.Sim\tsim\t{EPOCH}000\t \t3\nUSER\tBuyer\tSTART\t{EPOCH}000"
    text = lines(request_line + "\nGROUP\tflow\t{start}\t{end}\t999\tOK", head)
    assert_the_timings(fitted(text), "gatling")
    assert_the_timings(fitted(text, labels="name=pay"), "gatling")
    assert fitted(text, column="start")["arrival_rate"] == 1
    assert "status!=KO" in told(fitted(text.replace("OK", "KO", 1)))["failed_requests"]


JMETER_HEADER = (
    "timeStamp,elapsed,label,responseCode,responseMessage,threadName,dataType,success,bytes,Latency"
)
JMETER_ROW = "{start},{ms},page,200,OK,Users 1-1,text,true,900,3"
TOTAL = "Number of samples in transaction : 1, number of failing samples : 0"


def test_jmeter_csv_needs_no_option():
    assert_the_timings(fitted(lines(JMETER_ROW, JMETER_HEADER)), "jmeter")
    assert_the_timings(fitted(lines(JMETER_ROW)), "jmeter")
    assert seconds(fitted(lines(JMETER_ROW, JMETER_HEADER), column="Latency")) == 0.003


def test_jmeter_counts_no_time_twice():
    extra = (
        "\n{start},9,page-0,302,Found,Users 1-1,text,true,1,1"
        + f'\n{{start}},999,Visit,200,"{TOTAL}",Users 1-1,,true,1,0'
    )
    text = lines(JMETER_ROW + extra, JMETER_HEADER)
    reply = fitted(text)
    assert_the_timings(reply, "jmeter", "rows_skipped")
    assert reply["source"]["rows_skipped"] == 12
    assert seconds(fitted(text, labels="label=Visit")) == 0.999
    # A sampler that only has such a name starts once the other is done.
    namesake = lines(JMETER_ROW + "\n{end},100,page-1,200,OK,Users 1-1,text,true,1,1", JMETER_HEADER)
    assert (fitted(namesake)["summary"]["count"], seconds(fitted(namesake))) == (12, MEAN)


JMETER_XML = lines(
    f'<sample t="999" lb="Visit" rm="{TOTAL}">\n<httpSample t="{{ms}}" ts="{{start}}" s="true" lb="page">'
    '<httpSample t="9" lb="style.css"/><responseData>&#x1;&lt;p&gt;</responseData></httpSample></sample>',
    '<?xml version="1.0" encoding="UTF-8"?>\n<testResults version="1.2">',
)


def test_jmeter_xml():
    assert_the_timings(fitted(JMETER_XML + "</testResults>"), "jmeter", "rows_skipped")
    assert_the_timings(fitted(JMETER_XML + "<httpSam"), "jmeter", "rows_skipped", "cut_short")
    assert seconds(fitted(JMETER_XML, labels="lb=Visit")) == 0.999


def test_statements_are_weighted_by_their_calls():
    for name in ("mean_exec_time", "total_exec_time", "total_time"):
        quick, slow = (90, 110) if "total" in name else (1, 11)
        text = f"queryid,query,calls,{name}\n7,select 1,90,{quick}\n8,vacuum,10,{slow}"
        assert seconds(fitted(text)) == 0.002
        assert "aggregated_rows" in told(fitted(text))


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (spectrum()[:600].rpartition("\n")[0], {}, "stops short"),
        (spectrum().replace("0.500000", "half"), {}, "Line 8: "),
        (spectrum(), {"column": "TotalCount"}, "Leave out column"),
        (spectrum() * 2, {}, '"run 1", "run 2"'),
        (WRK + WRK_END, {}, "--latency"),
        (AB * 2, {}, '"run 1", "run 2"'),
        (K6_PRINTED * 2, {}, "several runs"),
        (
            K6_CSV.replace("http_req_duration", "grpc_req_duration"),
            {},
            '"grpc_req_duration", "http_req_waiting".',
        ),
        (K6_PRINTED, {"labels": "status=200"}, "no figures"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><testResults><sample t="1" lb="&b;"/></testResults>', {}, "DOCTYPE"),
        ('<?xml version="1.0"?><testsuite time="3"/>', {}, "only JMeter"),
        (b"\0\0\0\0\x063.13.1\0\0", {}, "binary log"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_a_report_that_cannot_be_read_says_why(text, options, cause):
    detail = refusal(text, **options)
    assert cause in detail
    assert "skip_invalid" not in detail


FIGURES = (
    ("min response time", 5), ("max response time", 1400), ("mean response time", 100),
    ("response time 50th percentile", 45), ("response time 99th percentile", 900), ("mean requests/sec", 11),
)  # fmt: skip


@pytest.mark.parametrize(
    "content",
    [
        "---- Global Information ----\n> request count   1000 (OK=990    KO=10    )\n"
        + "".join(f"> {name}   {x} (OK=1      KO=2     )\n" for name, x in FIGURES),
        "---- Global Information ---|---Total---|--OK--|--KO--\n> request count |  1,000 |  990 |  10\n"
        + "".join(f"> {name} (ms)   |  {x:,} |  1 |  2\n" for name, x in FIGURES),
        "   Aggregated   400   0(0.00%) |   70   5   800   40 |   9.00   0.00\n"
        "   Aggregated  1000  10(1.00%) |  100   5  1400   45 |  11.20   0.11\n\n"
        "Type  Name   50%  90%  99%  100% # reqs\nGET   /a   40  90  200  400  900\n"
        "   Aggregated   45  300  900  1400  1000\n",
    ],
)
def test_the_summaries_that_gatling_and_locust_print(content):
    reply = fitted(content)
    found = [seconds(reply, name) for name in ("mean", "p50", "p99", "max")]
    assert (reply["summary"]["count"], found) == (1000, pytest.approx([0.1, 0.045, 0.9, 1.4]))
    assert "10 of the 1,000" in told(reply)["failed_requests"]


def test_an_early_locust_prints_its_count_before_the_percentiles():
    reply = fitted(" Name   # reqs   50%   90%  100%\n GET /a  9  1  2  3\n Total   1000   45   300  1400\n")
    assert (reply["summary"]["count"], seconds(reply, "p90")) == (1000, pytest.approx(0.3))


def test_a_batch_of_jmeter_s_samples_is_their_total():
    reply = fitted("timeStamp,elapsed,label,SampleCount\n1772355600000,450,a,9\n1772355601000,550,a,1\n")
    assert (reply["summary"]["count"], seconds(reply)) == (10, pytest.approx(0.1))
    assert "aggregated_rows" in told(reply)


def test_jmeter_s_transactions_without_their_message():
    header = "timeStamp,elapsed,label,dataType,URL"
    content = lines("{start},{ms},Home,text,http://shop\n{start},9{ms},Journey,,null", header)
    assert_the_timings(fitted(content), "jmeter", "rows_skipped")


def test_a_transaction_s_message_with_a_space_that_does_not_break():
    rows = "{start},{ms},Home,OK\n{start},9{ms},Journey,Number\xa0of samples in transaction : 1"
    assert_the_timings(
        fitted(lines(rows, "timeStamp,elapsed,label,responseMessage")), "jmeter", "rows_skipped"
    )


def test_jmeter_with_dates_and_no_header():
    content = lines("2026/03/01 09:00:0{i}.123,{ms},Home,200,OK,Users 1-1,text,true,,512")
    assert_the_timings(fitted(content), "jmeter")


def test_a_metric_of_k6_may_be_given_as_the_column():
    content = lines("http_req_duration,999\nhttp_req_waiting,{ms}", "metric_name,metric_value")
    assert_the_timings(fitted(content, column="http_req_waiting"), "k6")
