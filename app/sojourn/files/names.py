"""The names of columns, metrics and labels: how they match, and what they tell."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from sojourn.files.measurements import Reading, bad_option
from sojourn.spec.echo import did_you_mean, listed, quoted
from sojourn.spec.units import unit_name

LONGEST = 300

_BRACKETS = re.compile(r"[(\[]\s*(?:in\s+)?([^()\[\]]*)[)\]]$")
_WORD = re.compile(r"[A-Z]?[a-z\u00b5\u03bc]+|[^\W_a-z]+")
# At the end of a name these are seldom units: latency_min is a minimum, and start_hour a time of day.
_DOUBTFUL = {"m", "min", "h", "hr", "hour", "d", "day", "w", "wk", "week", "minute", "second"}
_TIMING = re.compile(r"elapsed|duration|latency|took|(?:response|service|handle|handling|request|run) ?time")
_CONDITION = re.compile(r"""\s*([^=!,]+?)\s*(!?=)\s*(?:"((?:[^"\\]|\\.)*)"|'([^']*)'|([^,]*?))\s*(?:,|$)""")


def folded(name: str) -> str:
    """The form in which names are compared: letter case, spacing and underscores aside."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split())


def split_unit(name: str) -> tuple[str, str | None]:
    """A name without the unit that it ends in, and that unit: `Latency (ms)`, `duration_seconds`."""
    name = name.strip()[:LONGEST]
    if brackets := _BRACKETS.search(name):
        stem, word = name[: brackets.start()], brackets[1]
    elif (words := list(_WORD.finditer(name))) and words[-1][0].lower() not in _DOUBTFUL:
        stem, word = name[: words[-1].start()], words[-1][0]
        if folded(stem).endswith(("per", "/", "'")):
            return name, None
    else:
        return name, None
    try:
        return stem, unit_name(word.lower())
    except ValueError:
        return name, None


def names_a_timing(name: str) -> bool:
    return bool(_TIMING.search(folded(name[:LONGEST])))


def matching(wanted: str, names: Sequence[str]) -> list[int]:
    """The positions of the names that fit best: exactly, else once folded, else without their unit."""
    for form in (str.strip, folded, lambda name: folded(split_unit(name)[0])):
        target = wanted.strip() if form is str.strip else folded(wanted)
        if target and (found := [index for index, name in enumerate(names) if form(name) == target]):
            return found
    return []


def pick_metric(names: Sequence[str], reading: Reading) -> str:
    wanted = reading.options.metric
    if wanted is None:
        if len(names) > 1:
            bad_option("metric", f"Give metric, as the file has several: {listed(names)}")
        return names[0]
    stem = re.sub(r"_(bucket|sum|count)$", "", wanted.strip(), flags=re.IGNORECASE)
    found = matching(wanted, names) or matching(stem, names)
    if len(found) != 1:
        close = did_you_mean(wanted, names)
        bad_option("metric", f"No histogram or summary is named {quoted(wanted)}{close}: use {listed(names)}")
    return names[found[0]]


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


Labels = tuple[tuple[str, str], ...]


def pick_series(series: Iterable[Labels], reading: Reading) -> list[Labels]:
    """The series that `labels` selects. Several are added up, with a warning."""
    kept = list(series)
    for condition in conditions(reading.options.labels):
        values = [_value(labels, condition.name) for labels in kept]
        if not any(values):
            names = listed(sorted({name for labels in kept for name, _ in labels})) or "none"
            bad_option("labels", f"No series has the label {quoted(condition.name)}; the labels are {names}")
        kept = [labels for labels, value in zip(kept, values, strict=True) if condition.holds(value)]
        if not kept:
            known = listed(sorted(set(values)))
            bad_option("labels", f"No series is left by {quoted(condition.name)}, whose values are {known}")
    if len(kept) > 1:
        reading.warn(
            "series_added",
            f"Added up {len(kept):,} series, which differ in {differing(kept)}. Give labels to pick one.",
        )
    return kept


def differing(series: Sequence[Labels]) -> str:
    shared = set(series[0]).intersection(*series)
    return listed(sorted({pair[0] for labels in series for pair in labels if pair not in shared}))


def _value(labels: Labels, name: str) -> str:
    return next((value for key, value in labels if key.casefold() == name.casefold()), "")
