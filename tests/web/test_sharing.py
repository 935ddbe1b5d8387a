"""What comes into the workbench and goes out of it: files, links, snippets, CSV and API keys."""

import json
import math
import subprocess
import sys

import pytest
from playwright.sync_api import expect

from tests.compatibility.releases import RELEASES, read
from tests.servers import running_server
from tests.web.driver import MM1, Workbench, run_curl

MARKUP = "<img src=x><b>bold</b>"

pytestmark = pytest.mark.slow


def test_a_link_and_a_reload_restore_the_work(simple):
    simple.button("Pin to compare").click()
    simple.control("/system/arrival_rate").fill("30/min")
    link = simple.settled().copied("Share link")
    expect(simple.page).to_have_url(link)
    simple.page.reload()
    expect(simple.control("/system/arrival_rate")).to_have_value("30/min")
    expect(simple.row("Measures", "Mean wait")).to_have_text(["1 s", "4 s"])


@pytest.mark.parametrize("link", [link for release in RELEASES for link in read(release, "links.jsonl")])
def test_a_link_from_a_release_opens_whole(visit, link):
    bench = visit(link["fragment"]).settled()
    expect(bench.problem).to_be_empty()
    assert link["entries"].items() <= bench.entries().items()
    assert set(link["columns"]) <= set(bench.csv()[0])
    # What the other tabs hold is not on show, but it is passed on.
    assert (
        Workbench.state_in(link["fragment"]).items() <= Workbench.state_in(bench.copied("Share link")).items()
    )


@pytest.mark.parametrize(
    "fragment",
    [
        Workbench.link()[:-9],
        Workbench.link(version=3),
        Workbench.link({"model": "unknown"}),
        Workbench.link(sweep={"vary": 3}),
    ],
    ids=["cut short", "later version", "unknown model", "wrong outline"],
)
def test_a_damaged_link_says_so_and_opens_an_example(simple, fragment):
    simple.page.route("**/v1/solve", lambda route: None)
    simple.follow(fragment)
    expect(simple.page.locator("#toast")).to_contain_text("link is damaged")
    expect(simple.control("/system/servers")).to_have_value("16")


def test_a_link_of_version_1_is_passed_on_as_version_2(visit):
    link = visit(Workbench.link(version=1)).settled().copied("Share link")
    assert "#v2=" in link
    added = {"method": "auto", "precision": None, "timeline": None, "staff": None}
    assert Workbench.state_in(link) == Workbench.state_in(Workbench.link(version=1)) | added


def test_back_undoes_each_step_and_forward_repeats_it(simple):
    rate = simple.control("/system/arrival_rate")
    for typed in ("0.4", "0.5"):
        rate.fill(typed)
        simple.settled()
    simple.control("/system/service/mean").fill("0.5")
    simple.settled().tab("Sweep").click()
    simple.settled().page.go_back()
    expect(simple.figure("Utilisation")).to_have_text("25%")
    for load in ("50%", "80%"):
        simple.page.go_back()
        expect(simple.figure("Utilisation")).to_have_text(load)
    simple.page.go_forward()
    expect(rate).to_have_value("0.5")


def test_the_copied_request_of_each_tab_runs(pool):
    for tab, member in [
        ("Sweep", "rows"),
        ("Optimise", "best"),
        ("Timeline", "curve"),
        ("Staffing", "totals"),
    ]:
        pool.tab(tab).click()
        assert run_curl(pool.copied("Copy as curl"))[member]


def test_the_method_and_the_precision_go_into_the_request(pool):
    pool.page.get_by_label("Precision").select_option("0.05")
    pool.page.get_by_label("Method").select_option("simulate")
    reply = run_curl(pool.copied("Copy as curl"))
    assert reply["simulation"]
    # The same request always gets the same run.
    row = next(row for row in pool.settled().csv() if row["quantity"] == "mean_wait")
    assert float(row["value"]) == reply["measures"]["mean_wait"] == pytest.approx(1 / 3, rel=0.1)
    assert pool.request()["precision"] == 0.05


def test_the_copied_requests_run(simple):
    simple.control("/system/service").select_option("histogram")
    simple.page.get_by_label("Cumulative").check()
    simple.control("/system/service/bounds").fill("1s")
    simple.control("/system/service/counts").fill("10")
    expect(simple.settled().figure("Utilisation")).to_have_text("40%")
    assert run_curl(simple.copied("Copy as curl"))["measures"]["utilization"] == pytest.approx(0.4)
    program = simple.copied("Copy as Python").replace("print(", "import json\nprint(json.dumps(") + ")"
    printed = subprocess.run([sys.executable, "-c", program], capture_output=True, check=True).stdout
    assert json.loads(printed)["measures"]["utilization"] == pytest.approx(0.4)


def test_without_a_clipboard_the_text_is_shown(simple):
    simple.page.evaluate("Object.defineProperty(navigator, 'clipboard', { configurable: true }) && 0")
    simple.button("Copy as Python").click()
    simple.page.evaluate("delete navigator.clipboard")
    assert "sojourn.solve(request)" in simple.page.get_by_role("dialog").get_by_role("textbox").input_value()


def test_the_csv_has_full_precision(simple):
    values = {(row["quantity"], row["at"]): float(row["value"]) for row in simple.csv()}
    assert values["sojourn.p99", ""] == pytest.approx(5 * math.log(100), rel=1e-6)
    assert values["in_system.pmf", "2"] == pytest.approx(0.2 * 0.8**2, rel=1e-8)


def test_users_text_stays_text(visit):
    name = f'=1+1,"{MARKUP}'
    bench = visit(Workbench.link(baseline={"name": name, "time_unit": "s", "system": MM1})).settled()
    expect(bench.page.get_by_role("columnheader", name=name, exact=True)).to_be_visible()
    assert {row["series"] for row in bench.csv()} == {"Current", f"'{name}"}

    bench.control("/system/arrival_rate").fill(f"it's $HOME {MARKUP}")
    expect(bench.error("/system/arrival_rate")).not_to_be_empty()
    echo = bench.copied("Copy as curl").replace("curl -sS", "show() { cat; }; show")
    assert run_curl(echo)["system"]["arrival_rate"] == f"it's $HOME {MARKUP}"

    bench.drop(f"{MARKUP}.csv", f"time\n1s\n{MARKUP}\n")
    expect(bench.page.get_by_role("dialog")).to_contain_text(f"Timings from {MARKUP}.csv")
    expect(bench.page.get_by_role("dialog")).to_contain_text("Line 3")
    expect(bench.page.locator("b, img[src=x]")).to_have_count(0)


def test_it_works_when_api_keys_are_on(visit):
    key = "a-key-for-this-test"
    with running_server(api_keys=[key], workers=1) as guarded:
        bench = visit(Workbench.link(), url=guarded.url)
        box = bench.page.get_by_label("API key", exact=True)
        bench.button("Not now").click()
        bench.button("Try again").click()
        box.fill("wrong")
        box.press("Enter")
        expect(bench.page.get_by_role("dialog")).to_contain_text("did not accept")
        box.fill(key)
        box.press("Enter")
        expect(bench.figure("Mean wait")).to_have_text("4 s")

        command = bench.copied("Copy as curl")
        assert key not in command + bench.page.content() + bench.page.url
        assert run_curl(command, SOJOURN_API_KEY=key)["measures"]["mean_wait"] == pytest.approx(4)

        bench.page.reload()
        bench.tab("Sweep").click()
        assert bench.settled().chart("Mean wait")["series"]
        bench.page.close()
