"""Stored streams as live objects: loading them, and storing their changes.

Nothing cached can be mistaken for something newer: a tracker is filed under the digest of its document,
and a snapshot carries a revision that the store checks at each commit.
"""

import math
import time
from typing import Any, Generic, NamedTuple

import orjson

from lzservice.errors import NotFound
from lzservice.runtime.compute import Compute
from lzservice.runtime.work import Progress, Work
from lzservice.store.roster import NEVER, rank
from lzservice.store.streams import FORMAT, Head, Loaded, StreamStore, as_due, new_token
from lzservice.streams import journal
from lzservice.streams.cache import Cache
from lzservice.streams.changes import Change, answer
from lzservice.streams.prepared import Prepared, T, Trackers
from lzservice.streams.tracker import Position

# Only streams within both of these are ever computed on the event loop.
_SMALL_STATES = 24
_SMALL_BYTES = 2**19


class Snapshot(NamedTuple, Generic[T]):
    """A stream at one revision."""

    prepared: Prepared[T]
    incarnation: bytes
    revision: bytes
    position: Position
    backlog: journal.Backlog
    #: When it goes stale, in Unix seconds.
    due: float = NEVER
    #: Whether it is stored in an earlier format, which has no journal.
    outdated: bool = False

    @property
    def tracker(self) -> T:
        """The tracker that moves `position` on."""
        return self.prepared.tracker

    @property
    def is_large(self) -> bool:
        """Whether work on it takes much memory."""
        return self.prepared.extent.is_large_to_step

    @property
    def step_seconds(self) -> float:
        """What the next step should cost."""
        return _step_seconds(self.prepared, self.backlog)


