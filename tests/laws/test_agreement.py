"""All methods of a law describe one distribution."""

import copy
import json
import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sojourn.numerics.exponentials import exp_remainder
from tests.laws.cases import LAWS, Holder, make

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(params=LAWS)
def law(request):
    return LAWS[request.param]


def quadrature(law, start=0.0):
    """Nodes and weights for integrals of the survival function from `start` to 1e40 means."""
    mean = law.moment(1)
    spread = min(math.sqrt(max(law.moment(2) - mean**2, 0)), mean)
    cuts = [
        [0],
        mean * np.geomspace(1e-20, 1e40, 700),
        mean + spread * np.arange(-30, 50, 0.5),
        law.kinks(),
        law.atoms().values,
    ]
    cuts = np.unique(np.concatenate(cuts).clip(start))
    nodes, weights = np.polynomial.legendre.leggauss(12)
    halves = np.diff(cuts)[:, None] / 2
    return (cuts[:-1, None] + halves * (1 + nodes)).ravel(), (halves * weights).ravel()


def test_the_cases_and_the_schema_cover_every_type():
    schemas = [schema for schema in Holder.model_json_schema()["$defs"].values() if "properties" in schema]
    assert {schema["properties"]["type"]["const"] for schema in schemas} == {
        law.type for law in LAWS.values()
    }
    for schema in schemas:
        assert schema["description"]
        assert all(field.get("description") for name, field in schema["properties"].items() if name != "type")
        assert Holder(law=schema["examples"][0]).law.moment(1) > 0


@pytest.mark.parametrize("order", [1, 2, 3])
def test_each_order_of_survival_integrates_the_one_before(law, order):
    moment = law.moment(order) / math.factorial(order)
    assert law.survival(np.zeros(1), order) == pytest.approx(moment, rel=1e-12, abs=0)
    if math.isinf(moment):
        return
    for start in law.moment(1) * np.array([0, 0.7, 2]):
        times, weights = quadrature(law, start)
        ends = law.survival(np.array([start, 1e40 * law.moment(1)]), order)
        assert law.survival(times, order - 1) @ weights == pytest.approx(
            ends[0] - ends[1], abs=1e-12 * moment
        )


def test_the_transform_is_that_of_survival(law):
    times, weights = quadrature(law)
    s = np.array([[0.01, 0.3 + 0.4j], [2 - 1j, 40 + 9j]]) / law.moment(1)
    first = np.exp(-s[..., None] * times) @ (weights * law.survival(times))
    second = np.exp(-s[..., None] * times) @ (weights * law.survival(times, 1))
    assert_allclose(law.transform(s, 1), first, rtol=1e-11)
    assert_allclose(law.transform(s, 2), second, rtol=1e-11)
    assert_allclose(law.transform(s), 1 - s * first, rtol=0, atol=1e-11)


@pytest.mark.parametrize("order", [0, 1, 2])
def test_the_transform_starts_at_the_moments(law, order):
    moment = law.moment(order) / math.factorial(order)
    assert law.transform(np.zeros(1, dtype=complex), order)[0] == pytest.approx(moment, rel=3e-14, abs=0)
    if math.isfinite(law.moment(order + 1)):
        s = 1e-17 * law.moment(order) / law.moment(order + 1) * np.array([1, 1j])
        assert_allclose(law.transform(s, order), moment, rtol=3e-14)


@pytest.mark.parametrize("order", [0, 1, 2])
@pytest.mark.parametrize("period", [0.3, 20, 1e6])
def test_a_point_has_one_value_alone_on_a_line_and_on_a_circle(law, order, period):
    mean = law.moment(1)
    line = (9 + 2j * np.pi * np.arange(-100, 500)) / (period * mean)
    circle = line[130] + (1 - 0.9 * np.exp(2j * np.pi * np.arange(64) / 64)) / mean
    s = np.concatenate([line, line[103:300] + (1 + 0.1j) / mean, circle, [0]])
    alone = np.array([law.transform(point[None], order)[0] for point in s[::-23]])
    together = law.transform(s, order)[::-23]
    assert_allclose(together, alone, rtol=1e-13, atol=3e-14 * mean**order)


