"""The laws' transforms left of the imaginary axis, which tilting needs, against quadrature."""

import numpy as np
import pytest
from pydantic import TypeAdapter

from sojourn.laws import TimeLaw
from sojourn.laws.counting import gauss_panels

ERLANG = {"type": "erlang", "shape": 3, "mean": 1.5}
LAWS = [
    ({"type": "exponential", "mean": 0.5}, 2),
    ({"type": "deterministic", "value": 1.5}, np.inf),
    ({"type": "uniform", "low": 0.5, "high": 2}, np.inf),
    ({"type": "empirical", "samples": (np.arange(1, 400) / 100).tolist()}, np.inf),
    ({"type": "histogram", "bounds": (np.arange(1, 80) / 20).tolist(), "counts": [1, 3] * 39 + [2]}, np.inf),
    (
        {
            "type": "mixture",
            "components": [ERLANG, {"type": "exponential", "mean": 0.1}],
            "probabilities": [0.5, 0.5],
        },
        2,
    ),
    ({"type": "phase_type", "initial": [1, 0], "generator": [[-4, 2], [2, -4]]}, 2),
    ({"type": "weibull", "scale": 1, "shape": 2}, None),
    ({"type": "weibull", "scale": 1, "shape": 40}, None),
]


@pytest.mark.parametrize(("fields", "decay"), LAWS, ids=lambda each: str(each)[:24])
def test_a_light_tail_has_a_transform_up_to_its_decay(fields, decay):
    law = TypeAdapter(TimeLaw).validate_python(fields)
    assert law.decay == pytest.approx(decay) if decay else law.decay > 10
    s = -1.2 + 0.1j * np.arange(200)
    nodes, weights = (part.ravel() for part in gauss_panels(np.arange(5000) / 100, np.full(5000, 0.01)))
    expected = np.exp(-np.outer(s[::40], nodes)) @ (weights * law.survival(nodes))
    assert law.transform(s, 1)[::40] == pytest.approx(expected, abs=1e-12 * abs(expected[0]))
