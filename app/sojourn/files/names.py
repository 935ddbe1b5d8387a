"""The names of columns, metrics and labels: how they match, and what they tell."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import NamedTuple

from sojourn.files.reading import bad_option
from sojourn.spec.units import unit_name

LONGEST = 300

_BRACKETS = re.compile(r"[(\[]\s*(?:in\s+)?([^()\[\]]*)[)\]]$")
_WORD = re.compile(r"[A-Z]?[a-z\u00b5\u03bc]+|[^\W_a-z]+")
_WORDS = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\d_A-Z]+|\d+")
# Databases fold AverageHandleTime to one case.
_PART = re.compile(
    "timestamp|datetime|average|avg|mean|median|total|max|min|handled|handle|talk|time|contacts?|calls?|offered"
    "|answered|incoming|volume|interval|duration|latency|response|requests?|count|started|start|ended|end"
    "|finished|finish|date|sent|received|bytes|acd|acw|hold|abn"
)
_RUN_TOGETHER = re.compile(f"(?:{_PART.pattern})++")
# At the end of a name these are seldom units: latency_min is a minimum, and start_hour a time of day.
_DOUBTFUL = {"m", "min", "h", "hr", "hour", "d", "day", "w", "wk", "week", "minute", "second"}
_BEFORE_A_RATE = re.compile(r"(?:(?<![A-Za-z])(?:per|PER)|Per|[/'])[\s_]*+$")
_TIMING = re.compile(r"elapsed|duration|latency|took|(?:response|service|handle|handling|request|run) ?time")
_CONDITION = re.compile(r"""\s*([^=!,]+?)\s*(!?=)\s*(?:"((?:[^"\\]|\\.)*)"|'([^']*)'|([^,]*?))\s*(?:,|$)""")


def folded(name: str) -> str:
    """The form in which names are compared: letter case, spacing and underscores aside."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split())


def words(name: str) -> list[str]:
    """In lower case, whether the name is written with spaces, snake_case, camelCase or run together."""
    found = [word.casefold() for word in _WORDS.findall(unicodedata.normalize("NFKC", name[:LONGEST]))]
    return [
        part for word in found for part in (_PART.findall(word) if _RUN_TOGETHER.fullmatch(word) else [word])
    ]


def split_unit(name: str) -> tuple[str, str | None]:
    """A name without the unit that it ends in, and that unit: `Latency (ms)`, `duration_seconds`."""
    name = name.strip()[:LONGEST]
    if brackets := _BRACKETS.search(name):
        stem, word = name[: brackets.start()], brackets[1]
    elif (words := list(_WORD.finditer(name))) and words[-1][0].lower() not in _DOUBTFUL:
        stem, word = name[: words[-1].start()], words[-1][0]
        if _BEFORE_A_RATE.search(stem):
            return name, None
    else:
        return name, None
    try:
        return stem, unit_name(word.lower())
    except ValueError:
        return name, None


def bare_unit(cell: str) -> str | None:
    """The unit in a cell that holds nothing else, as in a row of units below a header."""
    stem, unit = split_unit(f"({cell.strip(' ()[]')})")
    return None if stem.strip() else unit


def names_a_timing(name: str) -> bool:
    return bool(_TIMING.search(folded(name[:LONGEST])))


def matching(wanted: str, names: Sequence[str]) -> list[int]:
    """The positions of the names that fit best: exactly, folded, without their unit, or as words."""
    forms: list[tuple[str, Callable[[str], str]]] = [
        (wanted.strip(), str.strip),
        (folded(wanted), folded),
        (folded(wanted), lambda name: folded(split_unit(name)[0])),
        (joined(wanted), joined),
    ]
    for target, form in forms:
        if target and (found := [index for index, name in enumerate(names) if form(name) == target]):
            return found
    return []


def joined(name: str) -> str:
    """Folded, and with no breaks between words, so that `time-taken` is `TimeTaken`."""
    return re.sub(r"[ -]", "", folded(name))


class Condition(NamedTuple):
    """One part of the `labels` option."""

    name: str
    value: str
    equal: bool

    def holds(self, value: str) -> bool:
        return (value.strip().casefold() == self.value.casefold()) == self.equal


def conditions(labels: str | None) -> list[Condition]:
    """Reads `method=GET,code!=500`, and Prometheus's own `{method="GET"}`."""
    text = " ".join((labels or "").split())
    if text.startswith("{") and text.endswith("}"):
        text = text[1:-1].strip()
    found = []
    position = 0
    while position < len(text):
        part = _CONDITION.match(text, position)
        if not part or (part[5] or "").startswith("~"):
            bad_option("labels", "Write labels as name=value or name!=value, with commas between them")
        value = re.sub(r"\\(.)", r"\1", part[3]) if part[3] else part[4] or part[5] or ""
        found.append(Condition(part[1].strip('"'), value, part[2] == "="))
        position = part.end()
    return found
