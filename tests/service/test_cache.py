import asyncio
import copy
import json
import math

import pytest

from sojourn.api.openapi import document
from sojourn.errors import SojournError
from sojourn.runtime.cache import Cache, Coalescer, canonical
from sojourn.runtime.wire import decode, encode, encode_reply
from sojourn.runtime.work import Work

EXAMPLES = [
    example
    for name, schema in document()["components"]["schemas"].items()
    # The parts of a timeline are no whole systems.
    if name not in ("ChangingPool", "TimeInterval")
    for example in schema.get("examples", ())
]


def key(operation, request):
    return canonical(Work(operation, json.dumps(request).encode()))[0].digest()


def system_with(example):
    if "model" in example:
        return example
    if example["type"] in ("fixed", "geometric", "pmf"):
        return next(each for each in EXAMPLES if each.get("model") == "hysteretic_rate") | {
            "batch_size": example
        }
    return {"model": "mg1", "arrival_rate": 0.1, "service": example}


def nudged(value):
    """Copies that each differ in one number, by as little as it can."""
    if isinstance(value, int | float):
        yield value + 1 if isinstance(value, int) else math.nextafter(value, 0)
    elif isinstance(value, dict | list):
        for place in value if isinstance(value, dict) else range(len(value)):
            for part in nudged(value[place]):
                changed = copy.copy(value)
                changed[place] = part
                yield changed


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda each: each.get("type") or each["model"])
def test_every_number_of_every_model_and_law_is_in_the_key(example):
    request = {"system": system_with(example), "report": {"quantiles": [0.5], "tail_at": [1.5]}}
    keys = [key("solve", request)]
    for other in nudged(request):
        try:
            keys.append(key("solve", other))
        except SojournError:
            continue
    assert len(set(keys)) == len(keys) > 4


def test_order_of_varied_fields_is_in_the_key_and_that_of_the_system_is_not():
    request = {"system": {"a": 1, "b": 2}, "vary": {"a": 1, "b": 2}}
    assert key("sweep", request) == key("sweep", {"vary": request["vary"], "system": {"b": 2, "a": 1}})
    assert key("sweep", request) != key("sweep", request | {"vary": {"b": 2, "a": 1}})
    assert key("sweep", request) != key("optimize", request)


def test_naming_the_default_quantiles_is_in_the_key():
    request = {"system": system_with({"type": "exponential", "mean": 1}), "method": "simulate"}
    named = request | {"report": {"quantiles": [0.5, 0.9, 0.95, 0.99]}}
    assert key("solve", named) != key("solve", request) == key("solve", request | {"report": {}})


def test_cache_is_bounded_in_bytes_and_keeps_what_is_used():
    cache = Cache(10_000)
    for index in range(100):
        cache.put(str(index), b"x" * 1_000)
        assert cache.get("0")
        assert cache.size() <= 10_000
    cache.put("large", b"x" * 9_000)
    assert [name for name in ("1", "99", "large") if cache.get(name)] == ["99"]


def test_shared_computation_stops_only_when_its_last_caller_leaves():
    async def scenario():
        coalescer, running = Coalescer(), []

        async def compute():
            running.append(asyncio.current_task())
            await asyncio.Event().wait()

        callers = [asyncio.create_task(coalescer.join("key", compute)) for _ in range(2)]
        await asyncio.sleep(0.01)
        for caller, stopped in zip(callers, (False, True), strict=True):
            caller.cancel()
            await asyncio.sleep(0.01)
            assert [task.cancelled() for task in running] == [stopped]
        assert "key" not in coalescer

    asyncio.run(scenario())


def test_json_keeps_every_value_and_a_reply_holds_no_infinity():
    values = [0.1 + 0.2, 5e-324, 1.7976931348623157e308, 2**70, math.inf, "é", None]
    for value in (values, [*values, "\ud800"]):
        assert decode(encode(value)) == value
    assert json.loads(encode_reply({"detail": "NaN"})) == {"detail": "NaN"}
    for number in (math.nan, -math.inf):
        with pytest.raises(ValueError, match="Out of range"):
            encode_reply({"mean": number})
