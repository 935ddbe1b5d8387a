"""A retry is known for the same request across an upgrade. Version 0.1.0 wrote fingerprints.jsonl."""

import json
from pathlib import Path

import pytest

from sojourn.runtime.jobs.fingerprint import as_in_format_1
from sojourn.runtime.work import Work

RECORDED = list(map(json.loads, Path(__file__).with_name("fingerprints.jsonl").read_text().splitlines()))


@pytest.mark.parametrize("case", RECORDED)
def test_fingerprint_is_the_one_that_was_stored(case):
    work = Work(case["operation"], json.dumps(case["request"]).encode())
    assert as_in_format_1(work).digest() == case["fingerprint"]
