"""A pool's options, classes, a network's stations and route, and changing the kind of system."""

import math
import re

import pytest
from playwright.sync_api import expect

from tests.web.driver import MM2, Workbench

MARKUP = "=<img src=x> a/b"
pytestmark = pytest.mark.slow


def exponential(mean):
    return {"type": "exponential", "mean": mean}


TANDEM = {
    "model": "network",
    "arrival_rate": 1,
    "stations": {
        "web": {"servers": 1, "service": exponential(0.5)},
        "db": {"servers": 1, "service": exponential(0.2)},
    },
    "route": ["web", "db"],
}
"""Two M/M/1 queues in a row, in which a request spends 1 s and 0.25 s on average."""


def test_every_option_of_a_pool_starts_with_values_that_the_service_takes(pool, server):
    pool.page.route("**/v1/solve", lambda route: None)
    added = set()
    offered = pool.page.locator("#inputs button.add")
    for name in [button.get_attribute("aria-label") for button in offered.all()]:
        pool.button(name).click()
        for inner in pool.page.locator("#inputs .nested button.add").evaluate_all(
            "all => all.map(({ id }) => id)"
        ):
            pool.control(inner).click()
        system = pool.request()["system"]
        added |= system.keys()
        # A refusal of the method comes after the fields are checked, and spares a simulation.
        request = {"time_unit": "s", "system": system, "method": "exact", "report": {"distributions": []}}
        reply = server.http.post("/v1/solve", json=request).json()
        assert reply.get("code") in (None, "unsupported"), (name, reply)
        pool.button(name.replace("Add", "Remove")).click()
        assert pool.request()["system"] | {"arrival_rate": 1} == MM2, name
    (model,) = (one for one in server.http.get("/v1/models").json()["models"] if one["name"] == MM2["model"])
    # These three appear beside another field, or in its place.
    assert model["schema"]["properties"].keys() - added == {"balancer", "preemptive", "interarrival"}
    pool.button("Add replicas").click()
    pool.page.get_by_label("Balancer").select_option("two_choices")
    pool.button("Give time between arrivals instead").click()
    assert {"balancer", "interarrival"} < pool.request()["system"].keys()


def test_classes_stand_side_by_side_and_their_names_are_followed(visit):
    sweep = {"vary": {"classes.interactive.arrival_rate": {"values": [0.25]}}, "measures": ["mean_wait"]}
    bench = visit(Workbench.link(MM2, precision=0.05))
    bench.button("Add classes").click()
    # Cobham's formula: a third wait, and then for 1/2 s over (1 - the load above) (1 - the load so far).
    expect(bench.row("Classes", "Mean wait")).to_have_text(["222 ms", "444 ms", "333 ms"])
    assert list(bench.chart("Latency by class")["series"]) == ["interactive", "background"]
    expect(bench.button("Add priorities interrupt")).to_be_visible()

    bench.go(bench.request()["system"], sweep=sweep, precision=0.05).settled()
    name = bench.page.get_by_label("Name of class 1")
    for bad, cure in [("background", "taken"), ("a.b", "dot"), ("", "Give it a name")]:
        name.fill(bad)
        expect(bench.error("/system/classes:name-0")).to_contain_text(cure)
    name.press_sequentially(MARKUP)
    expect(bench.page.get_by_role("columnheader", name=MARKUP)).to_be_visible()
    expect(bench.page.locator("img[src=x]")).to_have_count(0)
    waits = {row["quantity"]: row["value"] for row in bench.settled().csv()}
    assert float(waits[f"classes.{MARKUP}.mean_wait"]) == pytest.approx(2 / 9)
    bench.tab("Sweep").click()
    assert list(bench.request()["vary"]) == [f"classes.{MARKUP}.arrival_rate"]

    bench.button("Add class").click()
    bench.button(f"Remove class {MARKUP}").click()
    assert list(bench.request()["system"]["classes"]) == ["background", "class 3"]
    assert list(bench.request()["vary"]) == ["classes.background.arrival_rate"]
    bench.button("Remove classes").click()
    assert list(bench.request()["vary"]) == ["arrival_rate"]


