"""Piecewise polynomials and the renewal solver, against closed forms."""

import math

import numpy as np
import pytest

from sojourn.numerics.cells import LegendreGrid
from sojourn.numerics.piecewise import Piecewise, convolution, convolution_at
from sojourn.numerics.volterra import Equations, ScaledSolution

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


def test_a_convolution_at_many_points_keeps_panels_narrower_than_their_rounding():
    spike = Piecewise(np.array([0, 1e-30]), np.full((1, 16), 1e30))
    points = np.array([17.5, 0.3, 59, 61])
    expected = np.exp(-points) * (points < 60)
    for pair in ((spike, DECAY), (DECAY, spike)):
        assert convolution(*pair, points) == pytest.approx(expected, rel=1e-11, abs=0)
    inside = points[:3]
    for rough in (False, True):
        assert convolution(DECAY, DECAY, inside, rough) == pytest.approx(inside * np.exp(-inside), rel=1e-11)


def test_joined_parts_are_zero_in_a_gap():
    joined = Piecewise.joined([DECAY.between(0, 1), DECAY.between(1, 2), DECAY.between(5, 9)])
    assert joined(np.array([0.5, 1.5, 3, 6])) == pytest.approx(np.exp([-0.5, -1.5, -np.inf, -6]), abs=1e-14)


def test_the_series_on_cells_gives_a_smooth_function_back():
    cells = LegendreGrid(0.7, 9, 20, DECAY.edges)
    cut = DECAY.on(cells.edges)
    series = cells.moments(cut.masses[None])[..., :12] * (2 * np.arange(12) + 1) / 0.7
    assert cells.values(series)[0] == pytest.approx(np.exp(-cut.nodes), rel=1e-12)


@pytest.mark.parametrize(("mass", "step"), [(0.5, 1), (1, 0.7), (1, 1000)])
def test_renewal_density_with_cells_narrower_or_wider_than_the_kernel(mass, step):
    kernel = DECAY.having(mass * DECAY.values)
    found = Equations.of_renewal_density(kernel).solution(0, step, 20 * step).at(15.5 * step)
    assert found == pytest.approx(mass * math.exp((mass - 1) * 15.5 * step), rel=1e-10)


@pytest.mark.parametrize("step", [0.5, 0.05], ids=["together", "one by one"])
def test_equations_with_one_kernel(step):
    functions = DECAY.having(np.array([DECAY.values, np.ones_like(DECAY.values)]))
    equations = Equations(functions, [0.5, 0], forcings=[[3, 0], [0, 1]], roughs=[[1, 0], [0, 0]])
    for which, expected in ((1, 2 - math.exp(-3.65)), (0, 3 * math.exp(-3.65))):
        assert equations.solution(which, step, 10).at(7.3) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("x", [1e-6, 3, 1e5, 2e6])
def test_one_solution_serves_every_scale(x):
    mass = 1 - 2.0**-17
    kernel = DECAY.having(mass * DECAY.values)
    solution = ScaledSolution(
        Equations.of_renewal_density(kernel), 0, 1, lambda end: None, lambda size: 1e-11 * size
    )
    value, error = (read(np.array([x], float), False)[0] for read in (solution.at, solution.error_at))
    assert value == pytest.approx(mass * math.exp((mass - 1) * x), rel=1e-9)
    assert error < 1e-9 * value
