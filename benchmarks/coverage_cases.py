"""Seeded systems with exact answers, for `benchmarks.coverage`. Every mean service time is about 1."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

import sojourn
from benchmarks.approximation_error import law as measured_law
from sojourn.models.request import SolveRequest
from sojourn.spec.parsing import parse

Json = dict[str, Any]


class Case(NamedTuple):
    groups: tuple[str, ...]
    system: Json
    report: Json
    twin: Json | None = None
    """A system with the same numbers, where the solvers do not take `system` itself."""


def exact(system: Json, **report: Any) -> Any:
    return sojourn.solve({"system": system, "report": {"max_points": 1, **report}, "method": "exact"})


def exponential(mean: float) -> Json:
    return {"type": "exponential", "mean": mean}


def two_phases(random: Generator, mean: float = 1.0) -> Json:
    """Hyperexponential, with an scv from 1.5 to 10."""
    scv = 1.5 * (10 / 1.5) ** random.random()
    slow = (1 - math.sqrt((scv - 1) / (scv + 1))) / 2
    means = [mean / (2 - 2 * slow), mean / (2 * slow)]
    return {"type": "hyperexponential", "probabilities": [1 - slow, slow], "means": means}


def phase_law(random: Generator, mean: float = 1.0) -> Json:
    return two_phases(random, mean) if random.random() < 0.6 else {"type": "erlang", "mean": mean, "shape": 2}


def light_law(random: Generator, mean: float = 1.0) -> Json:
    kind = int(random.integers(3, 7))
    return measured_law(random, mean, kind) if kind > 3 else exponential(mean)


def heavy_law(random: Generator, kind: int) -> tuple[str, Json]:
    power, shape = random.uniform(2.2, 5), random.uniform(0.35, 0.8)
    return [
        ("lognormal", {"type": "lognormal", "mean": 1, "scv": 20 ** random.random()}),
        ("Pareto", {"type": "pareto", "scale": (power - 1) / power, "shape": power}),
        ("Weibull", {"type": "weibull", "scale": 1 / math.gamma(1 + 1 / shape), "shape": shape}),
        ("histogram", measured_law(random, 1.0, 2)),
        ("samples", measured_law(random, 1.0, 1)),
    ][kind % 5]


def _mg1(random: Generator, service: Json, load: float) -> Json:
    system: Json = {"model": "mg1", "arrival_rate": 1, "service": service}
    if random.random() < 0.4:
        system["vacation"] = {"duration": light_law(random, random.uniform(0.3, 2))}
        system["start_threshold"] = int(random.choice([1, 1, 3]))
    if random.random() < 0.25:
        system["setup"] = light_law(random, random.uniform(0.3, 2))
    system["arrival_rate"] = load * parse(SolveRequest, {"system": system}).system.max_arrival_rate()
    if random.random() < 0.25:
        system["capacity"] = int(random.integers(3, 40))
    return system


def _hysteretic_rate(random: Generator, service: Json, load: float) -> Json:
    upper, size = int(random.integers(1, 20)), random.uniform(1, 4)
    return {
        "model": "hysteretic_rate",
        "arrival_rate": load / size,
        "batch_size": {"type": "geometric", "mean": size},
        "service_rate": random.uniform(0.4, 1),
        "fast_service_rate": 1,
        "lower_threshold": int(random.integers(0, upper + 1)),
        "upper_threshold": upper,
    }


def _workload_threshold(random: Generator, service: Json, load: float) -> Json:
    speed = random.uniform(1.1, 2)
    fields = {"threshold": random.uniform(0.5, 6), "fast_speed": speed}
    return {"model": "workload_threshold", "arrival_rate": load * speed, "service": service, **fields}


def _pool(servers: int, load: float, service: Json, **options: Any) -> Json:
    traffic = {} if "interarrival" in options else {"arrival_rate": load * servers}
    return {"model": "multi_server", "servers": servers, "service": service, **traffic, **options}


def _light_pool(random: Generator, service: Json, load: float) -> Json:
    servers, few = round(200 ** random.random()), int(random.integers(2, 9))
    patience = measured_law(random, random.uniform(0.5, 3), int(random.choice([0, 4, 6])))
    return [
        _pool(servers, load, exponential(1)),
        _pool(servers, load, {"type": "deterministic", "value": 1}),
        _pool(few, load, phase_law(random)),
        _pool(few, load, phase_law(random), capacity=few + int(random.integers(1, 30))),
        _pool(few, load, exponential(1), interarrival=light_law(random, 1 / (load * few))),
        _pool(servers, load, exponential(1), patience=patience),
        _pool(few, load / (4 * few), phase_law(random), population=5 * few),
    ][random.integers(7)]


def _heavy_pool(random: Generator, service: Json, load: float) -> Json:
    """The solvers take any law only at one server, or with no room to wait."""
    servers = round(100 ** random.random())
    return (
        _pool(servers, load, service, capacity=servers) if random.random() < 0.6 else _pool(1, load, service)
    )


_Maker = Callable[[Generator, Json, float], Json]
_MAKERS: tuple[tuple[_Maker, bool], ...] = (
    *((_mg1, False), (_mg1, True), (_mg1, True), (_hysteretic_rate, False)),
    *((_workload_threshold, False), (_workload_threshold, True), (_heavy_pool, True)),
    *((_light_pool, False),) * 3,
)
_LOADS = {"load 0.3 to 0.7": (0.3, 0.7), "load 0.7 to 0.9": (0.7, 0.9), "load 0.9 to 0.98": (0.9, 0.98)}


def ordinary(seed: int) -> Case:
    random = np.random.default_rng([1, seed])
    (maker, heavy), (band, loads) = _MAKERS[seed % len(_MAKERS)], list(_LOADS.items())[seed % len(_LOADS)]
    family, service = (
        heavy_law(random, int(random.integers(5))) if heavy else ("light tails", light_law(random))
    )
    system = maker(random, service, 0.98 if seed % 21 == 2 else random.uniform(*loads))
    sojourn_time = exact(system, distributions=[])["measures"]["mean_sojourn"]
    report = {
        "distributions": ["workload" if "threshold" in system else "in_system", "wait", "sojourn"],
        "quantiles": [0.5, 0.9, 0.99],
        "tail_at": [round(1.7 * sojourn_time, 3)],
    }
    return Case((system["model"], family, band), system, report)


def _sized(system: Json, loss: float) -> Json:
    """With about the capacity at which this share is lost, but at most 2,000."""
    capacity = system.get("servers", 3) + 1
    while capacity < 2_000 / 1.2:
        if exact(system | {"capacity": capacity}, distributions=[])["measures"]["prob_blocking"] < loss:
            break
        capacity = max(int(capacity * 1.2), capacity + 1)
    return system | {"capacity": capacity}


def _idle_load(servers: int, chance: float) -> float:
    """The load at which about this share would wait for exponential servers."""
    loads = np.geomspace(0.9, 1e-6, 300)
    logs = servers * (np.log(loads) + 1 - loads) - np.log(math.sqrt(2 * math.pi * servers) * (1 - loads))
    return float(loads[np.abs(logs - math.log(chance)).argmin()])


def _unusual(random: Generator, kind: int, chance: float, load: float) -> tuple[Json, Json | None]:
    """Systems that are neither split nor Poisson pools, each with its twin if it needs one."""
    servers, copies = int(random.integers(4, 30)), int(random.integers(2, 6))
    idle, singly = _idle_load(servers, chance), {"batch_size": {"type": "fixed", "value": 1}}
    if kind < 2:
        twin = [
            _pool(servers, idle, exponential(1), interarrival=phase_law(random, 1 / (idle * servers))),
            _pool(servers, idle / (3 * servers), exponential(1), population=3 * servers),
        ][kind]
        return twin | singly if kind == 0 else twin, twin
    if kind == 2:
        twin = _sized(_pool(servers // 4, load, phase_law(random)), chance)
        return twin | {"replicas": copies, "arrival_rate": copies * twin["arrival_rate"]}, twin
    makers = (_mg1, _hysteretic_rate, _workload_threshold)
    system = makers[kind - 3](random, light_law(random), load)
    return _sized(system, chance) if kind == 3 else system, None


def _far_report(system: Json, counts: list[str]) -> Json:
    far = exact(system, distributions=["wait"], quantiles=[1 - 1e-8])["distributions"]["wait"]["quantiles"][0]
    return {
        "distributions": [*counts, "wait", "sojourn"],
        "quantiles": [1 - 1e-6, 1 - 1e-9],
        "tail_at": [float(f"{0.99 * far['value']:.3g}")],
    }


def rare(seed: int) -> Case:
    """A loss, a wait or a tail with a chance from 1e-5 to 1e-14. Every other round does without splitting."""
    random, (turn, kind) = np.random.default_rng([2, seed]), divmod(seed, 13)
    chance, load = 10 ** -random.uniform(5, 14), random.uniform(0.4, 0.9)
    if kind >= 10:
        system, twin = _unusual(random, kind - 10 + 3 * (turn % 2), chance, load)
        counts = [] if "replicas" in system or "threshold" in system else ["in_system"]
        way = "splitting" if "population" in system else "extrapolation alone"
        return Case(
            (way, f"{way}: other options and models"), system, _far_report(twin or system, counts), twin
        )
    few, many = int(random.integers(2, 13)), round(4 * 60 ** random.random())
    idle = _idle_load(many, chance)
    fixed, patience = {"type": "deterministic", "value": 1}, exponential(10 ** random.uniform(-1, 2))
    timeout = {"type": "deterministic", "value": -math.log(chance) / (few * (1 - load))}
    group, system = [
        (
            "buffer, heavy tail",
            _pool(1, load, {"type": "lognormal", "mean": 1, "scv": 4 ** random.uniform(-1, 1)}),
        ),
        ("buffer, heavy tail", _pool(1, load, heavy_law(random, int(random.integers(1, 5)))[1])),
        ("buffer, light tail", _pool(few, load, two_phases(random))),
        ("buffer, light tail", _pool(few, load, {"type": "erlang", "mean": 1, "shape": 2})),
        (
            "buffer, light tail",
            _pool(few, load, exponential(1), interarrival=phase_law(random, 1 / (load * few))),
        ),
        ("idle pool", _pool(many, idle, exponential(1))),
        ("idle pool", _pool(many, idle, exponential(1), patience=patience)),
        ("idle pool", _pool(many, idle, fixed)),
        ("idle pool", _pool(few + 3, _idle_load(few + 3, chance), phase_law(random))),
        (
            "far tail",
            _pool(few, load, exponential(1), patience=timeout) if turn % 4 < 2 else _pool(few, load, fixed),
        ),
    ][kind]
    if group.startswith("buffer"):
        system = _sized(system, chance)
    report = _far_report(system, ["in_system"])
    if turn % 2 == 0:
        return Case(("splitting", f"splitting: {group}"), system, report)
    groups = ("extrapolation alone", f"extrapolation alone: {group}")
    if system["servers"] == 1:
        single = {name: system[name] for name in ("arrival_rate", "service", "capacity")}
        return Case(groups, {"model": "mg1", **single}, report)
    # Groups of one change nothing, but splitting takes no groups.
    return Case(groups, system | {"batch_size": {"type": "fixed", "value": 1}}, report, system)
