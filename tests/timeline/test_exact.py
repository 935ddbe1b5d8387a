"""The exact timeline, against a brute-force chain, closed forms and the long run."""

import math
from itertools import accumulate, pairwise

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import sojourn
from sojourn.operations import flat
from sojourn.transient import contour, exact, forward, tagged
from sojourn.transient.limits import Work
from sojourn.transient.panels import Rows
from sojourn.transient.period import Period, Service
from tests.timeline.support import exponential, random_timeline, timeline

SIZE = 56
COUNTS = np.arange(SIZE)
AT = 1.3


class Brute:
    """Dense generators on the first SIZE states. A tagged customer's state is the number ahead."""

    def __init__(self, interval):
        self.length, self.rate, self.servers = (interval[k] for k in ("duration", "arrival_rate", "servers"))
        self.theta = 1 / interval["patience"]["mean"] if "patience" in interval else 0
        self.busy, self.waits = np.minimum(COUNTS, self.servers), self.servers <= COUNTS
        deaths = self.busy / interval["service"]["mean"] + (COUNTS - self.busy) * self.theta
        self.births = self.rate * (interval.get("capacity", SIZE - 1) > COUNTS)
        self.chain = np.diag(self.births[:-1], 1) + np.diag(deaths[1:], -1) - np.diag(self.births + deaths)
        ahead = np.diag(deaths[1:], -1) - np.diag(deaths + self.theta)
        self.tagged = ahead * np.outer(self.waits, self.waits)


def integrate(slope, start, length):
    return solve_ivp(lambda _, y: slope(y), (0, length), start, "DOP853", rtol=1e-11, atol=1e-14).y[:, -1]


def brute_force(parts, place, law):
    """One interval's measures, and the law at its end. Its arrivals are followed as a measure."""
    own = parts[place]

    def slope(y, part, arriving):
        p, x = y[:SIZE], y[SIZE : 2 * SIZE]
        flows = [x.sum(), part.theta * x.sum()]
        dx = x @ part.tagged + arriving * p * part.births * part.waits
        return np.concatenate([p @ part.chain, dx, arriving * p, flows])

    y = integrate(lambda y: slope(y, own, 1), np.concatenate([law, np.zeros(2 * SIZE + 2)]), own.length)
    end, mean = y[:SIZE].copy(), y[2 * SIZE : 3 * SIZE] / own.length
    for part, length in [*((part, part.length) for part in parts[place + 1 :]), (parts[-1], 30)]:
        y[SIZE : 2 * SIZE] *= part.waits
        y = integrate(lambda y, part=part: slope(y, part, 0), y, length)
    found = {"mean_in_system": mean @ COUNTS, "mean_at_end": end @ COUNTS}
    if own.servers:
        found["utilization"] = mean @ own.busy / own.servers
    admitted = mean @ own.births * own.length
    if admitted:
        found["prob_wait"] = mean @ (own.births * own.waits) * own.length / admitted
        found["mean_wait"], found["prob_abandon"] = y[-2:] / admitted
    return found, end, admitted


def brute_tail(parts, place, law):
    """The number who wait over AT, by Gauss's rule between the kinks."""
    own, ends = parts[place], list(accumulate(part.length for part in parts[place:]))
    ends[-1] = math.inf
    cuts = sorted({0, own.length, *(end - AT for end in ends if 0 < end - AT < own.length)})
    total = 0
    for low, high in pairwise(cuts):
        for node, weight in zip(*np.polynomial.legendre.leggauss(14), strict=True):
            now = time = low + (high - low) * (node + 1) / 2
            x = law @ expm(own.chain * time) * own.births
            for part, end in zip(parts[place:], ends, strict=True):
                if now < time + AT:
                    until = min(end, time + AT)
                    x, now = x * part.waits @ expm(part.tagged * (until - now)), until
            total += weight * (high - low) / 2 * x.sum()
    return total


