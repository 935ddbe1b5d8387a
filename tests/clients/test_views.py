"""What the command prints is readable, and never claims more than the reply does."""

import random
import re

import pytest
from typer.testing import CliRunner

import sojourn
from sojourn.cli import results
from sojourn.cli.commands import app
from sojourn.cli.notes import notes_in, warn
from sojourn.cli.style import PERCENT, Style, Unit, written
from sojourn.operations.flat import Figure
from sojourn.planning.table import SEE_ABOVE

DECLARED = sojourn.catalog()["measures"] | sojourn.catalog()["distributions"]


def lines_of(command, stdin=""):
    result = CliRunner().invoke(app, command, input=stdin, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return [" ".join(line.split()) for line in result.output.splitlines()]


@pytest.mark.parametrize(
    ("name", "figure", "text"),
    [
        ("mean_wait", Figure(0.00774), "7.74 ms"),
        ("mean_wait", Figure(90.0), "90 s"),
        ("drain.p99", Figure(1983.0), "33.05 min"),
        ("mean_wait", Figure(0.0), "0 s"),
        ("mean_wait", Figure(None), "-"),
        ("classes.gold.sojourn.p99.9", Figure(0.41113, (0.41018, 0.41384)), "411 ms ±3"),
        ("throughput", Figure(1500.0), "1,500/s"),
        ("switch_rate", Figure(33 / 3600), "33/h"),
        ("in_system.p99", Figure(21), "21"),
        ("in_system.p99", Figure(21, (20, 22)), "21 ±1"),
        ("wait.tail@20", Figure(0.25), "25%"),
        ("service_level@20", Figure(0.999997), "99.9997%"),
        ("stations.db.prob_blocking", Figure(2.5e-12), "2.5e-10%"),
        ("prob_blocking", Figure(0.0, (0.0, 3.3e-5)), "<0.004%"),
        ("prob_blocking", Figure(1e-41, (1e-132, 5e-24)), "<0.0001%"),
        ("mean_wait", Figure(2.0, (1.0, None)), "2 s ±inf"),
        ("unknown", Figure(0.123456), "0.1235"),
        ("mean_attempts", Figure(1.0, (1 - 1e-9, 1 + 1e-9)), "1"),
        ("mean_attempts", Figure(1.0006, (1.0005, 1.0007)), "1.00 ±0.01"),
    ],
)
def test_a_figure_has_its_unit_and_its_margin(name, figure, text):
    assert Style("s", DECLARED).figure(name, figure) == text


def test_a_unit_that_was_asked_for_is_kept():
    assert Style("min", DECLARED, {"time_unit": "min"}).figure("mean_wait", Figure(0.5)) == "0.5 min"
    assert Style(None, DECLARED).figure("mean_wait", Figure(0.5)) == "0.5"


def test_a_precision_that_was_asked_for_shows():
    figure = Figure(0.41113, (0.41088, 0.41138))
    assert Style("s", DECLARED).figure("mean_wait", figure) == "411 ms ±1"
    assert Style("s", DECLARED, {"precision": 0.001}).figure("mean_wait", figure) == "411.1 ms ±0.3"


def test_a_varied_field_has_the_kind_of_unit_that_it_was_written_in():
    varied = {"setup.value": {"values": ["1s"]}, "arrival_rate": {"from": "1/s"}, "servers": {"from": 1}}
    style = Style("s", DECLARED, {"vary": varied})
    assert [style.setting("setup.value", value) for value in (0.5, 130, 300)] == ["500 ms", "130 s", "5 min"]
    assert style.setting("arrival_rate", 6.482712345) == "6.482712345/s"
    assert style.setting("servers", 300) == "300"


@pytest.mark.parametrize("unit", [Unit(), PERCENT])
def test_a_rounded_interval_covers_the_real_one_and_little_more(unit):
    draw = random.Random(1)
    for _ in range(3000):
        value = 10 ** draw.uniform(-5, 0 if unit == PERCENT else 6)
        low, high = value * (1 - 10 ** draw.uniform(-6, 0)), value * (1 + 10 ** draw.uniform(-6, 1))
        text = written(Figure(value, (low, high)), unit)
        numbers = [float(word.replace(",", "")) / unit.factor for word in re.findall(r"[\d.,]+", text)]
        centre, margin = (numbers[0] / 2,) * 2 if text.startswith("<") else numbers
        assert centre - margin <= low * (1 + 1e-12), text
        assert high * (1 - 1e-12) <= centre + margin, text
        assert margin <= 2 * (high - low) + 0.002 * value, text


def test_a_solved_system_is_shown_with_units_and_labels():
    lines = lines_of("solve --rate 50/s --mean 10ms")
    assert {"utilization 50% Utilisation", "throughput 50/s Throughput"} <= set(lines)
    # An exponential sojourn with a mean of 20 ms.
    assert "sojourn 20 ms 13.86 ms 46.05 ms 59.91 ms 92.1 ms Time in system" in lines


def test_classes_stand_side_by_side():
    request = """system: {model: multi_server, servers: 1, service: {type: exponential, mean: 1s},
                          classes: {a: {arrival_rate: 0.25/s}, b: {arrival_rate: 0.25/s, priority: 1}}}"""
    # Cobham's formula gives 2/3 and 4/3.
    assert {"classes a b", "mean_wait 666.7 ms 1.333 s Mean wait"} <= set(lines_of("solve", request))


def test_a_sweep_shows_the_intervals_of_its_estimates(capsys):
    rows = [
        {"parameters": {"n": 1}, "measures": {"a": 20, "b": 5}, "confidence": {"a": {"low": 16, "high": 23}}},
        {"parameters": {"n": 2}, "measures": {"a": 4, "b": 6}},
    ]
    reply = {"columns": {"parameters": ["n"], "measures": ["a", "b"]}, "rows": rows}
    results.sweep(reply, Style())
    assert " ".join(capsys.readouterr().out.split()).startswith("n a b 1 20 ±4 5 2 4 6 ± and < give 95%")
    assert sojourn.table(reply)[0] == {"n": 1, "a": 20, "a.low": 16, "a.high": 23, "b": 5}


def test_a_grave_warning_comes_last_and_names_its_rows(capsys):
    own = [{"code": "metastable", "detail": SEE_ABOVE}, {"code": "short", "detail": 'Give "precision".'}]
    rows = [
        {"parameters": {"max_queue": places}, "warnings": own[places < 400 :]} for places in (9, 400, 800)
    ]
    warn(notes_in({"rows": rows, "warnings": [{"code": "metastable", "detail": "It can collapse."}]}))
    assert capsys.readouterr().err.splitlines() == [
        "Note: Give --precision.",
        "Warning: At max_queue = 400; max_queue = 800: It can collapse.",
    ]
