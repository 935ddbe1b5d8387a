"""Forecast files as systems and planners save them. Most hold the same three half hours."""

import gzip
from pathlib import Path

import pytest

import sojourn
from sojourn.errors import SojournError
from sojourn.files.forecast.options import IntervalOptions
from sojourn.files.forecast.rates import read_rates
from tests.files.test_containers import workbook

EXAMPLE = Path(__file__).parents[2] / "examples" / "forecast.csv"
TRUTH = [(1800, 12.5, 250), (1800, 48, 235), (1800, 131, 220)]
TIMES = ("09:00", "09:30", "10:00")


def staffed(content, **options):
    return sojourn.staff(content, **{"level": 0.8, "at": "20s"} | options)


def read(content, **options):
    rows = staffed(content, **options)["intervals"]
    return [(row["duration"], row["volume"], pytest.approx(row["handle_time"])) for row in rows]


def codes(content, **options):
    return {warning["code"] for warning in staffed(content, **options)["warnings"]}


def refusal(content, **options):
    with pytest.raises(SojournError) as raised:
        staffed(content, **options)
    assert raised.value.status == 422
    return raised.value.detail


def table(header, *columns):
    return "\n".join([header, *(",".join(map(str, row)) for row in zip(*columns, strict=True)), ""])


def at_times(times, header="Time"):
    return table(
        f"{header},Calls,AHT (s)", times, *zip(*(TRUTH[at % 3][1:] for at in range(len(times))), strict=True)
    )


def with_work(header, *columns):
    return table(f"Time,Offered,{header}", TIMES, (12.5, 48, 131), *columns)


@pytest.mark.parametrize(
    ("header", "times"),
    [
        ("Time", "11:30 AM|12:00 PM|12:30 PM"),
        ("Time", "11:30pm|12am|12:30am"),
        ("Time", "12:30|1:00|1:30"),
        ("Time", "23:30|0:00|0:30"),
        ("Time", "23:00|23:30|24:00"),
        ("Time", "10:00|09:30|09:00"),
        ("Time", "900|930|1000"),
        ("Time", "0.375|0.395833333|0.416666667"),
        ("Time", "46083.375|46083.3958333|46083.4166667"),
        ("Time", "1772442000|1772443800|1772445600"),
        ("Hour", "9|9.5|10"),
        ("Heure", "9h|9h30|10h"),
        ("Uhrzeit", "9.00|9.30|10.00"),
        ("Interval", "09:00-09:30|09:30-10:00|13:00-13:30"),
        ("Interval", "09:00 \u2013 09:29|09:30 \u2013 09:59|10:00 \u2013 10:29"),
        ("Interval", "11:00-11:30AM|11:30-12:00PM|12:00-12:30PM"),
        ("Interval", "23:00 to 23:30|23:30 to 00:00|00:00 to 00:30"),
        ("Interval", "0900-0930|0930-1000|1000-1030"),
        ("Interval", "2026-03-02 09:00 - 09:30|2026-03-02 09:30 - 10:00|2026-03-03 09:00 - 09:30"),
        ("Interval", "2026-03-02T09:00:00-05:00|2026-03-02T09:30:00-05:00|2026-03-02T10:00:00-05:00"),
        ("Interval", "Mon 23:30|Tue 00:00|Tue 00:30"),
        ("Interval End", "09:30|10:00|10:30"),
        ("From,To", "09:00,09:30|09:30,10:00|14:00,14:30"),
        ("Date,Time", "03/02/2026,11:30 PM|03/03/2026,12:00 AM|,12:30 AM"),
        ("Date,Time", "2026-03-02T00:00:00,1899-12-31T09:00:00|2026-03-02T00:00:00,09:30|2026-03-02,10:00"),
        ("Date,Start", "20260302,17:00|20260302,17:30|20260303,08:00"),
        ("Day,Time", "Mon,17:00|Mon,17:30|Tue,08:00"),
        ("Start,Interval", "09:00,00:30:00|10:00,00:30:00|11:00,00:30:00"),
        ("Start,Duration", "09:00,30|09:30,30|10:00,30"),
        ("Start,Duration", "09:00,0:30|09:30,0:30|10:00,0:30"),
        ("Label,Minutes", "early,30|morning peak,30|all late calls,30"),
    ],
)
def test_times(header, times):
    assert read(at_times(times.split("|"), header)) == TRUTH


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (with_work("AHT", ("4:10", "3:55", "3:40")), {}),
        (with_work("Avg Handle Time", ("12:04:10 AM", "12:03:55 AM", "12:03:40 AM")), {}),
        (with_work("AHT", ("04:10:00", "03:55:00", "03:40:00")), {"unit": "min"}),
        (with_work("aht_min", (250 / 60, 235 / 60, 220 / 60)), {}),
        (with_work("AHT", (250 / 86400, 235 / 86400, 220 / 86400)), {"unit": "d"}),
        (with_work("Total Handle Time", (3125, 11280, 28820)), {}),
        (with_work("Handled,Total Handle Time", (2, 40, 100), (500, '"9,400"', '"22,000"')), {}),
        (
            with_work("Interactions Handled,Total Handle Time (Seconds)", (10, 40, 100), (2500, 9400, 22000)),
            {},
        ),
        (with_work("Handle Time", (3125, 11280, 28820)), {"total_time": "Handle Time"}),
        (with_work("Talk,Wrap", (3000, 9600, 26200), (125, 1680, 2620)), {}),
        (with_work("Workload (min)", (3125 / 60, 188, 28820 / 60)), {}),
        (with_work("Avg Talk,Avg Hold,ACW", (200, 200, 180), (20, 0, 10), (30, 35, 30)), {}),
        (
            with_work("ACD Calls,Avg ACD Time,Avg ACW Time", (9, 9, 9), ("3:20",) * 3, (":50", ":35", ":20")),
            {},
        ),
        (
            with_work(
                "Max Handle Time,Talk time,AHT,Required agents", *[(9, 9, 9)] * 2, (250, 235, 220), (1, 2, 3)
            ),
            {},
        ),
        (with_work("A,B", (200, 200, 200), (50, 35, 20)), {"handle_time": "A+B"}),
        (table("Time,Calls per hour,AHT", TIMES, (25, 96, 262), (250, 235, 220)), {}),
        (table("Time,Actual calls,Forecast,AHT", TIMES, (1, 2, 3), (12.5, 48, 131), (250, 235, 220)), {}),
        ("Plan;;\n\nZeit;Anrufe;AHT\n8:00;12,5;4:10\n8:30;48;3:55\n9:00;131;3:40\nSumme;191,5;\n", {}),
        (at_times(TIMES).replace("\n", "\nTotals,191.5,226\n", 1) + "Printed on Monday\n", {}),
        (at_times(TIMES) + ",191.5,226\n", {}),
        (gzip.compress(at_times(TIMES).encode(), mtime=0), {}),
        ("12.5,250\n48,235\n131,220", {"volume": 1, "handle_time": 2, "duration": "30min"}),
        (
            [{"time": time, "volume": row[1], "aht": row[2]} for time, row in zip(TIMES, TRUTH, strict=True)],
            {},
        ),
        (
            "Cars,20260302 08:00,20260302 08:30,12.5,200,50,4.2\n"
            "Cars,20260302 08:30,20260302 09:00,48,200,35,9.1\n"
            "Cars,20260302 09:00,20260302 09:30,131,200,20,20.5\n",
            {},
        ),
    ],
)
def test_layouts(content, options):
    assert read(content, **options) == TRUTH


