"""One pass over one file: the caller's options, and what the readers learn and assume."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NoReturn

from sojourn.errors import InvalidError, at
from sojourn.files.options import FileOptions, FitOptions

MOST_LINES_NAMED = 5


@dataclass
class Reading:
    options: FileOptions
    source: dict[str, str] = field(default_factory=dict)
    unit: str | None = None
    warnings: list[dict[str, str]] = field(default_factory=list)
    skipped: int = 0
    place: str = "line"
    """What a position in the file is called."""

    def __post_init__(self) -> None:
        self.unit = self.options.unit

    def warn(self, code: str, detail: str) -> None:
        self.warnings.append({"code": code, "detail": detail})

    def skip(self, lines: Sequence[int], why: str) -> None:
        """Own up to rows that were left out."""
        if lines:
            self.skipped += len(lines)
            self.warn("rows_skipped", f"Left out {self.places(lines)}: {why}.")

    def reject(self, lines: Sequence[int], size: int, fault: str, why: str, cure: str = "Correct it") -> None:
        """Refuse the file for the `fault` of the first of these rows, out of `size`, or skip them if asked.

        Where many rows are bad, the file is not what it was taken for, and what is left is no law of it. So
        only a few bad rows bring the advice to skip them.
        """
        if self.options.skip_invalid or not lines:
            self.skip(lines, why)
        elif len(lines) <= max(size // 10, size > 1):
            self.fail(lines[0], f"{fault}. {cure}, or set skip_invalid")
        else:
            others = f", and {len(lines) - 1:,} more of {size:,} are no better" if len(lines) > 1 else ""
            self.fail(lines[0], f"{fault}{others}. {cure}, or check that this is the right column and file")

    def places(self, lines: Sequence[int]) -> str:
        named = ", ".join(str(line) for line in lines[:MOST_LINES_NAMED])
        more = f" and {len(lines) - MOST_LINES_NAMED:,} more" if len(lines) > MOST_LINES_NAMED else ""
        return f"{self.place}{'s' if len(lines) > 1 else ''} {named}{more}"

    def fail(self, line: int, detail: str) -> NoReturn:
        raise InvalidError(f"{self.place.capitalize()} {line}: {detail}.", **{self.place: line})

    def state_unit(self, unit: str | None, where: str) -> None:
        """Take the unit that the file states, unless the caller gave one."""
        if unit and self.options.unit and unit != self.options.unit:
            self.warn("unit_overridden", f"The numbers were read in {self.unit}, though {where} says {unit}.")
        self.unit = self.options.unit or unit or self.unit

    def refuse_unused(self, *names: str) -> None:
        """An option that cannot apply shows that the file is not what the caller thinks."""
        for name in names:
            if getattr(self.options, name) is not None:
                bad_option(name, f"Leave out {name}: it does not apply to this {self.source['format']} file")


@dataclass
class FitReading(Reading):
    options: FitOptions


def bad_option(name: str, detail: str) -> NoReturn:
    raise InvalidError(f"{detail}.", errors=at(f"/{name}", detail))
