"""How time and peak memory grow with the size of a request."""

import tracemalloc
from collections.abc import Callable
from typing import Any, NamedTuple

import sojourn
from benchmarks.results import duration, figure
from benchmarks.systems import (
    EXPONENTIAL,
    GAMMA,
    H2,
    LOAD,
    Json,
    nudged,
    samples,
    with_vacations,
    workload_threshold,
)
from benchmarks.timing import timed

HEADINGS = ("What grows", "Report", "Sizes", "Usual", "10 times", "100 times")
DEFAULT, COUNTS, WORKLOAD = "default", "`in_system`", "`workload`"
_REPORTS = {DEFAULT: {}, COUNTS: {"distributions": ["in_system"]}, WORKLOAD: {"distributions": ["workload"]}}


class Series(NamedTuple):
    what: str
    report: str
    sizes: tuple[float, ...]
    call: Callable[[Any], Callable[[], Json]]


def _solving(what: str, system: Callable[[Any], Json], sizes: dict[str, tuple[float, ...]]) -> list[Series]:
    def series(report: str) -> Series:
        def call(size: float) -> Callable[[], Json]:
            fields = system(size)
            return lambda: sojourn.solve(
                {
                    "system": fields | {"arrival_rate": nudged(fields["arrival_rate"])},
                    "report": _REPORTS[report],
                    "method": "exact",
                }
            )

        return Series(what, report, sizes[report], call)

    return [series(report) for report in sizes]


def _tenfold(usual: int) -> tuple[float, ...]:
    return (usual, 10 * usual, 100 * usual)


def _mg1(field: str, rate: float = LOAD) -> Callable[[int], Json]:
    return lambda size: with_vacations(GAMMA, rate) | {field: size}


def _hysteretic(band: int) -> Json:
    speeds = {"arrival_rate": 1, "service_rate": 0.9, "fast_service_rate": 2}
    return {"model": "hysteretic_rate", **speeds, "lower_threshold": 0, "upper_threshold": band}


def _servers(service: Json) -> Callable[[int], Json]:
    return lambda count: {
        "model": "multi_server",
        "arrival_rate": count - 0.5 * count**0.5,
        "service": service,
        "servers": count,
    }


def _sweep(points: int) -> Callable[[], Json]:
    rates = {"from": 0.9 / points, "to": 0.9, "step": 0.9 / points}
    request = {"system": with_vacations(GAMMA), "vary": {"arrival_rate": rates}, "measures": ["mean_wait"]}
    return lambda: sojourn.sweep(request)


SERIES = {
    # At load 1 the whole buffer is in use, so no solver can stop early.
    "capacity": _solving(
        "Capacity, at load 1", _mg1("capacity", 1), {COUNTS: _tenfold(1000), DEFAULT: _tenfold(10)}
    ),
    "start-threshold": _solving(
        "Start threshold", _mg1("start_threshold"), {COUNTS: _tenfold(100), DEFAULT: (2, 20, 200)}
    ),
    "service-limit": _solving(
        "Service limit", _mg1("service_limit", 0.45), {COUNTS: _tenfold(10), DEFAULT: _tenfold(1)}
    ),
    "hysteresis": _solving("Hysteresis band", _hysteretic, {COUNTS: _tenfold(1000), DEFAULT: _tenfold(10)}),
    "workload": _solving(
        "Workload threshold", workload_threshold, {WORKLOAD: _tenfold(10), DEFAULT: _tenfold(1)}
    ),
    "servers": [
        *_solving("Servers, exponential", _servers(EXPONENTIAL), {DEFAULT: _tenfold(10_000)}),
        *_solving("Servers, H2", _servers(H2), {DEFAULT: _tenfold(2)}),
    ],
    "samples": _solving("Samples", lambda count: with_vacations(samples(count)), {DEFAULT: _tenfold(10_000)}),
    "points": [Series("Sweep points", "`mean_wait`", _tenfold(1000), _sweep)],
    "load": _solving("Load", lambda rate: with_vacations(GAMMA, rate), {DEFAULT: (0.9, 0.99, 0.999)}),
}


def _cell(call: Callable[[], Json]) -> str:
    seconds, reply = timed(call)
    tracemalloc.start()
    try:
        call()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    # A reply that left something out would look cheap.
    warnings = sorted({f", `{warning['code']}`" for warning in reply.get("warnings", ())})
    return f"{duration(seconds)}, {figure(peak / 1e6)} MB{''.join(warnings)}"


def cells(series: Series) -> tuple[str, ...]:
    calls = [series.call(size) for size in series.sizes]
    calls[0]()
    sizes = " / ".join(f"{size:,}" for size in series.sizes)
    return (series.what, series.report, sizes, *map(_cell, calls))
