"""One request at a time for each stream, so that a busy stream holds up only itself."""

import asyncio
from dataclasses import dataclass
from typing import ClassVar

from lzservice.config.caps import MAX_WAITING, MAX_WAITING_PER_STREAM
from lzservice.errors import Busy, Unavailable

_PATIENCE = 15.0  # seconds that a request waits for its turn
_ALWAYS_WAITING = 2  # requests that may wait for a stream, however many wait for others


class Lanes:
    """A bounded queue for each id. It saves work; the store's revisions are what make writes safe."""

    def __init__(self) -> None:
        self._lanes: dict[str, Lane] = {}

    def turn(self, id: str) -> "Lane":
        """Return the queue of a stream, to be entered at once with ``async with``."""
        return self._lanes.get(id) or self._lanes.setdefault(id, Lane(id, self._lanes, asyncio.Lock()))


@dataclass(slots=True)
class Lane:
    """Entering waits for the requests ahead, or raises `Busy` if they are too many or too slow."""

    waiting: ClassVar[int] = 0  # in the whole process

    id: str
    lanes: dict[str, "Lane"]
    lock: asyncio.Lock
    requests: int = 0
    failure: Unavailable | None = None

    async def __aenter__(self) -> None:
        if self.requests > (MAX_WAITING_PER_STREAM if Lane.waiting < MAX_WAITING else _ALWAYS_WAITING):
            raise Busy(f"{self.requests - 1} requests are waiting for {self.id}; slow down, or send a batch")
        self.requests += 1
        try:
            await (self.lock.acquire() if self.requests == 1 else self._wait())
        except BaseException:
            self._leave()
            raise

    async def __aexit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, Unavailable):
            self.failure = error
        self.lock.release()
        self._leave()

    async def _wait(self) -> None:
        earlier = self.failure
        Lane.waiting += 1
        try:
            async with asyncio.timeout(_PATIENCE):
                await self.lock.acquire()
        except TimeoutError:
            raise Busy(f"Earlier requests for {self.id} are still being computed; retry shortly") from None
        finally:
            Lane.waiting -= 1
        # Those queued behind a dead store hear of it at once, not one timeout after another.
        if self.failure and self.failure is not earlier:
            self.lock.release()
            raise Unavailable(self.failure.detail)

    def _leave(self) -> None:
        self.requests -= 1
        if not self.requests:
            del self.lanes[self.id]