@pytest.mark.parametrize(
    ("day", "times"),
    [
        ("2026-10-25", "01:30 02:00 02:30 02:00 02:30 03:00"),
        ("2026-10-25", "01:30 02:00 02:00 02:30 02:30 03:00"),
        ("2026-03-29", "00:30 01:00 01:30 03:00 03:30 04:00"),
    ],
)
def test_a_change_of_clocks_leaves_no_gap(day, times):
    content = at_times([f"{day} {time}" for time in times.split()])
    assert (read(content), codes(content)) == (TRUTH * 2, {"clock_change"})


def test_a_dated_afternoon_follows_its_morning():
    assert (
        codes(at_times([f"Mo 02.03.2026,{time}" for time in ("12:30", "1:00", "1:30")], "Datum,Zeit"))
        == set()
    )


QUEUES = table(
    "Queue,Time,Volume,AHT (s)",
    ["Sales", "Help", "Total"] * 2,
    ["09:00"] * 3 + ["09:30"] * 3,
    (10, 30, 40, 0, 20, 20),
    (100, 200, 175, "", 300, 300),
)


def test_queues_are_apart_picked_or_combined():
    reply = staffed(QUEUES)
    assert {name: queue["totals"]["volume"] for name, queue in reply["queues"].items()} == {
        "Sales": 10,
        "Help": 50,
    }
    assert reply["source"]["columns"] == {
        "time": "Time",
        "volume": "Volume",
        "handle_time": "AHT (s)",
        "queue": "Queue",
    }
    assert read(QUEUES, labels="Queue=Help") == [(1800, 30, 200), (1800, 20, 300)]
    assert read(QUEUES, combine=True) == [(1800, 40, 175), (1800, 20, 300)]


def test_empty_cells_are_owned_up_to():
    content = table("Time,Calls,AHT (s)", (*TIMES, "10:30"), (10, "", 2, 30), (100, "#DIV/0!", 0, 200))
    assert read(content) == [(1800, 10, 100), (1800, 0, 0), (1800, 2, 175), (1800, 30, 200)]
    assert codes(content) == {"empty_intervals", "handle_time_assumed"}


