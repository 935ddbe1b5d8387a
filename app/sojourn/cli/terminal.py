"""Writes to the terminal, and ends the program. Text is never read as markup, and escapes are spelled out."""

import contextlib
import json
import os
import shutil
import sys
import textwrap
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import typer

from sojourn.errors import SojournError
from sojourn.spec.echo import printable

EXIT_CODES = {
    "malformed": 2, "invalid": 2, "unstable": 3, "infeasible": 4,
    "limit_exceeded": 5, "too_large": 5, "unsupported": 5,
    "overloaded": 6, "unavailable": 6, "timeout": 6,
}  # fmt: skip
INTERRUPTED = 130
PROGRESS_AFTER_SECONDS = 0.5
WIDEST_TEXT = 100
_GAP = "  "


class Table(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]
    keys: int = 1
    """How many leading columns say what a row is. They are repeated if the table has to be split."""
    numbers: Sequence[int] = ()
    """The columns whose text is a formatted number, and is aligned as one."""


def shown(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if 1e5 <= abs(value) < 1e12 else f"{value:.6g}"
    return "-" if value is None else printable(str(value))


def say(
    text: str = "", *, label: str = "", colour: str | None = None, error: bool = False, wrap: bool = True
) -> None:
    """A paragraph, wrapped on a terminal and on one line elsewhere."""
    label = printable(label)
    text = label + printable(text)
    if wrap and (sys.stderr if error else sys.stdout).isatty():
        width = min(shutil.get_terminal_size().columns, WIDEST_TEXT)
        text = textwrap.fill(text, width, subsequent_indent=_GAP if label else "", break_on_hyphens=False)
    typer.echo(_styled(label.rstrip(), colour) + text[len(label.rstrip()) :], err=error)


def _styled(text: str, colour: str | None = None) -> str:
    return typer.style(text, fg=colour, bold=True) if text and not os.environ.get("NO_COLOR") else text


def print_json(value: Any, readable: bool = False) -> None:
    typer.echo(json.dumps(value, indent=2 if readable or sys.stdout.isatty() else None))


def print_table(table: Table) -> None:
    """Numbers are never cut short: what is too wide for the terminal continues in another block.

    A column with no heading holds remarks, and is left out if there is no room for it.
    """
    columns = []
    for index, name in enumerate(table.header):
        values = [row[index] for row in table.rows]
        cells = [printable(name), *_margins_aligned([shown(value) for value in values])]
        is_text = index not in table.numbers and all(isinstance(value, str) for value in values)
        align = str.ljust if is_text else str.rjust
        width = max(map(len, cells))
        columns.append([align(cell, width) for cell in cells])
    room = shutil.get_terminal_size().columns if sys.stdout.isatty() else sys.maxsize
    blocks = [columns[: table.keys]]
    for column in columns[table.keys :]:
        needed = sum(len(other[0]) + len(_GAP) for other in blocks[-1]) + len(column[0])
        if needed > room and not column[0].strip():
            continue
        if needed > room and len(blocks[-1]) > table.keys:
            blocks.append(columns[: table.keys])
        blocks[-1].append(column)
    for block in blocks:
        header, *rows = (_GAP.join(cells).rstrip() for cells in zip(*block, strict=True))
        typer.echo(_styled(header))
        typer.echo("\n".join(rows) + "\n")


def _margins_aligned(cells: list[str]) -> list[str]:
    """Pads each cell so that the values end in one place, whatever margin of error follows them."""
    margins = [len(cell) - cell.rfind(" ±") if " ±" in cell else 0 for cell in cells]
    widest = max(margins, default=0)
    return [cell + " " * (widest - margin) for cell, margin in zip(cells, margins, strict=True)]


@contextlib.contextmanager
def progress_bar(title: str) -> Iterator[Callable[[float], None]]:
    """On a terminal, and only once the work proves long."""
    if not sys.stderr.isatty():
        yield lambda share: None
        return
    from rich import progress
    from rich.console import Console

    columns = (progress.BarColumn(), progress.TaskProgressColumn(), progress.TimeElapsedColumn())
    bar = progress.Progress(
        title, *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
    )
    task = bar.add_task(title, total=None)
    timer = threading.Timer(PROGRESS_AFTER_SECONDS, bar.start)
    timer.start()
    try:
        yield lambda share: bar.update(task, completed=share, total=1.0 if share else None)
    finally:
        timer.cancel()
        timer.join()
        if bar.live.is_started:
            bar.stop()


@contextlib.contextmanager
def ending_well(as_json: bool = False, flags: Mapping[str, str] = MappingProxyType({})) -> Iterator[None]:
    """Turns a problem into a message and its exit code. A field that a flag set is named by that flag."""
    try:
        yield
    except SojournError as error:
        if as_json:
            print_json(error.problem)
        if error.detail.startswith("/") and error.errors:
            for fault in error.errors:
                say(_by_flag(fault, flags), label="Error: ", colour="red", error=True)
        else:
            say(_asking_for_flags(error, flags), label="Error: ", colour="red", error=True)
        raise typer.Exit(EXIT_CODES.get(error.code, 1)) from None
    except KeyboardInterrupt:
        say("Interrupted.", error=True)
        raise typer.Exit(INTERRUPTED) from None


def _asking_for_flags(error: SojournError, flags: Mapping[str, str]) -> str:
    """A file's reader asks for an option as "Give handle_time", which here is --handle-time."""
    detail = error.detail
    for pointer in (fault["pointer"] for fault in error.errors or ()):
        if pointer in flags:
            detail = detail.replace(f"Give {pointer[1:]}", f"Give {flags[pointer]}")
    return detail


def _by_flag(fault: Mapping[str, str], flags: Mapping[str, str]) -> str:
    pointer, detail = fault["pointer"], fault["detail"]
    if above := [place for place in flags if f"{pointer}/".startswith(f"{place}/")]:
        if pointer in flags:
            detail = detail.replace("add this field", "add this flag")
        return f"{flags[max(above, key=len)]}: {detail}"
    return f"{pointer}: {detail}"
