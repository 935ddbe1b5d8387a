"""Shared by the tests of file formats."""

import json
from contextlib import nullcontext
from unittest.mock import patch

import pytest

from sojourn.errors import SojournError
from sojourn.fitting import fit
from sojourn.spec.units import SECONDS

MS = [120, 45, 300, 15, 80, 40]
"""The timings that most files here hold, in milliseconds."""
MEAN = 0.1
EPOCH = 1_772_355_600
"""2026-03-01 09:00:00 UTC."""


def fitted(content, with_fits=False, **options):
    """The parametric fits take most of the time, and are left out unless a test is about them."""
    if not isinstance(content, str | bytes):
        content = json.dumps(content)
    with nullcontext() if with_fits else patch("sojourn.fitting.answer.fit_families", return_value=[]):
        reply = fit(content if isinstance(content, bytes) else content.encode(), options)
    assert json.loads(json.dumps(reply, allow_nan=False)) == reply
    return reply


def seconds(reply, figure="mean"):
    return reply["summary"][figure] * SECONDS[reply["time_unit"]]


def told(reply):
    """The warnings by code, without those that nearly every reply here has."""
    usual = ("few_samples", "poor_fit", "latency_is_not_service_time")
    found = {}
    for warning in reply["warnings"]:
        if warning["code"] not in usual:
            found[warning["code"]] = found.get(warning["code"], "") + warning["detail"]
    return found


def refusal(content, **options):
    with pytest.raises(SojournError) as raised:
        fitted(content, **options)
    return raised.value.detail


def lines(template, header=None, values=MS):
    """A line for each timing. The template has its index `i`, and it in `ms` and in `s`."""
    rows = [
        template.format(
            i=i, ms=ms, s=f"{ms / 1000:.3f}", start=(EPOCH + i) * 1000, end=(EPOCH + i) * 1000 + ms
        )
        for i, ms in enumerate(values)
    ]
    return "\n".join([*([header] if header else []), *rows, ""])


def assert_the_timings(reply, name, *warnings):
    assert (reply["source"]["format"], reply["summary"]["count"]) == (name, len(MS))
    assert (seconds(reply), seconds(reply, "max")) == pytest.approx((MEAN, 0.3), rel=1e-12)
    assert set(told(reply)) == set(warnings)
