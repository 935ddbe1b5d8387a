import csv
import io
import math

import pytest

import sojourn
from sojourn.laws.base import Law
from sojourn.models.mg1.spec import MG1
from sojourn.planning.table import to_csv
from tests.planning.support import ERLANG, MM1, BackEnd, exponential, pointers, refusal, span


def column(reply, name):
    return [row["measures"][name] if "measures" in row else row["error"]["code"] for row in reply["rows"]]


def test_every_kind_of_quantity_by_the_closed_forms():
    measures = ["mean_wait", "sojourn.p99.9", {"measure": "wait.tail", "at": 2}, "in_system.tail@3"]
    measures += ["in_system.p90", "service_level@2"]
    request = {
        "system": ERLANG | {"servers": 1},
        "vary": {"arrival_rate": {"values": [0.5]}},
        "measures": measures,
    }
    assert sojourn.sweep(request)["rows"][0]["measures"] == pytest.approx(
        {
            "mean_wait": 1,
            "sojourn.p99.9": 2 * math.log(1000),
            "wait.tail@2": 0.5 / math.e,
            "in_system.tail@3": 0.5**4,
            "in_system.p90": 3,
            "service_level@2": 1 - 0.5 / math.e,
        },
        rel=1e-7,
    )


def test_the_last_field_changes_fastest_and_steps_are_exact_decimals():
    reply = sojourn.sweep(
        {"system": ERLANG, "vary": {"servers": {"values": [2, 1]}, "arrival_rate": span(0.1, 0.3, 0.1)}}
    )
    points = [tuple(row["parameters"].values()) for row in reply["rows"]]
    assert points == [(2, 0.1), (2, 0.2), (2, 0.3), (1, 0.1), (1, 0.2), (1, 0.3)]
    whole = sojourn.solve({"system": ERLANG | {"servers": 1, "arrival_rate": 0.3}})
    assert reply["rows"][-1]["measures"] == whole["measures"]


def test_a_bad_point_spoils_only_its_row_and_points_at_vary():
    vary = {"servers": {"values": [0, 1, 1.5, 3, 2e6]}}
    reply = sojourn.sweep(
        {"system": ERLANG | {"arrival_rate": 1.5}, "vary": vary, "measures": ["utilization"]}
    )
    assert column(reply, "utilization") == ["invalid", "unstable", "invalid", 0.5, "limit_exceeded"]
    assert pointers(reply["rows"][0]["error"]) == ["/vary/servers"]
    assert reply["rows"][0]["error"]["detail"].startswith("/vary/servers: ")
    assert reply["rows"][1]["error"]["max_arrival_rate"] == 1


def test_a_solver_that_breaks_spoils_only_its_row(monkeypatch):
    sound = MG1.require_stable
    monkeypatch.setattr(MG1, "require_stable", lambda self, _: {0.25: sound}[self.arrival_rate](self))
    reply = sojourn.sweep({"system": MM1, "vary": {"arrival_rate": {"values": [0.5, 0.25]}}})
    assert column(reply, "utilization") == ["internal", 0.25]


@pytest.mark.parametrize(
    ("service", "field", "value", "mean"),
    [
        ({"type": "hyperexponential", "probabilities": [0.5, 0.5], "means": [1, 9]}, "means.1", 3, 2),
        ({"type": "phase_type", "initial": [1], "generator": [[-1]]}, "generator.0.0", -4, 0.25),
        ({"type": "erlang", "mean": 2}, "shape", 3, 2),
        ({"type": "empirical", "samples": [1, 2, 3]}, "samples.0", "7s", 4),
        (
            {"type": "mixture", "probabilities": [1], "components": [exponential(1)]},
            "components.0.mean",
            3,
            3,
        ),
        (
            {"type": "percentiles", "values": {"50": 1}},
            "values.99.9",
            math.exp(3.090232306167813),
            math.exp(0.5),
        ),
    ],
)
def test_any_nested_number_can_vary(service, field, value, mean):
    system = {"model": "mg1", "arrival_rate": 0.1, "service": service}
    vary = {f"service.{field}": {"values": [value]}}
    reply = sojourn.sweep({"time_unit": "s", "system": system, "vary": vary, "measures": ["utilization"]})
    assert column(reply, "utilization") == [pytest.approx(0.1 * mean)]


