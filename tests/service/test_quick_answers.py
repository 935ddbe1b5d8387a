"""What the event loop computes itself must be small, and must give way to the workers under load."""

import asyncio
import json

import numpy as np
import pytest

import sojourn
from sojourn.laws.gamma import GammaForm
from sojourn.models.request import SolveRequest
from sojourn.operations import OPERATIONS
from sojourn.runtime.service import Answer, Service
from sojourn.runtime.settings import Settings
from sojourn.runtime.work import Work
from sojourn.spec.parsing import parse

GAMMA = {"type": "gamma", "mean": 1, "scv": 0.5}
SMALL = {"model": "mg1", "arrival_rate": 0.8, "service": GAMMA}
POOL = {
    "model": "multi_server",
    "arrival_rate": 8,
    "servers": 10,
    "service": {"type": "exponential", "mean": 1},
}


def when_idle(request):
    return OPERATIONS["solve"].implementation.answer_if_quick(parse(SolveRequest, request), True)


def at_once(tmp_path, *requests):
    async def together():
        service = Service(Settings(data_dir=tmp_path), fork_server=None)
        works = [Work("solve", json.dumps(request).encode()) for request in requests]
        return await asyncio.gather(*map(service.answer_at_once, works))

    return asyncio.run(together())


@pytest.mark.parametrize("system", [SMALL, POOL], ids=["one server", "pool"])
def test_a_lone_small_report_needs_no_worker(system, tmp_path):
    (answer,) = at_once(tmp_path, {"system": system})
    assert json.loads(answer.body) == sojourn.solve({"system": system})


def test_reports_that_come_together_go_to_the_workers(tmp_path):
    answers = at_once(tmp_path, *({"system": SMALL | {"arrival_rate": step / 10}} for step in range(1, 9)))
    assert sum(isinstance(answer, Answer) for answer in answers) <= 1


@pytest.mark.parametrize(
    "costly",
    [
        {"system": SMALL | {"arrival_rate": 0.99}},
        {"system": SMALL | {"service": GAMMA | {"scv": 1e-6}}},
        {"system": SMALL | {"service": {"type": "deterministic", "value": 1}}},
        {"system": SMALL | {"setup": GAMMA | {"mean": 1e4}}},
        {"system": SMALL | {"start_threshold": 100}},
        {"system": SMALL, "report": {"quantiles": [1 - 1e-12]}},
        {"system": SMALL, "report": {"tail_at": [500]}},
        {"system": SMALL, "report": {"curve_points": 2000}},
        {"system": SMALL, "report": {"distributions": ["served_per_busy_period"]}},
        {"system": POOL | {"capacity": 900}},
        {"system": POOL | {"arrival_rate": 9.999}},
    ],
)
def test_what_may_be_costly_is_left_to_a_worker(costly):
    assert when_idle(costly) is None


@pytest.mark.parametrize("seed", range(20))
def test_the_hardest_quick_systems_need_few_values_of_a_transform(seed, monkeypatch):
    random, sizes, transform = np.random.default_rng(seed), [], GammaForm.transform
    monkeypatch.setattr(
        GammaForm, "transform", lambda *given: sizes.append(given[1].size) or transform(*given)
    )

    def law(*means):
        return {"type": "gamma", "mean": random.choice(means), "scv": random.choice([0.201, 1.999])}

    system = {
        "model": "mg1",
        "arrival_rate": random.choice([1e-9, 0.9]),
        "service": law(1.0),
        "vacation": {"duration": law(0.25, 4)},
        "setup": law(0.25, 4),
        "first_service": law(0.25, 4),
    }
    assert when_idle({"system": system, "report": {"quantiles": [0.5, 0.999]}})
    assert 0 < sum(sizes) < 20_000
