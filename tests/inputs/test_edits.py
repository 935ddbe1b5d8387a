import pytest

from sojourn.cli.draft import Draft
from sojourn.cli.flags import Edits
from sojourn.cli.requests import build_request
from sojourn.operations import OPERATIONS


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
    draft = Draft()
    build_request(draft, OPERATIONS["sweep"], str(path), Edits(changes=[change]), {}, advisor=None)
    assert draft.request == built
