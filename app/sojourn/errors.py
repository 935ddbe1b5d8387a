"""The exceptions that the library and the client raise. Each is an RFC 9457 problem document."""

from collections.abc import Mapping
from typing import Any, ClassVar


class SojournError(Exception):
    """A request that could not be answered. `problem` is the document that the service would send."""

    code: ClassVar[str] = "internal"
    status: ClassVar[int] = 500
    title: ClassVar[str] = "Internal error"

    def __init__(self, detail: str, /, **members: Any) -> None:
        super().__init__(detail)
        self.detail = detail
        self.members = members

    @property
    def errors(self) -> list[dict[str, str]]:
        """The bad fields, each a `pointer` into the request and a `detail`."""
        return list(self.members.get("errors", []))

    @property
    def problem(self) -> dict[str, Any]:
        return {
            "type": f"urn:sojourn:problem:{self.code}",
            "title": self.title,
            "status": self.status,
            "code": self.code,
            "detail": self.detail,
            **self.members,
        }


class MalformedError(SojournError):
    code, status, title = "malformed", 400, "The request cannot be read"


class UnauthorizedError(SojournError):
    code, status, title = "unauthorized", 401, "An API key is needed"


class NotFoundError(SojournError):
    code, status, title = "not_found", 404, "Not found"


class MethodNotAllowedError(SojournError):
    code, status, title = "method_not_allowed", 405, "Method not allowed"


class ConflictError(SojournError):
    code, status, title = "conflict", 409, "The idempotency key is in use"


class TooLargeError(SojournError):
    code, status, title = "too_large", 413, "The request is too large"


class UnsupportedMediaTypeError(SojournError):
    code, status, title = "unsupported_media_type", 415, "Unsupported media type"


class InvalidError(SojournError):
    code, status, title = "invalid", 422, "The request is invalid"


class UnstableError(SojournError):
    code, status, title = "unstable", 422, "The queue grows without bound"

    @property
    def max_arrival_rate(self) -> float:
        """The system is stable at every arrival rate below this one."""
        return float(self.members["max_arrival_rate"])

    @property
    def min_servers(self) -> int | None:
        """The fewest servers that would keep up, in a model whose servers can be added to."""
        return self.members.get("min_servers")


class InfeasibleError(SojournError):
    code, status, title = "infeasible", 422, "No point meets the constraints"


class LimitExceededError(SojournError):
    code, status, title = "limit_exceeded", 422, "The request is past a limit"


class UnsupportedError(SojournError):
    code, status, title = "unsupported", 422, "No solver covers this system"


class OverloadedError(SojournError):
    code, status, title = "overloaded", 503, "The service is overloaded"


class UnavailableError(SojournError):
    code, status, title = "unavailable", 503, "A worker or the store was lost"


class DeadlineError(SojournError):
    code, status, title = "timeout", 504, "The work did not end in time"


def at(pointer: str, detail: str) -> list[dict[str, str]]:
    """The `errors` member of a problem that concerns one field."""
    return [{"pointer": pointer, "detail": detail}]


def from_problem(problem: Mapping[str, Any]) -> SojournError:
    """Rebuild the exception that a problem document stands for."""
    kinds = {kind.code: kind for kind in SojournError.__subclasses__()}
    standard = ("type", "title", "status", "code", "detail")
    members = {name: value for name, value in problem.items() if name not in standard}
    return kinds.get(problem.get("code", ""), SojournError)(str(problem.get("detail", "")), **members)
