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
from lzservice.store.roster import NEVER
from lzservice.store.streams import Latest, StreamStore
from lzservice.streams import changes
from lzservice.streams.cache import Cache
from lzservice.streams.changes import Change
from lzservice.streams.events import Event, Events
from lzservice.streams.fleet import Fleet, aged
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
        self.fleet = Fleet(kind, self.store)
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
                found = await self.store.latest_of(id, "document", "description")
                if found is not None and orjson.loads(found[1][0]) == given:
                    await self.store.confirm(id)
                    return False, self._view(id, found[0], *found[1])
                snapshot, head, rank = await self._snapshots.first(encode(given))
                if found is not None:
                    raise Conflict(
                        f"The {self.kind.noun} {id} exists with another body; delete it, or use another id"
                    )
                if await self.store.count() >= self._settings.max_systems:
                    raise Busy(
                        f"The service has its limit of {self._settings.max_systems:,} {self.name}; "
                        "delete some, or raise LINEZONO_MAX_SYSTEMS"
                    )
                if await self._snapshots.create(id, snapshot, head, rank):
                    latest = Latest(head.revision, head.enclosure, None, snapshot.due)
                    return True, self._view(id, latest, head.document, head.description)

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
            elif await self._try(id, now, changes.retune, (new, document)) is None:
                return None
            return await self.view(id)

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
        latest, texts = await self._latest(id, "document", "description")
        return self._view(id, latest, *texts)

    async def latest(self, id: str) -> tuple[bytes, bytes]:
        """Return a tag that changes whenever the enclosure does, and the enclosure, with no computation."""
        latest, _ = await self._latest(id)
        return _tag(latest.revision, latest.due, now := time.time()), self.fleet.present(latest, now)

    async def latest_with_set(self, id: str) -> tuple[bytes, bytes]:
        """Return the same, with the set in the enclosure."""

        def answer(s: Snapshot[T]) -> tuple[bytes, bytes]:
            enclosure = encode(s.tracker.enclosure(s.position, with_set=True))
            return _tag(s.revision, s.due, now := time.time()), aged(enclosure, s.due, now)

        return await self.ask(id, answer)

    async def subscribe(
        self, id: str, first: int | None, with_samples: bool = False
    ) -> AsyncIterator[list[Event]]:
        """Follow a stream; see `Events.subscribe`."""
        if (events := await self.events.subscribe(id, first, with_samples)) is None:
            raise self._snapshots.missing(id)
        return events

    async def _latest(self, id: str, *fields: str) -> tuple[Latest, list[bytes]]:
        if (found := await self.store.latest_of(id, *fields)) is None:
            raise self._snapshots.missing(id)
        return found

    def _view(self, id: str, latest: Latest, document: bytes, description: bytes) -> bytes:
        registration = {"id": id, **orjson.loads(document), **orjson.loads(description)}
        return encode(registration | listed(latest._replace(enclosure=self.fleet.present(latest))))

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
        return aged(change.enclosure, now.due)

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


def _tag(revision: bytes, due: float, now: float) -> bytes:
    return revision + b"-stale" if due < now else revision


def listed(latest: Latest) -> dict[str, Any]:
    """Return the fields that a view shares with an item of a list."""
    return {
        "received_at": latest.received,
        "stale_at": latest.due if latest.due < NEVER else None,
        "enclosure": orjson.Fragment(latest.enclosure),
    }
