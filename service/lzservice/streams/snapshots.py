"""Stored streams as live objects, and the cache that spares rebuilding them.

Nothing cached can be mistaken for something newer: a tracker is filed under the digest of its document,
and a snapshot carries a revision that the store checks at each commit.
"""

import hashlib
import math
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

import orjson
from cachetools import LRUCache

from lzservice.errors import NotFound
from lzservice.runtime.compute import Compute
from lzservice.store.streams import StreamStore
from lzservice.streams.tracker import Tracker

T = TypeVar("T", bound=Tracker[Any])

# Only streams within both of these are ever computed on the event loop.
_SMALL_STATES = 24
_SMALL_BYTES = 2**19


@dataclass
class Prepared(Generic[T]):
    """A tracker, shared by the streams that have its document, and what its last step cost."""

    tracker: T
    digest: bytes
    weight: int
    description: bytes | None = None
    step_seconds: float = math.inf


class Snapshot(NamedTuple, Generic[T]):
    """A stream at one revision."""

    prepared: Prepared[T]
    incarnation: bytes
    revision: bytes
    position: Any
    state_bytes: int

    @property
    def tracker(self) -> T:
        """The tracker that moves `position` on."""
        return self.prepared.tracker

    @property
    def step_seconds(self) -> float:
        """What the next step should cost. For a large stream, the last step is too poor a guide."""
        small = self.tracker.size <= _SMALL_STATES and self.state_bytes < _SMALL_BYTES
        return self.prepared.step_seconds if small else math.inf


def digest_of(document: bytes) -> bytes:
    """Return the digest under which a document's tracker is filed."""
    return hashlib.sha256(document).hexdigest()[:32].encode()


class Snapshots(Generic[T]):
    """Loads the streams of one kind, and keeps the recent ones within about `cache_bytes`."""

    def __init__(self, kind: type[T], store: StreamStore, compute: Compute, cache_bytes: int) -> None:
        self._kind = kind
        self._store = store
        self._compute = compute
        self._prepared: LRUCache[bytes, Prepared[T]] = LRUCache(cache_bytes // 2, lambda each: each.weight)
        # By digest, not by reference, so that a position does not keep an evicted tracker alive.
        self._positions: LRUCache[str, tuple[int, bytes, bytes, bytes, Any, int]] = LRUCache(
            cache_bytes // 2, lambda each: each[0]
        )

    def missing(self, id: str) -> NotFound:
        """Return the error for an id that is not registered."""
        noun = self._kind.noun
        return NotFound(f"There is no {noun} {id}; register it with PUT /v1/{noun}s/{id}")

    async def prepare(self, document: bytes) -> Prepared[T]:
        """Return the tracker of a document, built off the loop unless it is cached."""
        digest = digest_of(document)
        if (prepared := self._prepared.get(digest)) is None:
            tracker = await self._compute.run(lambda: self._kind.from_dict(orjson.loads(document)))
            prepared = Prepared(tracker, digest, 32_000 + 16 * len(document) + 400 * tracker.size**2)
            prepared.weight = min(prepared.weight, int(self._prepared.maxsize))
            prepared = self._prepared.setdefault(digest, prepared)
        return prepared

    def cached(self, id: str) -> Snapshot[T] | None:
        """Return the stream as this process last saw it, which may be out of date."""
        if (known := self._positions.get(id)) is None or (prepared := self._prepared.get(known[1])) is None:
            return None
        return Snapshot(prepared, *known[2:])

    def remember(self, id: str, snapshot: Snapshot[T]) -> None:
        """Cache a snapshot that has just been read or committed."""
        weight = min(2000 + 2 * snapshot.state_bytes, int(self._positions.maxsize))
        self._positions[id] = (weight, snapshot.prepared.digest, *snapshot[1:])

    def forget(self, id: str) -> None:
        """Drop a stream from the cache."""
        self._positions.pop(id, None)

    async def load(self, id: str) -> Snapshot[T]:
        """Return the stream as it is stored now."""
        fields: tuple[str, ...] = ("digest", "incarnation", "revision", "enclosure", "state")
        record = await self._store.read(id, *fields)
        prepared = self._prepared.get(record[0]) if record else None
        if record and prepared is None and (record := await self._store.read(id, *fields, "document")):
            prepared = await self.prepare(record[-1])
        if record is None or prepared is None:
            self.forget(id)
            raise self.missing(id)

        incarnation, revision, enclosure, state = record[1:5]
        if (known := self.cached(id)) is not None and known.revision == revision:
            return known
        if len(state) < _SMALL_BYTES:
            position = prepared.tracker.restore(orjson.loads(enclosure), state)
        else:
            position = await self._compute.run(prepared.tracker.restore, orjson.loads(enclosure), state)
        snapshot = Snapshot(prepared, incarnation, revision, position, len(state))
        self.remember(id, snapshot)
        return snapshot
