"""Scenarios, sweeps, searches and long work."""

import json
import math
import re

import pytest
from playwright.sync_api import expect

import sojourn
from tests.models.test_one_folder import WITH_TOY
from tests.servers import running_server, wait_until
from tests.web.driver import EXAMPLES, MM1, MM2, Workbench

SCENARIOS = {path.stem: json.loads(path.read_bytes()) for path in sorted(EXAMPLES.glob("*.json"))}
BABITSKY = {
    "model": "mg1",
    "arrival_rate": 0.3,
    "service": {"type": "exponential", "rate": 3},
    "vacation": {"duration": {"type": "exponential", "mean": 1}},
}

pytestmark = pytest.mark.slow


def test_it_opens_on_a_pool_in_plain_words_and_takes_slower_timings(visit):
    bench = visit().settled()
    first = bench.page.locator(".figures > div").first
    expect(first).to_have_text(re.compile(r"^Time in system, p99\s*41\d(\.\d+)?\sms±"))
    expect(bench.page.locator("#results .notice")).to_have_count(0)
    shown = bench.page.locator("#inputs, #story, #panel").all_text_contents()
    assert re.findall(r"scv|vacation|Poisson|Babitsky|null|[a-z]_[a-z]|`", " ".join(shown)) == []

    # At the example's rate, these would be ten times too much for its threads.
    bench.drop("times.csv", "time\n500ms\n700ms\n")
    bench.button("Use in this system").click()
    expect(bench.control("/system/arrival_rate")).to_have_value(re.compile(r"^21\.\d/s$"))
    expect(bench.settled().figure("Utilisation")).to_have_text(re.compile(r"^8[12]"))


def test_each_scenario_asks_its_own_request(simple):
    listed = simple.page.locator("#start optgroup option").evaluate_all(
        "all => all.map(({ value }) => value)"
    )
    assert sorted(listed) == sorted(SCENARIOS)
    assert listed.index("staff-a-day") < listed.index("database-reorganisation")
    # The tests of the examples check their answers, which take long to simulate.
    simple.page.route("**/v1/*", lambda route: None)
    for name, example in SCENARIOS.items():
        simple.page.get_by_label("Start from").select_option(name)
        expect(simple.page.locator("#story")).to_contain_text(example["answer"])
        expect(simple.page.locator(f"#tab-{example['operation']}")).to_have_attribute("aria-selected", "true")
        asked, request = simple.request(), example["request"]
        assert asked.get("system") == example.get("system", request.get("system")), name
        for member in request.keys() - {"system", "report", "vary", "measures", "subject_to"}:
            assert asked[member] == request[member], name
        assert list(asked.get("vary", ())) == list(request.get("vary", ())), name
        for member in ("measures", "subject_to"):
            assert len(asked.get(member, ())) == len(request.get(member, ())), name


@pytest.mark.parametrize("name", ["call-centre", "cold-start"])
def test_a_scenario_gives_the_answer_of_its_request(simple, server, name):
    example = SCENARIOS[name]
    simple.page.get_by_label("Start from").select_option(name)
    expect(simple.page.locator("#results figure").first).to_be_visible()
    reply = server.http.post(f"/v1/{example['operation']}", json=example["request"]).json()
    rows = simple.csv()
    if example["operation"] == "optimize":
        assert float(rows[0]["objective"]) == reply["best"]["objective"]
    else:
        column = reply["columns"]["measures"][0]
        assert [float(row[column]) for row in rows] == [row["measures"][column] for row in reply["rows"]]


@pytest.mark.parametrize("model", [model["name"] for model in sojourn.catalog()["models"]])
def test_each_model_answers_in_every_tab(visit, model):
    sweep = {"vary": {"arrival_rate": {"values": [0.2, 0.4]}}, "measures": ["mean_sojourn"]}
    bench = visit(Workbench.link(precision=0.05, report={"quantiles": [], "tail_at": []}))
    bench.page.get_by_label("Kind of system").select_option(model)
    for tab in ("Performance", "Optimise"):
        bench.tab(tab).click()
        expect(bench.settled().problem).to_be_empty()
        expect(bench.page.locator("#results canvas").first).to_be_visible()
    system = bench.request()["system"]
    assert bench.go(system, view="sweep", sweep=sweep).settled().chart("Mean time in system")["series"]


