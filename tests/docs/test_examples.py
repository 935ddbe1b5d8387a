"""Every worked example runs, and every number in its answer is what the solver gives."""

import json
import re
from pathlib import Path

import pytest

import sojourn
from sojourn.operations.flat import Figure
from tests.docs.quoting import is_within, misquoted, read

EXAMPLES = Path(__file__).parents[2] / "examples"
NAMES = sorted(path.stem for path in EXAMPLES.glob("*.json"))
HOUR = 3600
ROUTINE_WARNINGS = {"assumed_tail", "latency_is_not_service_time", "simulated", "precision_missed"}


def load(name):
    return json.loads((EXAMPLES / f"{name}.json").read_bytes())


def changed(request, **fields):
    return request | {"system": request["system"] | fields}


def codes(reply):
    return {warning["code"] for warning in reply.get("warnings", ())}


def tipping_backlog(reply):
    """The warning gives it roughly, with no interval."""
    (detail,) = (warning["detail"] for warning in reply["warnings"] if warning["code"] == "metastable")
    depth = float(re.search(r"backlog of about (\d+)", detail)[1])
    return Figure(depth, (0.95 * depth, 1.05 * depth))


def database_reorganisation(request, reply):
    best = reply["best"]
    start, limit = best["parameters"]["start_threshold"], best["parameters"]["service_limit"]
    delay, run = best["measures"]["mean_sojourn"], best["measures"]["mean_busy_period"]
    return [start, limit, best["objective"], delay, run, reply["evaluated"]]


def interrupt_coalescing(request, reply):
    best = reply["best"]
    plain = sojourn.solve({"time_unit": "us", "system": request["system"], "report": {"distributions": []}})
    rates = [1e6 * found["measures"]["switch_rate"] for found in (best, plain)]
    return [best["parameters"]["start_threshold"], rates[0], best["measures"]["sojourn.p99"], rates[1]]


def autoscaler(request, reply):
    found = reply["measures"]
    flapping = [HOUR * found["switch_rate"], found["mean_fast_period"], 100 * found["prob_fast"]]
    return [*flapping, found["mean_in_system"], found["mean_sojourn"]]


def compaction(request, reply):
    rows = {row["parameters"]["threshold"]: row["measures"] for row in reply["rows"]}
    figures = []
    for threshold in (30, 120, 300):
        found = rows[threshold]
        bursts = [HOUR * found["switch_rate"]] if threshold < 300 else []
        figures += [threshold, 100 * found["prob_fast"], *bursts, found["workload.p99"]]
    return figures


def cold_start(request, reply):
    rows = {round(HOUR * row["parameters"]["arrival_rate"]): row["measures"] for row in reply["rows"]}
    busy = [rows[20 * 60][name] for name in ("mean_served_per_busy_period", "mean_sojourn", "sojourn.p99")]
    return [1, rows[1]["mean_sojourn"], 20, *busy]


def slotted_radio(request, reply):
    result = reply["best"]["result"]
    wait = result["distributions"]["wait"]
    load = [1000 * reply["best"]["objective"], 100 * result["measures"]["utilization"]]
    return [*load, wait["mean"], wait["quantiles"][-1]["value"]]


def call_centre(request, reply):
    result = reply["best"]["result"]
    level = result["service_level"][0]
    patient = {"system": request["system"] | {"patience": None}, "subject_to": request["subject_to"][:1]}
    shares = [100 * result["measures"][name] for name in ("prob_abandon", "utilization")]
    erlang_c = sojourn.optimize(request | patient)["best"]["objective"]
    return [reply["best"]["objective"], 100 * level["p"], level["value"], *shares, erlang_c]


def size_a_service(request, reply):
    shares = [read(reply, name, 100) for name in ("utilization", "prob_wait", "prob_failure")]
    return [read(reply, "sojourn.p99", 1000), *shares]


def replicas(request, reply):
    result = reply["best"]["result"]
    return [reply["best"]["objective"], read(result, "utilization", 100), read(result, "sojourn.p99", 1000)]