class Snapshots(Generic[T]):
    """Loads and stores the streams of one kind, and keeps the recent ones."""

    def __init__(self, kind: type[T], store: StreamStore, compute: Compute, cache: Cache) -> None:
        self.trackers = Trackers(kind, compute, cache)
        self._noun = kind.noun
        self._store = store
        self._compute = compute
        self._cache = cache

    def missing(self, id: str) -> NotFound:
        """Return the error for an id that is not registered."""
        return NotFound(f"There is no {self._noun} {id}; register it with PUT /v1/{self._noun}s/{id}")

    def cached(self, id: str) -> Snapshot[T] | None:
        """Return the stream as this process last saw it, which may be out of date."""
        known = self._cache.get((self._noun, id))
        if known is None or (prepared := self.trackers.cached(known[0])) is None:
            return None
        return Snapshot(prepared, *known[1:])

    def forget(self, id: str) -> None:
        """Drop a stream from the cache."""
        self._cache.drop((self._noun, id))

    async def first(self, document: bytes) -> tuple[Snapshot[T], Head, float]:
        """Return a new stream, and what `create` would store of it: its head and its rank."""
        prepared, revision = await self.trackers.prepare(document), new_token()

        def start() -> tuple[Position, bytes, str, bytes]:
            position = prepared.tracker.start()
            return position, *answer(prepared.tracker, position), position.to_bytes()

        async with self._compute.turn("registrations", prepared.extent.is_large_to_step):
            position, enclosure, health, state = await self._compute.run(start)
        head = Head(
            new_token(), document, prepared.description, prepared.digest, revision, enclosure, state, revision
        )
        due = NEVER
        if patience := prepared.tracker.stale_after:
            head = head._replace(due=_seconds(time.time() + patience))
            due = float(head.due)
        snapshot = Snapshot(prepared, head.incarnation, revision, position, journal.Backlog(len(state)), due)
        return snapshot, head, rank(health, due)

    async def create(self, id: str, snapshot: Snapshot[T], head: Head, score: float) -> bool:
        """Store a new stream, or return False if the id is taken."""
        if created := await self._store.create(id, head, score):
            self._remember(id, snapshot)
        return created

    async def commit(self, id: str, old: Snapshot[T], change: Change, work: Work[Any]) -> bool:
        """Store what `work` made of `old`, or return False if the stream has moved on meanwhile."""
        revision, prepared, position, item = new_token(), old.prepared, change.position, change.item
        fields = {"revision": revision, "enclosure": change.enclosure, "change": change.name.encode()}
        if change.retuned is not None:
            prepared, fields["document"] = change.retuned
            fields |= {"description": prepared.description, "digest": prepared.digest}
            fields["retuned"] = b"%d" % position.next_k
        backlog = old.backlog.after(1, work.done, work.spent)
        # Another version, or another processor, may round a journal's steps otherwise. Its bounds are as
        # sound, but an alarm that has been answered must not depend on that.
        opened = position.alarm is not None and old.position.alarm is None
        if item is None or backlog.is_due or opened or old.outdated:
            inline = old.step_seconds < math.inf
            state = position.to_bytes() if inline else await self._compute.run(position.to_bytes)
            item, fields["state"], backlog = None, state, journal.Backlog(len(state))
        due = old.due
        if change.entries:
            fields["received"] = _seconds(now := time.time())
            if patience := prepared.tracker.stale_after:
                fields["due"] = _seconds(now + patience)
                due = float(fields["due"])
        score = rank(change.health, due)
        stored = await self._store.commit(id, old.revision, fields, score, item, change.entries, change.late)
        if stored:
            self._remember(id, Snapshot(prepared, old.incarnation, revision, position, backlog, due))
        return stored

    async def load(self, id: str) -> Snapshot[T]:
        """Return the stream as it is stored now."""
        known = self.cached(id)
        reached = (known.revision, known.backlog.items) if known else ()
        found = await self._store.load(id, *reached)
        if found and known and found.revision == known.revision:
            return known
        prepared = found and self.trackers.cached(found.digest)
        if found and not prepared and (found := await self._store.load(id, *reached, with_document=True)):
            assert found.document is not None
            prepared = await self.trackers.prepare(found.document, found.description)
        if not found or not prepared:
            self.forget(id)
            raise self.missing(id)
        snapshot = await self._catch_up(prepared, known, found)
        self._remember(id, snapshot)
        return snapshot

    async def _catch_up(self, prepared: Prepared[T], known: Snapshot[T] | None, found: Loaded) -> Snapshot[T]:
        tracker, outdated = prepared.tracker, found.format != FORMAT
        backlog = known.backlog if known and found.state is None else journal.Backlog(len(found.state or b""))

        def progress() -> Progress[Position]:
            if found.state is None:
                assert known is not None
                position = known.position
            else:
                position = tracker.restore(orjson.loads(found.enclosure) if outdated else None, found.state)
            return (yield from journal.redo(tracker, position, found.journal))

        work = Work(progress, len(found.journal), math.inf)
        step_seconds, large = _step_seconds(prepared, backlog), prepared.extent.is_large_to_step
        position = await self._compute.complete(work, step_seconds, "reloads", large, to_the_end=True)
        backlog = backlog.after(len(found.journal), work.done, work.spent)
        due = as_due(found.due)
        return Snapshot(prepared, found.incarnation, found.revision, position, backlog, due, outdated)

    def _remember(self, id: str, snapshot: Snapshot[T]) -> None:
        # By digest, not by reference, so that a position does not keep an evicted tracker alive.
        weight = 3000 + 2 * snapshot.backlog.base_bytes
        self._cache.put((self._noun, id), (snapshot.prepared.digest, *snapshot[1:]), weight)


def _seconds(moment: float) -> bytes:
    return b"%.3f" % moment


def _step_seconds(prepared: Prepared[Any], backlog: journal.Backlog) -> float:
    """For a large stream, the last step is too poor a guide to the next."""
    small = prepared.tracker.size <= _SMALL_STATES and backlog.base_bytes < _SMALL_BYTES
    return prepared.step_seconds if small else math.inf