def test_a_model_that_no_script_knows_is_named_edited_and_swept(visit, tmp_path):
    # Every process of the service must find the model, and each runs this file as it starts.
    (tmp_path / "sitecustomize.py").write_text(WITH_TOY)
    with running_server(workers=1, python_path=[tmp_path]) as server:
        bench = visit(Workbench.link(), url=server.url).settled()
        bench.page.get_by_label("Kind of system").select_option(label="Toll gate")
        bench.control("/system/arrival_rate").fill("2")
        bench.control("/system/stations/cash/service_rate").fill("7")
        expect(bench.row("Measures", "Headroom")).to_have_text("5 /s")
        bench.tab("Sweep").click()
        bench.control("/vary/arrival_rate").select_option(label="cash: service rate")
        bench.control("/measures/0").select_option(label="Headroom")
        points = bench.settled().chart("Headroom")["series"]["Headroom"]["points"]
        assert points[-1][1] == pytest.approx(points[-1][0] - 2)
        bench.page.close()


def test_a_sweep_and_a_search_show_the_margins_of_estimates(visit):
    service = {"type": "lognormal", "mean": 1, "scv": 1}
    pool = {"model": "multi_server", "arrival_rate": 1.2, "servers": 2, "service": service}
    vary = {"servers": {"from": 2, "to": 3}}
    search = {"vary": vary, "minimize": {"servers": 1}, "subject_to": [{"measure": "mean_wait", "max": 0.3}]}
    sweep = {"vary": vary, "measures": ["mean_wait"]}
    bench = visit(Workbench.link(pool, view="sweep", sweep=sweep, optimize=search, precision=0.05)).settled()
    line = bench.chart("Mean wait")["series"]["Mean wait"]
    assert all(
        low < y < high for (_, y), (_, low, high) in zip(line["points"], line["intervals"], strict=True)
    )
    expect(bench.row("Points", "2")).to_contain_text("±")
    for row in bench.csv():
        assert float(row["mean_wait.low"]) < float(row["mean_wait"]) < float(row["mean_wait.high"])
    bench.tab("Optimise").click()
    expect(bench.figure("Servers")).to_have_text("3")
    expect(bench.page.locator(".figures .aside")).to_contain_text("±")
    expect(bench.row("Ranking", "3")).to_contain_text("±")


def test_a_sweep_draws_its_curve_and_leaves_out_unstable_points(simple):
    simple.tab("Sweep").click()
    for end, value in {"from": "0.25", "to": "1", "step": "0.25"}.items():
        simple.control(f"/vary/arrival_rate/{end}").fill(value)
    expect(simple.settled().page.locator("#results")).to_contain_text("1 of 4 points")
    points = dict(simple.chart("Mean wait")["series"]["Mean wait"]["points"])
    assert points == pytest.approx({0.25: 1 / 3, 0.5: 1, 0.75: 3, 1: None})
    rows = simple.csv()
    assert float(rows[2]["mean_wait"]) == pytest.approx(3)
    assert rows[3]["error"].startswith("unstable")

    simple.control("/vary/arrival_rate/step").fill("-1")
    expect(simple.error("/vary/arrival_rate/step")).to_contain_text("above 0")


def test_the_cost_map_shows_the_best_and_the_infeasible_points(visit, server):
    search = {
        "vary": {"service_limit": {"from": 1, "to": 8}, "start_threshold": {"from": 1, "to": 8}},
        "minimize": {"mean_sojourn": 0.05, "switch_rate": 10},
        "subject_to": [{"measure": "mean_busy_period", "max": 1.87}],
    }
    bench = visit(Workbench.link(BABITSKY, view="optimize", optimize=search)).settled()
    expect(bench.figure("Objective")).to_have_text("0.931563")
    expect(bench.page.locator("td.best")).to_have_text("Service limit 8, start threshold 4: 0.931563, best")

    sweep = {"system": BABITSKY, "vary": search["vary"], "measures": ["mean_busy_period"]}
    rows = server.http.post("/v1/sweep", json=sweep).json()["rows"]
    too_long = sum(row["measures"]["mean_busy_period"] > 1.87 for row in rows)
    assert too_long > 0
    expect(bench.page.locator("td.infeasible")).to_have_count(too_long)

    bench.button("Use the best settings").click()
    expect(bench.control("/system/start_threshold")).to_have_value("4")
    expect(bench.row("Measures", "Mean time in system")).to_have_text("6.035 s")


