"""`stretch` names exactly the fields that rescale time, as the survival functions show."""

from collections import defaultdict
from typing import get_args

import numpy as np
import pytest

from sojourn.laws import TimeLaw
from tests.laws.cases import LAWS, make

MORE = [
    make("exponential", mean=2),
    make("gamma", mean=1, std=0.4),
    make("percentiles", values={"p50": 1}, mean=1.3),
]
KINDS = defaultdict(list)
for _law in [*LAWS.values(), *MORE]:
    KINDS[_law.type, *sorted(_law.model_fields_set - {"type"})].append(_law)


def observed(law, field):
    """How the time axis moves when the field grows by a quarter, or a whole number doubles."""
    fields = {name: getattr(law, name) for name in law.model_fields_set - {"type"}}
    if type(fields[field]) not in (int, float):
        return None
    factor = 2 if isinstance(fields[field], int) else 1.25
    if field == "low" and factor * law.low > law.high:
        return None
    moved = make(law.type, **fields | {field: factor * fields[field]})
    times = law.moment(1) * np.geomspace(0.03, 30, 50)
    for way in (1, -1):
        if np.allclose(moved.survival(times * factor**way), law.survival(times), rtol=0, atol=1e-10):
            return way
    return None


@pytest.mark.parametrize("kind", KINDS, ids=" ".join)
def test_a_field_stretches_only_if_it_does_so_for_all_values_of_the_others(kind):
    for field in kind[1:]:
        ways = {observed(law, field) for law in KINDS[kind]}
        expected = ways.pop() if len(ways) == 1 else None
        assert {law.stretch(field) for law in KINDS[kind]} == {expected}, field


def test_every_type_is_tried():
    assert {type(laws[0]) for laws in KINDS.values()} == set(get_args(get_args(TimeLaw)[0]))


def test_a_part_of_a_law_does_not_stretch_the_whole():
    assert LAWS["mixture"].stretch("components.2.scale") is None
    assert LAWS["percentiles"].stretch("values.50") is None
