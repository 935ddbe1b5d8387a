"""Files of timings, of timestamps and of requests, dropped on the page or chosen."""

import json

import pytest
from playwright.sync_api import expect

from tests.web.driver import EXAMPLES, MM2

TIMINGS = "timeStamp;Elapsed;label\n" + "".join(f"{row};{250 + 500 * (row % 2)};pay\n" for row in range(600))

pytestmark = pytest.mark.slow


def test_a_dropped_file_becomes_the_service_time(simple):
    simple.drop("load test.csv", TIMINGS)
    dialog = simple.page.get_by_role("dialog")
    expect(dialog).to_contain_text("not a service time")
    dialog.get_by_label("Unit of its numbers").select_option("ms")
    expect(simple.figure("Mean")).to_have_text("500 ms")
    simple.button("Use in this system").click()
    # Pollaczek and Khinchine's formula.
    wait = 0.8 * (0.25**2 + 0.75**2) / 2 / (2 * (1 - 0.4))
    expect(simple.figure("Mean wait")).to_have_text(f"{1000 * wait:.1f} ms")
    expect(simple.control("/system/service/samples")).to_have_text("600 values")


def test_a_rate_of_the_users_own_is_lowered_only_on_request(simple):
    simple.drop("times.csv", "time\n1s\n3s\n")
    expect(simple.page.get_by_label("Lower the arrival rate to match")).not_to_be_checked()
    simple.page.get_by_label("Lower the arrival rate to match").check()
    simple.button("Use in this system").click()
    expect(simple.control("/system/arrival_rate")).to_have_value("0.4/s")


def test_a_chosen_file_needs_its_unit_and_can_start_a_system_with_a_box_for_servers(simple):
    with simple.page.expect_file_chooser() as chooser:
        simple.page.get_by_role("button", name="Use your own timings").click()
    chooser.value.set_files({"name": "times.txt", "mimeType": "text/plain", "buffer": b"100\n300\n"})
    expect(simple.page.get_by_role("dialog")).to_contain_text("states no unit")
    expect(simple.button("Start a plain system")).to_be_disabled()
    simple.page.get_by_label("Unit of its numbers").select_option("ms")
    simple.button("Start a plain system").click()
    expect(simple.control("/system/arrival_rate")).to_have_value("3.5/s")
    expect(simple.figure("Utilisation")).to_have_text("70%")
    expect(simple.page.get_by_label("Servers", exact=True)).to_have_value("1")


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
    expect(simple.page.get_by_role("dialog")).not_to_contain_text("skip_invalid")
    simple.page.get_by_label("Skip invalid rows").check()
    expect(simple.figure("Mean")).to_have_text("2 s")


def test_a_request_opens_as_its_question(simple):
    simple.drop("solve.json", json.dumps({"system": MM2}).encode("utf-16"))
    expect(simple.figure("Mean wait")).to_have_text("333.3 ms")
    simple.drop("system.json", json.dumps(MM2 | {"servers": 4}))
    expect(simple.figure("Utilisation")).to_have_text("25%")
    simple.drop("search.json", (EXAMPLES / "requests" / "call-centre.json").read_bytes())
    expect(simple.figure("Servers")).to_have_text("43")
    simple.drop("timeline.json", json.dumps({"system": MM2, "intervals": [{"duration": 9, "label": "only"}]}))
    expect(simple.row("Results by interval", "only").first).to_have_text("1 /s")
    simple.drop("example.json", (EXAMPLES / "staff-a-day.json").read_bytes())
    expect(simple.figure("Most staff at once")).to_have_text("44")
    expect(simple.page.get_by_role("dialog")).to_have_count(0)


def test_a_request_that_cannot_be_shown_is_not_read_as_timings(simple):
    for content, why in [
        ("system:\n  model: mg1\n  arrival_rate: 1\n", "YAML"),
        ('{"system": {"model": "mg1", "arrival_rate": 1,}}', "not valid JSON"),
        (json.dumps({"requests": [{"system": MM2}]}), "batch"),
        (json.dumps({"measures": {"mean_wait": 1}, "accuracy": {}, "warnings": []}), "is a reply"),
        (json.dumps({"system": {"model": "unknown"}}), "cannot show"),
        (json.dumps({"system": {"model": "network", "stations": {}, "route": 5}}), "cannot show"),
    ]:
        simple.drop("request", content)
        expect(simple.page.locator("#toast")).to_contain_text(why)
        simple.page.locator("#toast").evaluate("toast => toast.replaceChildren()")
    expect(simple.page.get_by_role("dialog")).to_have_count(0)
    expect(simple.settled().figure("Mean wait")).to_have_text("4 s")
    simple.drop("timings.json", '{"latency_ms": [100, 300]}')
    expect(simple.figure("Mean")).to_have_text("200 ms")
