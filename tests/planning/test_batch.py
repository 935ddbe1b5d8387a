import pytest

import sojourn
from sojourn.operations import batch
from tests.planning.support import ERLANG, BackEnd, exponential, pointers, refusal, span


def interval(calls):
    return {
        "system": {"model": "multi_server", "arrival_rate": f"{calls}/15min", "service": exponential("3min")},
        "vary": {"servers": span(1, 1_000)},
        "minimize": {"servers": 1},
        "subject_to": [{"measure": "service_level", "at": "20s", "min": 0.8}],
    }


def solvable(rate):
    return {"system": ERLANG | {"servers": 1, "arrival_rate": rate}}


def test_each_result_is_that_of_its_own_route():
    results = sojourn.batch({"requests": [solvable(0.5), interval(50)]})["results"]
    assert results == [sojourn.solve(solvable(0.5)), sojourn.optimize(interval(50))]


def test_a_week_of_staffing_is_one_call():
    week = [interval(20 + index % 96) for index in range(672)]
    back_end = BackEnd()
    results = back_end.run("batch", {"requests": week})["results"]
    day = [sojourn.optimize(request) for request in week[:96]]
    assert results == 7 * day
    assert 1 < len(back_end.tasks) < 100


def test_a_bad_item_gets_its_problem_with_pointers_into_the_batch():
    items = [7, solvable(-1), solvable(2), interval(50) | {"vary": {"agents": span(1, 2)}}, solvable(0.5)]
    *bad, good = sojourn.batch({"requests": items})["results"]
    assert [(result["error"]["code"], *pointers(result["error"])) for result in bad] == [
        ("invalid", "/requests/0"),
        ("invalid", "/requests/1/system/arrival_rate"),
        ("unstable", "/requests/2/system/arrival_rate"),
        ("invalid", "/requests/3/vary/agents"),
    ]
    assert bad[1]["error"]["detail"].startswith("/requests/1/system/arrival_rate: ")
    assert good["measures"]["mean_wait"] == 1


def test_an_id_is_echoed_on_each_kind_of_result():
    items = [solvable(0.5) | {"id": "a"}, interval(50) | {"id": 0}, solvable(2) | {"id": ""}, solvable(0.5)]
    results = BackEnd().run("batch", {"requests": items})["results"]
    assert [result.pop("id", None) for result in results] == ["a", 0, "", None]
    assert results[:2] == [sojourn.solve(solvable(0.5)), sojourn.optimize(interval(50))]
    assert results[2]["error"]["code"] == "unstable"


@pytest.mark.parametrize("bad", [1.5, True, [], "x" * 201, "\ud800", 2**53 + 1], ids=range(6))
def test_an_id_that_cannot_be_echoed_refuses_the_batch(bad):
    problem = refusal(sojourn.batch, {"requests": [solvable(0.5), solvable(0.5) | {"id": bad}]})
    assert (problem["code"], pointers(problem)) == ("invalid", ["/requests/1/id"])


def test_items_inherit_the_time_unit():
    reply = sojourn.batch(
        {"time_unit": "ms", "requests": [solvable("500/s"), solvable(0.5) | {"time_unit": "h"}]}
    )
    assert [(result["time_unit"], result["measures"]["mean_wait"]) for result in reply["results"]] == [
        ("ms", 1),
        ("h", 1),
    ]


def test_an_empty_batch_and_one_past_the_limit():
    assert sojourn.batch({"requests": []}) == {"results": []}
    problem = refusal(sojourn.batch, {"requests": [solvable(0.5)] * 10_001})
    assert (problem["code"], pointers(problem)) == ("limit_exceeded", ["/requests"])


def test_a_reply_stops_growing_at_its_limit_and_says_so(monkeypatch):
    monkeypatch.setattr(batch, "MAX_BATCH_TERMS", 100)
    item = solvable(0.5) | {"report": {"max_points": 1_000_000}}
    results = sojourn.batch({"requests": [item] * 40})["results"]
    assert len(results) == 40
    assert "measures" in results[0]
    assert results[-1]["error"]["code"] == "limit_exceeded"
