"""Reads a request body or a request file."""

import json
from typing import Any, NoReturn

from sojourn.errors import MalformedError
from sojourn.files.text import decode
from sojourn.spec.echo import quoted

MAX_DEPTH = 64
TOO_DEEP = f"The request is nested more than {MAX_DEPTH} levels deep: flatten it."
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
    if not allow_yaml:
        raise fault
    from sojourn.files.yaml import read_yaml

    try:
        return read_yaml(text)
    except MalformedError:
        if text.lstrip().startswith(('{"', "{\n", "[")):
            raise fault from None
        raise


def read_json(text: str) -> Any:
    """Like `json.loads`, but a repeated key, NaN and deep nesting raise `MalformedError`."""
    try:
        value = _DECODER.decode(text)
    except RecursionError:
        raise MalformedError(TOO_DEEP) from None
    except json.JSONDecodeError:
        raise
    except ValueError:
        raise MalformedError("A number has thousands of digits: shorten it.") from None
    if text.count("{") + text.count("[") > MAX_DEPTH:
        require_shallow(value)
    return value


def in_lower_case(value: Any, is_name: bool = False) -> Any:
    """A request that was typed by hand, with its keys and its names of models, laws and measures folded."""
    if isinstance(value, dict):
        pairs = [(key.strip().lower(), item) for key, item in value.items()]
        return unique_keys([(key, in_lower_case(item, key in _NAMING_FIELDS)) for key, item in pairs])
    if isinstance(value, list):
        return [in_lower_case(item, is_name) for item in value]
    return value.strip().lower() if is_name and isinstance(value, str) else value


def json_fault(error: json.JSONDecodeError) -> MalformedError:
    rest = error.doc[error.pos : error.pos + 20].partition("\n")[0]
    found = f"at {quoted(rest)}" if rest else "at the end of the line"
    place = f"Line {error.lineno}, column {error.colno}"
    return MalformedError(f"{place} is not valid JSON: {error.msg.removesuffix(' at').lower()} {found}.")


def require_shallow(value: Any) -> None:
    level = [value] if type(value) in (dict, list) else []
    for _ in range(MAX_DEPTH):
        level = [
            child
            for parent in level
            for child in (parent.values() if type(parent) is dict else parent)
            if type(child) is dict or type(child) is list
        ]
    if level:
        raise MalformedError(TOO_DEEP)


def unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(pairs)
    if len(found) < len(pairs):
        seen = set()
        for key, _ in pairs:
            if key in seen:
                raise MalformedError(f"The key {quoted(key)} stands twice in one object: keep one.")
            seen.add(key)
    return found


def _constant(name: str) -> NoReturn:
    raise MalformedError(f'{name} is not JSON: give a finite number, or "+Inf" for an open last bucket.')


_DECODER = json.JSONDecoder(object_pairs_hook=unique_keys, parse_constant=_constant)
