"""What a request does to a stream, computed but not yet stored."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from lzservice.runtime.work import Progress
from lzservice.schemas.base import encode
from lzservice.schemas.models import SetDocument
from lzservice.schemas.streams import LateReadings
from lzservice.store.streams import Entry
from lzservice.streams import journal
from lzservice.streams.prepared import Prepared
from lzservice.streams.system import SystemTracker
from lzservice.streams.tracker import Position, Step, Tracker
from lzservice.streams.vectors import resolve


class Change(NamedTuple):
    """A stream's next position, and how it is stored and announced."""

    #: The name of its event. Samples have none.
    name: Literal["", "reset", "acknowledge", "readings", "model"]
    position: Position
    enclosure: bytes
    #: As the enclosure has it.
    health: str
    #: The journal's item that leads to the position; None if that must be stored whole.
    item: bytes | None = None
    #: What the history gains: samples, or the `k` of one and readings for it.
    entries: Sequence[Entry] = ()
    late: tuple[int, bytes] | None = None
    #: The tracker and the document that the stream has from now on, if they are new.
    retuned: tuple[Prepared[Any], bytes] | None = None


def answer(tracker: Tracker[Any], position: Position) -> tuple[bytes, str]:
    """Return a position's enclosure, and its health."""
    enclosure = tracker.enclosure(position)
    return encode(enclosure), enclosure["health"]


def reset(tracker: Tracker[Any], position: Position, initial: SetDocument | None) -> Progress[Change]:
    """Forget the past."""
    position = tracker.reset(position, initial)
    yield 1
    return Change("reset", position, *answer(tracker, position))


def acknowledge(tracker: Tracker[Any], position: Position, k: int) -> Progress[Change]:
    """Close the alarms up to sample `k`."""
    position = tracker.acknowledge(position, k)
    yield 1
    return Change("acknowledge", position, *answer(tracker, position), journal.of_acknowledgement(k))


def supply(tracker: Tracker[Any], position: Position, readings: LateReadings) -> Progress[Change]:
    """Take in readings that a recent sample lacked."""
    position = yield from tracker.supply(position, readings)
    late = Step(readings.k, np.empty(0), resolve(readings.y, tracker.outputs, "y"))
    item = journal.of_readings(readings)
    return Change("readings", position, *answer(tracker, position), item, late=(late.k, late.to_bytes()))


def retune(
    tracker: SystemTracker, position: Position, retuned: tuple[Prepared[SystemTracker], bytes]
) -> Progress[Change]:
    """Hand a system over to the tracker of another document."""
    new = retuned[0].tracker
    position = new.adopt(position, tracker)
    yield 1
    return Change("model", position, *answer(new, position), retuned=retuned)
