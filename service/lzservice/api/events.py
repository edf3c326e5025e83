"""Events in the wire format of server-sent events."""

import time
from collections.abc import AsyncIterator

from fastapi.sse import KEEPALIVE_COMMENT, EventSourceResponse, format_sse_event

from lzservice.streams.events import Event

_KEEPALIVE_SECONDS = 15.0


def event_response(events: AsyncIterator[list[Event]]) -> EventSourceResponse:
    """Stream the events, with a comment now and then so that proxies keep the connection."""
    headers = {"Cache-Control": "no-cache", "X-Accel-Buffering": "no"}
    return EventSourceResponse(_chunks(events), headers=headers)


async def _chunks(events: AsyncIterator[list[Event]]) -> AsyncIterator[bytes]:
    quiet_until = 0.0
    async for group in events:
        if group or time.monotonic() >= quiet_until:
            quiet_until = time.monotonic() + _KEEPALIVE_SECONDS
            yield b"".join(map(_format, group)) or KEEPALIVE_COMMENT


def _format(event: Event) -> bytes:
    id = None if event.k is None else str(event.k)
    return format_sse_event(data_str=event.data.decode(), event=event.name, id=id)