def test_a_network_shows_its_load_and_where_the_time_goes(visit):
    bench = visit(Workbench.link(TANDEM, precision=0.05)).settled()
    stations = bench.page.get_by_role("region", name="Route").locator(".station")
    expect(stations).to_have_text([re.compile("web busiest50% busy"), re.compile("db20% busy")])
    colors = stations.evaluate_all("all => all.map((box) => getComputedStyle(box).borderColor)")
    assert colors[0] != colors[1]
    overall, slowest = bench.row("Where the time goes", "web").all_inner_texts()
    assert overall == "80%"
    # The p99 is near 4.9 s. Beyond it the database takes 1 / (4 - 1) s of about 5.9 s.
    assert float(slowest.partition("%")[0]) == pytest.approx(
        100 * (1 - 1 / 3 / (1 + math.log(400 / 3))), abs=1
    )


def test_a_route_is_built_step_by_step_and_follows_its_stations(visit):
    bench = visit(Workbench.link(TANDEM, precision=0.05, report={"quantiles": [], "tail_at": []}))
    bench.control("/system/route/1").select_option("repeat")
    bench.control("/system/route/1/times").fill("3")
    expect(bench.row("Stations", "db busiest").first).to_have_text("60%")
    bench.control("/system/route/1/repeat/0").select_option("choose")
    bench.control("/system/route/1/repeat/0/choose/0/probability").fill("120")
    expect(bench.problem).to_contain_text(re.compile("Step 1|Branch 1"))
    bench.control("/system/route/1/repeat/0/choose/0/probability").fill("25")
    expect(bench.row("Stations", "db").first).to_contain_text("15%")
    expect(bench.page.locator(".diagram .tag")).to_have_text(["3 times", "25%", "75%"])

    bench.page.route("**/v1/solve", lambda route: None)
    bench.page.get_by_label("Name of station 2").fill("store")
    bench.button("Add station").click()
    bench.control("/system/route/2").select_option("parallel")
    bench.control("/system/route/2/parallel/1:new").click()
    bench.control("/system/route/2/parallel/1/0").select_option("delay")
    bench.control("/system/route/2/parallel/1/0/delay/mean").fill("5ms")
    bench.control("/system/route/0/calls:add").click()
    bench.control("/system/route/0/calls:new").click()
    bench.button("Move step 3 up").click()
    choice = {"choose": [{"probability": 0.25, "route": ["store"]}, {"route": []}]}
    rest = [{"parallel": [["station 3"], [{"delay": exponential("5ms")}]]}, {"repeat": [choice], "times": 3}]
    assert bench.request()["system"]["route"] == [{"visit": "web", "calls": ["station 3"]}, *rest]
    bench.button("Remove station web").click()
    assert bench.request()["system"]["route"] == ["station 3", *rest]


def test_the_timings_and_the_traffic_outlive_a_change_of_kind(visit, server):
    service = {"type": "empirical", "samples": ["20ms", "60ms"]}
    bench = visit(Workbench.link(MM2 | {"arrival_rate": "10/s", "service": service}))
    bench.page.route("**/v1/solve", lambda route: None)
    kinds = [model["name"] for model in server.http.get("/v1/models").json()["models"]]
    for kind in [*kinds, kinds[0]]:
        bench.page.get_by_label("Kind of system").select_option(kind)
        system = bench.request()["system"]
        assert system["arrival_rate"] == "10/s"
        holder = next(iter(system["stations"].values())) if "stations" in system else system
        assert holder.get("service") == service or holder["service_rate"] == "25/s", kind

    # Sixteen servers' traffic would overload one.
    bench.page.unroute("**/v1/solve")
    bench.go(MM2 | {"arrival_rate": 12, "servers": 16}).settled()
    bench.page.get_by_label("Kind of system").select_option(kinds[0])
    expect(bench.page.locator("#toast")).to_contain_text("arrival rate is now one that this system can take")
    expect(bench.settled().problem).to_be_empty()
