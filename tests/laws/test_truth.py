"""The laws against their definitions, in arithmetic of 25 digits and more."""

import itertools

import mpmath
import numpy as np
import pytest
from mpmath import exp, log, mpf

from tests.laws.cases import LAWS, STIFF, make

pytestmark = pytest.mark.filterwarnings("error")

POINTS = [1e-12j, 1e-5 + 1e-5j, 0.7j, 3, 1e-4 - 10j, 0.01 + 900j, 1e6 + 1e7j]


@pytest.fixture(autouse=True)
def _precision():
    with mpmath.workdps(25):
        yield


def near(truth, rel):
    return pytest.approx(float(truth), rel=rel, abs=1e-312)


def assert_transforms(law, truth):
    """`truth` is the transform of order 0, with enough digits to subtract from."""
    mean = law.moment(1)
    s = np.array(POINTS) / mean
    found = [law.transform(s, order) for order in range(3)]
    with mpmath.workdps(90):
        exact_mean = -truth(mpf("1e-45") * 1j).imag / mpf("1e-45") if law.type != "pareto" else None
        exact_mean = exact_mean or mpf(law.scale) * law.shape / (mpf(law.shape) - 1)
        for index, point in enumerate(map(mpmath.mpc, s)):
            value = truth(point)
            # Rounding s * x turns the phase by this much, whatever the method.
            turn = 4e-16 * float(abs(point * mean * value))
            assert found[0][index] == pytest.approx(complex(value), rel=0, abs=1e-14 + turn)
            for order, moment in ((1, 1), (2, exact_mean)):
                value = (moment - value) / point
                assert found[order][index] == pytest.approx(complex(value), rel=3e-14 + turn, abs=0)


@pytest.mark.parametrize("scv", [1e-9, 0.02, 1, 2.5, 1e6])
def test_gamma_transform(scv):
    assert_transforms(make("gamma", mean=2, scv=scv), lambda s: (1 + 2 * s * scv) ** (-1 / mpf(scv)))


@pytest.mark.parametrize("shape", [1.000001, 1.5, 2.001, 3.25, 7.5, 40.5])
def test_pareto_transform(shape):
    law = make("pareto", scale=2, shape=shape)
    assert_transforms(law, lambda s: shape * mpmath.expint(mpf(shape) + 1, 2 * s))


def test_narrow_uniform_transform():
    law = LAWS["uniform, narrow"]
    assert_transforms(law, lambda s: exp(-s) * -mpmath.expm1(-s * (law.high - 1)) / (s * (law.high - 1)))


def test_stiff_phase_type_transform():
    generator = mpmath.matrix(STIFF)
    exits = -generator * mpmath.ones(3, 1)
    assert_transforms(
        LAWS["phase type, stiff"], lambda s: mpmath.lu_solve(s * mpmath.eye(3) - generator, exits)[0]
    )


def test_stiff_phase_type_survival():
    times = np.array([1e-7, 1, 3000, 3e5])
    for time, found in zip(times, LAWS["phase type, stiff"].survival(times), strict=True):
        assert found == near(sum(mpmath.expm(mpmath.matrix(STIFF) * time)[0, :]), 1e-12)


def log_scale(law):
    """The time as a function of y, the log density of y, and how far y may leave the real axis."""
    if law.type == "weibull":
        return lambda y: law.scale * exp(y / law.shape), lambda y: y - exp(y), 0.6 * min(law.shape, 1)
    if law.type == "pareto":
        return lambda y: law.scale * exp(y / law.shape), lambda y: -y, 0
    sigma, constant = mpmath.sqrt(mpmath.log1p(law.variability)), log(2 * mpmath.pi) / 2
    return (
        lambda y: law.mean * exp(sigma * y - sigma**2 / 2),
        lambda y: -y * y / 2 - constant,
        min(0.6 / sigma, 3),
    )


