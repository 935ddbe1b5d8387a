"""Each paper's own formulas, as corrected, against the one solver."""

import mpmath
import numpy as np
import pytest
from scipy import stats

from tests.mg1.systems import exponential, fixed, gamma, mg1, vacations
from tests.support import measures, solve

RATE, SERVICE, VACATION = 0.6, gamma(1.2, 0.5), gamma(2, 2)
LOAD, SERVICE_SQUARE, VACATION_SQUARE = 0.72, 1.2**2 * 1.5, 4 * 3
PLAIN_WAIT = RATE * SERVICE_SQUARE / (2 * (1 - LOAD))


def transform(law, s):
    return (1 + s * law["mean"] * law["scv"]) ** (-1 / law["scv"])


def generating(system, z, name="in_system"):
    return np.polyval(solve(system, distributions=[name])["distributions"][name]["pmf"][::-1], z)


class TestBose:
    def test_equation_4_3_multiple_vacations(self):
        found = measures(mg1(RATE, SERVICE, vacation=vacations(VACATION)))
        assert found["mean_wait"] == pytest.approx(PLAIN_WAIT + VACATION_SQUARE / 4, rel=1e-12)

    @pytest.mark.parametrize("z", [0.0, 0.5, -0.8])
    def test_equation_4_10_with_its_missing_factor(self, z):
        service, vacation = transform(SERVICE, RATE * (1 - z)), transform(VACATION, RATE * (1 - z))
        printed = (1 - LOAD) * (1 - vacation) * service / (z - service)
        found = generating(mg1(RATE, SERVICE, vacation=vacations(VACATION)), z)
        assert found == pytest.approx(-printed / (RATE * 2), rel=1e-11)

    def test_section_4_2_single_vacation(self):
        found = measures(mg1(RATE, SERVICE, vacation=vacations(VACATION, "single")))
        none = transform(VACATION, RATE)
        assert found["mean_wait"] == pytest.approx(
            PLAIN_WAIT + VACATION_SQUARE / (2 * (2 + none / RATE)), rel=1e-12
        )
        assert found["prob_empty"] == pytest.approx((1 - LOAD) / (RATE * 2 + none), rel=1e-12)

    def test_equations_4_18_to_4_22_first_service(self):
        system = mg1(RATE, SERVICE, first_service=VACATION)
        found, scale = measures(system), 1 - LOAD + RATE * 2
        wait = PLAIN_WAIT + RATE * (VACATION_SQUARE - SERVICE_SQUARE) / (2 * scale)
        assert found["prob_empty"] == pytest.approx((1 - LOAD) / scale, rel=1e-12)
        assert found["mean_wait"] == pytest.approx(wait, rel=1e-12)
        assert found["mean_sojourn"] == pytest.approx(wait + 2 / scale, rel=1e-12)
        service, first = transform(SERVICE, RATE / 2), transform(VACATION, RATE / 2)
        expected = (1 - LOAD) / scale * (service - first / 2) / (service - 0.5)
        assert generating(system, 0.5) == pytest.approx(expected, rel=1e-11)

    @pytest.mark.parametrize("threshold", [2, 50, 10_000])
    def test_a_start_threshold_adds_half_its_gaps(self, threshold):
        found = measures(mg1(RATE, SERVICE, start_threshold=threshold))
        assert found["mean_wait"] == pytest.approx(PLAIN_WAIT + (threshold - 1) / (2 * RATE), rel=1e-11)


def frey_takahashi(rate, vacation, capacity):
    """Equations 3.1, 3.2 and 4.5 for a service of 1, in enough digits to outlast their cancellation."""
    with mpmath.workdps(420):
        rate = mpmath.mpf(rate)
        g, h = (
            [mpmath.exp(-m) * m**k / mpmath.factorial(k) for k in range(capacity + 1)]
            for m in (rate, rate * vacation)
        )
        starts = [h[j] / (1 - h[0]) if vacation else int(j == 1) for j in range(capacity + 1)]
        left = [mpmath.mpf(1)]
        for k in range(capacity - 1):
            entering = sum(starts[i] * g[k + 1 - i] for i in range(1, k + 2))
            entering += sum(left[i] * g[k + 1 - i] for i in range(1, k + 1))
            left.append((left[k] - entering) / g[0])
        total = sum(left)
        rest = vacation / (1 - h[0]) if vacation else 1 / rate
        admitted = 1 / rate / (rest / total + 1)
        return [float(x / total * admitted) for x in left] + [float(1 - admitted)]


