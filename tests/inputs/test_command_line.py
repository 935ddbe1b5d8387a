import csv
import io
import json
import os
import socket
import subprocess
import sys
import time

import numpy as np
import pytest
from scipy.stats import poisson
from typer.testing import CliRunner

from sojourn.cli.commands import app
from tests.servers import running_server

MM1 = "system: {model: mg1, arrival_rate: 0.5, service: {type: exponential, mean: 1}}\n"
BUFFERS = MM1 + "vary: {capacity: {from: 1, to: 9}}\n"
SMALLEST = "minimize: {capacity: 1}\nsubject_to: [{measure: prob_blocking, max: 0.01}]\n"
STAMPS = "timestamp\n" + "".join(f"2026-01-05T09:00:{second:02}Z\n" for second in (1, 2, 5, 6, 11, 19, 20))


def run(command, stdin=""):
    return CliRunner().invoke(app, command, input=stdin, catch_exceptions=False)


def program(*arguments, python=(), **environment):
    return subprocess.run(
        [sys.executable, *python, "-m", "sojourn", *map(str, arguments)],
        capture_output=True, text=True, check=True, stdin=subprocess.DEVNULL, env=os.environ | environment,
    )  # fmt: skip


@pytest.mark.parametrize(
    ("command", "stdin", "code", "told"),
    [
        ("solve", MM1, 0, "mean_wait"),
        ("solve -", MM1.upper(), 0, "mean_wait"),
        ("solve", "{", 2, "Line"),
        ("solve absent.json", "", 2, "absent.json cannot be read"),
        ("solve --set system.capacty=3", MM1, 2, 'did you mean "capacity"'),
        ("solve --set system.model.x=3", MM1, 2, "cannot be set"),
        ("solve --json --csv", MM1, 2, "not both"),
        ("solve --unit ms", MM1, 2, "--service"),
        ("solve --service - --rate 1/s", "1\n2\n", 2, "--unit ms"),
        ("solve --url localhost:80", MM1, 2, "scheme"),
        ("solve --rate 2", MM1, 3, "below 1"),
        ("optimize --set vary.capacity.to=3", BUFFERS + SMALLEST, 4, "prob_blocking"),
        ("solve --set system.capacity=1e12", MM1, 5, "limit"),
        ("optimize", BUFFERS + SMALLEST, 0, "Best: capacity = 6"),
        ("sweep", MM1 + "vary: {arrival_rate: {values: [0.5, 2]}}", 0, "unstable: 1 of 2 points"),
        ("simulate --set customers=1000", MM1, 0, "1,000 customers"),
        ("batch", f"requests:\n- {MM1}- {MM1.replace('0.5', '2')}", 3, "Item 1: The queue grows"),
        ("fit --unit ms", "1\n2\n4\n", 0, '"samples": ["1ms", "2ms", "4ms"]'),
        ("fit", STAMPS, 0, "Arrival rate: "),
        ("solve --service - --rate 1/s", STAMPS, 2, "times of arrivals"),
        ("fit --delimiter | --column b", "a|b\n1|7\n2|7\n", 0, '"value": 7'),
        ("batch", "requests:\n- id: calm\n  " + MM1, 0, "calm"),
        ("fit", "1\nx\n", 2, "Line 2"),
        ("models", "", 0, "multi_server"),
        ("models MG1", "", 0, "capacity (optional)"),
        ("models mg11", "", 2, 'did you mean "mg1"'),
    ],
)
def test_each_outcome_has_its_exit_code_and_its_words(command, stdin, code, told):
    result = run(command, stdin)
    assert result.exit_code == code, result.output
    assert told in (result.stderr if code else result.stdout)


def test_a_service_that_is_down_has_its_own_exit_code(monkeypatch):
    monkeypatch.setattr(time, "sleep", lambda seconds: None)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        result = run(f"solve --url http://me:hidden@127.0.0.1:{deaf.getsockname()[1]}", MM1)
    assert result.exit_code == 6
    assert "cannot be reached" in result.stderr
    assert "hidden" not in result.stderr


def test_json_is_the_reply_or_the_problem():
    assert json.loads(run("solve --json", MM1).stdout)["measures"]["mean_wait"] == pytest.approx(1)
    assert json.loads(run("solve --json --rate 2", MM1).stdout)["max_arrival_rate"] == 1


@pytest.mark.parametrize(
    ("command", "stdin", "key", "column", "value"),
    [
        ("solve", MM1, "sojourn.p99", "value", 2 * np.log(100)),
        ("sweep", BUFFERS, "2", "prob_blocking", 1 / 7),
        ("optimize", BUFFERS + SMALLEST, "1", "capacity", 6),
        ("batch", f"requests:\n- {MM1}", "0", "mean_wait", 1),
        ("simulate", MM1, "utilization", "high", pytest.approx(0.5, abs=0.01)),
        ("fit", "3\n3\n", "deterministic", "p99", 3),
    ],
)
def test_csv_holds_the_numbers_in_full(command, stdin, key, column, value):
    rows = csv.DictReader(io.StringIO(run(f"{command} --csv", stdin).stdout))
    (row,) = (row for row in rows if next(iter(row.values())) == key)
    assert float(row[column]) == (pytest.approx(value, rel=1e-7) if isinstance(value, int | float) else value)