def test_a_column_of_agents_is_evaluated():
    content = with_work("AHT (s),Agents", (250, 235, 220), (2, "", 30))
    assert [row["agents"] for row in staffed(content)["intervals"]] == [2, 9, 30]
    assert [row["agents"] for row in staffed(content, agents="none")["intervals"]] == [4, 9, 20]


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        (with_work("AHT", (4.2, 3.9, 3.7)), {}, '"AHT" are about 3.9, with no unit'),
        (with_work("AHT", ("04:10:00", "03:55:00", "03:40:00")), {}, '"04:10:00" in "AHT" is ambiguous'),
        (with_work("Handle Time", (9000, 9100, 8900)), {}, '"Handle Time" is ambiguous'),
        (with_work("Notes", "abc"), {}, "Give handle_time"),
        (with_work("AHT", (250, "soon", 220)), {}, "Line 3"),
        (table("Time,Calls,Chats,AHT", TIMES, *[(50, 60, 70)] * 3), {}, '"Calls", "Chats"'),
        (at_times(("09:00", "09:00", "09:30")), {}, "Line 3: this interval starts with that of line 2"),
        (at_times(("09:00", "09:30", "10:00", "10:40", "11:00", "11:30")), {}, "Line 5"),
        (at_times(("3:00", "4:00", "5:00", "6:00", "6:30", "7:00", "7:30", "8:00")), {}, "ambiguous"),
        (at_times(("09:00", "", "10:00")), {}, "Line 3"),
        (at_times(TIMES), {"duration": "1h"}, "Line 2: this interval lasts 1 h"),
        (at_times(("09:00",)), {}, "Give duration"),
        (at_times(TIMES).replace("48", "4e9"), {}, "Line 3, volume"),
        (at_times(TIMES).replace("48", "-48"), {}, "Line 3"),
        (at_times(TIMES).replace("48", "#N/A"), {}, "Line 3"),
        (at_times(TIMES), {"level": 80}, "0.8 for 80%"),
        (at_times(TIMES), {"level": None}, "Give a target"),
        (at_times(TIMES), {"at": 20, "unit": "min"}, "its own unit"),
    ],
)
def test_what_is_ambiguous_is_named(content, options, words):
    assert words in refusal(content, **options)


def test_a_plan_can_be_read_again():
    reply = staffed(EXAMPLE, shrinkage="30%")
    again = staffed(sojourn.operations.to_csv("staff", reply), agents="none", shrinkage=0.3)
    assert again["intervals"] == reply["intervals"]


@pytest.mark.parametrize(
    ("content", "wanted"),
    [
        ("t,rps,servers\n0,5,2\n60,9,3\n90,0,3\n120,1,3", [(60, 5, 2), (30, 9, 3), (30, 0, 3), (30, 1, 3)]),
        ("duration,arrival_rate\n15min,36/h\n900s,0", [(900, 0.01, None), (900, 0, None)]),
        (
            "Time,Requests,Servers\n9:03,6,1\n9:01,120,4\n9:00,60,2",
            [(60, 1, 2), (60, 2, 4), (60, 0, 4), (60, 0.1, 1)],
        ),
        ("Time,checkout\n2026-03-02 09:00:00,3\n2026-03-02 09:00:15,4", [(15, 3, None), (15, 4, None)]),
    ],
)
def test_rates_for_a_timeline(content, wanted):
    found = read_rates(content.encode(), IntervalOptions(), 100).intervals
    assert [
        (row["duration"], pytest.approx(row["arrival_rate"]), row.get("servers")) for row in found
    ] == wanted


def test_a_workbook_with_cells_of_dates_and_times():
    names = "".join(
        f'<c t="inlineStr"><is><t>{name}</t></is></c>' for name in ("Date", "Time", "Calls", "AHT")
    )
    rows = "".join(
        f'<row><c s="3"><v>46083</v></c><c s="1"><v>{(18 + at) / 48}</v></c><c><v>{volume}</v></c>'
        f'<c s="2"><v>{seconds / 86400}</v></c></row>'
        for at, (_, volume, seconds) in enumerate(TRUTH)
    )
    content = workbook(Monday=f"<row>{names}</row>{rows}")
    assert read(content) == TRUTH
    assert staffed(content)["intervals"][1]["label"] == "2026-03-02 09:30:00"


