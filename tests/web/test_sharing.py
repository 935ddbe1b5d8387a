"""What comes into the workbench and goes out of it: files, links, snippets, CSV and API keys."""

import json
import math
import os
import shutil
import subprocess
import sys

import pytest
from playwright.sync_api import expect

from tests.compatibility.releases import RELEASES, read
from tests.servers import running_server
from tests.web.driver import MM1, Workbench

MARKUP = "<img src=x><b>bold</b>"
TIMINGS = "timeStamp;Elapsed;label\n" + "".join(f"{row};{250 + 500 * (row % 2)};pay\n" for row in range(600))

pytestmark = pytest.mark.slow


def run_curl(command, **environment):
    if not shutil.which("curl"):
        pytest.skip("curl is not installed")
    environment |= {"PATH": os.environ["PATH"]}
    return json.loads(
        subprocess.run(["sh"], input=command.encode(), env=environment, capture_output=True).stdout
    )


def test_a_dropped_file_becomes_the_service_time(simple):
    simple.drop("load test.csv", TIMINGS)
    dialog = simple.page.get_by_role("dialog")
    expect(dialog).to_contain_text("not a service time")
    dialog.get_by_label("Unit of its numbers").select_option("ms")
    expect(simple.figure("Mean")).to_have_text("500 ms")
    simple.button("Use in this system").click()
    # Pollaczek and Khinchine's formula.
    wait = 0.8 * (0.25**2 + 0.75**2) / 2 / (2 * (1 - 0.4))
    expect(simple.figure("Mean wait")).to_have_text(f"{wait:.4f} s")
    expect(simple.control("/system/service/samples")).to_have_text("600 values")


def test_a_chosen_file_needs_its_unit_and_can_start_a_system(simple):
    with simple.page.expect_file_chooser() as chooser:
        simple.page.get_by_role("button", name="Use your own timings").click()
    chooser.value.set_files({"name": "times.txt", "mimeType": "text/plain", "buffer": b"100\n300\n"})
    expect(simple.page.get_by_role("dialog")).to_contain_text("states no unit")
    expect(simple.button("Start a plain system")).to_be_disabled()
    simple.page.get_by_label("Unit of its numbers").select_option("ms")
    simple.button("Start a plain system").click()
    expect(simple.control("/system/arrival_rate")).to_have_value("3.5/s")
    expect(simple.figure("Utilisation")).to_have_text("70%")


def test_times_of_arrival_become_the_arrival_rate_and_never_the_service_time(simple):
    stamps = "".join(f"2026-03-01T09:{second // 60:02}:{second % 60:02}Z\n" for second in range(0, 800, 4))
    simple.drop("arrivals.csv", f"arrived\n{stamps}")
    expect(simple.page.get_by_role("dialog")).to_contain_text("times of arrival")
    expect(simple.button("Use in this system")).to_have_count(0)
    simple.button("Use its arrival rate").click()
    expect(simple.figure("Utilisation")).to_have_text("25%")


def test_a_bad_row_is_named_and_can_be_skipped(simple):
    simple.drop("times.csv", "time\n1s\n2s\nsoon\n3s\n")
    expect(simple.page.get_by_role("dialog")).to_contain_text("Line 4")
    simple.page.get_by_label("Skip invalid rows").check()
    expect(simple.figure("Mean")).to_have_text("2 s")


def test_a_link_and_a_reload_restore_the_work(simple, visit):
    simple.button("Pin to compare").click()
    simple.control("/system/arrival_rate").fill("30/min")
    link = simple.settled().copied("Share link")
    expect(visit(link[link.index("#") :]).row("Measures", "Mean wait")).to_have_text(["1 s", "4 s"])
    expect(simple.page).to_have_url(link)
    simple.page.reload()
    expect(simple.control("/system/arrival_rate")).to_have_value("30/min")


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
        "#v2=abc",
        Workbench.link({"model": "unknown"}),
        Workbench.link(sweep={"vary": 3}),
    ],
    ids=["cut short", "later version", "unknown model", "wrong outline"],
)
def test_a_damaged_link_says_so_and_opens_an_example(visit, fragment):
    bench = visit(fragment)
    expect(bench.page.locator("#toast")).to_contain_text("link is damaged")
    expect(bench.settled().figure("Utilisation")).to_be_visible()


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
    simple.page.evaluate("delete Navigator.prototype.clipboard")
    simple.button("Copy as Python").click()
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
