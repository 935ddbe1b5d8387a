"""Staffing and timelines, against pyworkforce and scipy."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import sojourn
from benchmarks.peers import Peers
from benchmarks.results import BenchmarkError, Comparison, check_agreement
from benchmarks.systems import HANDLE_TIME, SERVICE_LEVEL, Json, forecast, nudged, timeline
from benchmarks.timing import in_turns, timed

ACCURACY = 1e-6
# With 50 fewer, the truncation alone would exceed `ACCURACY`.
STATES = 350
TOLERANCES = (1e-3, 3e-4, 1e-4, 3e-5, 1e-5, 3e-6, 1e-6, 3e-7, 1e-7)
METHODS = ("LSODA", "Radau", "BDF", "RK45")


def week(peers: Peers) -> Iterator[Comparison]:
    request = forecast(672)
    intervals = request["intervals"]

    def staff() -> Json:
        return sojourn.staff(request | {"service_level": SERVICE_LEVEL | {"at": nudged(SERVICE_LEVEL["at"])}})

    question = {
        "volumes": [interval["volume"] for interval in intervals],
        "duration": intervals[0]["duration"],
        "mean": HANDLE_TIME,
        "within": SERVICE_LEVEL["at"],
        "level": SERVICE_LEVEL["min"],
    }
    ours, theirs = in_turns(
        partial(timed, staff), partial(peers.time, "forecasts.pyworkforce_plan", **question)
    )
    plan = [(row["agents"], row["service_level"][0]["p"]) for row in ours.answer["intervals"]]
    check_agreement(plan, theirs.answer)
    yield Comparison("Staffing 672 intervals", ours.seconds, "pyworkforce", theirs.seconds, "as fast", 3)


def day(peers: Peers) -> Iterator[Comparison]:
    request = timeline(48)
    ask = partial(
        peers.time, "forecasts.scipy_present", intervals=request["intervals"], mean=HANDLE_TIME, states=STATES
    )

    def solve() -> Json:
        service = {"type": "exponential", "mean": nudged(HANDLE_TIME)}
        return sojourn.timeline(request | {"system": request["system"] | {"service": service}})

    def at_ends(reply: Json) -> list[float]:
        return [part["measures"]["mean_at_end"] for part in reply["intervals"]]

    present = at_ends(solve())

    def at_its_best(method: str) -> tuple[float, str, float]:
        for tolerance in TOLERANCES:
            seconds, found = ask(method=method, tolerance=tolerance)
            if np.allclose(found, present, rtol=ACCURACY, atol=0):
                return seconds, method, tolerance
        raise BenchmarkError(f"the answers differ by over {ACCURACY} at every tolerance of {method}")

    _, method, tolerance = min(map(at_its_best, METHODS))
    ours, theirs = in_turns(partial(timed, solve), partial(ask, method=method, tolerance=tolerance))
    check_agreement(at_ends(ours.answer), theirs.answer, ACCURACY)
    against = f"`solve_ivp` by {method}, its fastest method, with no waits"
    yield Comparison(
        "48 half hours at about 100 servers", ours.seconds, against, theirs.seconds, "as fast", 10
    )
