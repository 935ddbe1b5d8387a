"""A model is one folder: dropped beside the others, it is reached through every operation."""

import json
import math
import subprocess
import sys
from pathlib import Path

import pytest

WITH_TOY = (
    f"import sojourn.models; sojourn.models.__path__.append({str(Path(__file__).parent / 'folder')!r})\n"
)
GATE = {
    "model": "toy",
    "arrival_rate": 4,
    "stations": {"cash": {"service_rate": 3}, "card": {"service_rate": 6}},
}
REQUESTS = {
    "solve": {"system": GATE, "report": {"quantiles": [0.99]}},
    "fast": {"system": GATE | {"stations": {"tag": {"service_rate": 500}}}},
    "optimize": {
        "system": GATE,
        "vary": {"copies": {"from": 1, "to": 20}},
        "minimize": {"copies": 1},
        "subject_to": [{"measure": "stations.cash.sojourn.p99", "max": 1.9}],
    },
    "sweep": {
        "system": GATE,
        "vary": {"stations.card.service_rate": {"values": [4, 7]}},
        "measures": ["stations.card.headroom", "headroom"],
    },
}
SCRIPT = """
import json, sys, sojourn
from sojourn.api.openapi import document
requests = json.load(sys.stdin)
replies = {name: getattr(sojourn, name, sojourn.solve)(request) for name, request in requests.items()}
json.dump(replies | {"catalog": sojourn.catalog(), "openapi": document()}, sys.stdout)
"""


def run(script, request, *arguments):
    command = [sys.executable, "-c", WITH_TOY + script, *arguments]
    done = subprocess.run(command, input=json.dumps(request), capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def replies():
    return json.loads(run(SCRIPT, REQUESTS))


def test_solve_gives_the_total_and_each_part(replies):
    reply = replies["solve"]
    assert reply["measures"] == {"mean_sojourn": (1 + 1 / 4) / 2, "headroom": 1}
    assert reply["distributions"] == {}
    (p99,) = reply["stations"]["card"]["distributions"]["sojourn"]["quantiles"]
    assert p99["value"] == pytest.approx(math.log(100) / 4)
    assert reply["accuracy"]["exact"]


def test_what_no_source_has_is_named_by_its_path(replies):
    (warning,) = replies["fast"]["warnings"]
    assert warning["detail"].startswith("stations.tag.sojourn is left out")


def test_planning_varies_and_names_a_part(replies):
    # A lane's p99 is log(100) / (3 - 2 / copies), which is 1.97 at three copies and 1.84 at four.
    assert replies["optimize"]["best"]["parameters"] == {"copies": 4}
    assert [row["measures"] for row in replies["sweep"]["rows"]] == [
        {"stations.card.headroom": 2, "headroom": 1},
        {"stations.card.headroom": 5, "headroom": 1},
    ]


def test_the_catalogue_and_the_schema_have_the_model_and_its_own_measure(replies):
    catalog = replies["catalog"]
    assert (catalog["models"][-1]["name"], catalog["models"][-1]["label"]) == ("toy", "Toll gate")
    assert catalog["measures"]["headroom"]["dimension"] == "rate"
    assert "TollGate" in replies["openapi"]["components"]["schemas"]


def test_the_command_line_shows_it():
    shown = run("from sojourn.cli import main; main()", REQUESTS["solve"], "solve", "-")
    assert "headroom" in shown.lower()
    assert "0.625" in shown
