"""A stream is stored as an older position, its *base*, and a journal of the changes since.

So a post writes little more than its sample. A process that lacks the present position computes it
again, from the base or from whichever later position it has. A new base keeps that work short.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import orjson

from lzservice.runtime.work import Progress
from lzservice.schemas.base import encode
from lzservice.schemas.streams import LateReadings
from lzservice.streams.tracker import Position, Step, Tracker

# The first byte of an item tells what the rest is. These are part of the stored format.
_SAMPLES, _ACKNOWLEDGEMENT, _READINGS = b"s", b"a", b"r"
_LENGTH = 4  # bytes before each sample

_BASE_BYTES_PER_STEP = 2048
_FEWEST_STEPS, _MOST_STEPS = 8, 1000
_MOST_SECONDS = 5.0


class Backlog(NamedTuple):
    """The size of a base, and what this process has computed on top of it."""

    base_bytes: int
    items: int = 0
    steps: int = 0
    seconds: float = 0.0

    def after(self, items: int, steps: int, seconds: float) -> "Backlog":
        """Return the backlog with more items in the journal."""
        return Backlog(
            self.base_bytes, self.items + items, self.steps + max(steps, items), self.seconds + seconds
        )

    @property
    def is_due(self) -> bool:
        """Whether a new base adds little to each step's write, or the journal takes too long to redo."""
        enough = min(max(self.base_bytes // _BASE_BYTES_PER_STEP, _FEWEST_STEPS), _MOST_STEPS)
        return self.steps >= enough or self.seconds > _MOST_SECONDS


def of_samples(samples: Iterable[bytes]) -> bytes:
    """Return the item for new samples, each from `Step.to_bytes`."""
    return _SAMPLES + b"".join([len(sample).to_bytes(_LENGTH, "little") + sample for sample in samples])


def of_acknowledgement(k: int) -> bytes:
    """Return the item for an acknowledgement."""
    return _ACKNOWLEDGEMENT + encode(k)


def of_readings(readings: LateReadings) -> bytes:
    """Return the item for late readings."""
    return _READINGS + encode(readings.to_dict())


def redo(tracker: Tracker[Any], position: Position, items: Iterable[bytes]) -> Progress[Position]:
    """Return the position after these items."""
    for item in items:
        if item.startswith(_SAMPLES):
            end = 1
            while (start := end + _LENGTH) < len(item):
                end = start + int.from_bytes(item[end:start], "little")
                step = Step.from_bytes(item[start:end])
                while position.k != step.k:
                    position = tracker.advance(position, step)
                    yield 1
        elif item.startswith(_ACKNOWLEDGEMENT):
            position = tracker.acknowledge(position, orjson.loads(item[1:]))
        else:
            position = yield from tracker.supply(position, LateReadings.parse(orjson.loads(item[1:])))
    return position