def test_a_search_finds_the_most_load_and_says_when_there_is_none(simple):
    simple.tab("Optimise").click()
    simple.control("/subject_to/0").select_option("mean_wait")
    simple.control("/subject_to/0/max").fill("1000ms")
    expect(simple.settled().figure("Arrival rate")).to_have_text("0.5 /s")
    series = simple.chart("Mean wait")["series"]
    assert all(rate <= 0.5 for rate, wait in series["Feasible"]["points"] if wait)
    assert all(0.5 < rate < 1 for rate, wait in series["Breaks a constraint"]["points"] if wait)

    simple.control("/subject_to/0/max").fill("1ms")
    expect(simple.problem).to_contain_text("No point meets the constraints")
    # At the lowest rate, 0.08 /s, the wait is 0.08 / 0.92 s.
    expect(simple.problem).to_contain_text(
        "arrival rate 0.08 /s. “Mean wait” is 87 ms, and must be at most 1 ms."
    )
    assert list(simple.settled().chart("Mean wait")["series"]) == ["Breaks a constraint", "Limit"]


def test_a_pool_is_sized_for_about_its_present_p99(visit):
    bench = visit(Workbench.link(MM2 | {"servers": 30})).settled()
    bench.tab("Optimise").click()
    # With no queue the p99 is ln 100 = 4.6 s. Two servers give 5.7 s, and three 4.7 s.
    expect(bench.control("/subject_to/0/max")).to_have_value("5.1s")
    expect(bench.figure("Servers")).to_have_text("3")
    bench.control("/vary/servers").select_option("replicas")
    expect(bench.figure("Replicas")).to_have_text("1")


def test_an_overloaded_pool_is_sized_for_about_its_idle_p99(visit):
    service = {"type": "percentiles", "values": {"p50": "85ms", "p99": "700ms"}}
    bench = visit(Workbench.link(MM2 | {"arrival_rate": 100, "service": service}))
    expect(bench.problem).to_contain_text("grows without bound")
    bench.tab("Optimise").click()
    expect(bench.control("/subject_to/0")).to_have_value("sojourn.p99")
    expect(bench.control("/subject_to/0/max")).to_have_value("770ms")


def test_a_new_field_to_vary_carries_the_objective_with_it(simple):
    simple.tab("Optimise").click()
    simple.control("/vary/arrival_rate").select_option("service.mean")
    expect(simple.figure("Service time, mean")).to_have_text("1 s")
    # The share of waits above t is 0.8 x exp(-(1 / x - 0.8) t) at a mean x, which grows with x.
    simple.control("term-0").select_option("wait.tail")
    simple.control("term-0:at").clear()
    simple.control("term-0:at").press_sequentially("2.5")
    share = simple.figure("Wait, share above 2.5\u00a0s")
    expect(share).to_contain_text(f"{80 * math.exp(-0.5):.2f}")


@pytest.mark.parametrize("leave", ["cancel", "edit"])
def test_long_work_shows_progress_and_stops_on_the_service(visit, server, leave):
    system = MM1 | {"service": {"type": "lognormal", "mean": 1, "scv": 2}}
    sweep = {"vary": {"arrival_rate": {"from": 0.1, "to": 0.9, "step": 1e-5}}, "measures": ["sojourn.p99"]}
    bench = visit(Workbench.link(system, sweep=sweep)).settled()
    with bench.page.expect_response("**/v1/sweep") as submitted:
        bench.tab("Sweep").click()
    job = submitted.value.headers["location"]
    expect(bench.page.get_by_role("progressbar")).to_have_attribute("value", re.compile(r"^0\.\d"))

    with bench.page.expect_response(lambda response: response.request.method == "DELETE"):
        if leave == "cancel":
            bench.button("Cancel").click()
            expect(bench.problem).to_contain_text("Cancelled")
        else:
            bench.control("/vary/arrival_rate/step").fill("0.4")
            expect(bench.page.get_by_role("region", name="Points").locator("tbody tr")).to_have_count(3)
    expect(bench.page.get_by_role("progressbar")).to_be_hidden()
    wait_until(lambda: server.http.get(job).json()["status"] == "cancelled", "the job to be cancelled")


def test_a_service_that_stores_no_jobs_still_sweeps(visit):
    with running_server(max_jobs=0, workers=1) as full:
        bench = visit(Workbench.link(view="sweep"), url=full.url)
        assert bench.settled().chart("Mean wait")["series"]
        bench.page.close()
