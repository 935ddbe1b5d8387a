"""`python -m benchmarks [NAME ...]` prints the results as Markdown."""

import argparse
import contextlib
import os
import platform
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import sojourn
from benchmarks import growth, http_rows, library_rows, results
from benchmarks.peers import Peers
from benchmarks.results import BenchmarkError, Comparison, print_headings, print_row
from sojourn.errors import SojournError

Rows = Mapping[str, Callable[..., Iterator[Comparison]]]

HTTP: Rows = {
    "cached": http_rows.cached,
    "measures": http_rows.measures,
    "report": http_rows.report,
    "busy": http_rows.busy,
}
LIBRARY: Rows = {
    "p99": library_rows.p99,
    "sweep": library_rows.sweep,
    "phases": library_rows.phases,
    "tail": library_rows.tail,
    "staffing": library_rows.staffing,
    "simulation": library_rows.simulation,
}
GROUPS: Mapping[str, Mapping[str, Any]] = {"http": HTTP, "library": LIBRARY, "growth": growth.SERIES}


def _arguments() -> argparse.Namespace:
    listing = "\n".join(f"  {group}: {', '.join(rows)}" for group, rows in GROUPS.items())
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description="Measure Sojourn and its peers side by side, and print Markdown tables.",
        epilog=f"groups and their rows:\n{listing}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help="a group or a row; by default, all")
    parser.add_argument(
        "--ciw-seconds",
        type=float,
        default=60,
        help="stop Ciw after this long and scale its time (default: 60)",
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.names).difference(GROUPS, *GROUPS.values()):
        parser.error(f"no such row: {', '.join(sorted(unknown))}. Choose from:\n{listing}")
    return arguments


def _machine() -> str:
    processor = platform.processor() or platform.machine()
    with contextlib.suppress(OSError):
        if named := re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text()):
            processor = named[1]
    return (
        f"Sojourn {sojourn.__version__} on {os.cpu_count()} cores of {processor}, {platform.system()}, "
        f"Python {platform.python_version()}. Load average at the start: {os.getloadavg()[0]:.1f}."
    )


def _print_rows(name: str, rows: Iterable[tuple[str, ...]]) -> bool:
    """Whether all could be measured. One that could not spoils no other."""
    try:
        for cells in rows:
            print_row(cells)
    except (BenchmarkError, SojournError, OSError) as error:
        print(f"{name} failed: {error}", file=sys.stderr)
        return False
    return True


def main() -> int:
    arguments = _arguments()
    names = set(arguments.names or GROUPS)
    http, library, growing = (
        {name: row for name, row in rows.items() if names & {group, name}} for group, rows in GROUPS.items()
    )
    if "p99" in library:
        library["p99"] = partial(library["p99"], ciw_seconds=arguments.ciw_seconds)

    print(_machine())
    if http or library:
        print_headings(results.HEADINGS)
    sound = True
    if http:
        with http_rows.running_servers() as servers:
            for name, row in http.items():
                sound &= _print_rows(name, map(Comparison.cells, row(servers)))
    for name, row in library.items():
        # A process a row, so that the garbage of one peer never slows the next.
        with contextlib.closing(Peers()) as peers:
            sound &= _print_rows(name, map(Comparison.cells, row(peers)))
    if growing:
        print_headings(growth.HEADINGS)
    for name, series in growing.items():
        sound &= _print_rows(name, map(growth.cells, series))
    return 0 if sound else 1


if __name__ == "__main__":
    sys.exit(main())
