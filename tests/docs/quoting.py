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
