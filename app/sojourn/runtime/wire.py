"""Messages between processes: lists of byte strings, each a word, a file or JSON. Nothing is pickled.

The event loop passes the parts along unread, so their size costs it no parsing.
"""

import json
import struct
from collections.abc import Callable
from typing import Any

from pydantic_core import PydanticSerializationError, from_json, to_json

from sojourn.errors import SojournError, from_problem

Message = list[bytes]
"""The name of a `Handler` method or the kind of an outcome, and then its arguments."""

DONE, PROBLEM, ROUND, CONTINUATION = b"done", b"problem", b"round", b"continuation"
MAX_PARTS = 6
"""The longest message is `open_plan`: its name, a continuation, and the four parts of a `Work`."""
HEAD = struct.Struct(f"!{1 + MAX_PARTS}Q")
"""The number of parts, and the length of each."""


def head_of(message: Message) -> bytes:
    return HEAD.pack(len(message), *map(len, message), *[0] * (MAX_PARTS - len(message)))


def lengths_in(head: bytes) -> list[int]:
    count, *lengths = HEAD.unpack(head)
    return lengths[:count]


def pack(message: Message) -> bytes:
    return b"".join([head_of(message), *message])


def unpack(read: Callable[[int], bytes]) -> Message:
    return [read(length) for length in lengths_in(read(HEAD.size))]


def encode(value: Any) -> bytes:
    """JSON, with NaN and infinity spelled out."""
    try:
        return to_json(value)
    except PydanticSerializationError:
        # A lone surrogate has no UTF-8, but it has an escape.
        return json.dumps(value, separators=(",", ":")).encode()


def decode(data: bytes) -> Any:
    try:
        return from_json(data)
    except ValueError:
        return json.loads(data)


def encode_reply(value: Any) -> bytes:
    """Strict JSON. NaN and infinity raise `ValueError`, and never turn into null."""
    data = encode(value)
    if b"NaN" in data or b"Infinity" in data:
        return json.dumps(value, allow_nan=False, separators=(",", ":")).encode()
    return data


def failure(error: SojournError) -> Message:
    return [PROBLEM, encode(error.problem)]


def checked(outcome: Message) -> Message:
    """The outcome itself, unless it is a problem, which is raised."""
    if outcome[0] == PROBLEM:
        raise from_problem(decode(outcome[1]))
    return outcome
