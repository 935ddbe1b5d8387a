"""Warnings and errors in the page's words. The texts come from the service, so a change to one shows here."""

import re

import pytest
from playwright.sync_api import expect

from tests.web.driver import MM1, MM2

pytestmark = pytest.mark.slow

RAW = re.compile(r"\bnull\b|[a-z]_[a-z]|\bscv\b|\bsigma\b|\bsojourn\b|\"[a-z]+\"|\b0\.0\d+ s\b")
HISTOGRAM = {"type": "histogram", "bounds": ["5ms", "10ms", "+Inf"], "counts": [80, 15, 5]}
PERCENTILES = {"type": "percentiles", "values": {"p50": "4ms", "p90": "9ms", "p99": "40ms"}}
STORM = {
    "arrival_rate": "6/s",
    "servers": 10,
    "max_queue": 400,
    "retry": {"attempts": 3, "timeout": "8s"},
}
OUTAGE = {
    "intervals": [{"duration": 1}],
    "start": {"in_system": 50},
    "drain_to": 0,
}


def test_warnings_have_labels_and_units(simple):
    stuck = MM2 | {"arrival_rate": 4, "capacity": 60}
    for system, more, expected in [
        (MM1 | {"service": HISTOGRAM}, {}, r"Service time: 5% of .* above 10\sms\. .* mean [\d.]+\sms\."),
        (MM1 | {"service": PERCENTILES}, {}, r"Service time: the percentiles are joined .* lognormal\. "),
        (MM1 | {"service": {"type": "pareto", "scale": 0.3, "shape": 1.5}}, {}, "A heavy tail makes"),
        (MM2 | STORM, {"precision": 0.2}, r"of requests fail and successes come at [\d.,]+\s/s\."),
        (
            stuck,
            {"view": "timeline", "timeline": OUTAGE, "method": "simulate", "precision": 0.2},
            r"simulated runs .* after [\d.]+\s(s|min|h) or more\. What lies past that is not shown\.",
        ),
    ]:
        notes = simple.go(system, **more).settled().page.locator("#results :is(.notice, .basis) p")
        text = " ".join(notes.all_text_contents())
        assert re.search(expected, text), text
        assert RAW.findall(text) == [], text


def test_errors_have_labels(simple):
    for system, more, expected in [
        (MM2 | {"capacity": 5, "max_queue": 3}, {}, "Give either “Capacity” or “Places to wait”"),
        (MM2 | {"batching": {"max_size": 2, "min_size": 3}}, {}, "Give at most the largest batch, 2"),
        (MM2 | {"servers": None}, {}, "Servers: This field is required, unless “Contention”"),
        (MM2 | {"retry": {"attempts": 2, "timeout": 1}}, {"method": "exact"}, "“"),
    ]:
        simple.go(system, **more)
        expect(simple.problem).to_contain_text(expected)
        assert RAW.findall(simple.problem.inner_text()) == [], simple.problem.inner_text()


def test_a_message_about_a_file_keeps_the_names_of_its_columns(simple):
    reword = "async (text) => (await import('./static/views/wording.js')).aboutFile(text)"
    text = 'Took "handle_time" as the time. Give date_order, or set combine.'
    assert simple.page.evaluate(reword, text) == (
        'Took "handle_time" as the time. Give “Dates”, or set “Combine the queues”.'
    )
