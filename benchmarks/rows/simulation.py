"""Simulation against Ciw, and against the cost of its own random numbers."""

import itertools
import math
import statistics
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import special

import sojourn
from benchmarks.peers import Peers
from benchmarks.results import BenchmarkError, Comparison, check_agreement
from benchmarks.systems import GAMMA, LOAD, LOGNORMAL, POOL, THREE_STATIONS, Json, nudged
from benchmarks.timing import EFFORT, Timed, in_turns, timed

PRECISION = 0.01
CIW_CUSTOMERS, CIW_LEAST_RUNS = 20_000, 10
CIW_MARGIN = 300
"""The first customers of a run find it empty, and of the last only the quick ones have left."""
POOL_CUSTOMERS, NETWORK_CUSTOMERS = 2_000_000, 1_000_000


def _ciw(peers: Peers, rate: float, stations: list[Json], customers: int) -> Iterator[Timed]:
    settings = {"rate": rate, "stations": stations, "customers": customers, "margin": CIW_MARGIN}
    return (peers.time("simulation.ciw_sojourns", **settings, seed=seed) for seed in itertools.count())


def pooled_p99(runs: list[list[float]]) -> tuple[float, float]:
    """The p99 of independent runs together, and its relative standard error.

    The share of each run above it has a plain standard error, which the slope of the quantiles turns into a
    time (Woodruff's method).
    """
    low, value, high = np.quantile(np.concatenate(runs), [0.9875, 0.99, 0.9925])
    shares = [np.mean(np.array(run) > value) for run in runs]
    error = np.std(shares, ddof=1) / math.sqrt(len(runs)) * (high - low) / 0.005
    return float(value), float(error / value)


def _p99_against_ciw(peers: Peers, work: str, request: Json, target: float) -> Comparison:
    system = request["system"]

    def solve() -> Any:
        fresh = system | {"arrival_rate": nudged(system["arrival_rate"])}
        report = {"distributions": ["sojourn"], "quantiles": [0.99]}
        return sojourn.solve(request | {"system": fresh, "report": report})

    solve()
    runs: list[Timed] = []
    ours: list[Timed] = []
    for run in _ciw(peers, system["arrival_rate"], [{"servers": 1} | system], CIW_CUSTOMERS):
        runs.append(run)
        ours.append(timed(solve, 0.05))
        if len(runs) >= CIW_LEAST_RUNS:
            spent = sum(run.seconds for run in runs)
            theirs, error = pooled_p99([run.answer for run in runs])
            half_width = float(special.stdtrit(len(runs) - 1, 0.975)) * error
            if half_width <= PRECISION or spent >= EFFORT.ciw_seconds:
                break
    reply = ours[-1].answer
    value, own_error = reply["distributions"]["sojourn"]["quantiles"][0]["value"], 0.0
    if not reply["accuracy"]["exact"]:
        interval = reply["confidence"]["distributions"]["sojourn"]["quantiles"][0]
        if (own_width := (interval["high"] - interval["low"]) / 2 / value) > PRECISION:
            raise BenchmarkError(f"the p99 is only within {own_width:.2%}")
        own_error = own_width / 2
    check_agreement(value, theirs, 4 * math.hypot(error, own_error))
    against = f"Ciw, {len(runs) * CIW_CUSTOMERS:,} customers"
    if half_width > PRECISION:
        against = f"Ciw, scaled from ±{half_width:.1%} in {spent:.0f} s"
        spent *= max(1, (float(special.ndtri(0.975)) * error / PRECISION) ** 2)
    seconds = statistics.median(turn.seconds for turn in ours)
    return Comparison(work, seconds, against, spent, "as fast", target)


def p99(peers: Peers) -> Iterator[Comparison]:
    system = {"model": "mg1", "arrival_rate": LOAD, "service": GAMMA}
    yield _p99_against_ciw(peers, "Sojourn p99 of M/G/1", {"system": system}, 5000)


def pool_p99(peers: Peers) -> Iterator[Comparison]:
    work = "Sojourn p99 of 16 lognormal servers, capacity 116, to 1%"
    yield _p99_against_ciw(peers, work, {"system": POOL, "precision": PRECISION}, 1000)


def pool(_: Peers) -> Iterator[Comparison]:
    """Losses are too rare to be seen with the first capacity, and few with the second."""
    yield from map(_against_draws, (POOL["capacity"], 32))


def _against_draws(capacity: int) -> Comparison:
    """The yardstick is numpy's time for one gap and one service time a customer."""
    servers, log_variance = POOL["servers"], math.log1p(LOGNORMAL["scv"])
    request = {"system": POOL | {"capacity": capacity}, "customers": POOL_CUSTOMERS}

    def draw() -> tuple[Any, Any]:
        generator = np.random.default_rng(0)
        gaps = generator.exponential(1 / POOL["arrival_rate"], POOL_CUSTOMERS)
        return gaps, generator.lognormal(-log_variance / 2, math.sqrt(log_variance), POOL_CUSTOMERS)

    ours, theirs = in_turns(partial(timed, lambda: sojourn.simulate(request)), partial(timed, draw))
    measures, (gaps, services) = ours.answer["measures"], theirs.answer
    offered = measures["utilization"] / (1 - measures["prob_blocking"])
    check_agreement(offered, services.sum() / gaps.sum() / servers, 0.01)
    work = f"Simulating {POOL_CUSTOMERS:,} customers, {servers} lognormal servers, capacity {capacity}"
    return Comparison(work, ours.seconds, "numpy, drawing their times", theirs.seconds, "as long", 6)


def three_stations(peers: Peers) -> Iterator[Comparison]:
    request, customers = {"system": THREE_STATIONS, "customers": NETWORK_CUSTOMERS}, CIW_CUSTOMERS // 2
    runs = _ciw(peers, THREE_STATIONS["arrival_rate"], list(THREE_STATIONS["stations"].values()), customers)
    means: list[float] = []

    def ciw() -> Timed:
        run = next(runs)
        means.extend(part.mean() for part in np.array_split(run.answer, 5))
        return run

    ours, theirs = in_turns(partial(timed, lambda: sojourn.simulate(request)), ciw)
    mean, interval = (part["measures"]["mean_sojourn"] for part in (ours.answer, ours.answer["confidence"]))
    error = math.hypot(np.std(means, ddof=1) / math.sqrt(len(means)), (interval["high"] - mean) / 2)
    check_agreement(mean, np.mean(means), 4 * error / mean)
    work = "Simulating three stations, per customer"
    yield Comparison(
        work, ours.seconds / NETWORK_CUSTOMERS, "Ciw", theirs.seconds / customers, "as fast", 200
    )
