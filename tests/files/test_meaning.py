"""What the columns of a plain table are taken to mean."""

import pytest

from tests.files.support import EPOCH, assert_the_timings, fitted, lines, refusal, seconds, told


@pytest.mark.parametrize(
    ("text", "options", "aggregated"),
    [
        ("latency_ms,count\n10,3\n50,1", {}, False),
        ("Frequency;Time (ms)\n3;10\n0;n/a\n1;50\n4;Total", {}, False),
        ("ms,requests\n10,3\n50,1", {}, False),
        ("ms,a,b\n10,3,9\n50,1,9", {"weight": "a"}, False),
        ("ms,count\n10,9\n30,1\n10,1\n30,5", {"weight": "none"}, False),
        ('[{"ms": 10, "count": 3}, {"ms": 50, "count": 1}]', {}, False),
        ('{"ms": [10, 50], "counts": [3, 1]}', {}, False),
        ("Interval,Calls Offered,Calls Handled,AHT (ms)\n09:00,9,3,10\n09:30,0,0,\n10:00,9,1,50", {}, True),
        ("queue,contactshandled,averagehandletime\na,3,10\nb,1,50", {"unit": "ms"}, True),
        ("queue,calls,handle_time_ms\na,3,10\nb,1,50", {}, True),
        ("queue,calls,Total talk time (ms)\na,3,30\nb,1,50", {}, True),
        ("Label,# Samples,Average,Min,Max\na,3,10,1,99\nb,1,50,1,99\nTOTAL,4,20,1,99", {"unit": "ms"}, True),
    ],
)
def test_counts_weight_their_rows(text, options, aggregated):
    reply = fitted(text, **options)
    assert (reply["summary"]["count"], seconds(reply)) == (4, pytest.approx(0.02))
    assert ("aggregated_rows" in told(reply)) == aggregated
    assert ("rows_weighted" in told(reply)) == (options.get("weight") != "none")


def test_weighted_rows_give_the_reply_of_the_rows_that_they_stand_for():
    weighted = fitted("ms,count\n10,70\n0,5\n20,22\n50,6\n10,1\n200,2", with_fits=True)
    repeated = fitted(
        "ms\n" + "10\n" * 71 + "0\n" * 5 + "20\n" * 22 + "50\n" * 6 + "200\n" * 2, with_fits=True
    )
    assert weighted["summary"] == pytest.approx(repeated["summary"])
    assert weighted["fits"] == repeated["fits"] != []
    assert fitted("ms,probability\n10,0.75\n50,0.25")["summary"]["count"] is None


def test_what_may_count_something_else_weights_nothing():
    assert "weight_ignored" in told(fitted("page,requests,elapsed\na,30,1\nb,2,3"))
    for text in ("retry_count,elapsed\n5,1\n0,3", lines("{i},{ms}", "count,elapsed", [1, 3] * 4)):
        assert fitted(text)["summary"]["mean"] == 2


@pytest.mark.parametrize(
    "name", ["avg_latency", "p95", "Latency P99.9 (ms)", "95%", "90th pct", "MedianTime", "AHT"]
)
def test_a_statistic_is_pointed_out(name):
    assert "aggregated_rows" in told(fitted(f"day,{name}\nMon,5\nTue,7", column=name))


@pytest.mark.parametrize("name", ["latency", "Duration (min)", "meaning", "time_to_first_byte_ms"])
def test_a_timing_is_no_statistic(name):
    assert "aggregated_rows" not in told(fitted(f"day,{name}\nMon,5\nTue,7"))


@pytest.mark.parametrize(
    "text",
    [
        "percentile,latency_ms\n50,20\n90,70\n99,200",
        "quantile;latency_ms\n0,5;20\n0,9;70\n0,99;200",
        [{"percentile": f"p{percent}", "ms": ms} for percent, ms in ((50, 20), (90, 70), (99, 200))],
    ],
)
def test_a_table_of_percentiles_is_a_law_through_them(text):
    assert fitted(text)["law"]["values"] == {"50": "20ms", "90": "70ms", "99": "200ms"}


def test_a_table_of_buckets_is_a_histogram():
    for text in ("le,count\n10,3\n50,4\n+Inf,4", "upper_bound,count\n10,3\n50,1"):
        assert fitted(text)["law"] == {"type": "histogram", "bounds": [10, 50], "counts": [3, 1]}
    assert "cumulative_assumed" in told(fitted("upper_bound,count\n10,1\n50,3"))
    assert "fall at the bound 50" in refusal("le,count\n10,30\n50,4\n+Inf,40")


