"""One request at a time for each stream, so that a busy stream holds up only itself."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from lzservice.config.caps import MAX_WAITING, MAX_WAITING_PER_STREAM
from lzservice.errors import Busy, Unavailable

_PATIENCE = 15.0  # seconds that a request waits for its turn
_ALWAYS_WAITING = 2  # requests that may wait for a stream, however many wait for others


class _Lane:
    def __init__(self) -> None:
        self.lock = asyncio.Lock()
        self.requests = 0
        self.failures = 0
        self.cause = ""


class Lanes:
    """A bounded queue for each id. It saves work; the store's revisions are what make writes safe."""

    _waiting = 0  # in the whole process

    def __init__(self) -> None:
        self._lanes: dict[str, _Lane] = {}

    @asynccontextmanager
    async def turn(self, id: str) -> AsyncIterator[None]:
        """Wait for the requests ahead, or raise `Busy` if they are too many or too slow."""
        lane = self._lanes.get(id) or self._lanes.setdefault(id, _Lane())
        if lane.requests > (MAX_WAITING_PER_STREAM if Lanes._waiting < MAX_WAITING else _ALWAYS_WAITING):
            raise Busy(f"{lane.requests - 1} requests are waiting for {id}; slow down, or send a batch")
        lane.requests += 1
        try:
            failures = lane.failures
            await _acquire(lane, id)
            try:
                # Those queued behind a dead store hear of it at once, not one timeout after another.
                if lane.failures != failures:
                    raise Unavailable(lane.cause)
                try:
                    yield
                except Unavailable as error:
                    lane.failures, lane.cause = failures + 1, error.detail
                    raise
            finally:
                lane.lock.release()
        finally:
            lane.requests -= 1
            if not lane.requests:
                del self._lanes[id]


async def _acquire(lane: _Lane, id: str) -> None:
    if lane.requests == 1:
        await lane.lock.acquire()
        return
    Lanes._waiting += 1
    try:
        async with asyncio.timeout(_PATIENCE):
            await lane.lock.acquire()
    except TimeoutError:
        raise Busy(f"Earlier requests for {id} are still being computed; retry shortly") from None
    finally:
        Lanes._waiting -= 1
