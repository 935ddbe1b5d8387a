"""A request to compute, kept as it was sent."""

import base64
import hashlib
from typing import Any, Literal, NamedTuple

from sojourn.files import read_request
from sojourn.runtime.wire import Message, decode

Lane = Literal["quick", "bulk"]
"""Each lane has its own processes, so that a long sweep never stands before a single solve."""
LANES: tuple[Lane, ...] = ("quick", "bulk")

PLANNED = frozenset({"batch", "sweep", "optimize"})
"""The operations that take more than one task."""


class Work(NamedTuple):
    operation: str
    body: bytes
    options: bytes = b"{}"
    """The query parameters of `fit`, as JSON."""
    form: str = "json"
    """Of the reply: `json`, or `csv` for a sweep."""

    def parts(self) -> Message:
        return [self.operation.encode(), self.body, self.options, self.form.encode()]

    @classmethod
    def from_parts(cls, operation: bytes, body: bytes, options: bytes, form: bytes) -> "Work":
        return cls(operation.decode(), body, options, form.decode())

    def request(self) -> Any:
        """The request as `operations.plan` takes it."""
        if self.operation == "fit":
            return {"data": base64.b64encode(self.body).decode(), "options": decode(self.options)}
        return read_request(self.body)

    def digest(self) -> str:
        digest = hashlib.sha256(f"{self.operation} {self.form} {len(self.options)} ".encode() + self.options)
        digest.update(self.body)
        return digest.hexdigest()
