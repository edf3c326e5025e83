"""Bounds on what one process takes in: how many requests, how large, how slowly sent."""

import asyncio
from contextlib import suppress
from functools import partial

from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from lzservice.api.problems import problem
from lzservice.config.caps import MAX_BODY_BYTES, MAX_BUFFERED_BYTES, MAX_REQUESTS
from lzservice.runtime.compute import departure

_BODY_SECONDS = 60.0
_WARM_UP_SECONDS = 10.0
_SMALL_BODY = 2**16  # always let in, so that large uploads cannot starve the live samples
_TOO_LARGE = f"The body is larger than {MAX_BODY_BYTES >> 20} MiB, which is the limit; send it in parts"


class Admission:
    """Middleware that reads the body of a request under ``/v1`` within the limits, or sheds it.

    ``/readyz`` is shed like the rest, so that it tells when they are.
    """

    def __init__(self, app: ASGIApp) -> None:
        self._app = app
        self._requests = 0
        self._buffered = 0

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or not scope["path"].startswith(("/v1", "/readyz")):
            return await self._app(scope, receive, send)
        if self._requests >= MAX_REQUESTS:
            refusal = problem(503, "This process has too many requests; retry shortly, or add replicas")
            return await refusal(scope, receive, send)
        self._requests += 1
        token = departure.set(partial(_until_disconnect, receive))
        try:
            if scope["method"] in ("POST", "PUT"):
                await self._with_body(scope, receive, send)
            else:
                await self._app(scope, receive, send)
        finally:
            departure.reset(token)
            self._requests -= 1

    async def _with_body(self, scope: Scope, receive: Receive, send: Send) -> None:
        body = bytearray()
        try:
            refusal = await self._read(scope, receive, body) or await _wait_for_kernels(scope)
            unread: list[Message] = [{"type": "http.request", "body": bytes(body), "more_body": False}]

            async def replay() -> Message:
                return unread.pop() if unread else await receive()

            await (refusal or self._app)(scope, replay, send)
        finally:
            self._buffered -= len(body)

    async def _read(self, scope: Scope, receive: Receive, body: bytearray) -> Response | None:
        for name, value in scope["headers"]:
            if name == b"content-length" and int(value) > MAX_BODY_BYTES:
                return problem(413, _TOO_LARGE)
        with suppress(TimeoutError):
            async with asyncio.timeout(_BODY_SECONDS):
                while (message := await receive())["type"] == "http.request":
                    chunk = message.get("body", b"")
                    body += chunk
                    self._buffered += len(chunk)
                    if len(body) > MAX_BODY_BYTES:
                        return problem(413, _TOO_LARGE)
                    if self._buffered > MAX_BUFFERED_BYTES and len(body) > _SMALL_BODY:
                        return problem(503, "This process holds too many large bodies; retry shortly")
                    if not message.get("more_body"):
                        return None
        return problem(408, "The body did not arrive whole; send it again", headers={"Connection": "close"})


async def _until_disconnect(receive: Receive) -> None:
    while (await receive())["type"] != "http.disconnect":
        pass


async def _wait_for_kernels(scope: Scope) -> Response | None:
    """Hold a request that computes until the kernels are loaded, so that none compiles them itself."""
    warm: asyncio.Event = scope["state"]["warm"]
    if not warm.is_set():
        try:
            await asyncio.wait_for(warm.wait(), _WARM_UP_SECONDS)
        except TimeoutError:
            return problem(503, "The service is compiling its kernels; retry when /readyz answers 200")
    return None
