"""Times and rates written with units, such as "250ms", "1h30m", "00:03:00", "100/30min" and "50 rps"."""

import re
from fractions import Fraction

from sojourn.spec.echo import did_you_mean, quoted
from sojourn.spec.numerals import NUMERAL, Mark, read_numeral

SECONDS = {
    "ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0, "week": 604800.0,
}  # fmt: skip
LONGEST = 100

_SPELLINGS = {
    "ns": "ns nsec nsecs nanos nanosecond nanoseconds",
    "us": "us usec usecs \u03bcs \u03bcsec \u03bcsecs micros microsecond microseconds",
    "ms": "ms msec msecs millis millisec millisecs millisecond milliseconds",
    "s": "s sec secs second seconds",
    "min": "m min mins minute minutes",
    "h": "h hr hrs hour hours",
    "d": "d day days",
    "week": "w wk wks week weeks",
}
_NAMES = {spelling: name for name, spellings in _SPELLINGS.items() for spelling in spellings.split()}
_CALENDAR = ("mo", "mon", "month", "months", "y", "yr", "yrs", "year", "years")
_RATE_WORDS = {
    "rps": "s", "qps": "s", "tps": "s", "pps": "s", "iops": "s", "hz": "s", "khz": "ms",
    "rpm": "min", "qpm": "min", "tpm": "min", "rph": "h", "cph": "h",
}  # fmt: skip
# Only words known to leave the count alone: "2 million/s" must not become 2 a second.
_COUNTED = (
    "r|(?:req|request|call|job|task|msg|message|event|op|operation|packet|pkt|frame|item|order|arrival"
    "|customer|user|ticket|transaction|txn|visit|patient)s?|query|queries|batch|batches"
)

# Whole ratios keep 9ms at exactly 0.009 s, which a factor of 0.001 would not.
_RATIOS = {
    (source, target): (Fraction(str(SECONDS[source])) / Fraction(str(SECONDS[target]))).as_integer_ratio()
    for source in SECONDS
    for target in SECONDS
}
_SIMPLE = re.compile(r"([0-9]{1,30}(?:\.[0-9]{1,30})?) ?([a-z]+)")
_TERM = re.compile(rf"({NUMERAL})\s*([^\W\d_]+)\.?(?:,?\s+(?:and\s+)?)?")
_BARE = re.compile(NUMERAL)
_CLOCK = re.compile(r"(?:(?:(\d+)(?:\.|\s*days?,?\s+))?(\d+):)?(\d*):(\d\d(?:[.,]\d+)?)", re.IGNORECASE)
_ISO = re.compile(r"p((?:[\d.,]+[wd])*)(?:t((?:[\d.,]+[hms])+))?", re.IGNORECASE)
_RATE = re.compile(
    rf"({NUMERAL})\s*(k(?!hz))?\s*(?:({'|'.join(_RATE_WORDS)})"
    rf"|(?:{_COUNTED})?\s*(?:/|per\s|an?\s|every\s)\s*(.+))",
    re.IGNORECASE,
)
_WITH_M = re.compile(rf"{NUMERAL}\s*M\s*(?:/|per\s)")
_TIME_HINT = 'write a time as a number, or with its unit, such as "250ms" or "00:03:00"'
_RATE_HINT = 'write a rate as a number, or as a count per time, such as "200/h" or "100/30min"'


def unit_name(text: str) -> str:
    """The standard name of a time unit, as in `SECONDS`."""
    word = text.strip()
    if word == "M":
        raise ValueError('"M" may mean minutes or months: write "min"')
    word = word.casefold()
    if word in _NAMES:
        return _NAMES[word]
    if word in _CALENDAR:
        raise ValueError('months and years have no fixed length: give days, such as "30d"')
    close = did_you_mean(word, (spelling for spelling in _NAMES if len(spelling) > 2))
    raise ValueError(f"{quoted(text)} is not a time unit{close}: use one of {', '.join(SECONDS)}")


def convert(value: float, source: str, target: str) -> float:
    """A time in the unit `source`, in the unit `target`. Both are standard names."""
    times, over = _RATIOS[source, target]
    return value * times / over


