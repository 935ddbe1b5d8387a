"""Makes the caller's text safe to repeat in a message."""

import difflib
from collections.abc import Iterable
from itertools import islice

Key = str | int

LONGEST = 60
MOST_LISTED = 12
_LONGEST_KEY = 200


def printable(text: str) -> str:
    """The text with control characters and lone surrogates spelled out as escapes."""
    if text.isprintable():
        return text
    return "".join(mark if mark.isprintable() else ascii(mark)[1:-1] for mark in text)


def quoted(text: str) -> str:
    return f'"{printable(text[:LONGEST])}{"..." if len(text) > LONGEST else ""}"'


def listed(names: Iterable[str]) -> str:
    shown = [quoted(name) for name in islice(names, MOST_LISTED + 1)]
    return ", ".join(shown[:MOST_LISTED]) + (" and more" if len(shown) > MOST_LISTED else "")


def pointer(path: Iterable[Key]) -> str:
    """The JSON pointer. It stops above a key that is too long to repeat, or that UTF-8 cannot carry."""
    written = ""
    for key in map(str, path):
        if len(key) > _LONGEST_KEY or "\ufffd" in key or key.encode(errors="ignore").decode() != key:
            break
        written += "/" + key.replace("~", "~0").replace("/", "~1")
    return written


def did_you_mean(word: str, names: Iterable[str]) -> str:
    """A clause to append to a message, or nothing if no name is close to the word."""
    known = {name[:LONGEST].casefold(): name for name in islice(names, 1000)}
    close = difflib.get_close_matches(word[:LONGEST].casefold(), known, n=1, cutoff=0.7)
    return f" (did you mean {quoted(known[close[0]])}?)" if close else ""
