"""A request to compute, kept as it was sent."""

import hashlib
from typing import Any, Literal, NamedTuple

from sojourn.errors import UnsupportedError
from sojourn.operations import OPERATIONS, Operation, request_of
from sojourn.runtime.wire import Message, decode

Lane = Literal["quick", "bulk"]
"""Each lane has its own processes, so that a long sweep never stands before a single solve."""
LANES: tuple[Lane, ...] = ("quick", "bulk")


class Work(NamedTuple):
    operation: str
    body: bytes
    options: bytes = b"{}"
    """The query parameters that go with a file, as JSON."""
    form: str = "json"
    """Of the reply: `json`, or `csv` where the operation has it."""

    @property
    def row(self) -> Operation:
        if self.operation not in OPERATIONS:
            raise UnsupportedError(
                f"A later version of Sojourn stored this job, and this one has no {self.operation}. "
                "Send it again once every replica is upgraded."
            )
        return OPERATIONS[self.operation]

    def parts(self) -> Message:
        return [self.operation.encode(), self.body, self.options, self.form.encode()]

    @classmethod
    def from_parts(cls, operation: bytes, body: bytes, options: bytes, form: bytes) -> "Work":
        return cls(operation.decode(), body, options, form.decode())

    def request(self) -> Any:
        """The request as `operations.plan` takes it."""
        return request_of(self.operation, self.body, decode(self.options))

    def digest(self) -> str:
        digest = hashlib.sha256(f"{self.operation} {self.form} {len(self.options)} ".encode() + self.options)
        digest.update(self.body)
        return digest.hexdigest()
