import pytest

from sojourn.spec.units import SECONDS, parse_rate, parse_time, unit_name


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("250ms", 0.25), ("9ms", 0.009), (" 250 MS ", 0.25), ("1e3us", 0.001), ("5\u00b5s", 5e-6),
        ("5\u00b5s".upper(), 5e-6), ("3 Minutes", 180), ("3 min.", 180), ("5m", 300), ("2 sec", 2),
        ("1.5hr", 5400), ("2 weeks", 1209600), (".5s", 0.5), ("1h30m", 5400), ("1H30M", 5400),
        ("1 hour, 30 minutes and 5 seconds", 5405), ("1m30.5s", 90.5), ("PT3M5S", 185), ("P1DT1H", 90000),
        (":45", 45), ("3:05", 185), ("90:00", 5400), ("00:03:05", 185), ("25:00:00", 90000),
        ("0:01,5", 1.5), ("1.02:03:04", 93784), ("0 days 00:03:05", 185), ("1 day, 0:00:01", 86401),
        ("0,25 s", 0.25), ("0,250s", 0.25), ("1,234.5ms", 1.2345), ("1.234,5ms", 1.2345),
        ("1\u202f500\u00a0ms", 1.5), ("1.234s", 1.234),
    ],
)  # fmt: skip
def test_a_time_is_read_exactly(text, seconds):
    assert parse_time(text, "s") == seconds


@pytest.mark.parametrize(
    ("text", "per_second"),
    [
        ("200/h", 200 / 3600), ("100/30min", 100 / 1800), ("200 PER HOUR", 200 / 3600),
        ("3 a day", 3 / 86400),
        ("50 rps", 50), ("120RPM", 2), ("2kHz", 2000), ("1.5k/s", 1500), ("5k qps", 5000), ("2/ms", 2000),
        ("30 calls per 5 min", 0.1), ("7 req/sec", 7), ("1 every 2s", 0.5), ("6/00:01:00", 0.1),
        ("1,5/s", 1.5), ("1,200,000/d", 1_200_000 / 86400), ("-2/s", -2),
    ],
)  # fmt: skip
def test_a_rate_is_read(text, per_second):
    assert parse_rate(text, "s") == pytest.approx(per_second, rel=1e-15)


@pytest.mark.parametrize("unit", SECONDS)
def test_conversion_agrees_with_the_table_of_units(unit):
    assert unit_name(unit.upper()) == unit
    assert parse_time("3min", unit) == pytest.approx(180 / SECONDS[unit], rel=1e-15)
    assert parse_rate("3/min", unit) == pytest.approx(SECONDS[unit] / 20, rel=1e-15)


@pytest.mark.parametrize(
    ("parse", "text", "cause"),
    [
        (parse_time, "1,500ms", "write 1500 or 1.500"),
        (parse_time, "3M", "minutes or months"),
        (parse_time, "1 month", "no fixed length"),
        (parse_time, "250", "has no unit"),
        (parse_time, "3:75", "too large"),
        (parse_time, "1::05", "clock time"),
        (parse_time, "-0:30", "clock time"),
        (parse_time, "30m1h", "large to small"),
        (parse_time, "1h-30m", "no signs"),
        (parse_time, "1h30", "write a time"),
        (parse_time, "3 minuets", 'did you mean "minutes"'),
        (parse_time, "5/s", "this is a rate"),
        (parse_time, "5 rps", "this is a rate"),
        (parse_time, "1.2.3s", "not a number"),
        (parse_time, "10\u00b2s", "not a time unit"),
        (parse_time, "P", "write a time"),
        (parse_time, "9" * 100_000, "write a time"),
        (parse_rate, "1,200/h", "ambiguous"),
        (parse_rate, "2 million/s", "write a rate"),
        (parse_rate, "2M/s", "milli or million"),
        (parse_rate, "5s", 'write "1/5s"'),
        (parse_rate, "5/0s", "above 0"),
        (parse_rate, "1/3", "write a rate"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_what_is_unclear_is_refused_with_its_cause(parse, text, cause):
    with pytest.raises(ValueError, match=cause):
        parse(text, "s")
