import pytest

from sojourn.cli.requests import Edits, build_request


@pytest.mark.parametrize(
    ("change", "built"),
    [
        ("system.service.mean=2", {"system": {"service": {"mean": 2}}}),
        ("vary.servers.to=9", {"vary": {"servers": {"to": 9}}}),
        ("vary.service.mean.to=2s", {"vary": {"service.mean": {"to": "2s"}}}),
        ("vary.setup.value={values: [1, 2]}", {"vary": {"setup.value": {"values": [1, 2]}}}),
        ("vary.service.values.p99.values=[3]", {"vary": {"service.values.p99": {"values": [3]}}}),
        ("minimize.wait.p99.9=1", {"minimize": {"wait.p99.9": 1}}),
        ("system.service.values.p99.9=4", {"system": {"service": {"values": {"p99.9": 4}}}}),
    ],
)
def test_set_reaches_names_that_hold_dots(tmp_path, change, built):
    path = tmp_path / "request.json"
    path.write_text("{}")
    assert build_request(str(path), Edits(changes=[change]), fit=None) == built
