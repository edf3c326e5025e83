"""HEAD, for every route that has GET."""

from starlette.types import ASGIApp, Message, Receive, Scope, Send


class _Answered(Exception):
    """The headers are out. This stops the route, which for a stream of events would never end."""


class Head:
    """Middleware that answers HEAD with the status and headers of GET."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or scope["method"] != "HEAD":
            return await self._app(scope, receive, send)

        async def send_headers(start: Message) -> None:
            await send(start)
            await send({"type": "http.response.body"})
            raise _Answered

        as_get = {**scope, "method": "GET"}  # a copy, since the server must still know that it is HEAD
        try:
            await self._app(as_get, receive, send_headers)
        except* _Answered:
            scope["route"] = as_get.get("route")
