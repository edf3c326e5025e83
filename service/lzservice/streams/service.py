"""The use cases of systems and banks.

A change is computed from a snapshot and committed only if the stream is still at that revision; if
another process got there first, it is computed again. So any process can serve any stream.
"""

import asyncio
import itertools
import random
import secrets
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from typing import Any, Generic, TypeVar

import orjson

from lzcore import LzError
from lzservice.config.caps import MAX_PAGE_BYTES
from lzservice.config.settings import Settings
from lzservice.errors import Busy, Conflict
from lzservice.runtime.compute import Compute, Work
from lzservice.schemas.base import Document, encode
from lzservice.schemas.models import SetDocument
from lzservice.schemas.streams import Sample
from lzservice.store.connection import Store
from lzservice.store.streams import Entry, Record, StreamStore
from lzservice.streams.events import Event, Events
from lzservice.streams.ingest import ingest, number
from lzservice.streams.lanes import Lanes
from lzservice.streams.snapshots import Prepared, Snapshot, Snapshots, T
from lzservice.streams.tracker import Position, next_k
from lzservice.telemetry import metrics

R = TypeVar("R")

_RACE_SECONDS = 10.0  # how long a change keeps losing to other processes before it gives up
_GAMBLE_SECONDS = 0.01


def new_token() -> bytes:
    """Return a value for an incarnation or a revision."""
    return secrets.token_hex(12).encode()


