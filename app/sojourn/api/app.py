"""Puts the application together."""

from typing import Any

from fastapi import FastAPI, Request, Response
from starlette.exceptions import HTTPException

from sojourn.api.gateway import Gateway
from sojourn.api.pages import add_pages
from sojourn.api.replies import problem_reply
from sojourn.api.routes import Routes
from sojourn.errors import MethodNotAllowedError, NotFoundError
from sojourn.runtime.service import Service
from sojourn.runtime.settings import Settings


async def _no_route(request: Request, error: Any) -> Response:
    if error.status_code == 405:
        allowed = ", ".join(sorted((error.headers or {}).get("Allow", "GET, HEAD").split(", ")))
        return problem_reply(MethodNotAllowedError(f"This route takes {allowed}."), {"Allow": allowed})
    return problem_reply(NotFoundError("There is no such route. /docs lists them all."))


async def _pass_on(request: Request, error: Exception) -> Response:
    """The gateway writes the problem, in place of the framework's plain 500."""
    raise error


def create_app(service: Service, settings: Settings) -> Gateway:
    handlers: Any = {HTTPException: _no_route, Exception: _pass_on}
    app = FastAPI(openapi_url=None, redirect_slashes=False, exception_handlers=handlers)
    Routes(service, settings).add_to(app)
    add_pages(app)
    return Gateway(app, settings)
