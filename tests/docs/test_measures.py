"""The page of measures is fresh, and has everything that replies hold."""

import json

import pytest

import sojourn
from sojourn.operations import flat
from tests.docs.measures_page import PAGE, page
from tests.docs.pages import ROOT


def test_the_page_is_fresh():
    assert PAGE.read_text(encoding="utf-8") == page(), "run `make measures`"


@pytest.mark.parametrize("name", ["spike", "staff-a-day", "priorities", "autoscaler"])
def test_it_lists_what_a_reply_holds(name):
    example = json.loads((ROOT / "examples" / f"{name}.json").read_bytes())
    reply = getattr(sojourn, example["operation"])(example["request"])
    names = {figure.split(".")[0].split("@")[0] for part in flat.parts(reply) for figure in part.figures}
    text = PAGE.read_text(encoding="utf-8")
    assert [name for name in (*names, *reply.get("totals", ())) if f"| `{name}` |" not in text] == []
