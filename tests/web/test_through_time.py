"""The timeline and the staffing plan."""

import json
import math
import subprocess
import sys

import pytest
from playwright.sync_api import expect

from tests.files.test_containers import workbook
from tests.web.driver import EXAMPLES, MM2, Workbench, run_curl

MARKUP = "=<img src=x>"
QUEUE = "+<img src=x>"
FORECAST = (
    f"Time,Queue,Calls,AHT\n09:00,{QUEUE},100,3:00\n09:30,{QUEUE},50,3:00\n09:00,b,0,\n09:30,b,10,3:00\n"
)

pytestmark = pytest.mark.slow


def erlang_c_level(agents, load, handle_time, within):
    queued = load**agents / math.factorial(agents) * agents / (agents - load)
    waits = queued / (queued + sum(load**count / math.factorial(count) for count in range(agents)))
    return 1 - waits * math.exp(-(agents - load) * within / handle_time)


def test_a_timeline_draws_load_servers_backlog_and_service_level_on_one_axis(visit):
    intervals = [{"label": MARKUP, "duration": 10}, {"duration": 20, "arrival_rate": 3, "servers": 0}]
    timeline = {"intervals": [*intervals, {"duration": 10}], "start": "steady"}
    bench = visit(Workbench.link(MM2, view="timeline", timeline=timeline)).settled()
    assert bench.steps("Load", "Arriving") == [1, 3, 1]
    assert bench.steps("Servers", "Available") == [2, 0, 2]
    assert bench.steps("Servers", "Busy")[0] == pytest.approx(1)
    assert bench.steps("Service level", "Start within 1\u00a0s")[0] == pytest.approx(
        1 - math.exp(-1) / 3, abs=0.02
    )
    # 4/3 are present in the long run, and in the outage 3 more come each second.
    backlog = bench.track("Backlog")["Waiting or in service"]
    assert dict(backlog["points"])[30] == pytest.approx(4 / 3 + 60)
    assert backlog["range"] == bench.track("Load")["Arriving"]["range"] == [0, 40]

    bench.page.get_by_label("Length of interval 2").fill("10s")
    expect(bench.figure("Backlog at its peak")).to_have_text("31.33")
    assert [row["label"] for row in bench.csv()] == [f"'{MARKUP}", "", "", "Total"]
    expect(bench.page.locator("img[src=x]")).to_have_count(0)
    bench.page.get_by_label("Arrivals of interval 3").fill("-1")
    expect(bench.problem).to_contain_text("Arrivals of interval 3: ")
    bench.button("Remove interval 3").click()
    bench.button("Add interval").click()
    bench.page.get_by_label("Servers of interval 3").fill("9")
    bench.button("Other changes in interval 3").click()
    bench.control("/intervals/2:add").select_option("max_queue")
    assert bench.request()["intervals"][2] == {
        "duration": "10s",
        "arrival_rate": 3,
        "servers": 9,
        "max_queue": 100,
    }


def test_a_backlog_is_timed_and_a_simulated_one_has_intervals(visit):
    timeline = {"intervals": [{"duration": 100}]}
    bench = visit(Workbench.link(MM2, view="timeline", timeline=timeline, precision=0.05))
    bench.page.get_by_label("It starts").select_option("backlog")
    bench.control("/start/in_system").fill("22")
    bench.page.get_by_label("Drained when down to").fill("2")
    # Both servers are busy throughout, so the backlog falls by 2 - 1 a second.
    expect(bench.figure("Time to drain, mean")).to_have_text("20 s")
    bench.page.get_by_label("Method").select_option("simulate")
    expect(bench.page.locator(".figures .aside").first).to_contain_text("±")
    line = bench.track("Backlog")["Waiting or in service"]
    assert len(line["intervals"]) == len(line["points"])
    (step,) = bench.track("Service level")["Start within 1\u00a0s"]["steps"]
    assert step["interval"]["low"] < step["value"] < step["interval"]["high"]
    assert float(bench.csv()[-1]["drain.mean.low"]) == pytest.approx(20, rel=0.2)


def test_a_file_of_rates_becomes_intervals_and_its_gap_is_kept(simple):
    simple.tab("Timeline").click()
    expect(simple.problem).to_contain_text("needs a pool")
    simple.drop("load.csv", "time,rate\n09:00-09:01,0.5/s\n09:01-09:02,2/s\n09:03-09:04,0.25/s\n")
    expect(simple.page.get_by_role("dialog")).to_contain_text("gap")
    simple.button("Use as the timeline").click()
    assert simple.settled().steps("Load", "Arriving") == [0.5, 2, 0, 0.25]
    expect(simple.page.get_by_label("Arrivals of interval 2")).to_have_value("2/s")