@pytest.mark.parametrize("seed", range(8))
def test_agrees_with_a_brute_force_chain(seed):
    intervals = random_timeline(np.random.default_rng(seed), seed)
    reply = timeline({}, intervals, start={"in_system": 4}, report={"tail_at": [AT]})
    assert reply["accuracy"]["exact"]
    assert reply["accuracy"]["error_estimate"] < 1e-6
    parts, law = list(map(Brute, intervals)), np.eye(SIZE)[4]
    for place, found in enumerate(reply["intervals"]):
        expected, end, admitted = brute_force(parts, place, law)
        for name, value in expected.items():
            assert found["measures"].get(name, 0) == pytest.approx(value, rel=1e-7, abs=1e-10), name
        if not admitted:
            assert found["measures"]["mean_wait"] is found["distributions"]["wait"] is None
        elif place == seed % 2:
            tail = brute_tail(parts, place, law) / admitted
            assert found["distributions"]["wait"]["tail"][0]["p"] == pytest.approx(tail, abs=1e-8)
        law = end


@pytest.mark.parametrize(
    "system",
    [
        {"arrival_rate": 95, "servers": 100},
        {"arrival_rate": 12, "servers": 10, "patience": exponential(2)},
        {"arrival_rate": 3, "servers": 2, "capacity": 9},
        {"arrival_rate": 0.1, "servers": 3, "population": 40},
    ],
)
@pytest.mark.parametrize(("start", "duration"), [("empty", 1e13), ("steady", 5), ("periodic", 0.3)])
def test_a_constant_timeline_agrees_with_solve(system, start, duration):
    report = {"tail_at": [0.2], "quantiles": [0.9, 0.99], "distributions": ["wait"]}
    found = flat.figures(timeline(system, [{"duration": duration}] * 2, start=start, report=report))
    system = {"model": "multi_server", "service": exponential(1)} | system
    expected = flat.figures(sojourn.solve({"system": system, "report": report}))
    shared = expected.keys() & found.keys()
    assert len(shared) >= 12
    for name in shared:
        assert found[name].value == pytest.approx(expected[name].value, rel=1e-7), name


def test_a_periodic_start_is_where_the_cycle_ends():
    intervals = [{"duration": 0.5, "arrival_rate": rate, "servers": c} for rate, c in ((3, 2), (1, 5))]
    cycle = np.linalg.multi_dot(
        [expm(Brute(one | {"service": exponential(1)}).chain / 2) for one in intervals]
    )
    law = np.linalg.matrix_power(cycle, 2**14)[0]
    curve = timeline({}, intervals, start="periodic")["curve"]
    assert curve[0]["mean_in_system"] == pytest.approx(law @ COUNTS, rel=1e-7)
    assert curve[-1]["mean_in_system"] == pytest.approx(curve[0]["mean_in_system"], rel=1e-8)


def test_the_curve_of_ample_servers_is_exponential():
    curve = timeline({"servers": 500}, [{"duration": 4, "arrival_rate": 100}], curve_points=8)["curve"]
    assert [point["time"] for point in curve] == pytest.approx(np.linspace(0, 4, 9))
    for point in curve:
        assert point["mean_in_system"] == pytest.approx(-100 * math.expm1(-point["time"]), rel=1e-9)


def drain(system, intervals, backlog, level, **members):
    reply = timeline(system, intervals, start={"in_system": backlog}, drain_to=level, **members)
    return reply["distributions"]["drain"], reply


def test_a_backlog_with_no_arrivals_drains_in_an_erlang_time():
    found, reply = drain({"servers": 4}, [{"duration": 500, "arrival_rate": 0}], 2_000, 3)
    law = stats.gamma(1_997, scale=1 / 4)
    assert (found["mean"], found["variance"]) == pytest.approx(law.stats(), rel=1e-7)
    assert found["quantiles"][-1]["value"] == pytest.approx(law.ppf(0.99), rel=1e-8)
    assert reply["measures"]["prob_drained"] == pytest.approx(law.cdf(500), abs=1e-8)


def test_an_overload_may_never_drain():
    found, reply = drain(
        {"servers": 1}, [{"duration": 1, "arrival_rate": 1.25}], 2, 0, report={"tail_at": [1e6]}
    )
    assert found["tail"][0]["p"] == pytest.approx(1 - 0.8**2, abs=1e-8)
    assert found["mean"] is found["quantiles"][-1]["value"] is None
    assert [warning["code"] for warning in reply["warnings"]] == ["infinite_value"]


def test_a_load_of_just_one_drains_surely_but_with_no_mean():
    found, _ = drain({"servers": 1}, [{"duration": 1, "arrival_rate": 1}], 1, 0)
    assert found["mean"] is None
    # The tail of the busy period is about 1 / sqrt(pi t).
    assert found["quantiles"][-1]["value"] == pytest.approx(1e4 / math.pi, rel=1e-3)


