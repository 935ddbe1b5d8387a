import csv
import io
import json
import random

import pytest

from sojourn.errors import InvalidError, LimitExceededError, MalformedError, SojournError
from sojourn.files.formats import read_measurements
from sojourn.files.options import FitOptions
from sojourn.files.reading import FitReading


def read(text, **options):
    reading = FitReading(FitOptions(**options))
    samples = read_measurements(text if isinstance(text, bytes) else text.encode(), reading)
    return samples.values.tolist(), reading


def notes(reading):
    return " ".join(warning["detail"] for warning in reading.warnings)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("1.5\n20\n0.25", {}),
        ("1,5\r\n\r\n20\r\n0,25\r\n\x1a", {}),
        ("Timings, May 2024\n\nelapsed\n 1.5 \n'20\n2.5E-1\n", {}),
        ("elapsed\n1,5\n20,0\n0,25\n", {}),
        ("1.5, 20, 0.25", {}),
        ("1,5;20;0,25", {}),
        ("[1.5, 20, 0.25]", {}),
        ('["1,5", 20, "0,25"]', {}),
        ('{"samples": [1.5, 20, 0.25], "note": "x"}', {}),
        ('{"http": {"took": 1.5}}\n{"http": {"took": 20}}\n{"http": {"took": 0.25}}', {}),
        ('{"rows": [{"t": 1.5, "n": 1}, {"t": 20, "n": 2}, {"t": 0.25, "n": 3}]}', {"column": "T"}),
        ('name,elapsed\na,1.5\n"b\n""c",20\n,,\nd,0.25,\n', {}),
        ("Load test;;\n;;\nID;ELAPSED ;x\n1;1,5;a, b\n2;20;c\n3;0,25;d\n", {"column": "elapsed"}),
        ("sep=|\nid|t\n1|1.5\n2|20\n3|0.25\n", {"column": "t"}),
        ("agent,elapsed\na;b,1.5\nc;d,20\ne;f,0.25\n", {}),
        ("a\t1.5\nb\t20\nc\t0.25\n", {}),
        ("7,1.5\n8,20\n9,0.25\n", {"column": "2"}),
        ("# id  time\n 1   1.5\n 2   20\n 3 0.25\n", {"column": "time"}),
        ("| id | t |\n|---|---|\n| 1 | 1.5 |\n| 2 | 20 |\n| 3 | 0.25 |\n", {"column": "t"}),
        ("```csv\nt\n1.5\n20\n0.25\n```", {}),
        ("t\n\uff11\uff0e\uff15\n20\n0.25", {}),
        ("agent,t\nAnn,1.5\nBo,20\nMax,0.25\n", {}),
        ("Elapsed\n-,elapsed,2024\n1,1.5,3\n2,20,3\n3,0.25,3", {"column": "elapsed"}),
        ("elapsed\n1,5\n20,0\n0,25\n", {"column": "1"}),
        ("label,t\nTotal,1.5\nb,20\nTotal,0.25\n", {}),
        (
            "n;\u0412\u0440\u0435\u043c\u044f\n1;1,5\n2;20\n3;0,25".encode("cp1251"),
            {"column": "\u0432\u0440\u0435\u043c\u044f"},
        ),
        ("n,dur\u00e9e\n1,1.5\n2,20\n3,0.25".encode("mac-roman"), {"column": "Dur\u00e9e"}),
    ],
)
def test_many_layouts_give_the_same_timings_and_no_warning(text, options):
    values, reading = read(text, **options)
    assert (values, reading.warnings) == ([1.5, 20, 0.25], [])


@pytest.mark.parametrize("seed", range(150))
def test_a_table_saved_in_any_way_gives_its_timings(seed):
    pick = random.Random(seed)
    values = [round(pick.lognormvariate(4, 2), 2) for _ in range(pick.choice([3, 12, 250]))]
    delimiter = pick.choice(",;\t|")
    styles = ["{:.2f}".format, "{:,.2f}".format, "{:.2f} ms".format, "{:.9e}".format]
    style, swap = pick.choice(styles), pick.choice([{}, str.maketrans(".,", ",.")])
    others = pick.sample(["id", "label", "when", "bytes"], pick.randint(0, 4))
    names = pick.sample([*others, "elapsed"], len(others) + 1)
    rows = [
        {
            "id": index,
            "label": pick.choice(["Caf\u00e9", "a, b", 'say "hi"', "x;y", "", "#1"]),
            "when": "2024-03-01 12:00:05",
            "bytes": pick.randint(1, 5000),
            "elapsed": style(value).translate(swap),
        }
        for index, value in enumerate(values)
    ]
    text = io.StringIO()
    text.write(pick.choice(["", "Load test\n", "Report, March; final\n\n", "# exported 2024\n"]))
    writer = csv.writer(text, delimiter=delimiter, quoting=pick.choice([csv.QUOTE_ALL, csv.QUOTE_MINIMAL]))
    writer.writerow(map(pick.choice([str, str.upper, str.title]), names))
    for row in rows:
        writer.writerow(row[name] for name in names)
        text.write("\n" * (pick.random() < 0.1))
    data = text.getvalue().encode(pick.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]))
    found, reading = read(data, column="elapsed")
    assert (found, reading.warnings) == (values, [])


