"""Tells a file's format from its content, and reads its measurements."""

import json
import re
from typing import Any

from sojourn.errors import InvalidError, LimitExceededError, MalformedError
from sojourn.files.measurements import Measurements, Reading
from sojourn.files.names import conditions
from sojourn.files.prometheus import is_exposition, read_exposition
from sojourn.files.records import read_records
from sojourn.files.request import TOO_DEEP, json_fault, require_shallow, unique_keys
from sojourn.files.table import read_table
from sojourn.files.telemetry import is_telemetry, read_telemetry
from sojourn.files.text import decode

MAX_ROWS = 5_000_000
MAX_JSON_VALUES = 10_000_000

_JSON_START = re.compile(r'\s*+(?://.*+\s*+)*+(?:\{\s*+["}/]|\[\s*+(?:[-\d."{\[\]]|null|NaN|Infinity|//))')
_FILE_NAME = re.compile(r"[^\n]{1,300}\.(?:csv|tsv|txt|json|jtl|prom)", re.IGNORECASE)
_SPACE = re.compile(r"\s*")
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str, object_pairs_hook=unique_keys)


def read_measurements(data: bytes, reading: Reading) -> Measurements:
    options = reading.options
    names = [options.column or "", *(text for part in conditions(options.labels) for text in part[:2])]
    text = decode(data, options.encoding, names)
    if not text or text.isspace():
        raise InvalidError("The file is empty: send timings as CSV, JSON or Prometheus text.")
    if text.count("\n") > MAX_ROWS or (_JSON_START.match(text) and text.count(",") > MAX_JSON_VALUES):
        raise LimitExceededError(
            f"The limit is {MAX_ROWS:,} lines, or {MAX_JSON_VALUES:,} values of JSON: send a part."
        )
    if _FILE_NAME.fullmatch(text):
        raise InvalidError(
            "This is a file's name, not its content. Give a pathlib.Path in Python, or @FILE to curl."
        )
    if _JSON_START.match(text):
        documents = _documents(text)
        if is_telemetry(text):
            return read_telemetry(documents, reading)
        only = documents[0] if len(documents) == 1 else None
        return read_records(only if isinstance(only, list) else documents, reading)
    return read_exposition(text, reading) if is_exposition(text) else read_table(text, reading)


def _documents(text: str) -> list[Any]:
    """One JSON value, or several in a row, as logs and file exporters write them."""
    documents, position = [], 0
    try:
        while (space := _SPACE.match(text, position)) and space.end() < len(text):
            document, position = _DECODER.raw_decode(text, space.end())
            documents.append(document)
    except json.JSONDecodeError as error:
        raise json_fault(error) from None
    except RecursionError:
        raise MalformedError(TOO_DEEP) from None
    require_shallow(documents)
    return documents
