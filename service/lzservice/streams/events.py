"""Following a stream as it grows.

Subscribers read the stored history, so none misses a sample that is still retained. A commit in this
process wakes them at once; they find those of other processes by polling.
"""

import asyncio
from collections.abc import AsyncIterator
from contextlib import suppress
from typing import NamedTuple

import orjson

from lzservice.config.caps import MAX_SUBSCRIBERS
from lzservice.errors import Unavailable
from lzservice.store.roster import NEVER
from lzservice.store.streams import StreamStore, Tail
from lzservice.streams.fleet import aged
from lzservice.streams.history import with_sample

_POLL_SECONDS = 0.25
_CHUNK = 500


class Event(NamedTuple):
    """A sample's enclosure, with its `k`; or a named event, which has none."""

    data: bytes
    k: int | None = None
    name: str | None = None


class Events:
    """The subscribers to the streams of one kind."""

    def __init__(self, store: StreamStore) -> None:
        self._store = store
        self._subscribers: dict[str, set[asyncio.Event]] = {}
        self._closed = False

    def notify(self, id: str) -> None:
        """Wake the subscribers of a stream that has changed."""
        for changed in self._subscribers.get(id, ()):
            changed.set()

    def close(self) -> None:
        """End every subscription, so that the process can drain."""
        self._closed = True

    async def subscribe(
        self, id: str, first: int | None, with_samples: bool
    ) -> AsyncIterator[list[Event]] | None:
        """Follow a stream from sample `first`, or from its latest; return None if there is no such stream.

        The iterator yields the new events, or an empty list, several times a second.
        """
        if sum(map(len, self._subscribers.values())) >= MAX_SUBSCRIBERS:
            raise Unavailable(f"This process has its limit of {MAX_SUBSCRIBERS} subscribers; retry, or poll")
        head = await self._store.tail(id, 0, 0, 1)
        if head is None:
            return None
        latest = orjson.loads(head.enclosure)["k"]
        following = 0 if latest is None else latest + 1
        # A start in the future comes from an earlier stream with this id.
        first = latest or 0 if first is None or first > following else first
        return self._follow(id, head, first, with_samples)

    async def _follow(
        self, id: str, head: Tail, first: int, with_samples: bool
    ) -> AsyncIterator[list[Event]]:
        changed = asyncio.Event()
        self._subscribers.setdefault(id, set()).add(changed)
        # Who resumes may have missed the latest change, so that is told again. A reset is told only once.
        shown, announced = head.enclosure, head.revision if head.change == b"reset" else None
        told_stale = None
        try:
            while not self._closed:
                changed.clear()
                try:
                    tail = await self._store.tail(id, first, None, _CHUNK, with_samples=with_samples)
                except Unavailable:
                    tail = head._replace(enclosure=shown, change=None, due=NEVER, entries=[])
                if tail is None or tail.incarnation != head.incarnation:
                    yield [Event(b"{}", name="deleted")]
                    return
                events = [Event(with_sample(e) if with_samples else e.enclosure, e.k) for e in tail.entries]
                if events:
                    first, shown = tail.entries[-1].k + 1, tail.entries[-1].enclosure
                elif tail.enclosure != shown or (tail.change and tail.revision != announced):
                    shown, announced = tail.enclosure, tail.revision
                    events = [Event(aged(shown, tail.due), name=(tail.change or b"reset").decode())]
                elif told_stale != tail.revision and (present := aged(shown, tail.due)) != shown:
                    events, told_stale = [Event(present, name="stale")], tail.revision
                yield events
                if shown == tail.enclosure:
                    with suppress(TimeoutError):
                        async with asyncio.timeout(_POLL_SECONDS):
                            await changed.wait()
        finally:
            self._subscribers[id].discard(changed)
            if not self._subscribers[id]:
                del self._subscribers[id]
