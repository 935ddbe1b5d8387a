"""Picks a metric, and its series, from a file that holds several."""

import re
from collections.abc import Iterable, Sequence

from sojourn.files.names import conditions, matching
from sojourn.files.reading import FitReading, bad_option
from sojourn.spec.echo import did_you_mean, listed, quoted

Labels = tuple[tuple[str, str], ...]


def pick_metric(names: Sequence[str], reading: FitReading, usual: str | None = None) -> str:
    wanted = reading.options.metric
    if wanted is None:
        if usual is not None and usual in names:
            return usual
        if len(names) > 1:
            bad_option("metric", f"Give metric, as the file has several: {listed(names)}")
        return names[0]
    stem = re.sub(r"_(bucket|sum|count)$", "", wanted.strip(), flags=re.IGNORECASE)
    found = matching(wanted, names) or matching(stem, names)
    if len(found) != 1:
        close = did_you_mean(wanted, names)
        bad_option("metric", f"No metric of timings is named {quoted(wanted)}{close}: use {listed(names)}")
    return names[found[0]]


def pick_series(series: Iterable[Labels], reading: FitReading) -> list[Labels]:
    """The series that `labels` selects. Several are added up, with a warning."""
    kept = list(series)
    for condition in conditions(reading.options.labels):
        values = [_value(labels, condition.name) for labels in kept]
        if not any(values):
            names = listed(sorted({name for labels in kept for name, _ in labels})) or "none"
            bad_option("labels", f"No series has the label {quoted(condition.name)}; the labels are {names}")
        kept = [labels for labels, value in zip(kept, values, strict=True) if condition.holds(value)]
        if not kept:
            known = listed(sorted(set(values)))
            bad_option("labels", f"No series is left by {quoted(condition.name)}, whose values are {known}")
    if len(kept) > 1:
        reading.warn(
            "series_added",
            f"Added up {len(kept):,} series, which differ in {differing(kept)}. Give labels to pick one.",
        )
    return kept


def differing(series: Sequence[Labels]) -> str:
    shared = set(series[0]).intersection(*series)
    return listed(sorted({pair[0] for labels in series for pair in labels if pair not in shared}))


def _value(labels: Labels, name: str) -> str:
    return next((value for key, value in labels if key.casefold() == name.casefold()), "")
