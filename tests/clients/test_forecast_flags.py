"""The flags of `staff` and `timeline` mean the same with a table as with a request."""

import json

import pytest
from typer.testing import CliRunner

import sojourn
from sojourn.cli.commands import app

TABLE = "Interval,Calls,AHT\n09:00-09:30,100,3:00\n"
FORECAST = {
    "intervals": [{"label": "09:00-09:30", "duration": "30min", "volume": 100, "handle_time": "3min"}]
}
MORNING = {
    "system": {"model": "multi_server", "service": {"type": "exponential", "mean": "3min"}},
    "intervals": [{"label": "09:00-09:30", "duration": "30min", "arrival_rate": "100/30min"}],
}
PATIENCES = {
    "--mean-patience 1min": {"type": "exponential", "mean": "1min"},
    "--fixed-patience 1min": {"type": "deterministic", "value": "1min"},
    """--patience '{"type": "uniform", "low": "0s", "high": "2min"}'""": {
        "type": "uniform",
        "low": "0s",
        "high": "2min",
    },
}


def run(command, stdin):
    return CliRunner().invoke(app, command, input=stdin, catch_exceptions=False)


def assert_answers_as(expected, command, request):
    as_yaml = "".join(f"{name}: {json.dumps(member)}\n" for name, member in request.items())
    for given in (TABLE, json.dumps(request), as_yaml):
        result = run(f"{command} --json", given)
        assert result.exit_code == 0, result.output
        reply = json.loads(result.stdout)
        assert reply["measures"] == pytest.approx(expected["measures"])
        assert reply["service_level"][0] == pytest.approx(expected["service_level"][0])
        assert reply.get("totals") == expected.get("totals")


@pytest.mark.parametrize("flag", PATIENCES)
def test_staff(flag):
    terms = {"service_level": {"min": 0.9, "at": "20s"}, "shrinkage": 0.3, "patience": PATIENCES[flag]}
    command = f"staff --level 90% --at 20s --shrinkage 30% {flag}"
    assert_answers_as(sojourn.staff(FORECAST | terms), command, FORECAST)


def test_timeline():
    system = MORNING["system"] | {
        "servers": 11,
        "patience": PATIENCES["--mean-patience 1min"],
        "capacity": 14,
    }
    expected = sojourn.timeline(MORNING | {"system": system, "report": {"tail_at": ["20s"]}})
    command = "timeline --servers 11 --at 20s --mean-patience 1min --method exact --set system.capacity=14"
    assert_answers_as(expected, command, MORNING)


@pytest.mark.parametrize(
    ("command", "given", "told"),
    [
        ("staff --level 0.8 --at 20s --patience 2min", TABLE, "--mean-patience if it is an average"),
        ("timeline --servers 9 --patience 2min", TABLE, "--mean-patience if it is an average"),
        ("staff --level 0.8 --at 20s --mean-patience soon", TABLE, "--mean-patience: "),
        ("staff --level 0.8 --at 20s --set shrinkage=0.3", TABLE, "--set goes with a request"),
        ("staff --level 80 --at 20s", TABLE, "--level: give a share"),
        ("staff --level 80%", TABLE, "--at: give the longest wait"),
        ("staff --level 80% --at 20s", TABLE.replace("AHT", "Effort"), "Give --handle-time: one of"),
        ("timeline", TABLE, "--servers: "),
        ("solve", json.dumps(FORECAST), "give it to sojourn staff"),
        ("sweep", json.dumps(MORNING), "give it to sojourn timeline"),
        ("solve", "{system: {}, vary: {}, minimize: {}}", "give it to sojourn optimize"),
        ("optimize - --at-most mean_wait=1", "system: {model: mg1}", "--vary: add this flag"),
        ("staff --volume Calls", json.dumps(FORECAST), "--volume goes with a table"),
        ("staff --level 8 --at 20s", json.dumps(FORECAST), "--level: "),
    ],
)
def test_a_bad_flag_is_named_with_its_cure(command, given, told):
    result = run(command, given)
    assert (result.exit_code, told in result.stderr) == (2, True), result.output
