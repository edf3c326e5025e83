"""Serving under a proxy's path prefix, whether or not the proxy takes it off."""

from starlette.responses import RedirectResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

# FastAPI's pages that name other paths. The dashboard's links are relative.
_SELF_DESCRIBING = ("/docs", "/openapi.json")


class Prefix:
    """Middleware that takes `prefix` off a request's path, and puts it on the paths in the answer.

    The rest of the service sees plain paths. With ASGI's ``root_path`` the router would take a prefix off
    by itself, after access had been judged on another path; so only pages that need no key are given it.
    """

    def __init__(self, app: ASGIApp, prefix: str) -> None:
        self._app = app
        self._prefix = prefix

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        path, prefix = scope["path"], self._prefix
        if path == prefix:  # relative links need the slash
            return await RedirectResponse(f"{prefix}/")(scope, receive, send)
        if path.startswith(f"{prefix}/"):
            scope["path"] = path = path.removeprefix(prefix)
        if path in _SELF_DESCRIBING:
            scope["root_path"], scope["path"] = prefix, prefix + path

        async def send_prefixed(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [
                    (name, prefix.encode() + value if name == b"location" and value[:1] == b"/" else value)
                    for name, value in message.get("headers", ())
                ]
            await send(message)

        await self._app(scope, receive, send_prefixed)
