"""Staffing and timelines, against pyworkforce and scipy."""

import sys
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import sojourn
from benchmarks.peers import Peers
from benchmarks.results import BenchmarkError, Comparison, check_agreement, duration
from benchmarks.systems import HANDLE_TIME, SERVICE_LEVEL, Json, exponential, forecast, nudged, timeline
from benchmarks.timing import Timed, in_turns, timed

ACCURACY = 1e-6
STATES = {False: 300, True: 350}
"""Without waits and with them. With 50 fewer, the truncation alone would exceed `ACCURACY`."""
TOLERANCES = (1e-3, 3e-4, 1e-4, 3e-5, 1e-5, 3e-6, 1e-6, 3e-7, 1e-7, 3e-8, 1e-8)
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

    def solve() -> Json:
        system = request["system"] | {"service": exponential(nudged(HANDLE_TIME))}
        return sojourn.timeline(request | {"system": system})

    parts = [part["measures"] for part in solve()["intervals"]]

    def at_its_best(waits: bool, method: str) -> tuple[float, str, Callable[[], Timed]]:
        """With the loosest tolerance at which the answers agree."""
        names = ["mean_at_end", *["mean_wait"] * waits]
        ours = [part[name] for name in names for part in parts]
        question = {"intervals": request["intervals"], "mean": HANDLE_TIME, "states": STATES[waits]}
        for tolerance in TOLERANCES:
            ask = partial(
                peers.time,
                "forecasts.scipy_timeline",
                **question,
                waits=waits,
                method=method,
                tolerance=tolerance,
            )
            seconds, theirs = ask()
            if np.allclose(ours, theirs, rtol=ACCURACY, atol=0):
                return seconds, method, ask
        raise BenchmarkError(f"the answers differ by over {ACCURACY} at every tolerance of {method}")

    tried = sorted(at_its_best(False, method) for method in METHODS)
    print("solve_ivp:", ", ".join(f"{name} {duration(time)}" for time, name, _ in tried), file=sys.stderr)
    _, method, counts_only = tried[0]
    ours, *theirs = in_turns(partial(timed, solve), at_its_best(True, method)[2], counts_only, rounds=5)
    for outputs, (seconds, _) in zip(("with mean waits", "with no waits"), theirs, strict=True):
        against = f"`solve_ivp` by {method}, its fastest method, {outputs}"
        yield Comparison("48 half hours at about 100 servers", ours.seconds, against, seconds, "as fast", 10)