MEANS, TALK, WRAP = (250, 235, 220), (220, 205, 190), (30, 30, 30)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (with_work("Avg Call Duration,Avg ACW", TALK, WRAP), {}),
        (with_work("Avg Talk Time,Avg Work Time", TALK, WRAP), {}),
        (with_work("Talk Time (s),Post Call Work (s)", TALK, WRAP), {}),
        (with_work("Avg Talk+Wrap", MEANS), {}),
        (with_work("Avg Talk and ACW,Avg Hold", TALK, WRAP), {}),
        (with_work("AHT (min.sec)", ("4.1", "3.55", "3.40")), {}),
        (with_work("AHT,Forecast Headcount,Forecast Accuracy", MEANS, WRAP, WRAP), {}),
        (with_work("AHT,Planned Hours,Offered load (Erlangs)", MEANS, WRAP, WRAP), {}),
        (with_work("AHT,Forecast Coverage", MEANS, WRAP), {}),
        (with_work("tHandle_sum,tHandle_count", (2500, 2350, 2200), (10, 10, 10)), {}),
        (with_work("AHT", (250_000, 235_000, 220_000)).replace("AHT\n", "AHT\nhh:mm,#,(ms)\n"), {}),
        (table("Time,Calls,Call AHT,Chats,Chat AHT", TIMES, WRAP, TALK, (12.5, 48, 131), MEANS),
         {"volume": "Chats"}),
        (table("Hour,Minute,Calls,AHT", (9, 9, 10), (0, 30, 0), (12.5, 48, 131), MEANS), {}),
        (table("Time,Calls (hourly),AHT", TIMES, (25, 96, 262), MEANS), {}),
        (table("starttime,callsoffered,acdcalls,acdtime,acwtime", (900, 930, 1000), (12.5, 48, 131),
               (10, 40, 100), (2200, 8200, 19000), (300, 1200, 3000)), {}),
        (at_times(("11:30 a. m.", "Noon", "12:30\u202fp.m.")), {}),
    ],
)  # fmt: skip
def test_columns_that_could_be_mistaken(content, options):
    assert read(content, **options) == TRUTH


@pytest.mark.parametrize(
    ("name", "cell", "seconds"), [("AHT", "0:04", 240), ("Total handle time", "5:00", 180)]
)
def test_two_parts_that_leave_a_call_a_few_seconds(name, cell, seconds):
    content = table(f"Time,Calls,{name}", TIMES, [100] * 3, [cell] * 3)
    assert "set unit to min" in refusal(content)
    assert read(content, unit="h") == [(1800, 100, seconds)] * 3


def test_a_night_under_the_evening_s_date_has_no_gap():
    content = table(
        "Date,Time,Calls,AHT (s)", ("2026-03-02", "", ""), ("23:30", "0:00", "0:30"), (9, 8, 7), MEANS
    )
    found = read_rates(content.encode(), IntervalOptions(), 100).intervals
    assert [row["arrival_rate"] * 1800 for row in found] == pytest.approx([9, 8, 7])


def test_times_that_come_round_again_are_owned_up_to():
    assert "days_assumed" in codes(at_times(TIMES * 2))
    assert "days_assumed" not in codes(at_times(("23:30", "0:00", "0:30")))


def test_a_queue_spelled_in_two_ways_is_one():
    rows = staffed(with_work("AHT,Queue", MEANS, ("Sales", "SALES", "sales")))["intervals"]
    assert {row["queue"] for row in rows} == {"Sales"}


def test_times_across_the_file():
    assert "turn it" in refusal("Time,09:00,09:30,10:00\nCalls,100,160,60\nAHT,180,190,200\n")


@pytest.mark.parametrize(
    "content",
    [
        "time,rps,pod_count\n0,100,4\n60,1200,5\n",
        "Time,rps\n46083.375,100\n46083.3756944444,1200\n",
        "minute,requests\n0,6000\n1,72000\n",
        '"Time","Requests"\n2026-03-01 09:00:00,100 req/s\n2026-03-01 09:01:00,1.2K req/s\n',
        "Timestamp,User Count,Requests/s,Total Request Count\n1772355600,9,100,0\n1772355660,9,1200,6000\n",
    ],
)
def test_rates_as_monitoring_exports_them(content):
    found = read_rates(content.encode(), IntervalOptions(), 100).intervals
    assert [(row["duration"], row["arrival_rate"]) for row in found] == [(60, 100), (60, 1200)]


def test_a_counter_is_no_volume():
    with pytest.raises(SojournError, match="running total"):
        read_rates(b"time,http_requests_total\n0,1000\n60,7000\n120,13000\n", IntervalOptions(), 100)


@pytest.mark.parametrize("name", ["Calls per 15 min", "calls_per_15min", "Calls/15 minutes"])
def test_counts_for_another_span_than_a_row_are_a_rate(name):
    content = table(f"Time,{name},AHT", TIMES, (6.25, 24, 65.5), (250, 235, 220))
    assert "as rate" in refusal(content)
    assert [volume for _, volume, _ in read(content, rate=name)] == pytest.approx([12.5, 48, 131])
    assert (
        read(table(f"Time,{name.replace('15', '30')},AHT", TIMES, (12.5, 48, 131), (250, 235, 220))) == TRUTH
    )
