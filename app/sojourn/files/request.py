"""Reads a request body or a request file."""

import json
import re
from typing import Any

from sojourn.errors import MalformedError
from sojourn.files.json import json_fault, read_json, unique_keys
from sojourn.files.text import decode

_NAMING_FIELDS = ("model", "type", "policy", "distributions", "measure", "measures")
_NAMED_PARTS = ("classes", "stations")
_PART_NAME = re.compile(r"(?:(?<=classes\.)|(?<=stations\.))([^.@]+)", re.IGNORECASE)


def read_request(data: bytes, allow_yaml: bool = False) -> Any:
    """The JSON value that `data` holds, in any encoding. Raises `MalformedError`."""
    text = decode(data)
    if not text or text.isspace():
        raise MalformedError('The request is empty: send a JSON object, such as {"system": {...}}.')
    try:
        return read_json(text)
    except json.JSONDecodeError as error:
        fault = json_fault(error)
        # YAML would read such a comment as a part of the next key.
        has_comment = text.startswith(("//", "/*"), error.pos)
    if has_comment or not allow_yaml:
        raise fault
    # The service takes no YAML, so it need not load the parser.
    from sojourn.files.yaml import read_yaml

    try:
        return read_yaml(text)
    except MalformedError:
        if text.lstrip().startswith(('{"', "{\n", "[")):
            raise fault from None
        raise


def folded_path(path: str) -> str:
    """A key or a dotted path in lower case, but for the name of a class or a station, which is the user's."""
    pieces = _PART_NAME.split(path.strip())
    return "".join(piece if index % 2 else piece.lower() for index, piece in enumerate(pieces))


def in_lower_case(value: Any, under: str = "") -> Any:
    """A request that was typed by hand, with its keys and its names of models, laws and measures folded."""
    if isinstance(value, dict) and under in _NAMED_PARTS:
        return {name: in_lower_case(part) for name, part in value.items()}
    if isinstance(value, dict):
        pairs = [(folded_path(key), item) for key, item in value.items()]
        return unique_keys([(key, in_lower_case(item, key)) for key, item in pairs])
    if isinstance(value, list):
        return [in_lower_case(item, under) for item in value]
    return folded_path(value) if under in _NAMING_FIELDS and isinstance(value, str) else value