@pytest.mark.parametrize(
    ("text", "options", "values", "unit"),
    [
        ("t\n:45\n3:05\n00:03:05", {}, [45, 185, 185], "s"),
        ("t\n250ms\n1.5s\n30 ms\n0", {}, [250, 1500, 30, 0], "ms"),
        ("t\n250\n1.5s", {"unit": "ms"}, [250, 1500], "ms"),
        ("Latency (ms)\n250", {"column": "latency"}, [250], "ms"),
        ("durationMs\n250", {}, [250], "ms"),
        ("wait_seconds\n250", {}, [250], "s"),
        ("a,t\n,\u00b5s\nx,250", {"column": "t"}, [250], "us"),
        ("latency_min\n250", {}, [250], None),
        ("items\n250", {}, [250], None),
        ("Handle time (hh:mm)\n1:30", {}, [5400], "s"),
        ("t\n1.234\n2.345", {}, [1.234, 2.345], None),
        ("a;t\nx;1,234\ny;2,345", {}, [1.234, 2.345], None),
        ("a;t\nx;1.234\ny;850,5", {}, [1234, 850.5], None),
        ("a;t\nx;1.234\ny;850", {"decimal": "comma"}, [1234, 850], None),
        ("a,t\nx,1.234\ny,850", {}, [1.234, 850], None),
        ("120,250,310", {}, [120, 250, 310], None),
        ("1,5 2,25", {}, [1.5, 2.25], None),
        ("id took\n1 120\n2 250", {}, [120, 250], None),
        ("took\n1 120\n2 250", {}, [1120, 2250], None),
        ("1 120\n950", {}, [1120, 950], None),
        ("12,5 ms\n9,25 ms", {}, [12.5, 9.25], "ms"),
        ("0,5\n0,25\n1,5", {}, [0.5, 0.25, 1.5], None),
        ("[1.234, 850]", {}, [1.234, 850], None),
    ],
)
def test_units_and_decimal_marks_come_from_the_file(text, options, values, unit):
    found, reading = read(text, **options)
    assert (found, reading.unit) == (values, unit)


@pytest.mark.parametrize(
    ("text", "options", "told"),
    [
        ("a,t\nx,1\ny,\nz,2", {}, "line 3: the timing is missing"),
        ("a,t\ny,N/A\nx,1\nz,2", {}, "line 2: the timing is missing"),
        ("[1, null, 2]", {}, "item 2: the timing is missing"),
        ("t\n1\noops\n-4\n2", {"skip_invalid": True}, "lines 3, 4: not a valid timing"),
        ("a,t\nx,1\ny\nz,2", {"skip_invalid": True}, "line 3: the wrong number of cells"),
        ("a,t\nx,1\na,t\nz,2", {}, "line 3: the header again"),
        ("1\n# warm\n2", {}, "line 2: a comment"),
        ("a,t\nx,1\nz,2\nTotal,3\nAverage,1.5", {}, "lines 4, 5: a summary"),
        ("t,a\n1,x\n2,z\n3,TOTAL", {}, "line 4: a summary"),
        (" a | t\n---+---\n x | 1\n y | 2\n(2 rows)", {}, "line 5: a summary"),
        ("Threads,50\n\na,t,b\nx,1,p\nz,2,q", {}, "line 1: above the table"),
        ("Test,50\nid,t\n7,1\n8,2", {"column": "t"}, "line 1: above the table"),
        ("a,t\nx,oops\ny,1\nz,2", {}, "line 1: above the table"),
        ("ok,t\ntrue,1\nfalse,9\nTRUE,2", {"labels": "ok=true"}, "the 2 of 3 rows"),
        ('[{"k": "a", "t": 1}, {"k": "b", "t": 9}, {"t": 2}]', {"labels": "k!=b"}, "the 2 of 3 objects"),
        ('a,t\nx,1\n"y,5\nz",2', {}, "after line 3"),
        ("when,elapsed,Latency\n7,1,8\n9,2,8", {}, 'the column "elapsed"'),
        ("value\noops\n1\n2", {}, '"oops" on line 2 as the header'),
        ("Call length\nno answer\n1\n2", {}, '"no answer" on line 2 as the header'),
        ("timeout\n1\n2", {}, 'the only column, "timeout"'),
        ("t_ms\n1\n2", {"unit": "s"}, "says ms"),
    ],
)
def test_nothing_is_left_out_or_assumed_in_silence(text, options, told):
    values, reading = read(text, **options)
    assert values == [1, 2]
    assert told in notes(reading)


