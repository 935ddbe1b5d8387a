"""Puts the application together."""

from typing import Any

from fastapi import FastAPI, Request, Response
from starlette.exceptions import HTTPException
from starlette.routing import Route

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


def create_app(service: Service, settings: Settings) -> FastAPI:
    app = FastAPI(openapi_url=None, redirect_slashes=False, exception_handlers={HTTPException: _no_route})
    Routes(service, settings).add_to(app)
    add_pages(app)
    paths = [route.path for route in app.routes if isinstance(route, Route)]
    app.add_middleware(Gateway, settings=settings, routes=paths)
    return app
