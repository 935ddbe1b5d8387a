"""The OpenAPI document."""

from typing import Any


def document() -> dict[str, Any]:
    return {"openapi": "3.1.0", "info": {"title": "Sojourn", "version": "0"}, "paths": {}}
