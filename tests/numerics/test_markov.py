import numpy as np
import pytest

from sojourn.numerics.markov.stationary import stationary


@pytest.mark.parametrize("band", [1, 7, 200])
def test_every_term_balances(band):
    matrix = np.triu(np.random.default_rng(band).random((150, 150)), -band)
    matrix /= matrix.sum(axis=1, keepdims=True)
    law = stationary(matrix)
    assert law.sum() == pytest.approx(1)
    assert law @ matrix == pytest.approx(law, rel=1e-12, abs=0)


@pytest.mark.parametrize("ratio", [1e-3, 1e9])
def test_a_birth_death_chain_across_the_range_of_a_double(ratio):
    law = stationary(ratio * np.eye(100, k=1) + np.eye(100, k=-1))
    expected = ratio ** (np.arange(100.0) - 99 * (ratio > 1))
    assert law == pytest.approx(expected / expected.sum(), rel=1e-12, abs=1e-305)


def test_states_that_are_left_for_good_get_nothing():
    assert stationary(np.array([[0, 1, 0], [0, 0.5, 0.5], [0, 1, 0]])) == pytest.approx([0, 2 / 3, 1 / 3])
