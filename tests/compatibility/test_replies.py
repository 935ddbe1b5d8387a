"""Released replies keep their fields and their values."""

import copy

import pytest

from tests.compatibility.releases import RELEASES, ask, changes, corrected, read

CASES = {
    f"{release.name} {case['name']}": case for release in RELEASES for case in read(release, "replies.jsonl")
}


@pytest.mark.parametrize("name", CASES)
def test_a_released_reply_stands(name):
    case = CASES[name]
    assert changes(case["operation"], case["reply"], ask(case["operation"], case["request"])) == []


@pytest.mark.parametrize(
    ("name", "path", "edit"),
    [
        ("solve mg1 1", "measures.mean_wait", lambda value: value * (1 + 1e-7)),
        ("solve mg1 1", "distributions.wait.tail.1.p", lambda value: value + 1e-7),
        ("solve mg1 1", "distributions.in_system.quantiles.0.value", float),
        ("solve mg1 1", "distributions.in_system.pmf", lambda pmf: pmf[:2]),
        ("solve mg1 1", "accuracy.exact", lambda exact: not exact),
        ("solve mg1 1", "accuracy", lambda accuracy: {"exact": accuracy["exact"]}),
        ("simulate mg1 1", "measures.mean_wait", lambda value: 2 * value),
        ("simulate mg1 1", "confidence.measures", lambda _: {}),
        ("sweep mg1 1", "rows", lambda rows: rows[::-1]),
        ("fit files 1", "warnings", lambda _: []),
    ],
)
def test_the_comparison_notices(name, path, edit):
    case = CASES[f"0.1.0 {name}"]
    holder = edited = copy.deepcopy(corrected(case["reply"]))
    assert changes(case["operation"], case["reply"], edited) == []
    *parents, last = (int(key) if key.isdigit() else key for key in path.split("."))
    for key in parents:
        holder = holder[key]
    holder[last] = edit(holder[last])
    assert changes(case["operation"], case["reply"], edited)
