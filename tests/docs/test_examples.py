"""Every worked example runs, and every number in its answer is what the solver gives."""

import json
import re
from pathlib import Path

import pytest

import sojourn

EXAMPLES = Path(__file__).parents[2] / "examples"
NAMES = sorted(path.stem for path in EXAMPLES.glob("*.json"))
NUMBER = re.compile(r"(?<![\w.,])\d[\d,]*(?:\.(\d+))?(?<!,)")
HOUR = 3600


def load(name):
    return json.loads((EXAMPLES / f"{name}.json").read_bytes())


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


@pytest.mark.parametrize("name", NAMES)
def test_the_answer_quotes_the_solver(name):
    example = load(name)
    reply = getattr(sojourn, example["operation"])(example["request"])
    figures = globals()[name.replace("-", "_")](example["request"], reply)
    quoted = list(NUMBER.finditer(example["answer"]))
    rounded = [f"{figure:,.{len(match[1] or '')}f}" for figure, match in zip(figures, quoted, strict=True)]
    assert [match[0] for match in quoted] == rounded
    assert not reply.get("warnings")


@pytest.mark.parametrize("name", NAMES)
def test_the_example_is_whole(name):
    example = load(name)
    request = example["request"]
    assert all(example[text] for text in ("title", "question", "leaves_out"))
    assert json.loads((EXAMPLES / "requests" / f"{name}.json").read_bytes()) == request
    assert (
        f"sojourn {example['operation']} examples/requests/{name}.json"
        in (EXAMPLES / "README.md").read_text()
    )
    assert example["system"].items() >= request["system"].items()
    form = {
        "time_unit": request.get("time_unit"),
        "system": example["system"],
        "report": {"distributions": []},
    }
    assert 0 < sojourn.solve(form)["measures"]["utilization"] < 1


def test_all_seven_are_there():
    assert len(NAMES) >= 7
