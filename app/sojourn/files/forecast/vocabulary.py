"""The words by which contact-centre systems and planners name their columns."""

import re
import unicodedata

from sojourn.files.names import split_unit, words
from sojourn.spec.units import SECONDS, unit_name


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


OFFERED = _set("offered offer nco presented angeboten angebotene offerts presentes ofrecidas oferecidas")
VOLUME = OFFERED | _set(
    "volume volumes vol arrivals received incoming inbound entered queued demand volumen anrufvolumen "
    "recus recibidas"
)
CONTACTS = _set(
    "calls contacts interactions conversations chats tickets requests emails messages cases customers "
    "transactions tasks jobs count anrufe kontakte appels llamadas chamadas chiamate gesprekken"
)
FORECAST = _set("forecast forecasted fcst fc predicted expected planned yhat prognose prevision prevus")
PAST = _set("actual actuals act historical last previous prior original")
HANDLED = _set("handled answered ans acd nch completed angenommen traites atendidas")
AVERAGE = _set("average avg av mean per durchschnitt durchschnittliche moyen moyenne medio promedio")
TOTAL = _set("total tot sum totale summe gesamt")
HANDLE = _set("aht handle handling handl dmt tmo tma bearbeitungszeit traitement")
AVERAGED = _set("aht att dmt tmo tma")
TALK = _set("talk talking att acd task conversation gesprachszeit gesprachsdauer")
HOLD = _set("hold held")
WRAP = _set("wrap wrapup acw after aftercall nachbearbeitung nachbearbeitungszeit nacharbeit nacharbeitszeit")
LENGTH = _set("duration length dauer duree duracion")
START = _set("start starts starting begin beginning from von beginn debut inicio")
END = _set("end ends ending to until stop finish ende bis fin")
TIME = _set(
    "time interval period timestamp datetime slot timeslot hour label ds t uhrzeit zeit intervall heure "
    "tranche hora intervalo"
)
DAY = _set("day weekday dow tag wochentag jour dia")
QUEUE = _set(
    "queue skill split channel media group team department lob site language campaign application workload "
    "vdn ct csq warteschlange cola"
)
AGENTS = _set("agents servers replicas workers")
UNITS = _set("s sec secs second seconds ms min mins minute minutes h hr hrs hour hours sek sekunden minuten")
OTHER_FIGURES = _set(
    "percent pct abandoned abandon abandons aban abn abd missed lost outbound out transferred transfer short "
    "within max maximum longest std variance var error diff lower upper cumulative level sl sla asa speed "
    "wait waiting delay ring idle avail available aux occupancy shrinkage agent agents staff staffed fte "
    "required requirement requirements headcount heads target threshold accuracy erlang erlangs"
)
"""A name with one of these is neither a volume nor a handle time."""
FILLER = _set("of the no num number n call contact in total interval per")

_PER = re.compile(r"(?:/|\bper)[\s_]*([^\W\d]+)\W*$", re.IGNORECASE)
_PER_SPAN = re.compile(r"(?:/|(?<![a-z])per)[\s_]*([1-9]\d{0,3})[\s_-]*([a-z]+)\W*$")
RATE_WORDS = {
    "rps": "s",
    "qps": "s",
    "tps": "s",
    "rpm": "min",
    "qpm": "min",
    "cph": "h",
    "rph": "h",
    "hourly": "h",
}
_FOREIGN_UNITS = {"sek": "s", "sekunden": "s", "minuten": "min"}
_CLOCK_FORMAT = re.compile(r"\[?\b[hm]{1,2}\]?(?:[:.][ms]{2})+|\bmins?[:.]secs?\b", re.IGNORECASE)


def terms(name: str) -> list[str]:
    """The words of a name, without accents or a format such as `mm:ss`."""
    plain = unicodedata.normalize("NFKD", _CLOCK_FORMAT.sub("", name[:300]).replace("%", " percent "))
    return words("".join(mark for mark in plain if not unicodedata.combining(mark)))


def unit_of(name: str) -> str | None:
    """Of a column of times. Here `AHT min` is in minutes, and only `Min AHT` a minimum."""
    found = [word for word in terms(name)[1:] if word in UNITS]
    if found:
        return _FOREIGN_UNITS.get(found[-1]) or unit_name(found[-1])
    return split_unit(name)[1]


def span_of(name: str) -> float | None:
    """The seconds that a name says its counts are of: `Requests per 5 min`."""
    try:
        per = _PER_SPAN.search(name[-40:].lower())
        return int(per[1]) * SECONDS[unit_name(per[2])] if per else None
    except ValueError:
        return None


def period_of(name: str) -> str | None:
    """The unit of time in a rate's name: `Calls per hour`, `req/s`, `rps`."""
    found = terms(name)
    if per := _PER.search(name[-40:]) or _PER.search(" ".join(found)):
        try:
            return unit_name(per[1].lower())
        except ValueError:
            return None
    if "half" in found or "quarter" in found:
        return None
    return next((RATE_WORDS[word] for word in found if word in RATE_WORDS), None)