class TestFreyTakahashi:
    @pytest.mark.parametrize(
        ("rate", "vacation", "capacity"),
        [(0.9, 7, 24), (1.0, 0, 40), (3.0, 2, 60), (0.5, 0, 1), (0.5, 2, 200), (0.02, 1, 119)],
    )
    def test_theorem_4_3_and_remark_3_1(self, rate, vacation, capacity):
        options = {"vacation": vacations(fixed(vacation))} if vacation else {}
        reply = solve(mg1(rate, fixed(1), capacity=capacity, **options), distributions=["in_system"])
        expected, pmf = frey_takahashi(rate, vacation, capacity), reply["distributions"]["in_system"]["pmf"]
        assert pmf == pytest.approx(expected[: len(pmf)], rel=1e-10, abs=0)
        assert reply["measures"]["prob_blocking"] == pytest.approx(expected[-1], rel=1e-10, abs=0)

    def test_blocking_keeps_its_digits_under_a_limit_that_is_never_reached(self):
        system = mg1(0.02, fixed(1), capacity=119, vacation=vacations(fixed(1)), service_limit=400)
        expected = frey_takahashi(0.02, 1, 119)[-1]
        assert 1e-305 < expected < 1e-280
        assert measures(system)["prob_blocking"] == pytest.approx(expected, rel=1e-9, abs=0)


class TestBabitsky:
    SYSTEM = mg1(
        0.3, exponential(1 / 3), vacation=vacations(exponential(1)), service_limit=8, start_threshold=4
    )

    def test_the_cost_of_his_optimum(self):
        found = measures(self.SYSTEM)
        assert 0.05 * found["mean_sojourn"] + 10 * found["switch_rate"] == pytest.approx(0.931563, abs=5e-7)
        assert found["mean_busy_period"] <= 1.87

    def test_his_sojourn_transform_gives_the_wrong_variance(self):
        found = solve(self.SYSTEM, distributions=["at_departure", "sojourn"])["distributions"]
        left = found["at_departure"]
        assert (left["variance"] - left["mean"]) / 0.3**2 == pytest.approx(0.114, abs=5e-4)
        assert found["sojourn"]["variance"] == pytest.approx(28.104, abs=5e-4)

    def test_theorem_2_by_its_roots(self):
        """Equations 8 and 9. With exponential times, the roots are those of a polynomial."""
        limit, threshold, z = 8, 4, np.polynomial.Polynomial([0, 1])
        roots = (z**limit * (1.3 - 0.3 * z) * (1.1 - 0.1 * z) ** limit - 1).roots()
        roots = roots[np.abs(roots) < 1 - 1e-6]

        def terms(z):
            powers = [limit if j < threshold else limit - j for j in range(limit)]
            return np.array([z**j * (z**n - (1.1 - 0.1 * z) ** -n) for j, n in enumerate(powers)])

        weights = [limit if j < threshold else limit - j for j in range(limit)]
        unknowns = np.linalg.solve([*map(terms, roots), weights], [0] * 7 + [(8 - 0.3 * (1 + 8 / 3)) / 1.2])
        service, vacation = 1 / 1.05, 1 / 1.15
        front = service * (vacation - 1) / ((0.5 - service) * (0.5**limit - vacation * service**limit))
        expected = front * (terms(0.5) @ unknowns).real / (0.3 / 1.2)
        assert generating(self.SYSTEM, 0.5, "at_departure") == pytest.approx(expected, rel=1e-9)

    def test_a_threshold_above_the_limit_only_lengthens_the_queue(self):
        level, above = (measures(self.SYSTEM | {"start_threshold": threshold}) for threshold in (8, 5008))
        assert above["switch_rate"] == pytest.approx(level["switch_rate"], rel=1e-11)
        assert above["mean_in_system"] == pytest.approx(level["mean_in_system"] + 5000, rel=1e-11)


def test_the_busy_period_of_md1_follows_borels_law():
    found = solve(mg1(0.9, fixed(1)), distributions=["served_per_busy_period"])["distributions"]
    pmf = found["served_per_busy_period"]["pmf"]
    counts = np.arange(1, len(pmf))
    assert pmf[1:] == pytest.approx(stats.poisson.pmf(counts - 1, 0.9 * counts) / counts, abs=1e-13)
    assert found["served_per_busy_period"]["variance"] == pytest.approx(0.9 / 0.1**3, rel=1e-10)