@pytest.mark.parametrize("model", ["mg1", "hysteretic_rate", "workload_threshold", "multi_server", "network"])
def test_each_example_can_be_piped_into_solve(model):
    result = run("solve", run(f"models {model} --example").stdout)
    assert f"{model}: " in result.stdout


def test_a_saved_fit_stands_for_its_timings(tmp_path):
    saved = tmp_path / "law.json"
    saved.write_text(run("fit --json --unit s", "1\n3\n").stdout)
    reply = json.loads(
        run(["solve", "--json", "--service", str(saved), "--rate", "0.25/s", "--servers", "1"]).stdout
    )
    assert (reply["model"], reply["measures"]["utilization"]) == ("multi_server", pytest.approx(0.5))


def test_users_text_is_neither_markup_nor_an_escape():
    name = "[/red]\x1b]0;x\x07"
    for result in (
        CliRunner().invoke(app, "solve", input=json.dumps({name: 1}), color=True),
        CliRunner().invoke(app, "fit", input=f"a,{name}\n1,2\n", color=True),
    ):
        assert "[/red]\\x1b]0;x\\x07" in result.stderr
        assert "\x07" not in result.output


def test_help_loads_nothing_heavy():
    imports = program("solve", "--help", python=["-X", "importtime"]).stderr
    assert " typer" in imports
    assert not any(f" {name}" in imports for name in ("scipy", "numpy", "httpx"))


def test_from_a_messy_file_to_a_p99_and_a_buffer_size(tmp_path):
    milliseconds = np.random.default_rng(5).gamma(2, 50, 400).round(1)
    rows = [f"{index};Caf\u00e9; {value} ".replace(".", ",") for index, value in enumerate(milliseconds)]
    rows[100:100] = ["", ";;", "100;Caf\u00e9;N/A"]
    timings = tmp_path / "timings.csv"
    timings.write_bytes("\r\n".join(["Load test, May", "", "Nr;Label;ELAPSED", *rows]).encode("utf-16"))
    question = tmp_path / "buffer.yaml"
    question.write_text(
        "System: {Model: MG1, arrival_rate: 420/min}\nvary: {capacity: {from: 1, to: 1000}}\n"
        "minimize: {capacity: 1}\nsubject_to: [{measure: prob_blocking, max: 1e-4}]\n",
        encoding="utf-8-sig",
    )
    with running_server(api_keys=["secret"]) as server:
        flags = ["--service", timings, "--column", "elapsed", "--unit", "ms", "--url", server.url, "--json"]
        solved = program(
            "solve", "--rate", "7/s", *flags, python=["-X", "importtime"], SOJOURN_API_KEY="secret"
        )
        sized = program("optimize", question, *flags, SOJOURN_API_KEY="secret")

    assert "Left out line 106: the timing is missing" in solved.stderr
    assert " scipy" not in solved.stderr
    p99 = json.loads(solved.stdout)["distributions"]["sojourn"]["quantiles"][-1]
    assert p99 == {"p": 0.99, "value": pytest.approx(_lattice_p99(milliseconds / 1000, 7), abs=2e-4)}
    capacity = json.loads(sized.stdout)["best"]["parameters"]["capacity"]
    assert (
        _blocking(milliseconds / 1000, 7, capacity) <= 1e-4 < _blocking(milliseconds / 1000, 7, capacity - 1)
    )


def _lattice_p99(seconds, rate, step=1e-5, size=2**20):
    """The wait is a geometric sum of residual service times, here on a fine lattice."""
    service = np.bincount(np.round(seconds / step).astype(int), minlength=size) / seconds.size
    tail = 1 - np.cumsum(service)
    residual = rate * step * (tail + np.append(0, tail[:-1])) / 2
    transform = (1 - residual.sum()) / (1 - np.fft.rfft(residual)) * np.fft.rfft(service)
    return step * np.searchsorted(np.cumsum(np.fft.irfft(transform)), 0.99)


def _blocking(seconds, rate, capacity):
    """From the chain of the numbers left behind by departures."""
    arrivals = poisson.pmf(np.arange(capacity)[:, None], rate * seconds).mean(axis=1)
    moves = np.zeros((capacity, capacity))
    for left in range(capacity):
        start = max(left - 1, 0)
        moves[left, start:] = arrivals[: capacity - start]
    moves[:, -1] += 1 - moves.sum(axis=1)
    empty = np.linalg.matrix_power(moves, 2**14)[0, 0]
    return 1 - 1 / (empty + rate * seconds.mean())
