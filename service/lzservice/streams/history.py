"""Reading the past samples of a stream."""

from collections.abc import AsyncIterator, Callable

import numpy as np

from lzservice.config.caps import MAX_PAGE_BYTES
from lzservice.errors import NotFound
from lzservice.schemas.base import encode
from lzservice.store.streams import Entry, StreamStore
from lzservice.streams.tracker import Step


class History:
    """The retained samples of the streams of one kind. `missing` makes the error for an unknown id."""

    def __init__(self, store: StreamStore, missing: Callable[[str], NotFound]) -> None:
        self._store = store
        self._missing = missing

    async def page(
        self, id: str, first: int, last: int | None, limit: int, with_samples: bool
    ) -> tuple[list[bytes], int | None]:
        """Return the enclosures from `first` to `last`, and the `k` that starts the next page."""
        enclosures: list[bytes] = []
        size = 0
        async for entry in self.entries(id, first, last, limit + 1, with_samples=with_samples):
            if len(enclosures) == limit or size > MAX_PAGE_BYTES:
                return enclosures, entry.k
            enclosures.append(with_sample(entry) if with_samples else entry.enclosure)
            size += len(enclosures[-1])
        return enclosures, None

    async def sample(self, id: str, k: int, incarnation: bytes) -> Step | None:
        """Return sample `k` with any readings that came late, if the history has it."""
        found = [entry async for entry in self.entries(id, k, k, 1, incarnation, with_samples=True)]
        return sample_of(found[0]) if found else None

    async def entries(
        self,
        id: str,
        first: int,
        last: int | None,
        count: int,
        incarnation: bytes | None = None,
        *,
        with_samples: bool = False,
    ) -> AsyncIterator[Entry]:
        """Yield up to `count` entries, all of one incarnation of the stream."""
        while count > 0:
            tail = await self._store.tail(id, first, last, count, with_samples=with_samples)
            if tail is None:
                raise self._missing(id)
            incarnation = incarnation or tail.incarnation
            if not tail.entries or tail.incarnation != incarnation:
                return
            for entry in tail.entries:
                yield entry
            first, count = tail.entries[-1].k + 1, count - len(tail.entries)


def sample_of(entry: Entry) -> Step | None:
    """Return an entry's sample, with any readings that came late."""
    if not entry.sample:
        return None  # format 1 kept only its fingerprint
    step = Step.from_bytes(entry.sample)
    for late in entry.late:
        step = step._replace(y=np.where(np.isnan(step.y), Step.from_bytes(late).y, step.y))
    return step


def with_sample(entry: Entry) -> bytes:
    """Return an entry's enclosure, with its ``u`` and ``y``."""
    step = sample_of(entry)
    return b"%b,%b" % (entry.enclosure[:-1], encode({"u": step and step.u, "y": step and step.y})[1:])