@pytest.mark.parametrize(
    "name",
    [name for name, law in LAWS.items() if law.type in ("lognormal", "weibull") and "memoryless" not in name],
)
def test_transforms_without_a_closed_form(name):
    """The truth takes another path and a much finer step; test_agreement integrates along the real axis."""
    law = LAWS[name]
    time, log_density, turn = log_scale(law)
    step, (low, high) = min(turn, 1) / mpf(8), (-42, 5) if law.type == "weibull" else (-11, 17)
    path = [step * index - 1j * turn for index in range(int(low / step), int(high / step))]
    nodes = [(time(y), step * exp(log_density(y))) for y in path]
    for s in np.array([1e-4 + 0.7j, 1e-4 + 10j, 0.01 + 900j, 3]) / law.moment(1):
        truth = complex(mpmath.fsum(weight * exp(-s * x) for x, weight in nodes))
        found = law.transform(np.array([s, s.conjugate()]))
        assert found == pytest.approx([truth, truth.conjugate()], rel=0, abs=1e-14 + 4e-16 * abs(s * truth))


def log_poisson(count, load):
    return count * log(load) - load - mpmath.loggamma(count + 1)


def peaked_integral(log_term, count, low, high):
    """The integral of exp(log_term), which is concave, over where it is within e^-40 of its peak."""

    def logarithm(y):
        return log_term(y, count)

    left, right = mpf(low), mpf(high)
    for _ in range(75):
        third = (right - left) / 3
        rising = logarithm(left + third) < logarithm(right - third)
        left, right = (left + third, right) if rising else (left, right - third)
    top, cuts = logarithm(left), {left}
    for sign in (-1, 1):
        for power in itertools.count(-28):
            cuts.add(cut := min(max(left + sign * 2.0 ** (power / 2), low), high))
            if cut in (low, high) or logarithm(cut) < top - 40:
                break
    nodes, weights = np.polynomial.legendre.leggauss(16 if count else 64)
    return mpmath.fsum(
        (b - a) / 2 * weight * exp(logarithm(a + (b - a) * (1 + mpf(node)) / 2))
        for a, b in itertools.pairwise(sorted(cuts))
        for node, weight in zip(nodes, weights, strict=True)
    )


