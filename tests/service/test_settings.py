import os
import socket
import subprocess
import sys

import pytest

from sojourn.api.server import is_exposed
from sojourn.errors import InvalidError
from sojourn.runtime.settings import Settings, read_settings
from tests.support import REFERENCE

OPERATIONS_PAGE = REFERENCE.parent.parent / "docs" / "operations.md"


@pytest.fixture(autouse=True)
def _no_settings(monkeypatch):
    for name in [name for name in os.environ if name.startswith("SOJOURN_")]:
        monkeypatch.delenv(name)


def test_flags_override_variables_and_empty_variables_are_unset(monkeypatch):
    for name, value in {"PORT": "1", "WORKERS": "3", "API_KEYS": "one, two", "REDIS_URL": ""}.items():
        monkeypatch.setenv(f"SOJOURN_{name}", value)
    settings = read_settings(port=2, workers=None)
    assert (settings.port, settings.workers, settings.redis_url) == (2, 3, None)
    assert [key.get_secret_value() for key in settings.api_keys] == ["one", "two"]


@pytest.mark.parametrize(
    ("name", "value"),
    [("WORKERS", "0"), ("REDIS_URL", "http://:secret@127.0.0.1"), ("API_KEYS", ","), ("API_KEYS", "secreté")],
)
def test_wrong_setting_is_named_and_its_value_is_not(monkeypatch, name, value):
    monkeypatch.setenv(f"SOJOURN_{name}", value)
    with pytest.raises(InvalidError, match=f"SOJOURN_{name}") as caught:
        read_settings()
    assert "secret" not in caught.value.detail


def test_warning_is_for_an_open_address_without_keys():
    addresses = ("127.0.0.1", "::1", "0.0.0.0", "::")
    assert [is_exposed(address, Settings()) for address in addresses] == [False, False, True, True]
    assert not is_exposed("0.0.0.0", Settings(api_keys="key"))


def test_every_setting_is_documented():
    page = OPERATIONS_PAGE.read_text()
    assert [name for name in Settings.model_fields if f"`SOJOURN_{name.upper()}`" not in page] == []


def refusal(*arguments):
    ended = subprocess.run([sys.executable, "-m", "sojourn", *arguments], capture_output=True, text=True)
    assert ended.returncode > 0
    assert "Traceback" not in ended.stderr
    return ended.stderr


def test_port_in_use_is_explained():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "--port" in refusal("serve", "--port", str(taken.getsockname()[1]))


def test_worker_without_redis_is_explained():
    assert "SOJOURN_REDIS_URL" in refusal("worker")