@pytest.mark.parametrize("load", [1e-9, 0.8, 40, 1e4])
def test_arrivals_match_the_transform_and_the_moments(law, load):
    rate, size = load / law.moment(1), 1500
    counts = law.arrivals(rate, size)
    assert all(terms.shape == (size,) and (terms >= 0).all() for terms in counts)
    z = np.array([0, 0.5, 0.97j, 0.97])
    powers = z[:, None] ** np.arange(size)
    assert_allclose(powers @ counts.pmf, law.transform(rate * (1 - z)), rtol=0, atol=2e-14)
    assert_allclose(powers @ counts.tail, rate * law.transform(rate * (1 - z), 1), rtol=1e-12)
    assert counts.excess[0] == pytest.approx(load, rel=1e-12, abs=0)
    assert counts.pair_excess[0] == pytest.approx(rate**2 * law.moment(2) / 2, rel=1e-12, abs=0)
    close = {"rtol": 1e-12, "atol": 1e-305}
    assert_allclose(counts.tail[:-1], counts.tail[1:] + counts.pmf[1:], **close)
    assert_allclose(counts.excess[:-1], counts.excess[1:] + counts.tail[:-1], **close)
    assert_allclose(counts.pair_excess[:-1], counts.pair_excess[1:] + counts.excess[1:], **close)
    for fewer in (1, 20, 130):
        assert_allclose(law.arrivals(rate, fewer), np.array(counts)[:, :fewer], **close)


def test_draws_follow_survival(law):
    size = 20_000
    draws = law.sample(np.random.default_rng(1), size)
    assert draws.shape == (size,)
    assert draws.min() >= 0
    times = np.append(np.quantile(draws, np.linspace(0.02, 0.98, 25), method="lower"), law.moment(1))
    times = times[times > 1e-100]
    assert_allclose(
        (draws[:, None] > times).mean(axis=0), law.survival(times), atol=stats.kstwo.isf(1e-4, size)
    )


def test_atoms_are_the_jumps_of_survival(law):
    values, masses = law.atoms()
    assert (np.diff(values) > 0).all()
    before = np.where(values > 0, law.survival(np.nextafter(values, 0)), 1)
    assert_allclose(before - law.survival(values), masses, atol=1e-14)
    assert law.survival(np.zeros(1))[0] + masses[values == 0].sum() == pytest.approx(1, abs=1e-14)
    assert law.smooth == (not law.kinks().size and not values.any())


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("exponential", 1),
        ("erlang", 3),
        ("hyperexponential", 2),
        ("weibull, memoryless", 1),
        ("phase type", 2),
        ("phase type, in a row", 3),
    ],
)
def test_phases_give_the_transform(name, count):
    law, s = LAWS[name], 0.3 + 2j
    initial, generator = law.phases(count)
    found = initial @ np.linalg.solve(s * np.eye(count) - generator, np.ones(count))
    assert found == pytest.approx(law.transform(np.array([s]), 1)[0], rel=1e-13, abs=0)
    assert law.phases(count - 1) is None


def test_only_a_whole_gamma_shape_has_phases():
    assert make("gamma", mean=1, scv=1 / 3).phases(9).initial.size == 3
    assert all(LAWS[name].phases(99) is None for name in ("gamma", "lognormal", "deterministic", "mixture"))


@pytest.mark.parametrize(
    "law",
    [
        make("deterministic", value=0),
        make("uniform", low=0, high=0),
        make("hyperexponential", probabilities=[1], means=[0]),
        make("phase_type", initial=[0], generator=[[-1]]),
        make("empirical", samples=[0, 0]),
        make("histogram", bounds=[0, 1], counts=[3, 0]),
        make("percentiles", values={"50": 0, "99": 0}),
    ],
    ids=lambda law: law.type,
)
def test_a_law_may_take_no_time(law):
    s = np.array([0, 1 + 1j])
    assert [law.moment(order) for order in range(3)] == [1, 0, 0]
    assert_allclose([law.transform(s, order) for order in range(3)], [[1, 1], [0, 0], [0, 0]])
    assert_allclose(law.arrivals(2, 2), [[1, 0], [0, 0], [0, 0], [0, 0]])
    assert not law.survival(np.array([0.0, 1.0])).any()
    assert not law.sample(np.random.default_rng(0), 3).any()
    assert law.smooth
    assert law.phases(0).initial.size == 0


def test_a_used_law_is_still_a_plain_value(law):
    law.transform(np.ones(3, dtype=complex))
    fresh = Holder(law=json.loads(json.dumps(law.model_dump(), allow_nan=False))).law
    for twin in (fresh, pickle.loads(pickle.dumps(law)), copy.deepcopy(law), law.model_copy()):
        assert twin == law
        assert hash(twin) == hash(law)
        assert twin.moment(1) == law.moment(1)


def test_a_changed_copy_forgets_what_was_derived():
    law = make("empirical", samples=[1, 3])
    assert law.moment(1) == 2
    assert law.model_copy(update={"samples": (5.0, 7.0)}).moment(1) == 6


@pytest.mark.parametrize("order", [1, 2])
def test_samples_that_are_nearly_all_tiny_keep_their_digits(order):
    samples = np.append(np.random.default_rng(2).random(2000) * 1e-9, 1)
    s = np.geomspace(1e-9, 10, 50) * (1 + 1j)
    truth = (samples**order * exp_remainder(s[:, None] * samples, order)).mean(axis=1)
    assert_allclose(make("empirical", samples=samples).transform(s, order), truth, rtol=1e-13)
