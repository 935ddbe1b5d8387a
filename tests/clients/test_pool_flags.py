"""A pool is solved, swept and sized from flags alone."""

import csv
import io
import json
import math
import subprocess
import sys

import pytest
from typer.testing import CliRunner

import sojourn
from sojourn.cli import pool
from sojourn.cli.commands import app
from sojourn.cli.draft import Draft
from sojourn.cli.flags import Edits
from sojourn.cli.requests import build_request
from sojourn.errors import InvalidError
from sojourn.operations import OPERATIONS

PERCENTILES = {"type": "percentiles", "values": {"p50": "40ms", "p99": "400ms"}}


def run(command):
    return CliRunner().invoke(app, command, catch_exceptions=False)


def reply_of(command):
    result = run(f"{command} --json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def blocking(load, servers, queue):
    """Of M/M/c/K, from its stationary terms."""
    terms = [1.0]
    for present in range(1, servers + queue + 1):
        terms.append(terms[-1] * load / min(present, servers))
    return terms[-1] / sum(terms)


def test_the_first_question_needs_no_file_and_leaves_standard_input_alone():
    words = "solve --rate 200/s --servers 16 --p50 40ms --p99 400ms --json"
    command = [sys.executable, "-m", "sojourn", *words.split()]
    # The pipe stays open and empty, so a read would never return.
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as program:
        printed = program.stdout.read()
    system = {"model": "multi_server", "arrival_rate": "200/s", "servers": 16, "service": PERCENTILES}
    assert json.loads(printed) == sojourn.solve({"system": system})


@pytest.mark.parametrize(
    ("flags", "name", "expected"),
    [
        ("--rate 0.5/s --mean 1s", "sojourn.p99", 2 * math.log(100)),
        ("--rate 0.5/s --mean 1s --std 2s", "mean_wait", 0.5 * 5 / (2 * 0.5)),
        ("--rate 1e-9/s --mean 1s --p99.9 9s --set report.quantiles=[0.999]", "sojourn.p99.9", 9),
        ("--rate 3/s --mean 1s --queue 2", "prob_blocking", blocking(3, 1, 2)),
        ("--rate 3/s --mean 1s --servers 4 --queue-size 2", "prob_blocking", blocking(3, 4, 2)),
        ("--rate 3/s --mean 1s --servers 4 --queue 0", "prob_blocking", blocking(3, 4, 0)),
        ("--rate 3/s --mean 1s --threads 4 --capacity 6", "prob_blocking", blocking(3, 4, 2)),
        ("--rate 6/s --mean 1s --servers 4 --queue 2 --replicas 2", "prob_blocking", blocking(3, 4, 2)),
        # With a patience as long as a service, the number present is Poisson.
        ("--rate 1/s --mean 1s --servers 1 --mean-patience 1s", "prob_abandon", 1 / math.e),
        # Barrer's formula for M/M/1+D at a load of 1 is 1 / (2 + patience).
        ("--rate 1/s --mean 1s --servers 1 --fixed-patience 1s", "prob_abandon", 1 / 3),
        (
            "--rate 1/s --mean 1s --servers 1 --patience '{type: exponential, mean: 1s}'",
            "prob_abandon",
            1 / math.e,
        ),
    ],
)
def test_flags_describe_the_system(flags, name, expected):
    assert sojourn.value(reply_of(f"solve {flags}"), name) == pytest.approx(expected)


def test_a_queue_keeps_its_size_as_servers_vary_or_is_refused():
    def with_queue(field):
        draft = Draft({"system": {"model": "pool"}, "vary": {"servers": {"from": 1, "to": 9}}})
        pool.add_queue(
            draft, "100", lambda: {"models": [{"name": "pool", "schema": {"properties": [field]}}]}
        )
        return draft.request["system"]

    assert with_queue("max_queue") == {"model": "pool", "max_queue": 100}
    with pytest.raises(InvalidError, match="--capacity"):
        with_queue("capacity")


def test_servers_are_sized_beside_a_queue():
    fewest = next(servers for servers in range(1, 99) if blocking(20, servers, 5) <= 0.001)
    printed = run("optimize --rate 20/s --mean 1s --queue 5 --at-most prob_blocking=0.1%").stdout
    assert printed.startswith(f"Best: servers = {fewest} ")


def test_a_range_in_a_flag_is_a_sweep():
    printed = run(
        "sweep --rate 2/s..3/s..1/s --mean 1s --servers 4 --queue [0,5] --measure prob_blocking --csv"
    )
    found = [float(row["prob_blocking"]) for row in csv.DictReader(io.StringIO(printed.stdout))]
    assert found == pytest.approx([blocking(load, 4, queue) for load in (2, 3) for queue in (0, 5)])


@pytest.mark.parametrize(
    ("flags", "answer"),
    [
        # The textbook's call centre: 10 erlangs need 14 agents for 80% in 20 s.
        ("--rate 200/h --mean 3min --at-least service_level@20s=80%", "servers = 14 "),
        ("--rate 0.1/s..0.9/s..0.1/s --mean 1s --at-most mean_sojourn=2.1s", "arrival_rate = 0.5/s "),
        ("--rate 0.5/s --mean 1s --capacity 1..50 --at-most prob_blocking=1%", "capacity = 6 "),
        (
            "--rate 0.5/s --mean 1s --vary capacity=1..50 --at-most mean_wait=0.4s --maximize capacity",
            "capacity = 2 ",
        ),
    ],
)
def test_optimize_prints_its_answer_first(flags, answer):
    assert run(f"optimize {flags}").stdout.startswith(f"Best: {answer}")


@pytest.mark.parametrize(
    ("command", "told"),
    [
        ("solve --mean 1s", "--rate: add this flag"),
        ("solve --rate 1/s --servers 2", "Give the service time"),
        ("solve --rate 1 --mean 1ms", "--rate: this plain number is ambiguous"),
        ("solve --rate 1/s --p50 2ms --p99 1ms", "--p99: "),
        ("solve --rate 1/s --p99 1ms", "add another, or --mean"),
        ("solve --rate 1/s --std 1ms", "goes with --mean"),
        ("solve --rate 1/s --mean 1ms --service x.csv", "not both"),
        ("solve --rate 1/s --mean 1ms --queue 1 --capacity 2", "not both"),
        ("solve --rate 1/s --mean 1ms --queue -1", "--queue"),
        ("solve --rate 1/s --mean 1ms --servers many", "--servers: give a number"),
        ("solve --rate 1/s --mean 1ms --mean-patience 1s", "--servers: this field is required"),
        ("solve --rate 1/s --mean 1ms --servers 1 --patience 1s", "--fixed-patience if everyone"),
        ("solve --rate 1/s --mean 1ms --servers 1 --mean-patience 1s --fixed-patience 1s", "Give one of"),
        ("solve --rate 1/s --mean 1ms --servers 1 --fixed-patience soon", "--fixed-patience: "),
        ("solve --rate 1/s --mean 1ms --servers 1 --timeout soon", "--timeout: "),
        ("solve --rate 1/s --mean 1ms --servers 1 --attempts 0", "--attempts: "),
        ("solve --rate 1/s --mean 1ms --servers 1 --backoff 1s", "give --attempts too"),
        ("solve --rate 1/s --mean 1ms --servers 1 --replicas 2 --balancer best", "--balancer: "),
        ("solve --rate 1/s --mean 1ms --servers 1..2", "only in sweep and optimize"),
        ("sweep --rate 1/s --mean 1ms --servers 1...2", "FROM..TO"),
        ("sweep --rate 1/s --mean 1ms --servers 2", "--vary: "),
        ("sweep --rate 1/s --mean 1ms --servers 1..2 --measure p99", "--measure: "),
        ("optimize --rate 1/s --mean 1ms", "what must hold"),
        ("optimize --rate 1/s --mean 1ms --servers 2 --at-most mean_wait=1s", "what may change"),
        ("optimize --rate 1/s --mean 1ms --at-most mean_wait", "NAME=VALUE"),
        ("optimize --rate 1/s --mean 1ms --at-most mean_wiat=1s", "--at-most mean_wiat: "),
    ],
)
def test_a_bad_flag_is_named_with_its_cure(command, told):
    result = run(command)
    assert (result.exit_code, told in result.stderr) == (2, True), result.output


def built(command, request=None, **flags):
    draft = Draft()
    build_request(draft, OPERATIONS[command], request and str(request), Edits(**flags), {}, advisor=sojourn)
    return draft.request


def test_a_timeout_fails_the_requests_that_take_longer():
    reply = reply_of("solve --rate 0.5/s --mean 1s --servers 1 --timeout 2s --precision 3%")
    interval = reply["confidence"]["measures"]["prob_failure"]
    # The sojourn of this M/M/1 is exponential with a mean of 2 s.
    assert abs(sojourn.value(reply, "prob_failure") - 1 / math.e) < interval["high"] - interval["low"] < 0.05


def test_the_flags_of_retries_keep_what_a_file_says(tmp_path):
    path = tmp_path / "request.yaml"
    path.write_text("system: {retry: {attempts: 3, timeout: 1s}}")
    assert built("solve", path, timeout="2s", backoff="5ms")["system"]["retry"] == {
        "attempts": 3,
        "timeout": "2s",
        "backoff": {"type": "deterministic", "value": "5ms"},
    }
    swept = built("sweep", mean="1s", servers="2", timeout="[1s, 2s]")
    assert swept["system"]["retry"] == {"attempts": 1}
    assert swept["vary"] == {"retry.timeout": {"values": ["1s", "2s"]}}


def test_flags_ask_a_new_question_of_a_file(tmp_path):
    path = tmp_path / "request.yaml"
    path.write_text("{system: {}, report: {}, measures: [a], vary: {servers: {to: 9}, replicas: {to: 9}}}")
    assert "report" not in built("sweep", path, measures=["b"])
    request = built("optimize", path, servers="4", at_most=["a=1"])
    assert "measures" not in request
    assert (request["system"], request["minimize"]) == ({"servers": 4}, {"replicas": 1})


def test_the_names_of_stations_keep_their_case(tmp_path):
    path = tmp_path / "request.yaml"
    path.write_text(
        "System: {model: network, arrival_rate: 0.5, route: [DB],"
        " Stations: {DB: {Servers: 2, service: {type: exponential, mean: 1}}}}\n"
        "vary: {Arrival_rate: {values: [0.5]}}\nmeasures: [Stations.DB.Utilization]"
    )
    (row,) = reply_of(f"sweep {path} --set System.Stations.DB.Servers=1")["rows"]
    assert row["measures"] == {"stations.DB.utilization": pytest.approx(0.5)}


def test_method_and_precision_are_flags():
    reply = reply_of("solve --rate 0.5/s --mean 1s --method Simulate --precision 5%")
    system = {"model": "mg1", "arrival_rate": "0.5/s", "service": {"type": "exponential", "mean": "1s"}}
    assert reply == sojourn.solve({"system": system, "method": "simulate", "precision": 0.05})
    assert "confidence" in reply
    bounded = "solve --rate 200/s --servers 16 --p50 40ms --p99 400ms --queue 100"
    assert run(f"{bounded} --method exact").exit_code == 5
    assert "--precision: " in run(f"{bounded} --precision 200%").stderr
