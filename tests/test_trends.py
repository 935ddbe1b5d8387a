"""Every trend that a model declares holds between solved systems. A search's `proven_optimal` rests on them.

For each number in a system, the test asks the model how each quantity moves with it. Where there is a claim,
it solves the system at several values of that number, and holds each step against the claim.
"""

import itertools
import json
import math
from random import Random

import pytest

import sojourn
from sojourn.errors import InvalidError, UnstableError
from sojourn.models.request import SolveRequest
from sojourn.spec.parsing import parse

MODELS = {model["name"]: model for model in sojourn.catalog()["models"]}
REPORT = {"quantiles": [0.3, 0.9, 0.999], "tail_at": [0, 0.4, 1, 3, 12], "max_points": 1}
FACTORS = (0.6, 0.95, 1, 1.5)
"""One step is short, since some laws take only a narrow range of means."""
ROUNDING = 1e-12

EXPONENTIAL = {"type": "exponential", "mean": 1.0}
PHASE_TYPE_LAWS = [
    {"type": "erlang", "mean": 1.0, "shape": 2},
    {"type": "hyperexponential", "probabilities": [0.8, 0.2], "means": [0.5, 3.0]},
    {"type": "phase_type", "initial": [0.7, 0.3], "generator": [[-2.0, 1.0], [0.2, -1.2]]},
]
QUICK_LAWS = [
    EXPONENTIAL,
    {"type": "exponential", "rate": 1.0},
    {"type": "deterministic", "value": 1.0},
    {"type": "gamma", "mean": 1.0, "scv": 2.5},
    *PHASE_TYPE_LAWS[:2],
]
# Each way to write each law, with a mean near 1. In some, raising the mean thins the tail.
LAWS = [
    *QUICK_LAWS,
    PHASE_TYPE_LAWS[2],
    {"type": "gamma", "mean": 1.0, "std": 3.0},
    {"type": "lognormal", "mean": 1.0, "scv": 1.5},
    {"type": "lognormal", "mean": 1.0, "std": 3.0},
    {"type": "uniform", "low": 0.5, "high": 1.5},
    {"type": "weibull", "scale": 1.0, "shape": 1.5},
    {"type": "pareto", "scale": 0.7, "shape": 3.5},
    {"type": "empirical", "samples": [0.5, 1.0, 2.0], "weights": [2.0, 1.0, 1.0]},
    {"type": "histogram", "bounds": [1.0, 3.0], "counts": [3.0, 1.0]},
    {"type": "percentiles", "values": {"p50": 0.8, "p99": 4.0}},
    {"type": "percentiles", "values": {"p99": 6.0}, "mean": 1.0},
    {"type": "percentiles", "values": {"p50": 0.8, "p99": 4.0}, "mean": 1.0},
    {"type": "mixture", "probabilities": [0.5, 0.5], "components": QUICK_LAWS[1:3]},
]


def options(seed, **choices):
    """Successive seeds switch on every combination of the options, in an order that mixes few with many."""
    switches = 11 * seed % 2 ** len(choices)
    return {name: value for place, (name, value) in enumerate(choices.items()) if switches >> place & 1}