class Streams(Generic[T]):
    """All the streams of one kind. Answers are JSON, as stored."""

    def __init__(self, kind: type[T], store: Store, compute: Compute, settings: Settings) -> None:
        self.kind = kind
        self.name = f"{kind.noun}s"
        self.store = StreamStore(store, self.name, settings.history)
        self.events = Events(self.store)
        self._compute = compute
        self._settings = settings
        self._snapshots = Snapshots(kind, self.store, compute, settings.cache_mb * 2**20 // 2)
        self._writers = Lanes()
        self._readers = Lanes()
        self._samples = metrics.SAMPLES.labels(self.name)
        self._alarms = metrics.ALARMS.labels(self.name)
        self._races = metrics.RACES.labels(self.name)

    async def register(self, id: str, document: Document) -> tuple[bool, bytes]:
        """Create a stream, or find that it exists with this document. Return which, and its view."""
        given = document.to_dict()
        async with self._writers.turn(id):
            while True:
                found = await self.store.read(id, "document", "description", "enclosure")
                if found is not None and orjson.loads(found[0]) == given:
                    await self.store.confirm(id)
                    return False, _view(id, *found)
                text = encode(given)
                prepared = await self._snapshots.prepare(text)
                record, position = await self._compute.run(_first_record, prepared, text)
                if found is not None:
                    raise Conflict(
                        f"The {self.kind.noun} {id} exists with another body; delete it, or use another id"
                    )
                if await self.store.count() >= self._settings.max_systems:
                    raise Busy(
                        f"The service has its limit of {self._settings.max_systems:,} {self.name}; "
                        "delete some, or raise LINEZONO_MAX_SYSTEMS"
                    )
                if await self.store.create(id, record):
                    tokens = record.incarnation, record.revision
                    self._snapshots.remember(id, Snapshot(prepared, *tokens, position, len(record.state)))
                    return True, _view(id, record.document, record.description, record.enclosure)

    async def delete(self, id: str) -> None:
        """Remove a stream and its history."""
        self._snapshots.forget(id)
        if not await self.store.delete(id):
            raise self._snapshots.missing(id)
        self.events.notify(id)

    async def post(self, id: str, samples: Sequence[Sample], field: str = "") -> list[bytes]:
        """Store all the samples or none, and return their enclosures. See `ingest` for `field`."""
        async with self._writers.turn(id):
            # The usual case takes one round trip: the next samples, applied to the cached state.
            if (cached := self._snapshots.cached(id)) is not None and _worth_a_try(cached, samples):
                try:
                    if (answers := await self._try_post(id, cached, samples, field)) is not None:
                        return answers
                except LzError:
                    # A refusal must rest on the stored stream, not on a copy that may be old.
                    if (await self._snapshots.load(id)).revision == cached.revision:
                        raise
            return await self._change(id, lambda snapshot: self._try_post(id, snapshot, samples, field))

    async def reset(self, id: str, initial: SetDocument | None) -> bytes:
        """Forget the past, and return the enclosure."""

        async def attempt(snapshot: Snapshot[T]) -> bytes | None:
            def compute() -> tuple[Position, bytes]:
                position = snapshot.tracker.reset(snapshot.position, initial)
                return position, encode(snapshot.tracker.enclosure(position))

            position, enclosure = await self._compute.run(compute)
            return enclosure if await self._commit(id, snapshot, position, enclosure, []) else None

        async with self._writers.turn(id):
            return await self._change(id, attempt)

    async def current(self, id: str) -> Snapshot[T]:
        """Return the stream as it is stored now."""
        async with self._readers.turn(id):
            return await self._snapshots.load(id)

    async def ask(self, id: str, question: Callable[[Snapshot[T]], R]) -> R:
        """Compute something from the stream as it is stored now, off the loop."""
        async with self._readers.turn(id):
            return await self._compute.run(question, await self._snapshots.load(id))

    async def view(self, id: str) -> bytes:
        """Return the registration, what it implies, and the latest enclosure."""
        return _view(id, *await self.read(id, "document", "description", "enclosure"))

    async def latest(self, id: str) -> tuple[bytes, bytes]:
        """Return the revision and the enclosure as stored, with no computation."""
        revision, enclosure = await self.read(id, "revision", "enclosure")
        return revision, enclosure

    async def latest_with_set(self, id: str) -> tuple[bytes, bytes]:
        """Return the revision, and the enclosure with its set."""
        return await self.ask(
            id, lambda s: (s.revision, encode(s.tracker.enclosure(s.position, with_set=True)))
        )

    async def page(self, after: str | None, limit: int) -> tuple[dict[str, bytes], str | None]:
        """Return the latest enclosures of the ids after `after`, and where the next page starts."""
        ids = await self.store.ids(after, limit + 1)
        return await self.store.enclosures(ids[:limit]), ids[limit - 1] if len(ids) > limit else None

    async def history(
        self, id: str, first: int, last: int | None, limit: int
    ) -> tuple[list[bytes], int | None]:
        """Return the retained enclosures from `first` to `last`, and the `k` that starts the next page."""
        enclosures: list[bytes] = []
        size = 0
        async for entry in self.entries(id, first, last, limit + 1):
            if len(enclosures) == limit or size > MAX_PAGE_BYTES:
                return enclosures, entry.k
            enclosures.append(entry.enclosure)
            size += len(entry.enclosure)
        return enclosures, None

    async def entries(
        self, id: str, first: int, last: int | None, count: int, incarnation: bytes | None = None
    ) -> AsyncIterator[Entry]:
        """Yield up to `count` retained entries, all of one incarnation of the stream."""
        while count > 0:
            tail = await self.store.tail(id, first, last, count)
            if tail is None:
                raise self._snapshots.missing(id)
            incarnation = incarnation or tail.incarnation
            if not tail.entries or tail.incarnation != incarnation:
                return
            for entry in tail.entries:
                yield entry
            first, count = tail.entries[-1].k + 1, count - len(tail.entries)

    async def subscribe(self, id: str, first: int | None) -> AsyncIterator[list[Event]]:
        """Follow a stream; see `Events.subscribe`."""
        if (events := await self.events.subscribe(id, first)) is None:
            raise self._snapshots.missing(id)
        return events

    async def read(self, id: str, *fields: str) -> list[bytes]:
        """Return some fields of a stream's stored record."""
        if (values := await self.store.read(id, *fields)) is None:
            raise self._snapshots.missing(id)
        return values

    async def _change(self, id: str, attempt: Callable[[Snapshot[T]], Awaitable[R | None]]) -> R:
        """Run `attempt` on the stored stream until it wins its race, which it tells by not returning None."""
        deadline = time.monotonic() + _RACE_SECONDS
        losses = itertools.count(1)
        while (result := await attempt(await self._snapshots.load(id))) is None:
            if time.monotonic() > deadline:
                raise Busy(f"Other clients keep changing {id}; retry shortly")
            await asyncio.sleep(random.uniform(0, 0.001 * min(next(losses), 10)))
        return result

    async def _try_post(
        self, id: str, snapshot: Snapshot[T], samples: Sequence[Sample], field: str
    ) -> list[bytes] | None:
        first = next_k(snapshot.position)
        numbers = number(samples, first)
        stored = {}
        if repeats := {k for k in numbers if k < first}:
            low, high = min(repeats), max(repeats)
            found = self.entries(id, low, high, high + 1 - low, snapshot.incarnation)
            stored = {entry.k: entry async for entry in found if entry.k in repeats}
        progress = ingest(snapshot.tracker, snapshot.position, samples, numbers, stored, field)
        work = Work(progress, max(max(numbers) + 1 - first, 0), self._settings.work_seconds)
        position, answers, entries = await self._compute.complete(work, snapshot.step_seconds)
        if not entries:
            await self.store.confirm(id)
            return answers
        snapshot.prepared.step_seconds = work.step_seconds
        if not await self._commit(id, snapshot, position, entries[-1].enclosure, entries):
            return None
        self._samples.inc(len(entries))
        if position.alarms > snapshot.position.alarms:
            self._alarms.inc(position.alarms - snapshot.position.alarms)
        return answers

    async def _commit(
        self, id: str, old: Snapshot[T], position: Position, enclosure: bytes, entries: list[Entry]
    ) -> bool:
        state, revision = position.to_bytes(), new_token()
        if not await self.store.commit(id, old.revision, revision, state, enclosure, entries):
            self._races.inc()
            return False
        self._snapshots.remember(id, Snapshot(old.prepared, old.incarnation, revision, position, len(state)))
        self.events.notify(id)
        return True


def _worth_a_try(cached: Snapshot[Any], samples: Sequence[Sample]) -> bool:
    """Tell whether a cached snapshot is likely current, or little is lost if it is not."""
    first = next_k(cached.position)
    if samples[0].k is None and cached.prepared.step_seconds * len(samples) > _GAMBLE_SECONDS:
        return False
    return all(sample.k in (None, k) for k, sample in enumerate(samples, first))


def _first_record(prepared: Prepared[Any], document: bytes) -> tuple[Record, Position]:
    tracker = prepared.tracker
    position = tracker.start()
    prepared.description = prepared.description or encode(tracker.describe())
    record = Record(
        incarnation=new_token(),
        document=document,
        description=prepared.description,
        digest=prepared.digest,
        revision=new_token(),
        state=position.to_bytes(),
        enclosure=encode(tracker.enclosure(position)),
    )
    return record, position


def _view(id: str, document: bytes, description: bytes, enclosure: bytes) -> bytes:
    return encode(
        {
            "id": id,
            **orjson.loads(document),
            **orjson.loads(description),
            "enclosure": orjson.Fragment(enclosure),
        }
    )