def test_a_drain_that_takes_ages_has_the_mean_of_the_closed_form():
    system = {"servers": 1, "patience": exponential(1)}
    found, _ = drain(system, [{"duration": 1, "arrival_rate": 60}], 1, 0)
    # The busy period of infinitely many servers.
    assert found["mean"] == pytest.approx(math.expm1(60) / 60, rel=1e-7)


def test_the_drain_may_be_timed_from_a_later_interval():
    intervals = [{"duration": 20, "arrival_rate": 2, "servers": 0}, {"duration": 1, "arrival_rate": 0.5}]
    found, _ = drain({"servers": 1}, intervals, 0, 0, drain_from=1)
    assert found["mean"] == pytest.approx(40 / (1 - 0.5), rel=1e-7)


@pytest.mark.parametrize("service", [Service(3, 1.0, 0.0), Service(3, 1.0, 0.5), Service(0, 1.0, 0.2)])
def test_places_fall_as_the_matrix_exponential_says(service):
    rates = service.servers * service.service_rate + service.patience_rate * np.arange(200)
    generator = np.diag(rates[1:], -1) - np.diag(rates + service.patience_rate)
    places, times = np.full((3, 200), 1 / 200), np.array([0.0, 0.4, 9.0])
    expected = np.array([places[0] @ expm(generator * time) for time in times])
    first, moved = tagged.advance(service, Rows(0, places), times, 0.0, Work())
    assert first == 0
    assert moved == pytest.approx(expected, abs=1e-12)
    assert tagged.still_waiting(service, 0, 200, times, Work()) @ places[0] == pytest.approx(
        expected.sum(axis=1)
    )


@pytest.mark.parametrize("rate", [1e-3, 0.3, 7, 45, 1e3, 1e9])
def test_the_contour_keeps_its_bound_at_every_eigenvalue(rate):
    """Three states with equal rates have the eigenvalue -rate, with the vector (1, 0, -1)."""
    rates, times = np.full(2, rate), np.append(0.0, np.geomspace(1e-4, 1, 40))
    path = contour.Path(rates, rates, np.array([[1.0, 0.0, -1.0]]), 1.0, Work())
    assert path.at(times)[:, 0] == pytest.approx(np.exp(-rate * times), abs=contour.ERROR)
    for time in (0.01, 0.5, 1.0):
        mean = -math.expm1(-rate * time) / (rate * time)
        assert path.mean_until(time)[0] == pytest.approx(mean, abs=contour.ERROR)


@pytest.mark.parametrize(("load", "leaps_at_once"), [(11, True), (38, False)])
def test_a_leap_waits_until_its_error_bound_is_small(load, leaps_at_once):
    interval = {"duration": 3, "arrival_rate": load, "servers": 45, "capacity": 55, "service": exponential(1)}
    law = stats.poisson.pmf(COUNTS, 10)
    start = forward.Present(0, np.array([law, 0 * law])).trimmed()
    *earlier, last = forward.march(start, Period(3, load, 45, 1.0, capacity=55), Work())
    assert isinstance(last.path, contour.Path)
    assert (not earlier) == leaps_at_once
    assert last.after.on(0, SIZE)[0] == pytest.approx(law @ expm(3 * Brute(interval).chain), abs=1e-12)


def test_the_error_estimate_covers_a_tail_with_a_fast_start(monkeypatch):
    intervals = [
        {"duration": 44, "arrival_rate": rate, "servers": servers}
        for rate, servers in ((86.7, 99), (106, 112))
    ]
    reply = timeline({}, intervals, start="steady")
    monkeypatch.setattr(exact, "TOLERANCE", 1e-11)
    finer = flat.figures(timeline({}, intervals, start="steady"))
    for name, (value, _) in flat.figures(reply).items():
        assert value == pytest.approx(finer[name].value, rel=reply["accuracy"]["error_estimate"]), name


def test_an_interval_states_its_load_and_servers():
    system = {"servers": 3, "arrival_rate": "30/min", "service": exponential("1s")}
    reply = timeline(
        system,
        [{"duration": "1s"}, {"duration": "1s", "servers": 0, "arrival_rate": 0}, {"duration": "1s"}],
        time_unit="s",
    )
    assert [(one["arrival_rate"], one["servers"]) for one in reply["intervals"][:2]] == [(0.5, 3), (0, 0)]
