"""Admission control: each line holds a bounded number of requests, and the rest are shed at once."""

import contextlib
from collections import Counter
from collections.abc import Callable, Iterator

from sojourn.errors import OverloadedError


class Admission:
    def __init__(self, limit: Callable[[], int]) -> None:
        self._limit = limit
        self.admitted: Counter[str] = Counter()

    @contextlib.contextmanager
    def place(self, line: str) -> Iterator[Callable[[str], None]]:
        """Hold a place in the line. Gives a function that trades it for a place in another."""

        def move(other: str) -> None:
            nonlocal line
            if other != line:
                self._enter(other)
                self.admitted[line] -= 1
                line = other

        self._enter(line)
        try:
            yield move
        finally:
            self.admitted[line] -= 1

    def _enter(self, line: str) -> None:
        if self.admitted[line] >= self._limit():
            raise OverloadedError("Every worker is busy and the waiting line is full. Try again shortly.")
        self.admitted[line] += 1
