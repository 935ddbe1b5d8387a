"""A reply's warnings, as the command tells them."""

from collections.abc import Iterable, Iterator, Mapping

from sojourn.cli.tables import Json
from sojourn.cli.terminal import say
from sojourn.planning.table import SEE_ABOVE

Note = Mapping[str, str]

GRAVE = ("metastable", "run_too_short", "never_drains", "unstable", "target_missed")
"""These say that the system may fail, and not how its figures were reached. They come last, to be seen."""
MOST_POINTS = 5
"""How many points of a sweep are named in a warning that they share."""
_IN_FLAGS = {
    'See "confidence"': "See the intervals",
    'see "confidence"': "see the intervals",
    '"confidence" has their': "They have",
    "or bound is null": "or bound has no figure",
    '"precision"': "--precision",
}


def notes_in(reply: Json) -> Iterator[Note]:
    """Of the reply and its parts. A grave warning of some rows of a sweep names those rows."""
    rows: dict[tuple[str, str], list[str]] = {}
    for row in reply.get("rows", ()):
        point = ", ".join(f"{name} = {value:.10g}" for name, value in row["parameters"].items())
        for note in row.get("warnings", ()):
            detail = note["detail"]
            if detail == SEE_ABOVE:
                shared = [own["detail"] for own in reply["warnings"] if own["code"] == note["code"]]
                if len(shared) > 1 and note["code"] not in GRAVE:
                    continue
                detail = shared[0] if len(shared) == 1 else f"{note['code']}, as in the other warnings."
            rows.setdefault((note["code"], detail), []).append(point)
    yield from (note for note in reply.get("warnings", ()) if (note["code"], note["detail"]) not in rows)
    for (code, detail), points in rows.items():
        more = f" and {len(points) - MOST_POINTS:,} more" if len(points) > MOST_POINTS else ""
        where = f"At {'; '.join(points[:MOST_POINTS])}{more}: " if code in GRAVE else ""
        yield {"code": code, "detail": where + detail}
    for result in reply.get("results", ()):
        yield from notes_in(result)
    if "best" in reply:
        yield from notes_in(reply["best"]["result"])


def warn(notes: Iterable[Note]) -> None:
    found = {note["detail"]: note["code"] in GRAVE for note in notes}
    for detail in sorted(found, key=found.__getitem__):
        label, colour = ("Warning: ", "red") if found[detail] else ("Note: ", "yellow")
        text = detail
        for of_json, of_command in _IN_FLAGS.items():
            text = text.replace(of_json, of_command)
        say(text, label=label, colour=colour, error=True)
