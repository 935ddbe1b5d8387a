"""Numbers as a person reads them: in a unit that suits their size, and to the digits that mean something."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sojourn.operations.flat import Figure
from sojourn.spec.units import convert, read_time

DIGITS = 4
"""The most significant digits of a result. --json and --csv have them all."""
ESTIMATE_DIGITS = 3
"""Of an estimate, unless a precision was asked for. A row of percentiles then fits 80 columns."""
SMALLEST_SHARE = 1e-6
"""An estimated share below this is given as a bound, and one as near to 1 as 100%."""
ROUNDING = 1e-8
"""Exact results are right to this share of their value, so an interval as narrow is no margin to show."""
_MOST_PLACES = 12
# Each unit serves from this many of it. 90 s reads better than 1.5 min.
_TIME_UNITS = {"d": 2, "h": 2, "min": 2, "s": 1, "ms": 1, "us": 1, "ns": 0}
_RATE_UNITS = {"s": 0.1, "min": 1, "h": 0}
_SUBJECT = re.compile(r"(?:(?:classes|stations)\.[^.]*\.)?([^.@]*)(\.tail@)?")


class Unit(NamedTuple):
    """What to multiply a reply's number by, and what to write after it."""

    factor: float = 1.0
    suffix: str = ""


PERCENT = Unit(100.0, "%")


@dataclass(frozen=True)
class Style:
    """How the numbers of one reply are written."""

    time_unit: str | None = None
    declared: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """The `label` and `dimension` of each measure and distribution, as in the catalogue."""
    request: Mapping[str, Any] = field(default_factory=dict)

    @property
    def keeps_unit(self) -> bool:
        """Whoever names a `time_unit` wants to see it."""
        return bool(self.request.get("time_unit"))

    def label(self, name: str) -> str:
        return str(self.declared.get(name.partition("@")[0], {}).get("label", ""))

    def heading(self, name: str) -> str:
        """The name, with the unit of any time in it: `service_level@20s`."""
        stem, at, _ = name.partition("@")
        is_count = self._dimension(stem) == "count"
        return name + (self.time_unit or "") if at and not is_count else name

    def figure(self, name: str, figure: Figure | None) -> str:
        """A missing figure is left blank."""
        digits = DIGITS if self.request.get("precision") else ESTIMATE_DIGITS
        return written(figure, self._unit(name, figure.value), digits) if figure else ""

    def setting(self, name: str, value: float) -> str:
        """A value of a varied field. It may lie on a constraint's edge, so it keeps its digits."""
        unit = self._unit(name, value)
        if f"{value * unit.factor:.10g}" != f"{value * unit.factor:.{DIGITS}g}":
            # 130 s reads better than 2.166666667 min.
            unit = self._unit(name, None)
        return f"{value * unit.factor:.10g}{unit.suffix}"

    def _unit(self, name: str, value: float | None) -> Unit:
        dimension, own = self._dimension(name), self.time_unit
        if dimension == "share":
            return PERCENT
        if own is None or dimension not in ("time", "rate"):
            return Unit()
        unit = own
        if dimension == "rate":
            if value:
                unit = next(
                    per for per, least in _RATE_UNITS.items() if value * convert(1, per, own) >= least
                )
            return Unit(convert(1, unit, own), f"/{unit}")
        if value and not self.keeps_unit:
            unit = next(to for to, least in _TIME_UNITS.items() if convert(abs(value), own, to) >= least)
        return Unit(convert(1, own, unit), f" {unit}")

    def _dimension(self, name: str) -> str | None:
        varied = self.request.get("vary")
        if isinstance(varied, Mapping) and name in varied:
            return _dimension_of_range(varied[name])
        parts = _SUBJECT.match(name)
        assert parts, "the pattern matches any text"
        return "share" if parts[2] else self.declared.get(parts[1], {}).get("dimension")


def _dimension_of_range(given: Mapping[str, Any]) -> str | None:
    """A reply does not say what a varied field is, but the way that its range was written does."""
    values = (*(given.get("values") or ()), given.get("from"), given.get("to"))
    text = next((value for value in values if isinstance(value, str)), None)
    if text is None:
        return None
    try:
        read_time(text)
    except ValueError:
        return "rate"
    return "time"


def written(figure: Figure, unit: Unit, digits: int = DIGITS) -> str:
    """An estimate is written with a margin that covers its interval, whatever was lost in rounding."""
    value, interval = figure
    if value is None:
        return "-"
    low, high = interval or (value, value)
    if low is None or high is None:
        return f"{_exact(value, unit)} ±inf"
    if high - low <= ROUNDING * abs(value):
        return _exact(value, unit)
    value, low, high = (unit.factor * number for number in (value, low, high))
    margin = max(value - low, high - value)
    if unit == PERCENT and (low < high / 10 or margin >= value or high < PERCENT.factor * SMALLEST_SHARE):
        return f"<{_rounded_up(max(high, PERCENT.factor * SMALLEST_SHARE))}%"
    # Rounding 1.2 up to 2 would overstate a margin, but the margin of a count is whole.
    margin_digits = 2 if _first_digit(margin) <= 2 and margin % 1 else 1
    places = min(_places(margin, margin_digits), _places(max(value, margin), digits))
    places = min(max(places, 0), _MOST_PLACES)
    centre = round(value, places)
    covering = math.ceil(max(centre - low, high - centre) * 10.0**places) / 10.0**places
    return f"{_fixed(centre, places)}{unit.suffix} ±{_fixed(covering, places)}"


def _exact(value: float, unit: Unit) -> str:
    number = unit.factor * value
    places = max(_places(number, DIGITS), 0)
    if unit == PERCENT and SMALLEST_SHARE <= 1 - value < 1e-4:
        # Such a share would round to 100%, and what it lacks of that is the point of it.
        places = _places(100 - number, 1)
    text = _fixed(number, places) if 1e-4 <= abs(number) < 1e15 else f"{number:.{DIGITS}g}"
    return (text.rstrip("0").rstrip(".") if "." in text and "e" not in text else text) + unit.suffix


def _places(number: float, digits: int) -> int:
    """The decimal places at which a number has so many significant digits."""
    return digits - 1 - math.floor(math.log10(abs(number))) if number else 0


def _first_digit(number: float) -> int:
    return int(f"{number:e}"[0])


def _fixed(number: float, places: int) -> str:
    return f"{number:,.{max(places, 0)}f}"


def _rounded_up(number: float) -> str:
    places = _places(number, 1)
    return _fixed(math.ceil(round(number * 10.0**places, 9)) / 10.0**places, places)
