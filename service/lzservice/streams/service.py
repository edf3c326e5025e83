"""The use cases of systems and banks.

A change is computed from a snapshot and committed only if the stream is still at that revision; if
another process got there first, it is computed again. So any process can serve any stream.
"""

import asyncio
import itertools
import math
import random
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from typing import Any, Generic, TypeVar

import numpy as np
import orjson

from lzcore import LzError
from lzservice.config.settings import Settings
from lzservice.errors import Busy, Conflict
from lzservice.runtime.compute import Compute
from lzservice.runtime.work import Progress, Work
from lzservice.schemas.base import Document, encode
from lzservice.schemas.models import ModelDocument, SetDocument
from lzservice.schemas.sizes import is_large_set
from lzservice.schemas.streams import LateReadings, Sample
from lzservice.store.connection import Store
from lzservice.store.streams import StreamStore
from lzservice.streams import changes
from lzservice.streams.cache import Cache
from lzservice.streams.changes import Change
from lzservice.streams.events import Event, Events
from lzservice.streams.history import History
from lzservice.streams.ingest import ingest, number
from lzservice.streams.lanes import Lanes
from lzservice.streams.prepared import T
from lzservice.streams.snapshots import Snapshot, Snapshots
from lzservice.streams.system import SystemTracker
from lzservice.streams.vectors import resolve
from lzservice.telemetry import metrics

R = TypeVar("R")

_RACE_SECONDS = 10.0  # how long a change keeps losing to other processes before it gives up
_GAMBLE_SECONDS = 0.01


