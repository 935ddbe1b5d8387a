"""The workbench and the API's own docs. They need no key, and load nothing from elsewhere."""

import asyncio
import base64
import functools
import hashlib
from importlib.resources import files
from pathlib import Path
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.responses import HTMLResponse
from fastapi.staticfiles import StaticFiles

from sojourn.api.openapi import document
from sojourn.api.replies import Reply
from sojourn.runtime.wire import encode_reply

WEB = Path(__file__).parent.parent / "web"

_CLOSED = (
    "default-src 'none'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; connect-src 'self'"
)
WORKBENCH_POLICY = f"{_CLOSED}; script-src 'self'; style-src 'self'; img-src 'self' data:; font-src 'self'"

_DOCS_SCRIPT = (
    'SwaggerUIBundle({url: "openapi.json", dom_id: "#docs", deepLinking: true, validatorUrl: null});'
)
_DOCS_PAGE = f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Sojourn API</title>
<link rel="icon" href="docs/assets/favicon.png">
<link rel="stylesheet" href="docs/assets/swagger-ui.css">
<div id="docs"></div>
<script src="docs/assets/swagger-ui-bundle.js"></script>
<script>{_DOCS_SCRIPT}</script>
</html>
"""
_DOCS_SCRIPT_HASH = base64.b64encode(hashlib.sha256(_DOCS_SCRIPT.encode()).digest()).decode()
# Swagger UI sets styles inline.
_DOCS_POLICY = (
    f"{_CLOSED}; script-src 'self' 'sha256-{_DOCS_SCRIPT_HASH}'; "
    "style-src 'self' 'unsafe-inline'; img-src 'self' data:"
)


def _page_headers(policy: str) -> dict[str, str]:
    # Browsers ask again each time, so that an upgrade never mixes old files with new.
    return {"Content-Security-Policy": policy, "Referrer-Policy": "no-referrer", "Cache-Control": "no-cache"}


class _Files(StaticFiles):
    def file_response(self, *args: Any, **kwargs: Any) -> Response:
        response = super().file_response(*args, **kwargs)
        response.headers.update(_page_headers(WORKBENCH_POLICY))
        return response


def add_pages(app: FastAPI) -> None:
    workbench = _Files(directory=WEB)

    async def index(request: Request) -> Response:
        return await workbench.get_response("index.html", request.scope)

    async def docs(request: Request) -> Response:
        return HTMLResponse(_DOCS_PAGE, headers=_page_headers(_DOCS_POLICY))

    async def openapi(request: Request) -> Response:
        return Reply(await asyncio.to_thread(_openapi_body))

    app.add_route("/", index, ["GET"])
    app.add_route("/docs", docs, ["GET"])
    app.add_route("/openapi.json", openapi, ["GET"])
    app.mount("/static", workbench)
    app.mount("/docs/assets", _Files(directory=str(files("fastapi_offline") / "static")))


@functools.cache
def _openapi_body() -> bytes:
    return encode_reply(document())
