"""Trackers built from their documents, and shared by the streams that have the same one."""

import hashlib
import math
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import orjson

from lzservice.runtime.compute import Compute
from lzservice.schemas.base import encode
from lzservice.schemas.sizes import Extent
from lzservice.streams.cache import Cache
from lzservice.streams.tracker import Tracker

T = TypeVar("T", bound=Tracker[Any])


@dataclass
class Prepared(Generic[T]):
    """A tracker, what its document implies, and what its last step cost."""

    tracker: T
    digest: bytes
    extent: Extent
    description: bytes
    step_seconds: float = math.inf


def digest_of(document: bytes) -> bytes:
    """Return the digest under which a document's tracker is filed."""
    return hashlib.sha256(document).hexdigest()[:32].encode()


class Trackers(Generic[T]):
    """Builds the trackers of one kind, off the loop, and keeps the recent ones."""

    def __init__(self, kind: type[T], compute: Compute, cache: Cache) -> None:
        self._kind = kind
        self._compute = compute
        self._cache = cache

    def cached(self, digest: bytes) -> Prepared[T] | None:
        """Return the tracker with this digest, if it is at hand."""
        prepared: Prepared[T] | None = self._cache.get(digest)
        return prepared

    async def prepare(self, document: bytes, description: bytes | None = None) -> Prepared[T]:
        """Return the tracker of a document. One that is already stored comes with its `description`.

        That one has been built before and is owed to its stream, so no limit of time applies to it.
        """
        digest, stored = digest_of(document), description is not None
        if (prepared := self.cached(digest)) is not None:
            return prepared
        form = orjson.loads(document)
        extent = Extent.of(form)

        def build() -> Prepared[T]:
            tracker = self._kind.from_dict(form)
            return Prepared(tracker, digest, extent, description or encode(tracker.describe()))

        async with self._compute.turn("reloads" if stored else "registrations", extent.is_large_to_build):
            if (prepared := self.cached(digest)) is None:  # unless one ahead in the queue has built it
                prepared = await self._compute.run(build, to_the_end=stored)
                weight = 32_000 + 16 * len(document) + 400 * prepared.tracker.size * extent.side
                self._cache.put(digest, prepared, weight)
        return prepared
