"""Times and rates written with units, such as "250ms", "00:03:00" and "100/30min"."""

import re

SECONDS = {
    "ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0, "week": 604800.0,
}  # fmt: skip

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_TIME = re.compile(rf"({_NUMBER})?\s*([^\W\d]+)")
_CLOCK = re.compile(r"(?:(\d+):)?(\d*):(\d\d(?:\.\d+)?)")


def unit_name(text: str) -> str:
    """The standard name of a time unit, as in `SECONDS`."""
    name = text.strip().lower()
    if name not in SECONDS:
        raise ValueError(f"use one of the time units {', '.join(SECONDS)}")
    return name


def parse_time(text: str, unit: str) -> float:
    """The length of a written time, in `unit`."""
    text = text.strip().lower()
    if clock := _CLOCK.fullmatch(text):
        hours, minutes, seconds = (float(part or 0) for part in clock.groups())
        return (3600 * hours + 60 * minutes + seconds) / SECONDS[unit]
    written = _TIME.fullmatch(text)
    if not written or written[1] is None:
        raise ValueError('write a time as a number, or with its unit, such as "250ms" or "00:03:00"')
    return float(written[1]) * (SECONDS[unit_name(written[2])] / SECONDS[unit])


def parse_rate(text: str, unit: str) -> float:
    """A written rate, per `unit`."""
    count, _, period = (part.strip() for part in text.lower().partition("/"))
    if re.fullmatch(_NUMBER, count) and period:
        length = parse_time("1" + period if period[0].isalpha() else period, unit)
        if length > 0:
            return float(count) / length
    raise ValueError('write a rate as a number, or as a count per time, such as "200/h" or "100/30min"')
