"""Draws are the inverse of the distribution function, and follow a law's fields smoothly."""

import numpy as np
import pytest
from scipy import stats

from sojourn.laws.batch import GeometricBatch, PmfBatch
from sojourn.numerics.indexed_search import IndexedSearch
from tests.laws.cases import LAWS, make

pytestmark = pytest.mark.filterwarnings("error")


def draws(law, size=5000):
    return law.sample(np.random.default_rng(3), size)


@pytest.mark.parametrize("seed", range(5))
def test_the_indexed_search_is_a_binary_search(seed):
    generator = np.random.default_rng(seed)
    weights = generator.lognormal(0, 3 * seed, 10**seed) * (generator.random(10**seed) < 0.8)
    weights = np.concatenate([[0], weights, [1, 0]])
    search = IndexedSearch(weights)
    edges = search.ends[search.ends < 1]
    uniforms = np.concatenate(
        [generator.random(5000), edges, np.nextafter(edges, 0), [0, np.nextafter(1, 0)]]
    )
    found = search(uniforms)
    assert (found == search.ends.searchsorted(uniforms, side="right")).all()
    assert weights[found].all()


@pytest.mark.parametrize("name", ["uniform", "histogram, many", "empirical", "empirical, many"])
def test_tables_are_drawn_by_inversion(name):
    times, uniforms = draws(LAWS[name]), np.random.default_rng(3).random(5000)
    assert (1 - LAWS[name].survival(times * (1 + 1e-12)) >= uniforms - 1e-13).all()
    assert (1 - LAWS[name].survival(times * (1 - 1e-12)) <= uniforms + 1e-13)[times > 0].all()


@pytest.mark.parametrize(
    "law_at",
    [
        lambda x: make("percentiles", values={50: 1, 90: 2 * x, 99: 9}),
        lambda x: make("percentiles", values={50: 1, 99: 9}, mean=2 * x),
        lambda x: make("percentiles", values={50: 1, 99: 9 * x}),
        lambda x: make("histogram", bounds=[1, 2, 3], counts=[5, 3 * x, 1]),
        lambda x: make("lognormal", mean=x, std=2),
        lambda x: make("weibull", scale=1, shape=0.7 * x),
        lambda x: make("pareto", scale=1, shape=3 * x),
        lambda x: make("gamma", mean=x, scv=2),
        lambda x: make("hyperexponential", probabilities=[0.9, 0.1], means=[x, 7]),
    ],
)
def test_a_small_change_moves_every_draw_a_little(law_at):
    before, after = draws(law_at(1)), draws(law_at(1.001))
    assert (before != after).any()
    assert after == pytest.approx(before, rel=0.02)


def test_no_batch_shrinks_as_its_mean_grows():
    sizes = [draws(GeometricBatch(type="geometric", mean=mean)) for mean in (1, 1.2, 2.9, 3.1, 400)]
    assert (sizes[0] == 1).all()
    assert (np.diff(sizes, axis=0) >= 0).all()


@pytest.mark.parametrize(
    ("batch", "shares"),
    [
        (GeometricBatch(type="geometric", mean=4), [1 / 4, 3 / 16, 9 / 64, 27 / 64]),
        (PmfBatch(type="pmf", probabilities=[0.5, 0.1, 0.2, 0, 0.2, 0]), [0.5, 0.1, 0.2, 0.2]),
    ],
)
def test_batches_have_their_law(batch, shares):
    counts = np.bincount(np.minimum(draws(batch, 100_000), 4))
    assert counts[0] == 0
    assert stats.chisquare(counts[1:], 100_000 * np.array(shares)).pvalue > 1e-3
