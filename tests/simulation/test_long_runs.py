"""Pools with no exact method, against independent long simulations and chains. Each case names its method."""

import json
from functools import reduce
from pathlib import Path

import pytest

import sojourn

CASES = json.loads(Path(__file__).with_name("long_runs.json").read_text())


def at(reply, path):
    return reduce(lambda part, key: part[int(key) if key.isdigit() else key], path.split("."), reply)


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_a_default_solve_is_within_the_tolerance_or_says_how_far_off_it_may_be(case):
    reply = sojourn.solve(case["request"])
    for row in case["expect"]:
        found, value = at(reply, row["path"]), row["value"]
        if abs(found - value) > row.get("abs", 0) + row["rel"] * value:
            interval = at(reply["confidence"], row["path"].removesuffix(".value"))
            assert abs(found - value) <= row.get("or_interval", 0) * value, row["path"]
            assert 2 * interval["low"] - found <= value <= 2 * interval["high"] - found, row["path"]
