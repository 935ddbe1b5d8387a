"""Released functions, exceptions, flags, settings, routes and models are still there, and mean the same."""

import csv
import json
import re
from operator import attrgetter

import pytest

import sojourn
from sojourn.runtime.settings import read_settings
from tests.compatibility.releases import RELEASES, changes, command, missing_fields, parameters, read
from tests.servers import running_server

RUNS = [run for release in RELEASES for run in read(release, "commands.jsonl")]


@pytest.fixture(scope="module", params=RELEASES, ids=attrgetter("name"))
def names(request):
    return read(request.param, "names.json")


@pytest.fixture(scope="module")
def server():
    with running_server(workers=1) as running:
        yield running


def test_every_call_still_fits(names):
    for name, released in names["functions"].items():
        current = parameters(attrgetter(name)(sojourn))
        positional = [each for each in released if each[1] == "POSITIONAL_OR_KEYWORD"]
        assert [each[:2] for each in current[: len(positional)]] == [each[:2] for each in positional], name
        assert {each[0] for each in released} <= {each[0] for each in current}, name
        assert _required(current) <= _required(released), name


def _required(listed):
    return {name for name, kind, optional in listed if not optional and not kind.startswith("VAR_")}


def test_exceptions_keep_their_codes(names):
    for name, (code, status) in names["errors"].items():
        kind = getattr(sojourn.errors, name)
        assert (issubclass(kind, sojourn.errors.SojournError), kind.code, kind.status) == (True, code, status)


def test_commands_keep_their_flags(names):
    for name, flags in names["flags"].items():
        assert set(flags) <= set(re.findall(r"--[a-z-]+", command([name, "--help"])[1])), name


@pytest.mark.parametrize("run", RUNS, ids=lambda run: " ".join(run["arguments"][:2]))
def test_a_command_keeps_its_exit_code_and_its_output_for_programs(run):
    code, output = command(run["arguments"], run["stdin"])
    assert code == run["code"]
    if "--json" in run["arguments"]:
        assert changes(run["arguments"][0], json.loads(run["output"]), json.loads(output)) == []
    else:
        assert changes(run["arguments"][0], _cells(run["output"]), _cells(output)) == []


def _cells(text):
    """Each cell by its row's and its column's name: a number, or the code that starts a message."""

    def value(cell):
        try:
            return float(cell)
        except ValueError:
            return cell.partition(":")[0]

    header, *rows = csv.reader(text.splitlines())
    return {row[0]: dict(zip(header, map(value, row), strict=True)) for row in rows}


def test_each_setting_is_still_read(names, monkeypatch):
    texts = {"host": "localhost", "redis_url": "redis://localhost", "api_keys": "key", "data_dir": "folder"}
    texts |= {"log_level": "error"}
    defaults = read_settings()
    for name in names["settings"]:
        with monkeypatch.context() as patch:
            number = 2**29 + 1 if name.endswith("_bytes") else 17
            patch.setenv(f"SOJOURN_{name.upper()}", texts.get(name, str(number)))
            assert getattr(read_settings(), name) != getattr(defaults, name), name


def test_routes_keep_their_methods(names, server):
    paths = server.http.get("/openapi.json").json()["paths"]
    for path, methods in names["routes"].items():
        assert set(methods) <= set(paths[path]), path


def test_the_catalogue_only_grows(names, server):
    released, current = names["catalog"], server.http.get("/v1/models").json()
    models = {model["name"]: model for model in current["models"]}
    limits = [(released["limits"][part], current["limits"][part]) for part in released["limits"]]
    for was in released["models"]:
        model = models[was["name"]]
        assert list(missing_fields(was | {"schema": {}, "example": {"system": {}}}, model)) == []
        for listing in ("measures", "distributions"):
            assert set(was[listing]) <= set(model[listing])
        assert set(was["schema"]["properties"]) <= set(model["schema"]["properties"])
        assert set(was["schema"]["required"]) >= set(model["schema"]["required"])
        limits.append((was["limits"], model["limits"]))
    assert [name for was, now in limits for name in was if now[name] < was[name]] == []
