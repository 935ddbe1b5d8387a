"""What the workbench ships. These need no browser."""

import json
import re
from pathlib import Path

import sojourn
from tests.web.driver import EXAMPLES

WEB = Path(sojourn.__file__).parent / "web"


def test_the_scenarios_are_the_examples():
    examples = {path.stem: json.loads(path.read_bytes()) for path in EXAMPLES.glob("*.json")}
    assert len(examples) >= 7
    assert json.loads((WEB / "scenarios.json").read_bytes()) == examples, "run `make scenarios`"


def test_no_script_names_a_model():
    names = "|".join(model["name"] for model in sojourn.catalog()["models"])
    scripts = [path for path in WEB.rglob("*.js") if "vendor" not in path.parts]
    assert len(scripts) > 30
    assert [path.name for path in scripts if re.search(rf"\b({names})\b", path.read_text())] == []


def test_the_page_is_served_under_a_strict_policy(server):
    policy = server.http.get("/").headers["Content-Security-Policy"]
    assert "default-src 'none'" in policy
    assert "script-src 'self'" in policy
    assert "unsafe" not in policy
