"""Piecewise polynomials and the renewal solver, against closed forms."""

import math

import numpy as np
import pytest

from sojourn.numerics.piecewise import Piecewise, convolution_at
from sojourn.numerics.volterra import Equation, ScaledSolution, solve_on_grid

DECAY = Piecewise.of(lambda x: np.exp(-x), np.linspace(0, 60, 31))
POINTS = np.array([0, 0.3, 2, 17.5])


def test_calculus_keeps_relative_accuracy():
    expected = np.exp(-POINTS)
    assert DECAY(POINTS) == pytest.approx(expected, rel=1e-12, abs=0)
    assert DECAY.derivative()(POINTS) == pytest.approx(-expected, rel=1e-10, abs=0)
    assert DECAY.running_integral()(POINTS) == pytest.approx(1 - expected, abs=1e-14)
    assert DECAY.moment(2) == pytest.approx(2, rel=1e-14)
    assert DECAY(np.array([-1, 60])).tolist() == [0, 0]


@pytest.mark.parametrize("discount", [0, 1, 1e9])
def test_remaining_integral_at_any_discount(discount):
    found = DECAY.remaining_integral(discount)(POINTS)
    assert found == pytest.approx(np.exp(-POINTS) / (1 + discount), rel=1e-11, abs=0)


def test_convolution_follows_jumps():
    box = Piecewise(np.array([0, math.pi]), np.ones((1, 16)))
    assert convolution_at(box, DECAY, 5) == pytest.approx(math.exp(math.pi - 5) - math.exp(-5), rel=1e-13)


@pytest.mark.parametrize(("mass", "step"), [(0.5, 1), (1, 0.7), (1, 1000)])
def test_renewal_density_with_cells_narrower_or_wider_than_the_kernel(mass, step):
    kernel = DECAY.having(mass * DECAY.values)
    found = solve_on_grid(Equation(kernel, kernel, kernel), step, 20 * step).at(15.5 * step)
    assert found == pytest.approx(mass * math.exp((mass - 1) * 15.5 * step), rel=1e-10)


@pytest.mark.parametrize("x", [1e-6, 3, 1e5, 2e6])
def test_one_solution_serves_every_scale(x):
    mass = 1 - 2.0**-17
    kernel = DECAY.having(mass * DECAY.values)
    solution = ScaledSolution(
        Equation(kernel, kernel, kernel), 1, lambda end: None, lambda size: 1e-11 * size
    )
    value, error = solution.at(x, False), solution.error_at(x, False)
    assert value == pytest.approx(mass * math.exp((mass - 1) * x), rel=1e-9)
    assert error < 1e-9 * value
