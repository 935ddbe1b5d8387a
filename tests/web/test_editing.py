"""The form, and the results that follow it. Expected values are closed forms."""

import math

import pytest
from playwright.sync_api import expect

from tests.web.driver import MM1, MM2, Workbench, run_curl

P99 = "Time in system, p99"


def test_results_follow_typing(simple):
    expect(simple.figure(P99)).to_have_text(f"{5 * math.log(100):.2f} s")
    simple.page.get_by_label("Arrival rate", exact=True).fill("0.5")
    expect(simple.figure(P99)).to_have_text(f"{2 * math.log(100):.2f} s")
    expect(simple.figure("Utilisation")).to_have_text("50%")


def test_the_charts_draw_the_distributions(simple):
    tail = simple.chart("Latency tail")
    assert tail["y"]["log"]
    times, shares = zip(*tail["series"]["Solved"]["points"], strict=True)
    assert shares == pytest.approx([math.exp(-time / 5) for time in times], rel=1e-3)
    assert [mark["label"].split() for mark in tail["marks"]] == [["p50", "3.47", "s"], ["p99", "23", "s"]]
    counts, shares = zip(*simple.chart("Queue length")["series"]["Solved"]["points"], strict=True)
    assert sum(shares) > 0.999
    assert shares == pytest.approx([0.2 * 0.8**count for count in counts])


def test_a_box_takes_its_own_unit(simple):
    simple.control("/system/service/mean").fill("250ms")
    simple.control("/system/arrival_rate").fill("120/min")
    expect(simple.figure("Mean wait")).to_have_text("250 ms")
    expect(simple.control("/system/arrival_rate:unit")).to_be_hidden()
    expect(simple.row("Measures", "Throughput")).to_have_text("120 /min")
    simple.page.get_by_label("Time unit").select_option("ms")
    simple.control("/system/service/mean").fill("100")
    expect(simple.figure("Mean wait")).to_have_text("25 ms")


def test_times_read_in_their_natural_unit(simple):
    write = """async ([value, dimension, interval]) => {
      const { margin, quantity } = await import("./static/core/format.js");
      return [quantity(value, dimension, { time: "s" }), margin(value, interval, dimension, { time: "s" })];
    }"""
    for value, dimension, ends, shown in [
        (0.00774, "time", (0.0076, 0.0078), ["7.74 ms", "± 0.14 ms"]),
        (0.99999, "time", None, ["1 s", None]),
        (2e-6, "time", (2e-6, 2e-6), ["2 µs", None]),
        (90, "time", (40, 200), ["90 s", "40 s to 3.3 min"]),
        (9000, "time", (8000, None), ["2.5 h", "at least 2.2 h"]),
        (0.816, "share", (0.814, 0.817), ["81.6%", "± 0.2%"]),
        (2.5e-8, "share", (1e-8, 5e-8), ["1 in 40 million", "at most 1 in 20 million"]),
        (0, "share", (0, 0.003), ["0%", "at most 0.3%"]),
    ]:
        interval = ends and dict(zip(("low", "high"), ends, strict=True))
        texts = simple.page.evaluate(write, [value, dimension, interval])
        assert [text and text.replace("\u00a0", " ") for text in texts] == shown


def test_an_error_stands_at_its_field_until_it_is_mended(simple):
    mean = simple.control("/system/service/mean")
    mean.fill("-1")
    expect(simple.error("/system/service/mean")).to_contain_text("above 0")
    expect(mean).to_have_attribute("aria-invalid", "true")
    expect(mean).to_be_focused()
    expect(simple.button("Download CSV")).to_be_disabled()
    expect(simple.page.locator("#results")).to_be_empty()
    mean.fill("0.5")
    expect(simple.figure("Utilisation")).to_have_text("40%")
    expect(simple.error("/system/service/mean")).to_be_empty()
    expect(simple.problem).to_be_empty()


def test_an_error_in_a_list_names_the_item(simple):
    simple.control("/system/service").select_option("empirical")
    simple.control("/system/service/samples").fill("1, 0.5, -2")
    expect(simple.error("/system/service/samples")).to_contain_text("Item 3")


def test_an_unstable_system_says_how_much_load_it_takes(simple):
    simple.control("/system/service/mean").fill("4")
    expect(simple.problem).to_contain_text("below 0.25 /s")
    simple.control("/system/arrival_rate").fill("20/min")
    expect(simple.error("/system/arrival_rate")).to_contain_text("less than 15 /min")
    simple.button("Try 13.5 /min").click()
    expect(simple.figure("Utilisation")).to_have_text("90%")