def telling_terms(pmf):
    """The first and last terms above 1e-300, and one between."""
    alive = np.flatnonzero(pmf > 1e-300)
    return sorted({int(alive[0]), int(alive[alive.size // 3]), int(alive[-1])})


@pytest.mark.parametrize(("load", "size"), [(1e-9, 300), (0.8, 3000), (1e4, 60_000)])
@pytest.mark.parametrize(
    "name",
    [
        "lognormal",
        "lognormal, narrow",
        "lognormal, wild",
        "weibull, wild",
        "weibull, regular",
        "weibull, narrow",
        "pareto, barely a mean",
        "pareto, narrow",
    ],
)
def test_arrivals_without_a_closed_form(name, load, size):
    law = LAWS[name]
    rate = load / law.moment(1)
    time, log_density, _ = log_scale(law)
    span = {"lognormal": (-60, 60), "weibull": (-900, 8), "pareto": (0, 900)}[law.type]
    pmf = law.arrivals(rate, size).pmf
    for count in telling_terms(pmf):
        truth = peaked_integral(lambda y, k: log_density(y) + log_poisson(k, rate * time(y)), count, *span)
        assert pmf[count] == near(truth, 2e-12)


@pytest.mark.parametrize("load", [1e-9, 0.8, 30, 1e4])
@pytest.mark.parametrize("scv", [1e-7, 1e-3, 0.5, 30, 1e4])
def test_gamma_arrivals(scv, load):
    counts = make("gamma", mean=1, scv=scv).arrivals(load, 50_000)
    shape, odds = 1 / mpf(scv), mpf(load) * scv
    for count in telling_terms(counts.pmf):
        truth = mpmath.binomial(shape + count - 1, count) * odds**count / (1 + odds) ** (shape + count)
        assert counts.pmf[count] == near(truth, 2e-12)


@pytest.mark.parametrize("rate", [1e-9, 0.8, 900, 1e4])
def test_deterministic_arrivals_to_the_end_of_the_tail(rate):
    law = make("deterministic", value=1)
    for count in telling_terms(law.arrivals(rate, 20_000).pmf)[1:]:
        terms = [exp(log_poisson(count, mpf(rate)))]
        while len(terms) < 9 or terms[-1] > 1e-25 * max(terms[0], terms[2]) * min(rate, 1) ** 2:
            terms.append(terms[-1] * rate / (count + len(terms)))
        truths = [terms[0], sum(terms[1:])] + [
            sum(mpmath.binomial(excess, order) * term for excess, term in enumerate(terms))
            for order in (1, 2)
        ]
        for found, truth in zip(law.arrivals(rate, count + 1), truths, strict=True):
            assert found[-1] == near(truth, 1e-12)


@pytest.mark.parametrize("rate", [1e-9, 0.8, 30, 2000])
@pytest.mark.parametrize(("low", "high"), [(0, 2), (1, 4), (1, 1.000001)])
def test_uniform_arrivals(low, high, rate):
    pmf = make("uniform", low=low, high=high).arrivals(rate, 15_000).pmf
    for count in telling_terms(pmf):
        truth = peaked_integral(lambda t, k: log_poisson(k, rate * t), count, mpf(low or 1e-30), mpf(high))
        assert pmf[count] == near(truth / (high - low), 2e-12)


@pytest.mark.parametrize("rate", [1e-9, 0.8, 500])
def test_empirical_arrivals_across_a_gap(rate):
    law = make("empirical", samples=[0, 1e-20, 0.3, 1, 40], weights=[1, 1, 1, 1, 1e-25])
    pmf = law.arrivals(rate, 30_000).pmf
    for count in np.flatnonzero(pmf > 1e-300)[1::37].tolist():
        pairs = zip(law.samples[1:], law.weights[1:], strict=True)
        truth = sum(weight * exp(log_poisson(count, mpf(rate) * time)) for time, weight in pairs) / 4
        assert pmf[count] == near(truth, 2e-12)


def test_two_million_terms_of_a_heavy_tail():
    size, shape = 2_000_000, mpf(2.5)
    counts = make("pareto", scale=1, shape=2.5).arrivals(3, size)
    for count in (1000, size - 1):
        # So far out, the tail's start plays no part, and each array is a ratio of gamma functions.
        def ratio(above, below, k=count):
            return 3**shape * exp(mpmath.loggamma(k + above - shape) - mpmath.loggamma(k + below))

        assert counts.pmf[count] == near(shape * ratio(0, 1), 1e-12)
        assert counts.tail[count] == near(ratio(1, 1), 1e-12)
        assert counts.excess[count] == near(ratio(1, 0) / (shape - 1), 1e-12)
        assert counts.pair_excess[count] == near(ratio(2, 0) / (shape - 1) / (shape - 2), 1e-12)


def test_two_million_terms_of_a_phase_type_law():
    rate, size = 10_000, 2_000_000
    pmf = make("phase_type", initial=[1, 0], generator=[[-3, 3], [0, -3]]).arrivals(rate, size).pmf
    stay = mpf(rate) / (rate + 3)
    assert pmf[-1] == near(size * stay ** (size - 1) * (1 - stay) ** 2, 1e-12)


@pytest.mark.parametrize("name", ["empirical, many", "histogram, many"])
def test_a_long_line_of_points(name):
    law = LAWS[name]
    s = (1 + 1j * np.arange(100_000)) / 256
    found = law.transform(s)
    for index in (0, 1, 700, 99_999):
        point = mpmath.mpc(s[index])
        if law.type == "empirical":
            truth = mpmath.fsum(exp(-point * time) for time in law.samples) / len(law.samples)
        else:
            buckets = zip(law.counts, itertools.pairwise(map(mpf, (0, *law.bounds))), strict=True)
            ends = (count * (exp(-point * a) - exp(-point * b)) / (b - a) for count, (a, b) in buckets)
            truth = mpmath.fsum(ends) / point / sum(law.counts)
        assert found[index] == pytest.approx(complex(truth), rel=0, abs=1e-14)
