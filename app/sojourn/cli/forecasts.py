"""The commands that take a table of intervals or a request. Their flags mean the same with either."""

import json
import re

from sojourn.cli import patience
from sojourn.cli.draft import Draft, read_value
from sojourn.cli.flags import PLACES, Edits
from sojourn.cli.requests import Options, apply_changes, describe_method
from sojourn.errors import InvalidError
from sojourn.files.request import in_lower_case, read_request
from sojourn.operations.running import is_json_object

# After any comments, a key in lower case. A table's title, as in "Forecast: May", has a capital.
_YAML = re.compile(rb"(?:[ \t\r]*(?:#.*|---\r?)?\n)*+[a-z_]+:(?:\s|$)")


def is_request(data: bytes, path: str | None) -> bool:
    """YAML has no mark, so it is known by its file's name or by a first line that starts with a key."""
    name = (path or "").lower()
    is_yaml = name.endswith((".yaml", ".yml")) or (not name.endswith(".csv") and _YAML.match(data))
    return is_json_object(data) or bool(is_yaml)


def edit_request(draft: Draft, operation: str, data: bytes, edits: Edits, options: Options) -> None:
    """Make the draft the request in `data`, as the flags change it."""
    places = PLACES.get(operation, {})
    draft.request = in_lower_case(read_request(data, allow_yaml=True))
    for name, written in options.items():
        flag = "--" + name.replace("_", "-")
        if name not in places:
            raise InvalidError(f"{flag} goes with a table. To change a request in JSON or YAML, use --set.")
        value = read_value(written)
        draft.put(places[name], [value] if places[name].endswith("tail_at") else value, flag)
    _edit(draft, operation, edits)


def options_of_table(draft: Draft, operation: str, edits: Edits, options: Options) -> Options:
    """The options that say of a table what the flags do."""
    draft.flags["/intervals/0/servers"] = "--servers"
    if edits == Edits():
        return options
    if operation == "timeline":
        draft.request = read_request(options.get("members", "{}").encode(errors="replace"))
        _edit(draft, operation, edits)
        return {**options, "members": json.dumps(draft.request)}
    law = patience.law_of(edits)
    if edits.changes or law is None:
        raise InvalidError("--set goes with a request in JSON or YAML. With a table, use the other flags.")
    draft.flags["/patience"] = law[0]
    return {**options, "patience": json.dumps(law[1])}


def _edit(draft: Draft, operation: str, edits: Edits) -> None:
    if law := patience.law_of(edits):
        draft.put(PLACES[operation]["patience"], law[1], law[0])
    describe_method(draft, edits)
    apply_changes(draft, edits)
