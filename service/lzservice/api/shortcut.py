"""A short way to the busiest routes, whose routing and arguments cost FastAPI more than a step costs."""

import re
from collections.abc import Iterable
from typing import Any

from fastapi import Request, Response
from starlette.routing import BaseRoute
from starlette.types import ASGIApp, Receive, Scope, Send

from lzcore import InvalidInput
from lzservice.api.problems import EXPECTED, refusal
from lzservice.api.routing import StrictRoute, require_json
from lzservice.schemas.base import load_json
from lzservice.schemas.values import ID_PATTERN

_PATH = re.compile(rf"(/v1/\w+)/({ID_PATTERN.strip('^$')})(/.+)")


class LeanRoute(StrictRoute):
    """A route whose endpoint can be called with `request`, an `id` and at most one document."""

    async def answer(self, request: Request, id: str) -> Response:
        """Call the endpoint, with the defaults for its other parameters."""
        arguments = {}
        for parameter in self.dependant.body_params:
            require_json(request)
            if not (body := (await request.receive())["body"]):  # `Admission` has read it whole
                raise InvalidInput("The body is required; add it")
            document: Any = parameter.field_info.annotation
            arguments[parameter.name] = document.parse(load_json(body))
        response: Response = await self.endpoint(request=request, id=id, **arguments)
        return response


class Shortcut:
    """Middleware that calls a `LeanRoute`. A request with a query string, or anything unusual, passes on."""

    def __init__(self, app: ASGIApp, routes: Iterable[BaseRoute]) -> None:
        self._app = app
        self._routes = {
            (method, *route.path.split("/{id}")): route
            for route in routes
            if isinstance(route, LeanRoute)
            for method in route.methods or ()
        }

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if (
            scope["type"] == "http"
            and not scope["query_string"]
            and (parts := _PATH.fullmatch(scope["path"]))
        ):
            prefix, id, suffix = parts.groups()
            if (route := self._routes.get((scope["method"], prefix, suffix))) is not None:
                scope["route"], request = route, Request(scope, receive)
                try:
                    response = await route.answer(request, id)
                except EXPECTED as error:
                    response = await refusal(request, error)
                return await response(scope, receive, send)
        await self._app(scope, receive, send)