def test_an_unlabelled_total_is_pointed_out():
    assert "line 7, though it is the sum" in notes(read("1\n2\n3\n4\n5\n6\n21")[1])


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("t\n1\n\noops\n2", {}, 'Line 4: "oops" is not a number'),
        ("1O.5\n2\n3", {}, "Line 1"),
        ("t\n1\n-2", {}, "Line 3: .* negative"),
        ("t\n1\n1e999", {}, "Line 3: .* too large"),
        ("1e-40\n2\n0\n1e29\n", {}, "Line 1: .* too small"),  # Found by fuzzing.
        ("t\n1\ninf", {}, "Line 3"),
        ("t\n1\n1_000", {}, "Line 3"),
        ("t\n1\n#DIV/0!", {}, "Line 3"),
        ("[1, true]", {}, "Item 2"),
        ('a,t\nx,850\ny,"1,234"', {}, 'Line 3: "1,234" is ambiguous'),
        ("a;t\nx;850\ny;1.234", {}, 'Line 3: "1.234" is ambiguous'),
        ("1,250\n2,310\n1,100", {}, "Line 1: .* ambiguous"),
        ("1,20\n2,35\n3,10", {}, "Line 1: .* ambiguous"),
        ("1,120.5\n2,250.5\n2,310.5", {}, "Line 1: .* ambiguous"),
        ("120,250,310\n130,260,320", {}, "Line 1: .* ambiguous"),
        ("1700000000,12\n1700000000,13", {}, "Line 1: .* ambiguous"),
        ("1 120\n2 250\n3 310", {}, "Give column"),
        ("[1.234]", {"decimal": "comma"}, "Leave out decimal"),
        ("a;t\nx;1,5\ny;2.5", {}, "Line 3: .* another decimal mark .* line 2"),
        ("t\n45\n3:05", {}, "Line 2: .* ambiguous"),
        ("a,t\nx,1\ny,2,5\nz,3", {}, "Line 3: the table has 2 cells"),
        ("a,t\nx,1,5\ny,2,5\nz,3,5", {}, "Line 2: the table has 2 cells"),
        ('t,a\n1,x\n2,"y\n3,z', {}, "Line 3: a quote opens"),
        ("a,b\n1,2\n3,4", {}, 'Give column.*"a", "b"'),
        ("a,elapsed\n1,2", {"column": "elapsd"}, 'did you mean "elapsed"'),
        ("t,t\n1,2", {"column": "t"}, "position, 1 or 2"),
        ("1\n2", {"column": "t"}, "no header"),
        ("a,t\nx,1", {"labels": "a=y"}, "None of the 1 rows"),
        ("a,t\nx,1", {"metric": "m"}, "Leave out metric"),
        ("a,elapsed\n", {}, "No column holds timings"),
        ("// Note\n[1, 2]", {}, "not valid JSON"),
        ("[Infinity, 2]", {}, "Item 1"),
        ("[]", {}, "no timings"),
        ("", {}, "empty"),
        ("timings.csv", {}, "name, not its content"),
    ],
)
def test_what_is_wrong_or_ambiguous_names_cause_and_line(text, options, cause):
    with pytest.raises((InvalidError, MalformedError), match=cause):
        read(text, **options)


def test_a_file_past_the_limit_is_refused_at_once():
    with pytest.raises(LimitExceededError):
        read("1\n" * 5_000_001)


def test_a_fault_far_past_the_first_rows_is_found():
    with pytest.raises(SojournError) as raised:
        read("a,t\n" + "x,1\n" * 100_000 + "x,1;5\n")
    assert json.loads(json.dumps(raised.value.problem))["line"] == 100_002
