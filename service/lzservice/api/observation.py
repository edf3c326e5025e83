"""A request id, a log line and a measurement for every request."""

import functools
import logging
import random
import re
import time
from typing import Any

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from lzservice.api.problems import problem
from lzservice.telemetry import metrics
from lzservice.telemetry.logging import request_id, write_line

log = logging.getLogger("lzservice.requests")

_USABLE_ID = re.compile(rb"[A-Za-z0-9_.:=-]{1,128}")
_METHODS = {"GET", "HEAD", "POST", "PUT", "DELETE", "OPTIONS"}
_PROBES = {"/healthz", "/readyz", "/metrics"}


class Observation:
    """The outermost middleware. It also turns a bug into a problem document that names the request."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        id = _id_of(scope)
        token = request_id.set(id.decode())
        start = time.perf_counter()
        status, seconds = 0, 0.0

        async def send_marked(message: Message) -> None:
            nonlocal status, seconds
            if message["type"] == "http.response.start":
                status, seconds = message["status"], time.perf_counter() - start
                marks = (b"x-request-id", id), (b"x-content-type-options", b"nosniff")
                message["headers"] = [*message.get("headers", ()), *marks]
            await send(message)

        try:
            await self._app(scope, receive, send_marked)
        except Exception:
            log.exception("Unhandled error")
            if not status:
                detail = f"The service failed; its log has the cause under request id {id.decode()}"
                await problem(500, detail)(scope, receive, send_marked)
        finally:
            _record(scope, status, seconds)
            request_id.reset(token)


def _id_of(scope: Scope) -> bytes:
    for name, value in scope["headers"]:
        if name == b"x-request-id" and _USABLE_ID.fullmatch(value):
            return bytes(value)
    return b"%016x" % random.getrandbits(64)


@functools.cache
def _histogram(method: str, route: str, status: int) -> Any:
    return metrics.REQUESTS.labels(method, route, str(status))


def _record(scope: Scope, status: int, seconds: float) -> None:
    method, path = scope["method"], scope["path"]
    route = getattr(scope.get("route"), "path", "other")
    _histogram(method if method in _METHODS else "other", route, status).observe(seconds)
    level = logging.DEBUG if path in _PROBES else logging.INFO
    if log.isEnabledFor(level):
        # No header and no query string: either could hold a key.
        fields = {"method": method, "path": path[:300], "status": status, "ms": round(seconds * 1000, 2)}
        write_line(logging.getLevelName(level).lower(), log.name, "request", fields)
