"""What the model allowed each sensor to read at past samples.

A post does not compute that unless it raises an alarm, so it is computed here from the history. A monitor
starts from a stored sample's bounds and takes the samples after it again. It knows less than the system's
own monitor did, so its bands are as sound and may be wider.
"""

import math
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import orjson

from lzservice.runtime.compute import Compute
from lzservice.runtime.work import Progress, Work
from lzservice.store.streams import Entry
from lzservice.streams.cache import Cache
from lzservice.streams.history import sample_of
from lzservice.streams.service import Streams
from lzservice.streams.snapshots import Snapshot
from lzservice.streams.system import SystemTracker
from lzservice.streams.tracker import Position, Step
from lzservice.streams.vectors import Array

_RUN_UP = 20  # samples taken before the first band, so that it is narrow; a large plant gets 2
_LARGE = 50  # states
_PAGE_SECONDS = 0.5


class _Replay(NamedTuple):
    """Where a replay stands, the ``since`` that the history has there, and the inputs that are held."""

    position: Position | None
    since: int | None
    held: Array


class Allowed:
    """Computes the bands, a page at a time. A reader who goes on from the last page pays no second run-up."""

    def __init__(self, systems: Streams[SystemTracker], compute: Compute, cache: Cache) -> None:
        self._systems = systems
        self._compute = compute
        self._cache = cache

    async def page(
        self, id: str, first: int, last: int | None, limit: int
    ) -> tuple[list[dict[str, Any]], int | None]:
        """Return the bands of the samples from `first` to `last`, and the `k` that starts the next page."""
        now = await self._systems.current(id)
        oldest = int((await self._systems.store.read(id, "retuned") or [b""])[0] or 0)
        latest = now.position.next_k - 1
        first, last = max(first, oldest), latest if last is None else min(last, latest)
        if first > last:
            return [], None
        key = ("allowed", now.incarnation, oldest, now.prepared.digest)
        start = max(first - (2 if now.tracker.size > _LARGE else _RUN_UP), oldest)
        entries = self._systems.history.entries(
            id, start, last, first - start + limit + 1, now.incarnation, with_samples=True
        )
        taken = [entry async for entry in entries]
        replay, numbers = self._cache.get(key), [entry.k for entry in taken]
        if replay is not None and replay.position.k < first and replay.position.k in numbers:
            taken = taken[numbers.index(replay.position.k) + 1 :]
        else:
            replay = _Replay(None, None, await self._held(id, now, oldest, start))
        work = Work(lambda: _bands(now.tracker, replay, taken, first, limit), 0, self._compute.seconds)
        bands, following, reached = await self._compute.complete(work, math.inf, "questions", now.is_large)
        if reached.position is not None:
            self._cache.put(key, reached, 3000 + 2 * now.backlog.base_bytes)
        return bands, following

    async def _held(self, id: str, now: Snapshot[SystemTracker], oldest: int, start: int) -> Array:
        """Return the inputs as they stood before sample `start`; NaN where the history does not tell."""
        before = np.full(len(now.tracker.inputs), np.nan)
        if now.position.held is None or start == 0:
            return before
        unchanged, latest = now.position.held, now.position.next_k - 1
        async for entry in self._systems.history.entries(
            id, oldest, latest, latest + 1, now.incarnation, with_samples=True
        ):
            if (step := sample_of(entry)) is not None:
                unchanged = np.where(np.isnan(step.u), unchanged, np.nan)
                if step.k < start:
                    before = np.where(np.isnan(step.u), before, step.u)
        return np.where(np.isnan(before), unchanged, before)


def _bands(
    tracker: SystemTracker, replay: _Replay, entries: Sequence[Entry], first: int, limit: int
) -> Progress[tuple[list[dict[str, Any]], int | None, _Replay]]:
    position, since, held = replay
    is_held = np.isin(tracker.inputs, tracker.hold)
    bands: list[dict[str, Any]] = []
    end = time.thread_time() + _PAGE_SECONDS
    for entry in entries:
        if len(bands) == limit or (bands and time.thread_time() > end):
            return bands, entry.k, _Replay(position, since, held)
        if (step := sample_of(entry)) is None:
            continue
        step = step._replace(u=(held := np.where(is_held & np.isnan(step.u), held, step.u)))
        answer = orjson.loads(entry.enclosure)
        alarm = answer.get("new_alarm")
        if answer["since"] != since:
            position = None  # the system's monitor has forgotten its past
        if entry.k >= first:
            lower, upper = (
                _stored(tracker, alarm) if alarm or not position else tracker.allowed(position, step)
            )
            bands.append({"k": entry.k, "lower": lower, "upper": upper, "u": step.u})
        while position is not None and position.k != step.k:
            position = tracker.advance(position, step)
            yield 1
        if position is None or not _judged_alike(position, alarm):
            position = _restarted(tracker, answer, step)
            yield 1
        since = answer["since"]
    return bands, None, _Replay(position, since, held)


def _judged_alike(position: Position, alarm: dict[str, Any] | None) -> bool:
    """Tell whether the replay has raised the alarm that the history has at its sample, or neither has one."""
    ours = position.new_alarm
    return (ours and list(ours.suspects)) == (alarm and alarm["suspects"])


def _stored(tracker: SystemTracker, alarm: dict[str, Any] | None) -> tuple[Any, Any]:
    """Return the band that a sample's alarm recorded, and an open one where there is none."""
    readings = alarm["readings"] if alarm else {}
    lower, upper = ([readings.get(y, {}).get(side) for y in tracker.outputs] for side in ("lower", "upper"))
    return lower, upper


def _restarted(tracker: SystemTracker, answer: dict[str, Any], step: Step) -> Position:
    """Return a position at a sample that knows only the sample and the bounds that it was answered with."""
    sides = [
        (None, None) if None in pair else pair for pair in zip(answer["lower"], answer["upper"], strict=True)
    ]
    position = tracker.monitor.start({"lower": [s[0] for s in sides], "upper": [s[1] for s in sides]})
    if answer["status"] != "consistent" and answer["since"] != step.k:  # some readings were left out
        step = step._replace(y=np.full_like(step.y, np.nan))
    return tracker.advance(position._replace(k=step.k - 1 if step.k else None), step)
