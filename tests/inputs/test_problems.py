import json

import pytest

from sojourn.errors import InvalidError, LimitExceededError
from sojourn.models.request import SolveRequest
from sojourn.spec.parsing import parse

LAW = {"type": "exponential", "mean": 1}


def request(**fields):
    return {"system": {"model": "mg1", "arrival_rate": 0.5, "service": LAW} | fields}


def pool(**fields):
    return request(model="multi_server", servers=2, **fields)


def mixture(component):
    return {"type": "mixture", "components": [LAW, component], "probabilities": [0.5, 0.5]}


@pytest.mark.parametrize(
    ("raw", "pointer", "cure"),
    [
        ([], "", "give an object"),
        ({}, "/system", "required"),
        (request(capacty=3), "/system/capacty", 'did you mean "capacity"'),
        (request(Capacity=3), "/system/Capacity", 'did you mean "capacity"'),
        (request(**{"lambda": 3}), "/system/lambda", 'did you mean "arrival_rate"'),
        (request(queue_size=3), "/system/queue_size", '"capacity", which counts those in service too'),
        (request(maxQueueSize=3), "/system/maxQueueSize", '"capacity", which counts those in service too'),
        (request(timeout=3), "/system/timeout", 'nobody gives up in this model: use one with "patience"'),
        (pool(timeout=3), "/system/timeout", '"patience", which limits only the wait'),
        (pool(threads=3), "/system/threads", 'did you mean "servers"'),
        (pool(users=3), "/system/users", '"population", which makes'),
        (request(service_rate=3), "/system/service_rate", "a law of the time, not a rate"),
        (request(service={"type": "gamma", "mean": 1, "cv": 2}), "/system/service/cv", "the square of"),
        (request(service=[1, 2]), "/system/service", '{"type": "empirical", "samples"'),
        (request(zzz=3), "/system/zzz", "the fields here are model, arrival_rate"),
        (request(model="M/M/c"), "/system/model", 'did you mean "multi_server"'),
        (request(service=2), "/system/service", 'an object with a "type"'),
        (request(service={"mean": 1}), "/system/service/type", "use one of deterministic"),
        (request(service={"type": "lognorm"}), "/system/service/type", 'did you mean "lognormal"'),
        (request(service={"type": ["x"]}), "/system/service/type", "use one of"),
        (request(arrival_rate=True), "/system/arrival_rate", "give a number"),
        (request(capacity="5"), "/system/capacity", "no quotes"),
        (request(arrival_rate="1/s"), "/system/service/mean", "ambiguous"),
        (request(vacation={"duration": LAW, "policy": "singel"}), "/system/vacation/policy", '"single"?'),
        (request() | {"report": {"quantiles": 0.5}}, "/report/quantiles", "give a list"),
        (request() | {"time_unit": "fortnight"}, "/time_unit", "not a time unit"),
        (request() | {"arrival_rate": 1}, "/arrival_rate", 'move this field into "system"'),
        # Keys that look like the tags of unions.
        (request(mg1=1), "/system/mg1", "unknown field"),
        (request(service=LAW | {"exponential": 1}), "/system/service/exponential", "unknown field"),
        (request() | {"report": {"type": "type"}}, "/report/type", "unknown field"),
        (
            request(service=mixture(mixture(LAW | {"mean": -1}))),
            "/system/service/components/1/components/1/mean",
            "above 0",
        ),
        (request(**{"a/~b": 1}), "/system/a~1~0b", "unknown field"),
    ],
)
def test_a_fault_gets_its_pointer_and_its_cure(raw, pointer, cure):
    with pytest.raises(InvalidError) as raised:
        parse(SolveRequest, raw)
    (fault,) = raised.value.errors
    assert fault["pointer"] == pointer
    assert cure in fault["detail"]


def test_a_list_past_its_limit_is_a_limit():
    with pytest.raises(LimitExceededError, match="at most 1,000 items"):
        parse(SolveRequest, request() | {"report": {"quantiles": [0.5] * 1001}})


@pytest.mark.parametrize("text", ["\ud800", "x" * 100_000, "\x1b[2J", "{detail}"], ids=range(4))
@pytest.mark.parametrize(
    "place",
    [
        lambda text: request(**{text: 1}),
        lambda text: request(model=text),
        lambda text: request(arrival_rate=f"1/{text}"),
        lambda text: request(service={"type": "percentiles", "values": {text: 1}}),
        lambda text: request() | {"time_unit": text},
        lambda text: request() | {"report": {"distributions": [text]}},
    ],
)
def test_echoed_text_is_short_printable_and_encodable(place, text):
    with pytest.raises(InvalidError) as raised:
        parse(SolveRequest, place(text))
    assert raised.value.detail.isprintable()
    assert len(json.dumps(raised.value.problem, ensure_ascii=False).encode()) < 2000
