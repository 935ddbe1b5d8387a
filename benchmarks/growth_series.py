"""The requests whose growth is measured, each at three sizes."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import sojourn
from benchmarks.systems import (
    EXPONENTIAL,
    GAMMA,
    H2,
    LOAD,
    LOGNORMAL,
    POOL,
    THREE_STATIONS,
    Json,
    closed_network,
    forecast,
    nudged,
    samples,
    timeline,
    with_vacations,
    workload_threshold,
)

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


def _tenfold(usual: int) -> tuple[int, ...]:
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


def _calling(
    what: str, report: str, sizes: tuple[int, ...], operation: Any, request: Callable[[int], Json]
) -> Series:
    return Series(what, report, sizes, lambda size: partial(operation, request(size)))


def _simulating(what: str, sizes: tuple[int, ...], system: Callable[[int], Json]) -> Series:
    return _calling(
        what,
        "100,000 simulated",
        sizes,
        sojourn.simulate,
        lambda size: {"system": system(size), "customers": 100_000},
    )


def _network(what: str, sizes: tuple[int, ...], system: Callable[[int], Json]) -> Series:
    def request(size: int) -> Json:
        return {"system": system(size), "report": {"distributions": []}, "method": "exact"}

    return _calling(what, "measures", sizes, sojourn.solve, request)


def _priorities(service: Json, count: int) -> Json:
    classes = {f"c{place}": {"arrival_rate": 4 * LOAD / count, "priority": place} for place in range(count)}
    return {"model": "multi_server", "servers": 4, "service": service, "classes": classes}


def _row_of(service: Json, count: int) -> Json:
    stations = {f"s{place}": {"servers": 4, "service": service} for place in range(count)}
    return {"model": "network", "arrival_rate": 4 * LOAD, "stations": stations, "route": list(stations)}


def _groups(size: int) -> Json:
    pool = {"model": "multi_server", "arrival_rate": 4 * LOAD / size, "service": EXPONENTIAL, "servers": 4}
    return pool | {"batch_size": {"type": "geometric", "mean": size}}


def _batching(size: int) -> Json:
    pool = {"model": "multi_server", "arrival_rate": LOAD * size, "service": LOGNORMAL, "servers": 1}
    return pool | {"batching": {"max_size": size}}


def _replicas(balancer: str, count: int) -> Json:
    pool = {"model": "multi_server", "arrival_rate": 4 * LOAD * count, "service": LOGNORMAL, "servers": 4}
    return pool | {"replicas": count, "balancer": balancer}


def _customers(what: str, system: Json) -> Series:
    return _calling(
        what, DEFAULT, _tenfold(100_000), sojourn.simulate, lambda size: {"system": system, "customers": size}
    )


def _batch(size: int) -> Json:
    return {"requests": [{"system": with_vacations(GAMMA, nudged(LOAD))} for _ in range(size)]}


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
    "classes": [
        _calling(
            "Priority classes",
            "`wait`, `sojourn`",
            _tenfold(1),
            sojourn.solve,
            lambda count: {
                "system": _priorities(EXPONENTIAL, count),
                "report": {"distributions": ["wait", "sojourn"]},
                "method": "exact",
            },
        ),
        _simulating("Priority classes", _tenfold(1), partial(_priorities, LOGNORMAL)),
    ],
    "stations": [
        _network("Stations, open", _tenfold(1), partial(_row_of, EXPONENTIAL)),
        _network("Stations, closed", _tenfold(1), lambda count: closed_network([8] * count, 1, 1000)),
        _simulating("Stations", _tenfold(1), partial(_row_of, LOGNORMAL)),
    ],
    "population": [
        _network("Users of three stations", _tenfold(1000), partial(closed_network, [32, 8, 4], 1)),
        _simulating("Users of three stations", _tenfold(1000), partial(closed_network, [32, 8, 4], 1)),
    ],
    "intervals": [
        _calling("Intervals of `staff`", DEFAULT, _tenfold(336), sojourn.staff, forecast),
        _calling("Intervals of `timeline`", DEFAULT, _tenfold(12), sojourn.timeline, timeline),
    ],
    "batches": [
        *_solving("Mean `batch_size`", _groups, {DEFAULT: _tenfold(2)}),
        _simulating("`max_size` of `batching`", _tenfold(8), _batching),
        _calling("Requests in a `batch`", DEFAULT, _tenfold(10), sojourn.batch, _batch),
    ],
    "replicas": [
        _simulating(f"Replicas, `{balancer}`", _tenfold(10), partial(_replicas, balancer))
        for balancer in ("two_choices", "least_loaded")
    ],
    "customers": [
        _customers("Simulated customers of a pool", POOL),
        _customers("Simulated customers of three stations", THREE_STATIONS),
    ],
}
