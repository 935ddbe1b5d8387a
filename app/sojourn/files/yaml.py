"""YAML as JSON values.

PyYAML's own loader follows YAML 1.1, where 3:05 is the number 185, 010 is 8 and 1e-3 is text. So this builds
the values from its parser's events, by the rules of YAML 1.2.
"""

import re
from collections.abc import Iterator
from typing import Any, NoReturn

import yaml

from sojourn.errors import MalformedError
from sojourn.files.json import TOO_DEEP, require_shallow
from sojourn.files.limits import MAX_DEPTH
from sojourn.spec.echo import printable, quoted
from sojourn.spec.numerals import possible_marks, read_numeral

MAX_ALIASED_VALUES = 2_000_000
_CHARACTERS_A_VALUE = 8
"""Longer text counts as several values, which bounds the bytes that aliases stand for."""

_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False, ".inf": "+Inf", "+.inf": "+Inf"}
_INTEGER = re.compile(r"[-+]?[0-9]{1,300}")
_REAL = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")


def read_yaml(text: str) -> Any:
    try:
        return _Builder(
            yaml.parse(text.replace("\u00a0", " "), getattr(yaml, "CBaseLoader", yaml.BaseLoader))
        ).document()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        tabs = "\t" in "".join(text.split("\n")[line : line + 1])
        cure = " Indent with spaces, not tabs." if tabs else ""
        raise MalformedError(f"Line {line + 1} is not valid YAML: {error.problem}.{cure}") from None
    except (yaml.YAMLError, UnicodeError) as error:
        raise MalformedError(
            f"The file is not valid YAML: {printable(str(error).splitlines()[0])}."
        ) from None


def _fail(event: Any, detail: str) -> NoReturn:
    raise MalformedError(f"Line {event.start_mark.line + 1}: {detail}.")


def _scalar(event: yaml.ScalarEvent) -> Any:
    text = event.value
    if event.style or event.tag == "tag:yaml.org,2002:str":
        return text
    if _INTEGER.fullmatch(text):
        return int(text)
    if "," in text and len(text) < 100 and possible_marks(text) == [","]:
        return read_numeral(text, ",")
    return float(text) if _REAL.fullmatch(text) else _WORDS.get(text.lower(), text)


class _Builder:
    def __init__(self, events: Iterator[yaml.Event]) -> None:
        self.events = events
        self.anchors: dict[str | None, tuple[Any, int]] = {}
        self.size = 0
        self.aliased = 0

    def document(self) -> Any:
        found = None
        for event in self.events:
            if isinstance(event, yaml.DocumentStartEvent):
                value = self.value(next(self.events), 0)
                if found is not None and value is not None:
                    _fail(event, 'a second document starts: keep one, or list them under "requests"')
                found = found if value is None else value
        if self.aliased:
            require_shallow(found)
        return found

    def value(self, event: Any, depth: int) -> Any:
        if depth > MAX_DEPTH:
            raise MalformedError(TOO_DEEP)
        if isinstance(event, yaml.AliasEvent):
            return self.alias(event)
        start = self.size
        self.size += 1
        if isinstance(event, yaml.ScalarEvent):
            value = _scalar(event)
            self.size += len(event.value) // _CHARACTERS_A_VALUE
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self.value(item, depth + 1) for item in self.members()]
        else:
            value = self.mapping(depth)
        if event.anchor:
            self.anchors[event.anchor] = (value, self.size - start)
        return value

    def members(self) -> Iterator[Any]:
        while not isinstance(event := next(self.events), yaml.CollectionEndEvent):
            yield event

    def alias(self, event: yaml.AliasEvent) -> Any:
        if event.anchor not in self.anchors:
            _fail(event, f"no anchor {quoted(str(event.anchor))} ends before this alias")
        value, size = self.anchors[event.anchor]
        self.size += size
        self.aliased += size
        if self.aliased > MAX_ALIASED_VALUES:
            text = f"{MAX_ALIASED_VALUES * _CHARACTERS_A_VALUE:,} characters"
            _fail(event, f"the aliases stand for more than {MAX_ALIASED_VALUES:,} values or {text}")
        return value

    def mapping(self, depth: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        for key in self.members():
            if not isinstance(key, yaml.ScalarEvent):
                _fail(key, "a key must be a plain name")
            self.size += len(key.value) // _CHARACTERS_A_VALUE
            if key.value in own:
                _fail(key, f"the key {quoted(key.value)} stands twice: keep one")
            value = own[key.value] = self.value(next(self.events), depth + 1)
            if key.value == "<<" and not all(isinstance(base, dict) for base in _bases(value)):
                _fail(key, '"<<" merges mappings only')
        merged = {key: value for base in _bases(own.pop("<<", []))[::-1] for key, value in base.items()}
        return merged | own


def _bases(merged: Any) -> list[Any]:
    return merged if isinstance(merged, list) else [merged]
