"""`python -m benchmarks [NAME ...]` prints the results as Markdown."""

import argparse
import contextlib
import os
import platform
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import sojourn
from benchmarks import growth, results, start_up
from benchmarks.growth_series import SERIES
from benchmarks.peers import Peers
from benchmarks.results import BenchmarkError, Budget, Comparison, print_headings, print_row
from benchmarks.rows import budgets, forecasts, formulas, http, networks, pools, simulation
from benchmarks.timing import EFFORT
from sojourn.errors import SojournError

Rows = Mapping[str, Callable[..., Iterator[Comparison | Budget]]]

HTTP: Rows = {"cached": http.cached, "measures": http.measures, "report": http.report, "busy": http.busy}
LIBRARY: Rows = {
    "p99": simulation.p99,
    "sweep": formulas.sweep,
    "phases": formulas.phases,
    "tail": formulas.tail,
    "agents": formulas.agents,
    "pool": simulation.pool,
    "pool-p99": simulation.pool_p99,
    "three-stations": simulation.three_stations,
    "priorities": pools.priorities,
    "slicing": pools.slicing,
    "bursts": pools.bursts,
    "closed-classes": networks.classes,
    "closed-users": networks.users,
    "week": forecasts.week,
    "day": forecasts.day,
    "start-200": budgets.start_threshold,
    "workload-1": budgets.workload,
}
GROUPS: Mapping[str, Mapping[str, Any]] = {
    "http": HTTP,
    "library": LIBRARY,
    "growth": SERIES,
    "start": {"start": start_up.cells},
}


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
        default=EFFORT.ciw_seconds,
        help="stop Ciw's search for a p99 after this long, and scale its time (default: %(default)s)",
    )
    parser.add_argument(
        "--rounds",
        type=int,
        default=EFFORT.rounds,
        help="turns for each side of a row (default: %(default)s)",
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
    served, library, growing, starting = (
        {name: row for name, row in rows.items() if names & {group, name}} for group, rows in GROUPS.items()
    )
    EFFORT.rounds, EFFORT.ciw_seconds = arguments.rounds, arguments.ciw_seconds

    print(_machine())
    if served or library:
        print_headings(results.HEADINGS)
    sound = True
    if served:
        with http.running_servers() as servers:
            for name, row in served.items():
                sound &= _print_rows(name, (line.cells() for line in row(servers)))
    for name, row in library.items():
        # A process a row, so that the garbage of one peer never slows the next.
        with contextlib.closing(Peers()) as peers:
            sound &= _print_rows(name, (line.cells() for line in row(peers)))
    if growing:
        print_headings(growth.HEADINGS)
    for name, series in growing.items():
        sound &= _print_rows(name, map(growth.cells, series))
    for name, cells in starting.items():
        print_headings(start_up.HEADINGS)
        sound &= _print_rows(name, cells())
    return 0 if sound else 1


if __name__ == "__main__":
    sys.exit(main())
