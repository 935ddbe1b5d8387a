"""Numbers as people write them: 1234.5, 1,234.5, 1.234,5 and 1 234,5."""

import re
from typing import Literal

from sojourn.spec.echo import quoted

Mark = Literal[".", ","]

NUMERAL = r"[-+]?(?:\d+(?:[.,'\u2019]\d+|\s\d{3}(?!\d))*[.,]?|[.,]\d+)(?:[eE][-+]?\d+)?"
"""Matches every spelling, and some nonsense that `read_numeral` refuses."""


def _spelling(mark: str, other: str) -> re.Pattern[str]:
    # Indian grouping, as in 12,34,567, has pairs before the last three digits.
    grouped = rf"[1-9]\d{{0,2}}(?:(?:[{other}'\u2019\s]\d{{3}})+|(?:{other}\d\d)+{other}\d{{3}})"
    return re.compile(rf"[-+]?(?:(?:\d+|{grouped})(?:{mark}\d*)?|{mark}\d+)(?:[eE][-+]?\d+)?")


_SPELLINGS = {".": _spelling(r"\.", ","), ",": _spelling(",", r"\.")}
_GROUPING = {".": re.compile(r"[,'\u2019\s]"), ",": re.compile(r"[.'\u2019\s]")}


def possible_marks(numeral: str) -> list[Mark]:
    """The decimal marks under which this is a number."""
    marks: tuple[Mark, Mark] = (".", ",")
    return [mark for mark in marks if _SPELLINGS[mark].fullmatch(numeral)]


def read_numeral(numeral: str, mark: Mark | None = None) -> float:
    """With no `mark`, a point is decimal wherever it can be, and a comma that could be either is refused."""
    if mark != "," and numeral.replace(".", "", 1).isdecimal():
        return float(numeral)
    possible = possible_marks(numeral)
    if mark is None and possible:
        if len(possible) == 2 and "," in numeral:
            readings = f"{numeral.replace(',', '')} or {numeral.replace(',', '.')}"
            raise ValueError(f"the comma in {quoted(numeral)} is ambiguous: write {readings}")
        mark = possible[0]
    if mark is None or mark not in possible:
        style = {None: "", ".": " with a decimal point", ",": " with a decimal comma"}[mark]
        raise ValueError(f"{quoted(numeral)} is not a number{style}")
    return float(_GROUPING[mark].sub("", numeral).replace(",", "."))
