"""The manual's pages, and their fenced blocks."""

import re
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "examples" / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FENCE = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)


class Block(NamedTuple):
    language: str
    text: str
    lead: str
    """The prose since the block before."""
    line: int


def name_of(page):
    return str(page.relative_to(ROOT))


def blocks(page):
    text, found, end = page.read_text(encoding="utf-8"), [], 0
    for match in FENCE.finditer(text):
        found.append(
            Block(match[1], match[2], text[end : match.start()], text.count("\n", 0, match.start()) + 1)
        )
        end = match.end()
    return found


def prose(page):
    return FENCE.sub("", page.read_text(encoding="utf-8"))
