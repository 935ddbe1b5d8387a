"""Finds the column that says how many timings each row stands for."""

import re

from sojourn.files.names import folded, words
from sojourn.files.reading import FitReading, bad_option
from sojourn.files.tables.table import Table
from sojourn.files.timings import meaning
from sojourn.spec.echo import listed, quoted

_FILLERS = re.compile(r"^(?:total|num|number|no|nr|n)(?: of)? ")
_CONTACTS = "(?:calls?|contacts?|chats?|interactions?|tickets?)"
# In order of preference: a handle time is the mean of the calls that were handled, not of those offered.
_COUNTS = (
    re.compile(rf"(?:{_CONTACTS} )?(?:handled|answered)(?: {_CONTACTS})?"),
    re.compile(r"counts?|cnt|weights?|freq|frequency|occurrences|observations"),
    re.compile(rf"calls|contacts|(?:incoming )?(?:{_CONTACTS} )?(?:volume|offered)(?: {_CONTACTS})?"),
)
# Beside single timings, these may count something else, such as the requests that a page made.
_DOUBTFUL = re.compile(
    r"(?:call|request|sample|exec|execution|query|transaction|event|hit)(?:s| count)|queries|invocations"
    r"|probability|share|count of .*|count star|(?:doc|record|row|span) count|anzahl|h\u00e4ufigkeit|effectif"
)
# Before the timings, "n" is as a rule a row's number or a problem's size.
_AFTER_VALUES = ("n", "percent", "percentage", "pct", "fraction", "proportion")


def pick_weight(table: Table, timing: int, reading: FitReading) -> int | None:
    wanted = reading.options.weight
    if wanted is not None:
        at = None if folded(wanted) == "none" else table.require("weight", wanted)
        if at == timing:
            bad_option("weight", "Give another column as weight than that of the timings")
        return at
    names = {
        at: _plain(name)
        for at, name in enumerate(table.names)
        if at != timing and meaning.holds_numbers(table, at)
    }
    names = {at: name for at, name in names.items() if not meaning.counts_rows(table, at)}
    tiers = [[at for at, name in names.items() if pattern.fullmatch(name)] for pattern in _COUNTS]
    doubtful = [at for at, name in names.items() if _DOUBTFUL.fullmatch(name)]
    if meaning.names_a_statistic(table.names[timing]):
        tiers += [doubtful, [at for at, name in names.items() if name == "n"]]
    elif sum(map(bool, table.names)) == 2:
        tiers.append(doubtful)
        if meaning.is_sorted(table, timing):
            tiers.append([at for at, name in names.items() if at > timing and name in _AFTER_VALUES])
    found = next((tier for tier in tiers if tier), [])
    if len(found) > 1:
        shown = listed(table.names[at] for at in found)
        bad_option(
            "weight", f"Give weight, as several columns may count the timings of a row: {shown}, or none"
        )
    if not found and doubtful:
        name = quoted(table.names[doubtful[0]])
        reading.warn(
            "weight_ignored", f"Each row counts once. If {name} counts its timings, give it as weight."
        )
    return found[0] if found else None


def _plain(name: str) -> str:
    return _FILLERS.sub("", " ".join(words(name)))


def may_count(name: str) -> bool:
    return any(pattern.fullmatch(_plain(name)) for pattern in (*_COUNTS, _DOUBTFUL))


def counts_calls(name: str) -> bool:
    """Whether a weight of this name shows that a row is an interval or a query, and not one value."""
    plain = _plain(name)
    return bool(_COUNTS[0].fullmatch(plain) or _COUNTS[2].fullmatch(plain))
