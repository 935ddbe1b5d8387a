"""The prose of the README and the guides quotes only what their commands are given and print.

`test_requests` checks the printed blocks against Sojourn.
"""

import itertools
import json
import re

import pytest

import sojourn
from sojourn.operations.flat import Figure
from tests.docs.pages import FENCE, ROOT, blocks, name_of
from tests.docs.quoting import agrees, is_printed, is_within, unfounded

GUIDES = [ROOT / "README.md", *sorted((ROOT / "docs" / "guides").glob("*.md"))]
# Such as the level of a confidence interval, and the figures of the README's limits, which other pages hold.
NOT_RESULTS = re.compile(
    r"95% confidence|Python 3\.11|127\.0\.0\.1|^Exact measures are right.*?\n\n", re.M | re.S
)


def request_files(page):
    paths = dict.fromkeys(re.findall(r"examples/requests/[\w-]+\.json", page.read_text(encoding="utf-8")))
    return [(ROOT / path).read_text() for path in paths]


def unfounded_in(page, text):
    given = " ".join(
        [*request_files(page), *(block.text for block in blocks(page) if block.language != "text")]
    )
    missing = []
    for section in re.split(r"^## ", text, flags=re.MULTILINE):
        shown = " ".join(match[2] for match in FENCE.finditer(section) if match[1] == "text")
        prose = re.sub(r"`[^`\n]*`|\]\([^)]*\)", "", NOT_RESULTS.sub("", FENCE.sub("", section)))
        missing += unfounded(prose, given, shown)
    return missing


@pytest.mark.parametrize("page", GUIDES, ids=name_of)
def test_each_number_is_an_input_or_is_shown_in_its_section(page):
    assert unfounded_in(page, page.read_text(encoding="utf-8")) == []


@pytest.mark.parametrize("page", GUIDES, ids=name_of)
def test_each_fragment_is_of_a_request_file(page):
    requests = [json.loads(text) for text in request_files(page)]
    wholes = [
        part for request in requests for part in (request, request["system"], *request.get("intervals", ()))
    ]
    for block in blocks(page):
        if block.language == "json":
            assert any(is_within(json.loads(block.text), whole) for whole in wholes), block.text
        if block.language == "csv" and "Save this as" not in block.lead:
            assert (ROOT / "examples" / "forecast.csv").read_text().startswith(block.text)


@pytest.mark.parametrize("page", GUIDES, ids=name_of)
def test_each_block_of_output_follows_what_prints_it(page):
    for before, block in itertools.pairwise(blocks(page)):
        assert block.language != "text" or (before.language in ("sh", "python") and not block.lead.strip())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "collapses"),
    [
        ({"max_queue": 100}, False),
        ({"patience": {"type": "deterministic", "value": "500ms"}}, False),
        ({"retry": {"attempts": 1, "timeout": "1s"}}, False),
        (
            {"retry": {"attempts": 3, "timeout": "1s", "backoff": {"type": "deterministic", "value": "10s"}}},
            True,
        ),
    ],
)
def test_the_cures_for_a_retry_storm(change, collapses):
    request = json.loads((ROOT / "examples" / "requests" / "retries.json").read_bytes())
    quick = {
        "system": request["system"] | change,
        "report": {"distributions": ["response"]},
        "precision": 0.2,
    }
    assert ("metastable" in [warning["code"] for warning in sojourn.solve(quick)["warnings"]]) == collapses


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("about 410 ms", "about 420 ms"),
        ("about 410 ms", "410 ms"),
        ("busy 82%", "busy 81%"),
        ("16 threads", "15 threads"),
    ],
)
def test_a_wrong_number_in_the_prose_is_found(right, wrong):
    assert len(unfounded_in(GUIDES[0], GUIDES[0].read_text(encoding="utf-8").replace(right, wrong))) == 1


@pytest.mark.parametrize(
    ("line", "holds"),
    [
        ("7  431 ms ±5  1.5 s", True),
        ("7  438 ms ±5  1.5 s", True),
        ("7  445 ms ±5  1.5 s", False),
        ("7  431 s ±5  1.5 s", False),
        ("7  400 ms ±50  1.5 s", False),
        ("7  431 ms ±5  1.6 s", False),
        ("7  431 ms ±5  1", False),
        ("31 ms ±5", False),
        ("1.5 s <0.008% about 280", True),
        ("1.5 s <0.008% about 320", False),
        ("1.5 s <0.001% about 270", False),
    ],
)
def test_a_wrong_number_in_a_block_is_found(line, holds):
    assert is_printed(line, "7 431 ms ±5 1.5 s\n<0.006% about 270 requests") == holds


def test_a_quote_is_held_to_the_precision_of_its_figure():
    assert [agrees(quote, 411.8) for quote in ("412", "410", "411.9")] == [True, False, False]
    assert [agrees(quote, Figure(411.8, (411, 413))) for quote in ("410", "414", "420")] == [
        True,
        True,
        False,
    ]