def test_a_dropped_forecast_is_staffed(simple, visit, tmp_path):
    simple.drop("it's.csv", FORECAST)
    # 10 erlangs need 14 agents for 80% within 20 s.
    expect(simple.figure("Most staff in one queue")).to_have_text("14")
    assert erlang_c_level(13, 10, 180, 20) < 0.8
    assert simple.steps("Service level", "Answered within 20\u00a0s")[0] == pytest.approx(
        erlang_c_level(14, 10, 180, 20)
    )
    expect(simple.page.locator("img[src=x]")).to_have_count(0)
    simple.button("b").click()
    assert simple.steps("Calls", "In each interval") == [0, 10]

    simple.page.get_by_label("Answer this share").fill("90")
    simple.page.get_by_label("Within", exact=True).fill("10")
    simple.page.get_by_label("Shrinkage").fill("50%")
    agents = next(count for count in range(11, 30) if erlang_c_level(count, 10, 180, 10) >= 0.9)
    row = simple.settled().csv()[0]
    assert (row["queue"], int(row["agents"])) == (f"'{QUEUE}", agents)
    assert int(row["staff"]) == math.ceil(2 * float(row["fractional_agents"]))

    (tmp_path / "it's.csv").write_text(FORECAST)
    assert run_curl(simple.copied("Copy as curl"), tmp_path)["intervals"][0]["agents"] == agents
    program = simple.copied("Copy as Python").replace("print(", "import json\nprint(json.dumps(") + ")"
    printed = subprocess.run([sys.executable, "-c", program], capture_output=True, check=True, cwd=tmp_path)
    assert json.loads(printed.stdout)["intervals"][0]["agents"] == agents
    link = simple.copied("Share link")
    expect(visit(link[link.index("#") :]).figure("Most staff in one queue")).to_have_text(row["staff"])

    simple.page.get_by_label("Answer this share").fill("120")
    expect(simple.error("/service_level/min")).not_to_be_empty()
    expect(simple.page.locator("#results")).to_be_empty()
    simple.page.get_by_label("Answer this share").fill("80")
    simple.page.get_by_text("How to read it").click()
    simple.page.get_by_label("Column of volumes").fill("none such")
    expect(simple.problem).to_contain_text("none such")


def test_a_workbook_is_a_forecast_too(simple):
    names = "".join(f'<c t="inlineStr"><is><t>{name}</t></is></c>' for name in ("Time", "Calls", "AHT"))
    rows = "".join(
        f'<row><c s="1"><v>{(18 + at) / 48}</v></c><c><v>100</v></c><c><v>180</v></c></row>' for at in (0, 1)
    )
    simple.drop("forecast.xlsx", workbook(Monday=f"<row>{names}</row>{rows}"))
    expect(simple.figure("Most staff at once")).to_have_text("14")
    expect(simple.page.locator("#basis summary")).to_contain_text("“Calls” for volume")


def test_patience_and_carry_over_reach_the_plan(simple, server):
    simple.tab("Staffing").click()
    expect(simple.figure("Staff hours")).to_have_text("325")
    expect(simple.page.get_by_label("Most who give up")).to_be_hidden()
    forecast = "".join((EXAMPLES / "forecast.csv").read_text().splitlines(keepends=True)[:3])
    simple.drop("day.csv", forecast)
    expect(simple.page.locator("#story")).to_contain_text("day.csv")
    simple.page.get_by_label("Mean patience").fill("2min")
    simple.page.get_by_label("Most who give up").fill("2")
    simple.page.get_by_label("Carry backlog over").check()
    query = {"level": 0.8, "at": "20s", "shrinkage": 0.3, "patience": "2min", "max_abandon": 0.02}
    plan = server.http.post("/v1/staff", params=query | {"carry_over": True}, content=forecast).json()
    assert simple.settled().steps("People", "Staff to schedule") == [
        one["staff"] for one in plan["intervals"]
    ]
    plain = [one["plain"]["agents"] for one in plan["intervals"]]
    assert simple.steps("People", "Agents without carry-over") == plain
    assert [int(row["plain.agents"]) for row in simple.csv()] == plain