@pytest.mark.parametrize("order", [1, -1])
def test_many_rates_at_once_match_the_closed_form(order):
    system = MM1 | {"vacation": {"duration": {"type": "deterministic"}}}
    vary = [("vacation.duration.value", {"values": [1, 4]}), ("arrival_rate", span(0, 1.05, 0.005))]
    reply = sojourn.sweep({"system": system, "vary": dict(vary[::order]), "measures": ["mean_wait"]})
    for row, found in zip(reply["rows"], column(reply, "mean_wait"), strict=True):
        rate, vacation = row["parameters"]["arrival_rate"], row["parameters"]["vacation.duration.value"]
        if 0 < rate < 1:
            assert found == pytest.approx(rate / (1 - rate) + vacation / 2, rel=1e-12)
        else:
            assert found == ("unstable" if rate else "invalid")


def test_rates_at_once_keep_the_warnings_of_their_law():
    system = {"model": "mg1", "service": {"type": "percentiles", "values": {"50": 0.2, "99": 0.8}}}
    reply = sojourn.sweep(
        {"system": system, "vary": {"arrival_rate": span(0.01, 2, 0.01)}, "measures": ["mean_wait"]}
    )
    alone = sojourn.solve({"system": system | {"arrival_rate": 1}, "report": {"distributions": []}})
    assert alone["warnings"]
    assert all(row["warnings"] == alone["warnings"] for row in reply["rows"])


def test_an_infinite_measure_is_null_with_a_warning():
    system = {"model": "mg1", "service": {"type": "pareto", "scale": 1, "shape": 1.5}}
    reply = sojourn.sweep(
        {"system": system, "vary": {"arrival_rate": span(0.01, 0.3, 0.01)}, "measures": ["mean_wait"]}
    )
    assert column(reply, "mean_wait") == [None] * 30
    assert {row["warnings"][0]["code"] for row in reply["rows"]} == {"infinite_value"}


def test_a_law_that_does_not_vary_is_built_once(monkeypatch):
    laws = []
    sound = MG1.require_stable
    monkeypatch.setattr(MG1, "require_stable", lambda self, _: (laws.append(self.service), sound(self)))
    system = {"model": "mg1", "arrival_rate": 0.1, "service": {"type": "empirical", "samples": [1, 2, 3]}}
    sojourn.sweep({"system": system, "vary": {"start_threshold": span(1, 9)}, "measures": ["utilization"]})
    assert len(laws) == 9
    assert isinstance(laws[0], Law)
    assert all(law is laws[0] for law in laws)


def test_a_grid_past_the_limit_is_refused_before_any_task():
    back_end = BackEnd()
    request = {"system": ERLANG, "vary": {"servers": span(1, 1_000), "arrival_rate": span(1, 101, 1)}}
    problem = refusal(lambda request: back_end.run("sweep", request), request)
    assert (problem["code"], pointers(problem), back_end.tasks) == ("limit_exceeded", ["/vary"], [])


def test_csv_keeps_every_digit_and_every_row():
    reply = sojourn.sweep(
        {"system": MM1, "vary": {"arrival_rate": {"values": [-1, 0.3, 2]}}, "measures": ["mean_wait"]}
    )
    header, negative, solved, unstable = csv.reader(io.StringIO(to_csv(reply)))
    assert header == ["arrival_rate", "mean_wait", "error", "warnings"]
    assert negative[:2] == ["-1.0", ""]
    assert float(solved[1]) == reply["rows"][1]["measures"]["mean_wait"]
    assert unstable[2].startswith("unstable: The queue grows without bound")


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        *((text, f"'{text}") for text in ("=1+1", "+A1", "-A1", "@SUM(A1)", "  =1")),
        ("\tx", r"\tx"),
        ("\r=1", r"'\r=1"),
    ],
)
def test_csv_text_is_never_a_formula(text, shown):
    row = {"parameters": {text: 1}, "error": {"code": text, "detail": 'a,"b"\n=2'}}
    table = to_csv({"columns": {"parameters": [text], "measures": []}, "rows": [row]})
    header, cells = csv.reader(io.StringIO(table, newline=""))
    assert (header[0], cells[1]) == (shown, shown + r': a,"b"\n=2')