@pytest.mark.parametrize(
    "template",
    [
        "seconds,v\n177235560{i},{ms}",
        "time_ms,v\n{start},{ms}",
        "request_time,v\n{start},{ms}",
        "userId,v\n7{i},{ms}",
        "responseBytes,v\n9{i},{ms}",
        "Date,Time,v\n2026-03-01,09:00:0{i},{ms}",
        "prompt_tokens,v\n9{i},{ms}",
    ],
)
def test_stamps_identifiers_and_sizes_are_never_taken_unasked(template):
    header, row = template.split("\n")
    assert fitted(lines(row, header))["summary"]["mean"] == 100
    alone = refusal(lines(row.rpartition(",")[0], header.rpartition(",")[0]))
    assert "No column looks like timings" in alone


@pytest.mark.parametrize("name", ["time_to_first_token", "submit", "epoch_time", "arrival_time", "size_ms"])
def test_timings_under_a_misleading_name_stay_timings(name):
    for options in ({}, {"column": name}):
        assert fitted(lines("{ms}", name), **options)["summary"]["mean"] == 100


def test_timings_in_nanoseconds_may_be_as_large_as_epochs():
    assert fitted([1_900_000_000, 1_200_000_000, 1_400_000_000])["summary"]["mean"] == 1.5e9


def test_rows_at_even_steps_are_pointed_out():
    assert "60 s apart" in told(fitted(lines("2026-03-01 09:0{i},{ms}", "when,pay")))["aggregated_rows"]
    assert "aggregated_rows" not in told(fitted(lines("2026-03-01 09:0{i}:00.{ms},{ms}", "when,pay")))


def test_nameless_numbers_are_told_by_their_cells():
    assert "look like times since 1970" in refusal([EPOCH, EPOCH + 1])
    assert "No column looks like" in refusal(lines("a\t{ms}", values=[200, 404, 200]))
    assert "No column looks like" in refusal(lines("{i},a", "x,label", range(9)))
    slow = "\n".join(str(1_000_000_000 + 4_001 * i) for i in range(9))
    for reply in (fitted(slow, unit="ns"), fitted(f"duration_ns\n{slow}")):
        assert seconds(reply) == pytest.approx(1, rel=1e-4)


@pytest.mark.parametrize(
    ("text", "delimiter"),
    [("a:t\nx,1:5\ny,2:7", ":"), ("a\tt\nx;1;2\t5\ny;1;2\t7", "tab"), ("1 5\n2 7", "space")],
)
def test_the_delimiter_can_be_given(text, delimiter):
    assert fitted(text, delimiter=delimiter, column="2")["law"]["samples"] == [5, 7]
    assert "one character" in refusal(text, delimiter="::")


def test_skipping_is_advised_only_for_a_few_bad_rows():
    assert "skip_invalid" in refusal("t\n" + "1\n" * 30 + "oops\n")
    for text in ("t\n1\n" + "fast\n" * 5, "a,t\nx,1\n" + "x,2,3\n" * 5):
        assert "skip_invalid" not in refusal(text)


def test_no_fit_is_listed_whose_mean_is_far_from_the_data():
    reply = fitted([3, 4, 4, 3, 5, 4, 4, 3, 4, 5, 4, 3, 4, 4, 5, 4, 3, 58], with_fits=True)
    assert reply["fits"]
    assert all(1 / 1.5 <= entry["mean"] / reply["summary"]["mean"] <= 1.5 for entry in reply["fits"])


@pytest.mark.parametrize(
    "template",
    [
        "job,started_at,finished_at\nj{i},2026-03-01T09:00:00Z,2026-03-01T14:30:0{s}+05:30",
        "priority,endTime,startTime\n{i},{end},{start}",
        "start_lat,end_lat,begin_ms,end_ms\n4.{i},5.{i},0,{ms}",
        "Start Date;Start Time;End Date;End Time\n13.03.2026;09:00:00;13.03.2026;09:00:0{s}",
    ],
)
def test_start_and_end_give_durations(template):
    header, row = template.split("\n")
    reply = fitted(lines(row, header))
    assert_the_timings(reply, "table")
    assert reply["source"]["end"].lower().startswith(("end", "finished"))


def test_any_two_columns_can_be_start_and_end():
    text = "in,out\n23:58,00:03\n09:00,09:05\n10:00,\n"
    reply = fitted(text, column="in", end="out", unit="min")
    assert (reply["law"]["samples"], set(told(reply))) == (["5min"] * 2, {"midnight_assumed", "rows_skipped"})
    assert refusal("start,end\n1,2\n5,4").startswith("Line 3: the end is before the start")
