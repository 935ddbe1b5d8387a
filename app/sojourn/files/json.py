"""JSON, read strictly: no repeated key, no deep nesting, and errors that name their line."""

import json
import re
from typing import Any, NoReturn

from sojourn.errors import MalformedError
from sojourn.files.limits import MAX_DEPTH
from sojourn.spec.echo import quoted

TOO_DEEP = f"The request is nested more than {MAX_DEPTH} levels deep: flatten it."

_SPACE = re.compile(r"\s*")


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


def read_json_values(text: str) -> list[Any]:
    """One JSON value, or several in a row, as logs and file exporters write them. Numbers stay text."""
    documents, position = [], 0
    try:
        while (space := _SPACE.match(text, position)) and space.end() < len(text):
            document, position = _AS_TEXT.raw_decode(text, space.end())
            documents.append(document)
    except json.JSONDecodeError as error:
        raise json_fault(error) from None
    except RecursionError:
        raise MalformedError(TOO_DEEP) from None
    require_shallow(documents)
    return documents


def json_fault(error: json.JSONDecodeError) -> MalformedError:
    rest = error.doc[error.pos : error.pos + 20].partition("\n")[0]
    found = f"at {quoted(rest)}" if rest else "at the end of the line"
    place = f"Line {error.lineno}, column {error.colno}"
    if rest.startswith(("//", "/*")):
        cure = "remove it (a YAML file may have comments, after #)"
        return MalformedError(f"{place} is not valid JSON, which has no comments: {cure}.")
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
_AS_TEXT = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str, object_pairs_hook=unique_keys)
