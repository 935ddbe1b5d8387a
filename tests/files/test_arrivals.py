import math
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
from scipy.linalg import expm

from sojourn.fitting.bursts import Bursts, fit_bursts, log_likelihood
from tests.files.support import EPOCH, fitted, refusal, told

MOMENTS = [datetime(2026, 3, 12, 23, 59, 50, tzinfo=UTC) + timedelta(seconds=s) for s in (0, 4, 15, 43_215)]


@pytest.mark.parametrize(
    "written",
    [
        *(
            lambda moment, form=form: moment.strftime(form)
            for form in (
                "%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%d %H:%M:%S.0000000", "%Y/%m/%d %H:%M:%S,000",
                "%d.%m.%Y %H:%M:%S", "%a %b %d %H:%M:%S %Y", "%Y-%m-%dT%H:%M:%S-03:30",
                "%m/%d/%Y %I:%M:%S %p", "%d/%m/%y %H:%M:%S", "[%d/%b/%Y:%H:%M:%S +0000]",
                "%a, %d %b %Y %H:%M:%S GMT", "%b %d, %Y @ %H:%M:%S.000", "%Y-%m-%d %H:%M:%S +0000 UTC",
            )
        ),
        lambda moment: moment.astimezone(timezone(timedelta(minutes=30 * moment.second - 600))).isoformat(),
        *(lambda moment, k=k: int(moment.timestamp()) * 1000**k + 1 for k in range(4)),
        lambda moment: moment.timestamp() + 0.123456,
        lambda moment: (moment - MOMENTS[0]).total_seconds() + 0.1,
    ],
)  # fmt: skip
def test_every_spelling_of_a_stamp_gives_the_same_gaps(written):
    rows = [f'"{written(MOMENTS[i])}",7' for i in (1, 0, 2, 3)]
    reply = fitted("\n".join(["timestamp (s),size", *rows]), column="timestamp")
    assert (reply["law"]["samples"], reply["time_unit"]) == (["4s", "11s", "43200s"], "s")
    assert reply["arrival_rate"] == pytest.approx(3 / 43_215)
    assert "burst" not in reply
    assert "latency_is_not_service_time" not in {warning["code"] for warning in reply["warnings"]}


def test_stamps_keep_their_nanoseconds():
    for cell in (
        "2026-03-01T09:00:00.00000000{}Z",
        "2026-03-01T09:00:00.00000000{}+01:00",
        f"{EPOCH}00000000{{}}",
    ):
        assert fitted("\n".join(map(cell.format, (1, 4))), column="1")["law"]["samples"] == ["3e-09s"]


def test_times_of_day_run_past_midnight_and_offsets_take_the_callers_unit():
    assert fitted("arrival\n23:59:58\n00:00:01\n00:00:02", column="1")["law"]["samples"] == ["3s", "1s"]
    assert fitted("timestamp\n0\n250\n1000", column="1", unit="ms")["arrival_rate"] == 2
    assert fitted("timestamp\n0\n250\n1000", column="1")["time_unit"] is None


def test_an_ambiguous_date_asks_for_its_order():
    text = "at\n01/02/2026 09:00\n01/03/2026 09:00"
    assert "date_order" in refusal(text)
    assert fitted(text, date_order="mdy")["summary"]["mean"] == 86_400
    assert fitted(text, date_order="dmy")["summary"]["mean"] == 28 * 86_400


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("at\n2026-03-01 09:00:00\n2026-03-01 09:00:01+01:00", "Line 3: the stamps mix"),
        ("at\n2026-03-01 09:00:00\n2026-02-30 09:00:01\n2026-03-01 09:00:02", "Line 3: "),
        ("at\n2026-03-01 09:00:00\n2026-03-01 09:00:00", "fewer than two"),
        ("at,count\n2026-03-01 09:00,50\n2026-03-01 09:01,70", "several arrivals a row"),
    ],
)
def test_stamps_that_tell_no_gaps_are_refused(text, cause):
    assert cause in refusal(text, column="at")


def arrivals(rate, bursts, span, generator):
    """Poisson arrivals in exponential spells that are calm and busy in turn."""
    factor, share, duration = bursts
    calm, cycles = rate / (1 - share + share * factor), round(span * share / duration)
    spells = generator.exponential([duration * (1 - share) / share, duration], (cycles, 2)).ravel()
    counts = generator.poisson(spells * np.tile([calm, calm * factor], cycles))
    starts = np.cumsum(spells) - spells
    return np.sort(np.repeat(starts, counts) + np.repeat(spells, counts) * generator.random(counts.sum()))


@pytest.mark.parametrize(
    ("rate", "bursts", "span", "digits"),
    [
        (2, Bursts(5, 0.1, 10), 15_000, 3),
        (1, Bursts(40, 0.02, 0.5), 20_000, 6),
        (4, Bursts(3, 0.6, 20), 8_000, 3),
        (5, Bursts(4, 0.2, 15), 20_000, 0),
    ],
)
def test_known_bursts_are_recovered_from_a_log(rate, bursts, span, digits):
    times = arrivals(rate, bursts, span, np.random.default_rng(0))
    reply = fitted("\n".join(f"{EPOCH + time:.{digits}f}" for time in times), column="1")
    # Three standard errors of a mean of that many exponential spells.
    allowed = 3 * math.sqrt(2 * bursts.mean_duration / (span * bursts.share))
    assert reply["burst"] == pytest.approx(bursts._asdict(), rel=allowed)
    assert reply["burst"]["factor"] == pytest.approx(bursts.factor, rel=0.1)
    assert reply["arrival_rate"] == pytest.approx((times.size - 1) / (times[-1] - times[0]), rel=1e-4)
    assert ("coarse_stamps" in told(reply)) == (digits == 0)


@pytest.mark.parametrize("seed", range(15))
def test_a_poisson_stream_has_no_bursts_however_its_stamps_are_rounded(seed):
    size, step = (30, 300, 3000)[seed % 3], (1e-6, 0.5, 1, 10, 25)[seed % 5]
    ticks = np.floor(np.cumsum(np.random.default_rng(seed).exponential(1, size)) / step)
    assert fit_bursts(np.diff(ticks) * step, step) is None


def test_regular_arrivals_have_no_bursts_and_few_bursts_are_said_to_be_rough():
    assert fit_bursts(np.ones(500), 1e-3) is None
    times = arrivals(5, Bursts(10, 0.1, 20), 1000, np.random.default_rng(1))
    assert "few_bursts" in told(fitted("\n".join(f"{EPOCH + time:.3f}" for time in times), column="1"))


@pytest.mark.parametrize("bursts", [Bursts(5, 0.1, 10), Bursts(1.01, 0.99, 1e4), Bursts(900, 1e-4, 0.01)])
def test_the_likelihood_is_that_of_the_plain_forward_recursion(bursts):
    factor, share, duration = bursts
    rates = np.array([1, factor]) / (1 - share + share * factor)
    generator = np.array([[-share, share], [1 - share, share - 1]]) / (1 - share) / duration
    gaps = np.random.default_rng(2).exponential(1, 37)
    state = np.array([1 - share, share]) * rates
    for gap in gaps:
        state = state @ expm((generator - np.diag(rates)) * gap) * rates
    assert log_likelihood(bursts, gaps) == pytest.approx(math.log(state.sum()), rel=1e-10)
