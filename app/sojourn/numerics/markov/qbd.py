"""Quasi-birth-death processes (QBDs): chains whose states lie in levels, and that move one level at a time.

Let U(n), L(n) and D(n) hold the rates from level n up, within it, and down. Watch level n until the chain
first falls below it. Each trip upward comes back, so the level is a small absorbing chain, with the moves
L(n) + returns(n) and the exits D(n) 1. With its fundamental matrix N(n),

    R(n) = U(n - 1) N(n),    returns(n - 1) = R(n) D(n),    p(n) = p(n - 1) R(n),

where p(n) is the stationary law on level n. This is linear level reduction. It runs from the top level down,
and then from p(0) up. If the rates stop changing from some level on, the returns there are U G, where G
solves D + (L less the rates of leaving) G + U G^2 = 0, and R is the same for every higher level: the law is
matrix-geometric. No step subtracts, so every entry keeps its relative accuracy.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from sojourn.errors import LimitExceededError
from sojourn.numerics.arrays import Floats
from sojourn.numerics.markov.fundamental import fundamental_matrix
from sojourn.numerics.markov.stationary import stationary

MOST_DOUBLINGS = 200
"""Each round doubles the levels covered, and no stable queue that a double can describe spans 2^200."""
UNRETURNED = 1e-22
"""The chance of the paths that G leaves out. It is below rounding even in an entry of 1e-6."""
_LAST_POWER = 1e-9
"""A sum of powers ends with one this small, since the next is its square, and below rounding."""


class QBD(Protocol):
    """The rates from each level, as matrices. Levels may differ in size. Diagonals of `local` are ignored."""

    def up(self, level: int) -> Floats: ...

    def local(self, level: int) -> Floats: ...

    def down(self, level: int) -> Floats: ...


def endless() -> LimitExceededError:
    return LimitExceededError(
        "The load is too close to the limit of stability for double precision: lower it."
    )


def g_matrix(up: Floats, local: Floats, down: Floats) -> Floats:
    """G: from each state, the law of the state in which a stable QBD first reaches the level below.

    Logarithmic reduction: each round watches the chain at every second level of the round before.
    """
    times = fundamental_matrix(local, up.sum(axis=1) + down.sum(axis=1))
    up, down = times @ up, times @ down
    passage, pending = down, up
    for _ in range(MOST_DOUBLINGS):
        twice_up, twice_down = up @ up, down @ down
        times = fundamental_matrix(up @ down + down @ up, twice_up.sum(axis=1) + twice_down.sum(axis=1))
        up, down = times @ twice_up, times @ twice_down
        passage = passage + pending @ down
        pending = pending @ up
        if pending.sum(axis=1).max() <= UNRETURNED:
            return np.asarray(passage / passage.sum(axis=1, keepdims=True))
    raise endless()


def sum_of_powers(ratio: Floats) -> Floats:
    """(I - R)^-1 as (I + R)(I + R^2)(I + R^4)..., whose factors are positive."""
    sums, power = np.eye(len(ratio)) + ratio, ratio
    # Rounding may have taken R past the limit of stability, and its powers then overflow.
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(MOST_DOUBLINGS):
            power = power @ power
            sums = sums + sums @ power
            if power.sum(axis=1).max() <= _LAST_POWER:
                return sums
    raise endless()


def powers_felt(sums: Floats) -> float:
    """About how many powers of R matter in `sum_of_powers`. An error in R comes back in each.

    The trace is the sum of 1 / (1 - eigenvalue). The mean queue would not do: a rare and long overload adds
    little to it, and yet may hold most of its error.
    """
    return float(sums.trace())


def level_laws(qbd: QBD, top: int, returns: Floats) -> list[Floats]:
    """p(0) to p(top), but for a factor. `returns` has the rates of leaving the top upward and coming back.

    In a finite chain, those are the rates of the transitions that would have gone up.
    """
    ratios = []
    for level in range(top, 0, -1):
        down = qbd.down(level)
        ratios.append(qbd.up(level - 1) @ fundamental_matrix(qbd.local(level) + returns, down.sum(axis=1)))
        returns = ratios[-1] @ down
    law = stationary(qbd.local(0) + returns)
    # Powers of two carry the scale, which may span more than a double does.
    laws, exponents = [law], [0]
    while ratios:
        law = law @ ratios.pop()
        exponent = math.frexp(law.sum())[1]
        law = np.ldexp(law, -exponent)
        laws.append(law)
        exponents.append(exponents[-1] + exponent)
    largest = max(exponents)
    return [np.ldexp(law, exponent - largest) for law, exponent in zip(laws, exponents, strict=True)]


class MatrixGeometric(NamedTuple):
    """The stationary law of an endless QBD, but for a factor: p(top + k) = p(top) R^k, with R = U N."""

    boundary: list[Floats]
    """p(0) to p(top)."""
    up: Floats
    fundamental: Floats
    """N: in a level above the top, the mean time in each state before the chain first falls below it."""

    @property
    def r_matrix(self) -> Floats:
        return self.up @ self.fundamental


def matrix_geometric(qbd: QBD, top: int) -> MatrixGeometric:
    """For a stable QBD whose rates up and within are the same from level `top` on, and down from the next."""
    up, local, down = qbd.up(top), qbd.local(top), qbd.down(top + 1)
    returns = up @ g_matrix(up, local, down)
    fundamental = fundamental_matrix(local + returns, down.sum(axis=1))
    return MatrixGeometric(level_laws(qbd, top, returns), up, fundamental)
