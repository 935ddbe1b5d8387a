"""An operation is one row of the table, and may hand back a continuation."""

import dataclasses

import pytest
from typer.testing import CliRunner

import sojourn
from sojourn import operations
from sojourn.api.openapi import document
from sojourn.cli.commands import build_app
from sojourn.errors import InvalidError
from sojourn.operations import OPERATIONS
from tests.clients import toy
from tests.planning.support import BackEnd, through_json


@pytest.fixture
def with_toy(monkeypatch):
    monkeypatch.setitem(OPERATIONS, "total", toy.ROW)


@pytest.mark.parametrize("row", OPERATIONS.values(), ids=OPERATIONS)
def test_a_row_agrees_with_its_implementation(row):
    code = row.implementation
    assert (row.planned, not row.planned) == (bool(code.plan), bool(code.start))
    assert (row.takes_json, row.has_csv) == (bool(code.request), bool(code.to_csv))
    assert row.takes_file == bool(code.read_file) == bool(row.options)
    # The flags describe a whole system, which a request with intervals does not have.
    fields = code.request.model_fields if row.takes_json else ()
    assert ("system" in row.flags) == ("system" in fields and "intervals" not in fields)
    assert all(name.startswith(f"{row.name}.") for name in (*code.tasks, *code.long_tasks))
    assert getattr(sojourn, row.name).__doc__
    assert getattr(sojourn.Client, row.name).__doc__
    assert getattr(sojourn, row.name).__annotations__["return"] is code.reply


def test_short_work_is_one_task(with_toy):
    back_end = BackEnd()
    assert back_end.run("total", {"n": 10}) == operations.start("total", {"n": 10}) == {"total": 55}
    assert [operations.is_long(task) for task in back_end.tasks] == [False]


def test_long_work_goes_on_from_its_continuation_with_progress(with_toy):
    rest = operations.Continuation(*through_json(operations.start("total", {"n": 399})))
    shares = []
    assert operations.run(operations.plan("total", {"n": 399}, rest), shares.append) == {"total": 79_800}
    assert shares == [0.5, 0.75, 1, 1]
    back_end = BackEnd()
    assert back_end.run("total", {"n": 399}) == {"total": 79_800}
    assert [operations.is_long(task) for task in back_end.tasks] == [False, True, True, True]


def test_batch_items_go_on_too(with_toy, monkeypatch):
    monkeypatch.setitem(OPERATIONS, "solve", dataclasses.replace(toy.ROW, name="solve"))
    back_end = BackEnd()
    *good, bad = back_end.run("batch", {"requests": [{"n": n} for n in (1000, 10, 250, -1)]})["results"]
    assert good == [{"total": 500_500}, {"total": 55}, {"total": 31_375}]
    assert bad["error"]["errors"][0]["pointer"] == "/requests/3/n"
    assert back_end.shares == sorted(back_end.shares)
    assert 0 < back_end.shares[0] < 1


def test_a_body_is_json_or_a_file(with_toy):
    assert operations.request_of("total", b"4", {"times": "3"}) == {"n": 12}
    assert operations.request_of("total", ' {"n": 4}'.encode("utf-16"), {}) == {"n": 4}
    with pytest.raises(InvalidError, match="go with a file"):
        operations.request_of("total", b'{"n": 4}', {"times": "3"})


@pytest.mark.parametrize(
    ("command", "stdin", "printed"),
    [
        ("total", '{"n": 399}', "total 79800"),
        ("total --times 2", "2", "total 10"),
        ("total --set n=3 --csv", "n: 1", "total 6"),
    ],
)
def test_a_row_is_a_command(with_toy, command, stdin, printed):
    result = CliRunner().invoke(build_app(), command, input=stdin, catch_exceptions=False)
    assert result.stdout.split() == printed.split()


def test_a_row_is_in_the_openapi_document(with_toy):
    described = document()
    route = described["paths"]["/v1/total"]["post"]
    assert list(route["requestBody"]["content"]) == ["application/json", "application/octet-stream"]
    assert list(route["responses"]["200"]["content"]) == ["application/json", "text/csv"]
    assert route["parameters"][-1]["name"] == "times"
    assert described["components"]["schemas"]["TotalJob"]["properties"]["result"]["$ref"].endswith(
        "/TotalReply"
    )


def test_the_catalogue_has_each_rows_limits(with_toy):
    assert sojourn.catalog()["limits"]["total"] == {"n": 10_000}