def retries(request, reply):
    assert "metastable" not in codes(sojourn.solve(changed(request, max_queue=100)))
    return [read(reply, "response.p99", 1000), tipping_backlog(reply), 100]


def batcher(request, reply):
    rows = {row["parameters"]["batching.max_size"]: row for row in reply["rows"]}
    latencies = [figure for size in (12, 16, 32) for figure in (size, read(rows[size], "sojourn.p99", 1000))]
    return [*latencies, read(rows[64], "mean_batch_size")]


def autoscaling(request, reply):
    rows = {row["parameters"]["scaling.keep_alive.value"]: row for row in reply["rows"]}
    latencies = [figure for time in (5, 60) for figure in (time, read(rows[time], "sojourn.p99"))]
    return [*latencies, read(rows[60], "mean_servers"), read(rows[5], "mean_servers")]


def priorities(request, reply):
    one_line = sojourn.solve(changed(request, classes=None, arrival_rate="9/s"))
    assert reply["measures"]["mean_wait"] == pytest.approx(one_line["measures"]["mean_wait"])
    waits = [read(reply, f"classes.{name}.wait.p99") for name in ("interactive", "background")]
    return [read(one_line, "wait.p99"), *waits, read(reply, "mean_wait")]


def chain(request, reply):
    shares = [read(reply, f"stations.db.{name}", 100) for name in ("utilization", "time_share", "tail_share")]
    return [read(reply, "mean_sojourn", 1000), read(reply, "sojourn.p99", 1000), *shares]


def spike(request, reply):
    after = [reply["intervals"][2]["duration"] / 60, read(reply, "intervals[2].mean_wait")]
    drain = [read(reply, name, 1 / 60) for name in ("drain.mean", "drain.p99")]
    return [read(reply, "intervals[1].mean_at_end"), *after, *drain]


def backlog(request, reply):
    drain = [read(reply, name, 1 / 60) for name in ("drain.mean", "drain.p99")]
    more = sojourn.timeline(changed(request, servers=16))
    return [*drain, read(reply, "intervals[0].throughput"), 16, read(more, "drain.mean", 1 / 60)]


def staff_a_day(request, reply):
    from_file = sojourn.staff(EXAMPLES / "forecast.csv", level=0.8, at="20s", shrinkage=0.3)
    assert reply["intervals"] == from_file["intervals"]
    totals = reply["totals"]
    peak = [totals["peak_agents"], totals["peak_staff"]]
    return [*peak, totals["staff_time"] / HOUR, read(reply, "service_level@20", 100)]


@pytest.mark.parametrize("name", NAMES)
def test_the_answer_quotes_the_solver(name):
    example = load(name)
    reply = getattr(sojourn, example["operation"])(example["request"])
    assert misquoted(example["answer"], globals()[name.replace("-", "_")](example["request"], reply)) == []
    assert codes(reply) <= ROUTINE_WARNINGS | ({"metastable", "rare_event"} if name == "retries" else set())


@pytest.mark.parametrize("name", NAMES)
def test_the_example_is_whole(name):
    example = load(name)
    request, operation = example["request"], example["operation"]
    assert all(example[text] for text in ("title", "question", "leaves_out"))
    assert json.loads((EXAMPLES / "requests" / f"{name}.json").read_bytes()) == request
    assert f"sojourn {operation} examples/requests/{name}.json" in (EXAMPLES / "README.md").read_text()
    if operation not in ("timeline", "staff"):
        assert is_within(request["system"], example["system"])
        form = {"time_unit": request.get("time_unit"), "system": example["system"], "precision": 0.5}
        assert sojourn.solve(form | {"report": {"distributions": []}})["measures"]["throughput"] > 0


def test_the_released_examples_are_still_there():
    released = "autoscaler call-centre cold-start compaction database-reorganisation interrupt-coalescing"
    assert {*released.split(), "slotted-radio"} <= set(NAMES)
