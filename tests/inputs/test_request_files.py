import json

import pytest

from sojourn.errors import MalformedError
from sojourn.files.request import in_lower_case, read_request

REQUEST = {"system": {"model": "mg1", "service": {"type": "deterministic", "value": "5\u00b5s"}}}
YAML = "# Title\n\nsystem:\n  model: mg1\n  service: {type: deterministic, value: 5\u00b5s}\n"


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be", "cp1252"]
)
@pytest.mark.parametrize(
    "text", [json.dumps(REQUEST, indent=1, ensure_ascii=False), YAML, f"```yaml\n{YAML}```\n"]
)
def test_every_way_of_saving_gives_the_same_request(text, encoding, ending):
    assert read_request(text.replace("\n", ending).encode(encoding), allow_yaml=True) == REQUEST


@pytest.mark.parametrize(
    ("written", "value"),
    [
        ("3:05", "3:05"), (":45", ":45"), ("00:03:05", "00:03:05"), ("1e-3", 0.001), ("010", 10),
        ("0,25", 0.25), ("1,250", "1,250"), ("no", "no"), ("TRUE", True), ("'1'", "1"), (".inf", "+Inf"),
        ("", None), ("2024-01-01", "2024-01-01"), ("{50: 1, 99.9: 2}", {"50": 1, "99.9": 2}),
    ],
)  # fmt: skip
def test_yaml_values_mean_what_they_look_like(written, value):
    assert read_request(f"field:\u00a0{written}\n".encode(), allow_yaml=True) == {"field": value}


def test_yaml_merges_anchors():
    text = b"base: &base {a: 1, b: 2}\nother:\n  b: 3\n  <<: *base\n"
    assert read_request(text, allow_yaml=True)["other"] == {"a": 1, "b": 3}


def test_names_fold_and_quantities_do_not():
    typed = {"System": {"MODEL": "MG1", "Arrival_Rate": "1/3M"}, "Measures": ["Wait.P99"]}
    assert in_lower_case(typed) == {
        "system": {"model": "mg1", "arrival_rate": "1/3M"},
        "measures": ["wait.p99"],
    }


_DOUBLING = "a0: &a0 [1, 1]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(40))


@pytest.mark.parametrize(
    ("data", "allow_yaml", "cause"),
    [
        (b" \n", False, "empty"),
        (b'{\n"a": 1\n"b": 2}', False, "Line 3, column 1"),
        (b'{\n"a": 1\n"b": 2}', True, "Line 3, column 1"),
        (b"a: 1", False, "not valid JSON"),
        (b'{"a": 1, "a": 2}', False, '"a" stands twice'),
        (b'{"a": NaN}', False, "NaN is not JSON"),
        (b"1" * 5000, False, "digits"),
        (b"[" * 65 + b"]" * 65, False, "nested"),
        (b"[" * 100_000, True, "nested"),
        (b"- " * 100 + b"1", True, "nested"),
        (b"a: 1\nb: 2\na: 3", True, 'Line 3: the key "a" stands twice'),
        (b"a:\n\tb: 1", True, "Line 2 .* not tabs"),
        (b"a: 1\n---\nb: 2", True, "Line 2: a second document"),
        (b"a: &a [*a]", True, "no anchor"),
        (_DOUBLING.encode(), True, "aliases stand for more"),
        (b"a: &a " + b"x" * 100_000 + b"\nb: [" + b"*a," * 2000 + b"]", True, "aliases stand for more"),
        (
            b"a: &a\n  ? " + b"x" * 100_000 + b"\n  : 1\nb: [" + b"*a," * 2000 + b"]",
            True,
            "aliases stand for more",
        ),
        (b'// Peak hour\n{"a": 1}', True, "Line 1, column 1 .* has no comments"),
        (b'{ "a": 1, /* was 2 */ "b": 2}', True, "has no comments"),
        (b'{\n  // Peak hour\n  "a": 1\n}', True, "Line 2, column 3 .* has no comments"),
        (b"PK\x03\x04...", True, "save the sheet as CSV"),
        ("a\nb".encode("utf-16")[:-1], True, "Line 2 is not valid utf-16"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_file_is_refused_with_its_cause(data, allow_yaml, cause):
    with pytest.raises(MalformedError, match=cause):
        read_request(data, allow_yaml)