class Streams(Generic[T]):
    """All the streams of one kind. Answers are JSON, as stored."""

    def __init__(
        self, kind: type[T], store: Store, compute: Compute, cache: Cache, settings: Settings
    ) -> None:
        self.kind = kind
        self.name = f"{kind.noun}s"
        self.store = StreamStore(store, self.name, settings.history)
        self.events = Events(self.store)
        self._compute = compute
        self._settings = settings
        self._snapshots = Snapshots(kind, self.store, compute, cache)
        self.history = History(self.store, self._snapshots.missing)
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
                snapshot, head = await self._snapshots.first(encode(given))
                if found is not None:
                    raise Conflict(
                        f"The {self.kind.noun} {id} exists with another body; delete it, or use another id"
                    )
                if await self.store.count() >= self._settings.max_systems:
                    raise Busy(
                        f"The service has its limit of {self._settings.max_systems:,} {self.name}; "
                        "delete some, or raise LINEZONO_MAX_SYSTEMS"
                    )
                if await self._snapshots.create(id, snapshot, head):
                    return True, _view(id, head.document, head.description, head.enclosure)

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
                except (LzError, Conflict):
                    # A refusal must rest on the stored stream, not on a copy that may be old.
                    if (await self._snapshots.load(id)).revision == cached.revision:
                        raise
            return await self._change(id, lambda snapshot: self._try_post(id, snapshot, samples, field))

    async def reset(self, id: str, initial: SetDocument | None) -> bytes:
        """Forget the past, and return the enclosure."""
        large = initial is not None and is_large_set(initial.to_dict())
        async with self._writers.turn(id), self._compute.turn("registrations", large):
            return await self._change(id, lambda now: self._try(id, now, changes.reset, initial))

    async def acknowledge(self, id: str, k: int) -> bytes:
        """Close the alarms up to sample `k`, and return the enclosure."""
        async with self._writers.turn(id):
            return await self._change(id, lambda now: self._try(id, now, changes.acknowledge, k))

    async def supply(self, id: str, readings: LateReadings) -> bytes:
        """Take in readings that a recent sample lacked, and return the latest enclosure."""

        async def attempt(now: Snapshot[T]) -> bytes | None:
            try:
                return await self._try(id, now, changes.supply, readings)
            except Conflict:
                # A retry can come after the sample has left the window, though not the history.
                y = resolve(readings.y, now.tracker.outputs, "y")
                had = await self.history.sample(id, readings.k, now.incarnation)
                if had is None or had.y.shape != y.shape or not (np.isnan(y) | (y == had.y)).all():
                    raise
            await self.store.confirm(id)
            return (await self.latest(id))[1]

        async with self._writers.turn(id):
            return await self._change(id, attempt)

    async def retune(self: "Streams[SystemTracker]", id: str, model: ModelDocument) -> bytes:
        """Give a system another model from its next sample on, and return its view."""

        async def attempt(now: Snapshot[SystemTracker]) -> bytes | None:
            document = encode(now.tracker.retuned(model).to_dict())
            new = await self._snapshots.trackers.prepare(document)
            if new.digest == now.prepared.digest:
                await self.store.confirm(id)
                return await self.view(id)
            enclosure = await self._try(id, now, changes.retune, (new, document))
            return enclosure and _view(id, document, new.description, enclosure)

        async with self._writers.turn(id):
            return await self._change(id, attempt)

    async def current(self, id: str) -> Snapshot[T]:
        """Return the stream as it is stored now."""
        async with self._readers.turn(id):
            return await self._snapshots.load(id)

    async def ask(self, id: str, question: Callable[[Snapshot[T]], R]) -> R:
        """Compute something from the stream as it is stored now, off the loop."""
        async with self._readers.turn(id):
            now = await self._snapshots.load(id)
            async with self._compute.turn("questions", now.is_large):
                return await self._compute.run(question, now)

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

    async def subscribe(self, id: str, first: int | None) -> AsyncIterator[list[Event]]:
        """Follow a stream; see `Events.subscribe`."""
        if (events := await self.events.subscribe(id, first)) is None:
            raise self._snapshots.missing(id)
        return events

    async def read(self, id: str, *fields: str) -> list[bytes]:
        """Return some fields of a stream's `Head`."""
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

    async def _try(
        self, id: str, now: Snapshot[T], compute: Callable[[T, Any, Any], Progress[Change]], argument: object
    ) -> bytes | None:
        """Compute one of `changes` and store it. Return the enclosure, or None if the race is lost."""
        work = Work(lambda: compute(now.tracker, now.position, argument), 1, self._compute.seconds)
        change = await self._compute.complete(work, math.inf, "changes", now.is_large)
        if change.position is now.position and change.retuned is None:
            await self.store.confirm(id)
        elif not await self._commit(id, now, change, work):
            return None
        return change.enclosure

    async def _try_post(
        self, id: str, now: Snapshot[T], samples: Sequence[Sample], field: str
    ) -> list[bytes] | None:
        first = now.position.next_k
        numbers = number(samples, first)
        stored = {}
        if repeats := {k for k in numbers if k < first}:
            low, high = min(repeats), max(repeats)
            found = self.history.entries(id, low, high, high + 1 - low, now.incarnation)
            stored = {entry.k: entry async for entry in found if entry.k in repeats}
        work = Work(
            lambda: ingest(now.tracker, now.position, samples, numbers, stored, field),
            max(max(numbers) + 1 - first, 0),
            self._compute.seconds,
        )
        change, answers = await self._compute.complete(work, now.step_seconds, "changes", now.is_large)
        if change is None:
            await self.store.confirm(id)
            return answers
        now.prepared.step_seconds = work.step_seconds
        if not await self._commit(id, now, change, work):
            return None
        self._samples.inc(len(change.entries))
        return answers

    async def _commit(self, id: str, old: Snapshot[T], change: Change, work: Work[Any]) -> bool:
        if not await self._snapshots.commit(id, old, change, work):
            self._races.inc()
            return False
        if change.position.alarms > old.position.alarms:
            self._alarms.inc(change.position.alarms - old.position.alarms)
        self.events.notify(id)
        return True


def _worth_a_try(cached: Snapshot[Any], samples: Sequence[Sample]) -> bool:
    """Tell whether a cached snapshot is likely current, or little is lost if it is not."""
    if samples[0].k is None and cached.prepared.step_seconds * len(samples) > _GAMBLE_SECONDS:
        return False
    return all(sample.k in (None, k) for k, sample in enumerate(samples, cached.position.next_k))


def _view(id: str, document: bytes, description: bytes, enclosure: bytes) -> bytes:
    return encode(
        {
            "id": id,
            **orjson.loads(document),
            **orjson.loads(description),
            "enclosure": orjson.Fragment(enclosure),
        }
    )