def test_an_unstable_pool_says_how_many_servers_it_needs(pool):
    pool.control("/system/arrival_rate").fill("8.5")
    expect(pool.problem).to_contain_text("at least 9 servers")
    pool.button("Try 10 servers").click()
    expect(pool.figure("Utilisation")).to_have_text("85%")


def test_an_unstable_pool_offers_replicas(pool):
    pool.control("/system/arrival_rate").fill("8.5")
    pool.button("Try 5 replicas of 2").click()
    expect(pool.control("/system/replicas")).to_have_value("5")
    expect(pool.figure("Utilisation")).to_have_text("85%")


def test_the_answer_stays_in_sight_beside_a_field_far_down(pool):
    pool.page.get_by_label("Time unit").focus()
    expect(pool.page.get_by_label("Time unit")).to_be_in_viewport()
    expect(pool.figure("Utilisation")).to_be_in_viewport()


@pytest.mark.parametrize("tab", ["Sweep", "Optimise", "Timeline"])
def test_no_figure_stays_on_show_under_an_error(visit, tab):
    bench = visit(Workbench.link(MM2))
    bench.tab(tab).click()
    expect(bench.page.locator("#results canvas").first).to_be_visible()
    bench.control("/system/service/mean").fill("soon")
    expect(bench.error("/system/service/mean")).not_to_be_empty()
    expect(bench.page.locator("#results")).to_be_empty()


def test_options_come_and_go(simple):
    simple.button("Add capacity").click()
    expect(simple.control("/system/capacity")).to_be_focused()
    simple.control("/system/capacity").fill("1")
    expect(simple.figure("Share turned away")).to_have_text(f"{100 * 0.8 / 1.8:.2f}%")
    simple.button("Remove capacity").click()
    # A vacation with a mean of 1 s adds its mean residual, which is 1 s, to the wait of 4 s.
    simple.button("Add time away").click()
    expect(simple.figure("Mean wait")).to_have_text("5 s")


@pytest.mark.slow
def test_every_law_starts_with_values_that_solve(simple):
    laws = simple.control("/system/service")
    offered = laws.locator("option").evaluate_all("options => options.map(option => option.value)")
    assert len(offered) >= 14
    for name in offered:
        laws.select_option("exponential")
        simple.control("/system/service/mean").fill("0.5")
        laws.select_option(name)
        load = simple.settled().figure("Utilisation").inner_text()
        assert float(load.removesuffix("%")) == pytest.approx(40, rel=0.05), name


def test_percentiles_are_added_renamed_and_removed(simple):
    simple.control("/system/service").select_option("percentiles")
    simple.control("/system/service/values/p50").fill("500ms")
    simple.page.get_by_label("Percentile 2").fill("p84.134")
    simple.control("/system/service/values/p84.134").fill("1s")
    # One standard deviation up doubles the time, so sigma is ln 2.
    load = 0.8 * 0.5 * math.exp(math.log(2) ** 2 / 2)
    expect(simple.figure("Utilisation")).to_have_text(f"{100 * load:.2f}%")
    simple.button("Add percentile").click()
    simple.button("Remove p84.134").click()
    assert list(simple.request()["system"]["service"]["values"]) == ["p50", "p99"]
    # The new percentile lies on the curve of the others.
    assert float(simple.settled().figure("Utilisation").inner_text()[:-1]) == pytest.approx(
        100 * load, rel=0.01
    )


def test_a_mixture_holds_laws(simple):
    simple.control("/system/service").select_option("mixture")
    simple.control("/system/service/components/1").select_option("deterministic")
    simple.control("/system/service/components/1/value").fill("-1")
    expect(simple.error("/system/service/components/1/value")).to_contain_text("0 or more")
    simple.control("/system/service/components/1/value").fill("0.5")
    expect(simple.figure("Utilisation")).to_have_text("40%")


def test_another_way_to_say_it_keeps_the_system(visit):
    service = {"type": "gamma", "mean": 2, "scv": 0.25}
    bench = visit(Workbench.link(MM1 | {"arrival_rate": 0.25, "service": service}))
    bench.button("Give standard deviation instead").click()
    expect(bench.control("/system/service/std")).to_have_value("1s")
    expect(bench.settled().figure("Mean wait")).to_have_text("1.25 s")


