import subprocess
import sys
from types import MappingProxyType

import numpy as np
import pytest

import sojourn
from sojourn.errors import MalformedError, SojournError
from tests.planning.support import ERLANG, MM1, span, through_json

SYSTEM = MM1 | {"arrival_rate": 0.5}


def test_importing_loads_nothing_heavy_and_leaves_the_environment_alone():
    code = """
import os, sys
before = dict(os.environ)
import sojourn
assert not {"numpy", "scipy", "pydantic", "httpx"} & set(sys.modules)
import sojourn.client
assert not {"numpy", "scipy", "pydantic"} & set(sys.modules)
import sojourn.models.registry
assert len(sojourn.catalog()["models"]) == len(sojourn.models.registry.MODELS)
assert not {"fastapi", "celery", "redis"} & set(sys.modules)
assert dict(os.environ) == before
"""
    subprocess.run([sys.executable, "-c", code], check=True, env={})


def test_a_usual_solve_loads_none_of_the_slow_parts_of_scipy():
    code = """
import sys, sojourn, sojourn.cli.commands
service = {"type": "exponential", "mean": 1}
sojourn.solve({"system": {"model": "mg1", "arrival_rate": 0.5, "service": service}})
assert not {"scipy.stats", "scipy.signal", "scipy.optimize", "scipy.interpolate"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_every_export_exists_and_the_client_has_the_same_functions():
    functions = set(sojourn.__all__) - {"AsyncClient", "Client", "errors", "table", "value"}
    assert all(callable(getattr(sojourn, name)) and hasattr(sojourn.Client, name) for name in functions)
    assert not hasattr(sojourn, "solver")


def same_types(left, right):
    if type(left) is not type(right):
        return False
    if isinstance(left, dict):
        return all(same_types(left[key], right[key]) for key in left)
    return not isinstance(left, list) or all(map(same_types, left, right))


def test_replies_hold_only_the_types_of_json():
    study = {"system": ERLANG | {"arrival_rate": 2}, "vary": {"servers": span(1, 5)}}
    examples = [model["example"] for model in sojourn.catalog()["models"]]
    replies = [
        sojourn.catalog(),
        sojourn.sweep(study),
        sojourn.optimize(study | {"minimize": {"wait.p99": 1, "servers": 1}}),
        sojourn.simulate({"system": SYSTEM, "customers": 2_000}),
        sojourn.fit(range(1, 50)),
        *map(sojourn.solve, examples),
    ]
    for reply in replies:
        assert same_types(reply, through_json(reply))


def test_numpy_values_and_any_mapping_are_taken():
    vary = {"arrival_rate": {"values": np.linspace(0.25, 0.5, 2)}, "servers": span(np.int64(1), np.int64(1))}
    reply = sojourn.sweep(MappingProxyType({"system": ERLANG, "vary": vary, "measures": ("mean_wait",)}))
    assert [row["measures"]["mean_wait"] for row in reply["rows"]] == pytest.approx([1 / 3, 1])
    assert same_types(reply, through_json(reply))


@pytest.mark.parametrize("name", ["solve", "batch", "sweep", "optimize", "simulate", "fit"])
@pytest.mark.parametrize(
    "value", [None, 3, "text", b"\xff", [object()], {1: None}, {"system": {1j}}, object()]
)
def test_bad_input_raises_a_problem_of_the_caller(name, value):
    with pytest.raises(SojournError) as caught:
        getattr(sojourn, name)(value)
    assert 400 <= caught.value.status < 500


def test_fit_takes_a_file_in_any_form(tmp_path):
    path = tmp_path / "timings.txt"
    with pytest.raises(MalformedError, match="cannot be read"):
        sojourn.fit(path)
    path.write_text("1\n2\n6\n")
    forms = [path, path.read_text(), path.read_bytes(), [1, 2, 6], np.array([1, 2, 6])]
    assert [sojourn.fit(form, unit="ms", column=None)["summary"]["mean"] for form in forms] == [3] * 5


def test_the_catalog_states_every_limit_and_is_the_callers_own():
    catalog = sojourn.catalog()
    assert set(catalog["limits"]) == {
        "laws",
        "report",
        "sweep",
        "timeline",
        "optimize",
        "simulate",
        "fit",
        "batch",
        "staff",
    }
    assert catalog["limits"]["fit"]["rows"] == 5_000_000
    assert (catalog["limits"]["sweep"]["points"], catalog["limits"]["batch"]["requests"]) == (100_000, 10_000)
    catalog["models"][0]["example"]["system"].clear()
    assert sojourn.catalog()["models"][0]["example"]["system"]
