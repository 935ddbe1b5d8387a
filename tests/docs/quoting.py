"""Whether a number that the manual quotes is the one that Sojourn gives."""

import re
from decimal import Decimal

from sojourn.operations.flat import Figure, figures

NUMBER = re.compile(r"(?<![\w.,:-])\d[\d,]*(?:\.\d+)?(?:e-?\d+)?(?<!,)(?![\d:])")
# The manual quotes one run, and a tuned simulator makes another. Two half-widths of a 95% interval are
# 2.8 standard deviations of their difference.
HALF_WIDTHS = 2


def read(reply, name, times=1):
    """A figure of a reply or of a sweep's row, with its interval, in another unit."""
    value, interval = figures(reply)[name]
    return Figure(times * value, interval and tuple(times * end for end in interval))


def agrees(quoted, figure):
    """An exact figure must round to the quote. An estimate may differ by its uncertainty too.

    The zeros that end a whole estimate, as in "about 410", are taken to be rounding.
    """
    value, interval = figure if isinstance(figure, Figure) else (figure, None)
    written = Decimal(quoted.replace(",", ""))
    rounded = written.normalize() if interval and written and "." not in quoted else written
    half_digit = 10.0 ** rounded.as_tuple().exponent / 2
    low, high = (value + HALF_WIDTHS * (end - value) for end in interval or (value, value))
    return low - half_digit <= float(written) <= high + half_digit


def misquoted(text, found):
    """The numbers of a text that are not the figures, which are given in the text's order."""
    pairs = zip(NUMBER.findall(text), found, strict=True)
    return [(quoted, figure) for quoted, figure in pairs if not agrees(quoted, figure)]


def is_within(part, whole):
    """Whether a fragment of a request says nothing that the request does not."""
    if isinstance(part, dict) and isinstance(whole, dict):
        return all(name in whole and is_within(member, whole[name]) for name, member in part.items())
    return part == whole


_DIGITS = r"\d[\d,]*(?:\.\d+)?"
_ESTIMATE = rf"(?:<{_DIGITS}%|{_DIGITS}(?:%| ?/?[a-z]+)? ±{_DIGITS}|about {_DIGITS})"
# The manual's margin must not be so wide that any figure fits. But a tuned simulator may narrow its own,
# so the manual's may be several times the printed one, or this share of its figure.
MARGIN_FACTOR, MODEST_MARGIN = 4, 0.03
# What a warning calls "about" has no interval.
ROUGH = 0.1


def _span(estimate):
    """The ends of a printed estimate, and its unit."""
    centre, *margin = (float(number.replace(",", "")) for number in re.findall(_DIGITS, estimate))
    if estimate.startswith("<"):
        return 0.0, centre, "%"
    margin = margin[0] if margin else ROUGH * centre / 2
    return centre - margin, centre + margin, re.sub(r"[\d,. ±]", "", estimate)


def _is_alike(shown, printed):
    (low, high, unit), (other_low, other_high, other_unit) = _span(shown), _span(printed)
    if shown.startswith("<"):
        # A bound holds however much a tuned simulator tightens its own, but must not claim far more than it.
        return other_unit == "%" and other_high <= MARGIN_FACTOR * high
    overlaps = low <= other_high and other_low <= high
    widest = max(MARGIN_FACTOR * (other_high - other_low), MODEST_MARGIN * (low + high))
    return unit == other_unit and overlaps and high - low <= widest


def is_printed(line, output):
    """Whether the output holds a line of the manual. Exact figures must be equal, and intervals overlap."""
    pieces = re.split(f"({_ESTIMATE})", " ".join(line.split()))
    pattern = f"({_ESTIMATE})".join(map(re.escape, pieces[::2]))
    found = re.finditer(rf"(?<![\w.]){pattern}(?!\w|[.,]\d)", " ".join(output.split()))
    return not line.strip() or any(all(map(_is_alike, pieces[1::2], match.groups())) for match in found)


_SECONDS = {"us": 1e-6, "ms": 1e-3, "s": 1, "second": 1, "min": 60, "minute": 60, "h": 3600}
_QUANTITY = re.compile(
    rf"(about\s+)?(?<![\w.,:])({_DIGITS})(?<!,)(?![\d:])(?:(%)|\s?(us|ms|s|second|minute|min|h)s?\b)?"
)


def _quantities(text):
    """Each number as it is written, whether it is rough, its kind, and the size of its unit."""
    for rough, written, percent, unit in _QUANTITY.findall(text.replace("..", " ")):
        kind = "share" if percent else "time" if unit else "plain"
        yield Decimal(written.replace(",", "")), bool(rough), kind, _SECONDS.get(unit, 1)


def unfounded(prose, given, shown):
    """The numbers of some prose that are neither in what was `given`, nor a rounding of what is `shown`."""
    inputs = [(kind, float(number) * size) for number, _, kind, size in _quantities(given)]
    inputs += [("share", 100 * value) for kind, value in inputs if kind == "plain" and value < 1]
    outputs = [
        (kind, float(number) * size) for number, _, kind, size in _quantities(re.sub(r"±\S+", "", shown))
    ]
    missing = []
    for number, rough, kind, size in _quantities(prose):
        half_digit = 10.0 ** (number.normalize() if rough else number).as_tuple().exponent / 2
        distances = (
            abs(value / size - float(number)) - slack
            for values, slack in ((inputs, 0), (outputs, half_digit))
            for other, value in values
            if other == kind
        )
        if min(distances, default=1) > 1e-9:
            missing.append(f"{number} ({kind})")
    return missing
