"""A file and its query parameters, in the JSON form in which a task carries them."""

import base64
from collections.abc import Mapping
from typing import Any

from pydantic import Base64Bytes

from sojourn.spec.fields import Spec


class Upload(Spec):
    data: Base64Bytes
    options: dict[str, Any]


def as_upload(data: bytes, options: Mapping[str, Any]) -> dict[str, Any]:
    return {"data": base64.b64encode(data).decode(), "options": dict(options)}


def is_upload(request: Any) -> bool:
    return isinstance(request, dict) and request.keys() == Upload.model_fields.keys()