def parse_time(text: str, unit: str) -> float:
    """The length of a written time, in `unit`."""
    if (simple := _SIMPLE.fullmatch(text)) and (name := _NAMES.get(simple[2])):
        times, over = _RATIOS[name, unit]
        return float(simple[1]) * times / over
    return convert(*read_time(text), unit)


def read_time(text: str, mark: Mark | None = None) -> tuple[float, str]:
    """A written time, as a number of the smallest unit that it names."""
    text = text.strip()
    if len(text) > LONGEST:
        raise ValueError(_TIME_HINT)
    if ":" in text:
        return _clock(text), "s"
    if iso := _ISO.fullmatch(text):
        text = (iso[1] + (iso[2] or "")).lower()
    elif _BARE.fullmatch(text):
        raise ValueError(f'{quoted(text)} has no unit: add one, as in "{text}s", or remove the quotes')
    terms: list[tuple[str, str]] = []
    position = 0
    while term := _TERM.match(text, position):
        terms.append((term[1], term[2]))
        position = term.end()
    if not terms or position < len(text):
        raise ValueError(f"this is a rate: {_TIME_HINT}" if _RATE.fullmatch(text) else _TIME_HINT)
    if len(terms) == 1:
        if terms[0][1].lower() in _RATE_WORDS:
            raise ValueError(f"this is a rate: {_TIME_HINT}")
        return read_numeral(terms[0][0], mark), unit_name(terms[0][1])
    return _sum_of(terms, mark)


def _sum_of(terms: list[tuple[str, str]], mark: Mark | None) -> tuple[float, str]:
    total, last = 0.0, None
    for numeral, word in terms:
        name = unit_name(word.lower())
        if numeral[0] in "+-" or (last and SECONDS[name] >= SECONDS[last]):
            raise ValueError('write the parts of a time from large to small, with no signs, as in "1h30min"')
        total, last = convert(total, last or name, name) + read_numeral(numeral, mark), name
    return total, name


def _clock(text: str) -> float:
    clock = _CLOCK.fullmatch(text)
    if not clock or (clock[2] and not clock[3]):
        raise ValueError('write a clock time as ":45", "3:05" (minutes and seconds) or "00:03:05"')
    days, hours, minutes, seconds = (float((part or "0").replace(",", ".")) for part in clock.groups())
    if (clock[3] and seconds >= 60) or (clock[2] and minutes >= 60) or (clock[1] and hours >= 24):
        raise ValueError(f"a part of {quoted(text)} is too large: minutes and seconds end at 59, hours at 23")
    return ((days * 24 + hours) * 60 + minutes) * 60 + seconds


def parse_rate(text: str, unit: str) -> float:
    """A written rate, per `unit`."""
    text = text.strip()
    if len(text) > LONGEST:
        raise ValueError(_RATE_HINT)
    rate = _RATE.fullmatch(text)
    if not rate:
        if _BARE.fullmatch(text):
            raise ValueError(f'{quoted(text)} has no unit: add one, as in "{text}/s", or remove the quotes')
        if (term := _TERM.fullmatch(text)) and term[2].casefold() in _NAMES:
            raise ValueError(f"this is a time: for one in each such time, write {quoted('1/' + text)}")
        if _WITH_M.match(text):
            raise ValueError('"M" may mean milli or million: write the count in full, or as in "2000k/s"')
        raise ValueError(_RATE_HINT)
    count = read_numeral(rate[1]) * (1000 if rate[2] else 1)
    period = _RATE_WORDS.get(rate[3].lower(), rate[3]) if rate[3] else rate[4]
    length, name = (1.0, unit_name(period.rstrip("."))) if period.rstrip(".").isalpha() else _period(period)
    return convert(count, unit, name) / length


def _period(text: str) -> tuple[float, str]:
    if _BARE.fullmatch(text):
        raise ValueError(_RATE_HINT)
    length, name = read_time(text)
    if not length > 0:
        raise ValueError("the time after the slash must be above 0")
    return length, name
