"""How time and peak memory grow with the size of a request."""

import tracemalloc
from collections.abc import Callable

from benchmarks.growth_series import Series
from benchmarks.results import duration, figure
from benchmarks.systems import Json
from benchmarks.timing import timed

HEADINGS = ("What grows", "Report", "Sizes", "Usual", "10 times", "100 times")
# These say how a number was found, and not that one was left out.
_ORDINARY = {"simulated", "rare_event"}


def _cell(call: Callable[[], Json]) -> str:
    seconds, reply = timed(call)
    tracemalloc.start()
    try:
        call()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    # A reply that left something out would look cheap.
    warnings = sorted(
        {
            f", `{warning['code']}`"
            for warning in reply.get("warnings", ())
            if warning["code"] not in _ORDINARY
        }
    )
    return f"{duration(seconds)}, {figure(peak / 1e6)} MB{''.join(warnings)}"


def cells(series: Series) -> tuple[str, ...]:
    calls = [series.call(size) for size in series.sizes]
    calls[0]()
    sizes = " / ".join(f"{size:,}" for size in series.sizes)
    return (series.what, series.report, sizes, *map(_cell, calls))
