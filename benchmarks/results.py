"""A measured comparison, the check that its answers agree, and Markdown tables."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

HEADINGS = ("Work", "Sojourn", "Against", "Ratio", "Target", "Met")


class BenchmarkError(Exception):
    """A row that cannot be trusted, and so gets no figure."""


def check_agreement(ours: ArrayLike, theirs: ArrayLike, tolerance: float = 1e-8) -> None:
    if np.shape(ours) != np.shape(theirs) or not np.allclose(ours, theirs, rtol=tolerance, atol=0):
        raise BenchmarkError(f"the answers differ: {np.asarray(ours)} against {np.asarray(theirs)}")


def figure(value: float) -> str:
    """Three significant digits."""
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.{max(0, 2 - math.floor(math.log10(rounded or 1)))}f}"


def duration(seconds: float) -> str:
    unit, size = ("s", 1) if seconds >= 1 else ("ms", 1e-3) if seconds >= 1e-4 else ("µs", 1e-6)
    return f"{figure(seconds / size)} {unit}"


@dataclass(frozen=True)
class Comparison:
    """`ours` and `theirs` are seconds for one piece of work."""

    work: str
    ours: float
    against: str
    theirs: float
    kind: Literal["as fast", "as long", "the rate"]
    target: float

    def cells(self) -> tuple[str, ...]:
        ours, theirs = (
            f"{figure(1 / seconds)}/s" if self.kind == "the rate" else duration(seconds)
            for seconds in (self.ours, self.theirs)
        )
        at_most = self.kind == "as long"
        ratio = self.ours / self.theirs if at_most else self.theirs / self.ours
        met = ratio <= self.target if at_most else ratio >= self.target
        return (
            self.work,
            ours,
            f"{self.against}: {theirs}",
            f"{figure(ratio)} times {self.kind}",
            f"{'≤' if at_most else '≥'} {self.target:,g}",
            _verdict(met),
        )


@dataclass(frozen=True)
class Budget:
    """Work that has no peer, and may take `most` seconds."""

    work: str
    ours: float
    most: float

    def cells(self) -> tuple[str, ...]:
        met = _verdict(self.ours <= self.most)
        return self.work, duration(self.ours), "", "", f"≤ {duration(self.most)}", met


def _verdict(met: bool) -> str:
    return "yes" if met else "**no**"


def print_row(cells: Iterable[str]) -> None:
    print("|", " | ".join(cells), "|", flush=True)


def print_headings(headings: tuple[str, ...]) -> None:
    print()
    print_row(headings)
    print("|" + "---|" * len(headings))
