"""Fits bursts to arrivals: a Markov-modulated Poisson process with two states, by maximum likelihood.

The rate is l0 when calm and l1 = factor l0 in a burst. Bursts end at the rate r1 = 1 / mean_duration, and
start at r0 = r1 share / (1 - share). With Q the generator of the two states and L = diag(l0, l1), the gaps
x1, x2, ... have the likelihood

    p exp((Q - L) x1) L exp((Q - L) x2) L ... 1,

where p is the law of the state at an arrival. The overall rate is held at the measured one, so three
parameters are free. Bursts are reported only if they beat a Poisson stream by the Bayesian information
criterion.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
import scipy
from scipy.special import expit, logit

from sojourn.numerics.arrays import Floats

MOST_FACTOR = 1_000.0
FEWEST_GAPS = 20
_MOST_FITTED = 40_000
_STRETCHES = 8
# With few gaps the criterion alone would find bursts in about one Poisson stream of a hundred.
_LEAST_GAIN = 9.0
_LEAST_SHARE = 1e-5


class Bursts(NamedTuple):
    factor: float
    share: float
    mean_duration: float


def fit_bursts(gaps: Floats, resolution: float) -> Bursts | None:
    """None if a Poisson stream explains the gaps. `resolution` is the step of their stamps."""
    if gaps.size < FEWEST_GAPS:
        return None
    # Spreading each stamp over its step undoes the rounding of a Poisson stream, whose ties are no bursts.
    generator = np.random.default_rng(0)
    times = np.sort(np.append(0.0, np.cumsum(gaps)) + resolution * generator.random(gaps.size + 1))
    mean = float(times[-1] - times[0]) / gaps.size
    times /= mean
    scaled = np.diff(times)
    views = [scaled]
    if scaled.size > _MOST_FITTED:
        # A random share of the arrivals has the same bursts, and shows long ones. Stretches show short ones.
        thinned = np.diff(np.sort(generator.choice(times, _MOST_FITTED, replace=False)))
        stretches = [part[: _MOST_FITTED // _STRETCHES] for part in np.array_split(scaled, _STRETCHES)]
        views = [thinned, np.concatenate(stretches)]
    likelihood, best = max((log_likelihood(found, scaled), found) for found in map(_likeliest, views))
    # A Poisson stream of rate 1 has a log-likelihood of minus the sum of its gaps.
    if likelihood + scaled.size < max(1.5 * math.log(scaled.size), _LEAST_GAIN):
        return None
    return best._replace(mean_duration=best.mean_duration * mean)


def _likeliest(gaps: Floats) -> Bursts:
    """From the two best points of a grid, as the likelihood may peak at several time scales."""
    mean = float(gaps.mean())
    scaled = gaps / mean

    def bursts_at(x: Floats) -> Bursts:
        return Bursts(1 + math.exp(x[0]), float(expit(x[1])), math.exp(x[2]))

    def surprise(x: Floats) -> float:
        return -log_likelihood(bursts_at(x), scaled) / math.sqrt(scaled.size)

    longest, rarest = math.log(scaled.size), float(logit(_LEAST_SHARE))
    grid = itertools.product((-0.5, 1.0, 3.0), (-3.5, -1.5, 0.5), np.linspace(0, longest - 1.5, 4))
    starts = sorted(map(np.array, grid), key=surprise)[:2]
    bounds = [(-5, math.log(MOST_FACTOR - 1)), (rarest, -rarest), (-12, longest)]
    results = [
        scipy.optimize.minimize(surprise, x, method="L-BFGS-B", bounds=bounds, options={"maxfun": 300})
        for x in starts
    ]
    best = bursts_at(min(results, key=lambda result: result.fun).x)
    return best._replace(mean_duration=best.mean_duration * mean)


def log_likelihood(bursts: Bursts, gaps: Floats) -> float:
    """At an overall rate of 1. Each matrix exponential is in closed form, and all terms are positive."""
    factor, share, duration = bursts
    calm = 1 / (1 - share + share * factor)
    high, starting, ending = factor * calm, share / (1 - share) / duration, 1 / duration
    lead = high + ending - calm - starting
    spread = math.sqrt(lead**2 + 4 * starting * ending)
    # The eigenvalues of Q - L are -slow and -slow - spread.
    slow = 2 * (calm * high + calm * ending + high * starting) / (calm + starting + high + ending + spread)
    minor = 2 * starting * ending / (spread * (spread + abs(lead)))
    first, second = (1 - minor, minor) if lead > 0 else (minor, 1 - minor)
    decayed, mixed = np.exp(-spread * gaps), -np.expm1(-spread * gaps) / spread
    rows = [
        [calm * (first + decayed * second), high * starting * mixed],
        [calm * ending * mixed, high * (second + decayed * first)],
    ]
    product, log_scale = _product(np.array(rows))
    at_arrival = np.array([(1 - share) * calm, share * high])
    return math.log(at_arrival @ product.sum(axis=1)) + log_scale - slow * float(gaps.sum())


def _product(matrices: Floats) -> tuple[Floats, float]:
    """Of 2 x 2 matrices along the last axis, taken in pairs, and the log of the factor taken out."""
    log_scale = 0.0
    while (size := matrices.shape[2]) > 1:
        left, right = matrices[:, :, 0 : size - 1 : 2], matrices[:, :, 1::2]
        paired = left[:, :1] * right[:1] + left[:, 1:] * right[1:]
        matrices = np.concatenate([paired, matrices[:, :, -1:]], axis=2) if size % 2 else paired
        scales = matrices.sum(axis=(0, 1))
        matrices /= scales
        log_scale += float(np.log(scales).sum())
    return matrices[:, :, 0], log_scale