def test_typed_text_is_never_read_as_another_number(simple):
    read = "async ([kind, typed]) => (await import('./static/form/text.js')).TEXT[kind].read(typed)"
    for kind, typed, sent in [
        ("number", " 1e-3 ", 0.001),
        ("number", "0x10", "0x10"),
        ("list", "1,2,3", [1, 2, 3]),
        ("list", "1 2\n3 min; 4ms, 200/30 min", [1, 2, "3 min", "4ms", "200/30 min"]),
        ("list", "0,5; 1,5", ["0,5", "1,5"]),
        ("list", "0.5,1.5\n2.5", [0.5, 1.5, 2.5]),
        ("matrix", "-2 2\n0, -2", [[-2, 2], [0, -2]]),
        ("number", "0.1 %", 0.001),
        ("percent", "29", 0.29),
        ("percent", "1,5", "1,5"),
    ]:
        assert simple.page.evaluate(read, [kind, typed]) == sent


def test_a_slow_reply_is_preceded_by_its_quick_part(simple):
    held = []
    simple.page.route("**/v1/solve", lambda route: route.continue_() if held else held.append(route))
    simple.control("/system/arrival_rate").fill("0.5")
    expect(simple.figure("Mean time in system")).to_have_text("2 s")
    expect(simple.button("Cancel")).to_be_visible()
    held[0].continue_()
    expect(simple.figure(P99)).to_have_text("9.21 s")


def test_a_pinned_system_is_compared_in_one_unit(simple):
    simple.button("Pin to compare").click()
    simple.control("/system/service/mean").fill("0.5s")
    expect(simple.page.locator("#question")).to_contain_text("Pinned has service time, mean 1.")
    simple.control("/system/arrival_rate").fill("1/s")
    simple.page.get_by_label("Time unit").select_option("ms")
    expect(simple.row("Measures", "Mean wait")).to_have_text(["500 ms", "4 s"])
    tail = simple.settled().chart("Latency tail")
    assert tail["x"]["label"] == "Time in system (s)"
    times, shares = zip(*tail["series"]["Pinned"]["points"], strict=True)
    assert shares == pytest.approx([math.exp(-time / 5) for time in times], rel=1e-3)


@pytest.mark.slow
def test_a_simulation_lies_over_the_exact_curve(simple):
    simple.button("Check by simulation").click()
    expect(simple.row("Measures", "Mean wait")).to_have_count(2)
    expect(simple.row("Measures", "Mean wait").last).to_contain_text("±")
    series = simple.chart("Latency tail")["series"]
    assert list(series) == ["Solved", "Simulated"]
    times, shares = zip(*series["Simulated"]["points"][:5], strict=True)
    assert shares == pytest.approx([math.exp(-time / 5) for time in times], rel=0.2)
    assert len(series["Simulated"]["intervals"]) >= 5
    assert run_curl(simple.copied("Copy as curl"))["measures"]["mean_wait"] == pytest.approx(4)


def test_what_no_solver_covers_is_estimated_and_shown_with_its_margins(visit):
    uniform = {"type": "uniform", "low": 0, "high": 2}
    system = {
        "model": "multi_server",
        "arrival_rate": 1,
        "servers": 2,
        "service": uniform,
        "patience": uniform,
    }
    bench = visit(Workbench.link(system, precision=0.05)).settled()
    expect(bench.page.locator("#basis summary")).to_contain_text("imulated, with 95% intervals")
    tail = bench.chart("Latency tail")
    assert list(tail["series"]) == ["Estimated"]
    assert all(mark["within"][0] < mark["x"] < mark["within"][1] for mark in tail["marks"])
    expect(bench.page.locator(".figures .aside").first).to_contain_text("±")
    expect(bench.row("Percentiles", "Time in system").last).to_contain_text("±")
    found = next(row for row in bench.csv() if row["quantity"] == "mean_wait")
    low, value, high = (float(found[name]) for name in ("low", "value", "high"))
    margin = (
        float(bench.row("Measures", "Mean wait").inner_text().partition("±")[2].removesuffix("ms")) / 1000
    )
    assert low < value < high
    assert margin == pytest.approx(max(high - value, value - low), rel=0.05)


def test_another_scenario_can_be_compared(simple):
    simple.page.get_by_label("Compare with a scenario").select_option(label="Database reorganisation")
    expect(simple.row("Measures", "Mean time in system")).to_have_text(["5 s", "6.035 s"])
    simple.button("Stop comparing").click()
    expect(simple.row("Measures", "Mean time in system")).to_have_text(["5 s"])


def test_a_heavy_tail_shows_infinite_means_and_finite_percentiles(visit):
    bench = visit(Workbench.link(MM1 | {"service": {"type": "pareto", "scale": 0.3, "shape": 1.5}})).settled()
    expect(bench.figure("Mean wait")).to_have_text("∞")
    expect(bench.page.locator("#results .notice p")).to_have_count(1)
    tail = bench.chart("Latency tail")
    assert tail["x"]["log"]
    assert all(tail["x"]["range"][0] < mark["x"] < tail["x"]["range"][1] for mark in tail["marks"])
