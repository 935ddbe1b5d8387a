"""Reads a request body or a request file."""

import json
from typing import Any

from sojourn.errors import MalformedError
from sojourn.files.json import json_fault, read_json, unique_keys
from sojourn.files.text import decode

_NAMING_FIELDS = ("model", "type", "policy", "distributions", "measure", "measures")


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


def in_lower_case(value: Any, is_name: bool = False) -> Any:
    """A request that was typed by hand, with its keys and its names of models, laws and measures folded."""
    if isinstance(value, dict):
        pairs = [(key.strip().lower(), item) for key, item in value.items()]
        return unique_keys([(key, in_lower_case(item, key in _NAMING_FIELDS)) for key, item in pairs])
    if isinstance(value, list):
        return [in_lower_case(item, is_name) for item in value]
    return value.strip().lower() if is_name and isinstance(value, str) else value