def random_mg1(seed, random):
    def pause():
        return {"type": "gamma", "mean": 10 ** random.uniform(-1.5, 0.7), "scv": random.choice([0.3, 2.0])}

    # Few options leave the most trends, so half of the systems have no more than one or two.
    chosen = options(
        seed // 2,
        vacation={"duration": pause(), "policy": random.choice(["single", "multiple"])},
        capacity=random.randint(4, 7),
        start_threshold=random.randint(2, 3),
        setup=pause(),
        first_service=pause(),
        service_limit=random.randint(4, 8),
    )
    chosen = dict(list(chosen.items())[: 1 + seed % 4 // 2]) if seed % 2 else chosen
    rate = random.uniform(0.05, 1.5 if "capacity" in chosen else 0.25 if "service_limit" in chosen else 0.65)
    if seed % 3 == 0 and not chosen.keys() & {"capacity", "start_threshold", "service_limit"}:
        rate, chosen = rate / 3, chosen | {"batch_size": {"type": "geometric", "mean": 2.0}}
    return {"arrival_rate": rate, "service": random.choice(QUICK_LAWS), "start_threshold": 1} | chosen


def random_multi_server(seed, random):
    servers = random.randint(2, 4)
    system = {"servers": servers, "service": random.choice(QUICK_LAWS[:2])}
    limits = {"capacity": servers + random.randint(1, 6), "population": servers + random.randint(2, 9)}
    if seed % 3:
        patience = {"type": "exponential", random.choice(["mean", "rate"]): 10 ** random.uniform(-1, 1)}
        if seed % 4 == 1:
            patience = random.choice(QUICK_LAWS[2:5])
        chosen = options(seed, patience=patience, **limits)
        if seed % 5 == 2 and "capacity" in chosen:
            chosen["max_queue"] = chosen.pop("capacity") - servers
    else:
        chosen = options(seed // 3, **limits)
        system["service"] = random.choice(PHASE_TYPE_LAWS)
    rate = servers * random.uniform(0.2, 1.8 if chosen else 0.65) / chosen.get("population", 1)
    if "population" in chosen or random.random() < 0.5:
        return system | chosen | {"arrival_rate": rate}
    gaps = EXPONENTIAL if seed % 3 else PHASE_TYPE_LAWS[0]
    return system | chosen | {"interarrival": gaps | {"mean": 1 / rate}}


def random_hysteretic_rate(seed, random):
    batches = [{"type": "fixed", "value": 2}, {"type": "geometric", "mean": 2.0}]
    batches.append({"type": "pmf", "probabilities": [0.5, 0.0, 0.5]})
    fast, lower = random.uniform(2, 5), random.randint(1, 6)
    return {
        "arrival_rate": fast * random.uniform(0.1, 0.45),
        "batch_size": batches[seed % 3],
        "service_rate": random.uniform(0.2, 1.2),
        "fast_service_rate": fast,
        "lower_threshold": lower,
        "upper_threshold": lower + random.randint(1, 9),
    }


def random_workload_threshold(seed, random):
    fast = random.uniform(1.8, 4)
    return {
        "arrival_rate": fast * random.uniform(0.1, 0.6),
        "service": QUICK_LAWS[seed % len(QUICK_LAWS)],
        "threshold": random.uniform(0.3, 4),
        "fast_speed": fast,
    }


def random_network(seed, random):
    stations = {
        "a": {"servers": random.randint(2, 4), "service": random.choice(QUICK_LAWS[:2])},
        "b": {"servers": 1, "replicas": random.randint(2, 3), "service": EXPONENTIAL},
        "c": {"contention": {"cores": random.uniform(1, 3)}, "service": random.choice(QUICK_LAWS)},
    }
    rate = random.uniform(0.2, 0.6)
    if seed % 5 == 0:
        return {
            "stations": {"a": stations["a"], "b": {"servers": 1, "service": EXPONENTIAL}},
            "route": ["a", "b"],
            "arrival_rate": rate,
        }
    traffic = [
        {"arrival_rate": rate},
        {"population": random.randint(2, 12), "think_time": EXPONENTIAL},
        {"population": random.randint(2, 12)},
        {"classes": {"x": {"arrival_rate": rate}, "y": {"population": 2}}},
    ]
    route = ["a", {"repeat": random.sample("abc", 2), "mean_times": 1.3}]
    return {"stations": stations, "route": route, **traffic[seed % 4]}


RANDOM_SYSTEMS = {
    "network": random_network,
    "mg1": random_mg1,
    "multi_server": random_multi_server,
    "hysteretic_rate": random_hysteretic_rate,
    "workload_threshold": random_workload_threshold,
}
# For each place where a law goes, a system that is solved exactly whatever law is put there.
LAW_PLACES = [
    ("service", {"model": "mg1", "arrival_rate": 0.3}),
    ("service", {"model": "mg1", "arrival_rate": 0.8, "capacity": 3}),
    ("service", {"model": "multi_server", "arrival_rate": 0.3, "servers": 1}),
    ("service", {"model": "workload_threshold", "arrival_rate": 0.8, "threshold": 2, "fast_speed": 2}),
    ("interarrival", {"model": "multi_server", "service": EXPONENTIAL, "servers": 2}),
]


def random_system(model, seed):
    return {"model": model} | RANDOM_SYSTEMS[model](seed, Random(seed))


def parsed(system):
    return parse(SolveRequest, {"system": system}).system


def numbers_in(node, path=()):
    if isinstance(node, dict | list):
        for key, value in node.items() if isinstance(node, dict) else enumerate(node):
            yield from numbers_in(value, (*path, key))
    elif not isinstance(node, str):
        yield path, node


def variants(system, path, value):
    """The valid systems that differ from this one at `path`, from the lowest value to the highest."""
    whole = isinstance(value, int)
    for other in (value - 1, value, value + 1, value + 4) if whole else (value * by for by in FACTORS):
        holder = variant = json.loads(json.dumps(system))
        for key in path[:-1]:
            holder = holder[key]
        holder[path[-1]] = other
        try:
            yield variant, parsed(variant)
        except InvalidError:
            continue


def solved(system, quantities):
    """For each quantity its numbers, each with the error that the reply allows it. Nothing if unstable."""
    distributions = [name for name in MODELS[system["model"]]["distributions"] if name in quantities]
    report = REPORT | {"distributions": distributions}
    try:
        reply = sojourn.solve({"system": system, "report": report, "method": "exact"})
    except UnstableError:
        return {}
    assert reply["accuracy"]["error_estimate"] < 1e-4, "too rough to show a trend"
    error = max(reply["accuracy"]["error_estimate"], ROUNDING)

    def relative(value):
        return (math.inf, 0) if value is None else (value, error * value)

    found = {name: [relative(value)] for name, value in reply["measures"].items()}
    for station, part in reply.get("stations", {}).items():
        found |= {f"stations.{station}.{name}": [relative(value)] for name, value in part["measures"].items()}
    if "service_level" in reply:
        found["service_level"] = [(each["p"], error) for each in reply["service_level"]]
    for name, distribution in reply["distributions"].items():
        found[name] = [relative(each["value"]) for each in distribution["quantiles"]]
        found[name] += [(each["p"], error) for each in distribution["tail"]]
    return found


def steps(system, within=()):
    """Each (field, quantity, claim, ways) of a system. `ways` holds the directions that were seen."""
    spec = parsed(system)
    of_parts = [f"{scope}.{name}" for scope in spec.scopes()[1:] for name in spec.measures(scope)]
    quantities = (*spec.measures(), *of_parts, *spec.distributions, "service_level", "stability")
    for path, value in numbers_in(system):
        field = ".".join(map(str, path))
        claims = {name: claim for name in quantities if (claim := spec.trend(field, name)) is not None}
        if path[: len(within)] != within or not claims:
            continue
        rows = []
        for variant, other in variants(system, path, value):
            assert claims == {name: other.trend(field, name) for name in claims}, (
                f"{field} changes its trends"
            )
            # The system is stable while this is above 1, so its direction is that of stability.
            headroom = other.max_arrival_rate() / other.offered_rate()
            found = solved(variant, claims) if claims.keys() != {"stability"} else {}
            rows.append(found | {"stability": [(headroom, ROUNDING * min(headroom, 1e6))]})
        for name, claim in claims.items():
            series = [row[name] for row in rows if name in row]
            ways = {
                1 if after > before else -1
                for low, high in itertools.pairwise(series)
                for (before, error), (after, other_error) in zip(low, high, strict=True)
                if abs(after - before) > error + other_error
            }
            yield field, name, claim, ways


def false_claims(found):
    return [(field, name, claim, ways) for field, name, claim, ways in found if not ways <= {claim}]


@pytest.mark.parametrize(
    ("model", "seed"),
    [
        (model, seed)
        for model, count in {
            "mg1": 128,
            "multi_server": 48,
            "hysteretic_rate": 24,
            "workload_threshold": 12,
            "network": 12,
        }.items()
        for seed in range(count)
    ],
)
def test_trends_hold_with_any_options(model, seed):
    found = list(steps(random_system(model, seed)))
    assert false_claims(found) == []


@pytest.mark.parametrize("law", LAWS, ids=lambda law: "-".join([law["type"], *list(law)[1:]]))
@pytest.mark.parametrize(("place", "system"), LAW_PLACES, ids=[system["model"] for _, system in LAW_PLACES])
def test_trends_hold_for_the_fields_of_any_law(place, system, law):
    assert false_claims(steps(system | {place: law}, within=(place,))) == []


def test_every_model_and_every_law_is_tried():
    assert RANDOM_SYSTEMS.keys() == MODELS.keys()
    with_tag = MODELS["mg1"]["schema"]["$defs"].values()
    types = {each["properties"]["type"]["const"] for each in with_tag if "type" in each.get("properties", ())}
    assert {law["type"] for law in LAWS} == types - {"fixed", "geometric", "pmf"}, (
        "all but the sizes of groups"
    )


def reversed_for(*quantities):
    return lambda name, claim: -claim if claim and name in quantities else claim


@pytest.mark.parametrize(
    ("model", "mutation"),
    [
        *[pytest.param(model, lambda name, claim: 0, id=f"{model} always 0") for model in MODELS],
        *[
            pytest.param(model, reversed_for(name), id=f"{model} {name} reversed")
            for model, names in {
                "mg1": ("mean_wait", "in_system", "wait", "sojourn", "stability"),
                "multi_server": ("prob_empty", "in_system", "wait", "sojourn", "service_level", "stability"),
                "hysteretic_rate": ("prob_fast", "stability"),
                "workload_threshold": ("prob_fast", "stability"),
                "network": ("mean_sojourn", "stations.a.prob_wait", "stability"),
            }.items()
            for name in names
        ],
    ],
)
def test_a_false_trend_would_be_noticed(monkeypatch, model, mutation):
    system = random_system(model, 0)
    kind = type(parsed(system))
    true = kind.trend
    monkeypatch.setattr(kind, "trend", lambda self, field, name: mutation(name, true(self, field, name)))
    assert any(not ways <= {claim} for _, _, claim, ways in steps(system))
