"""What a source tells a system's feed. Times are whole microseconds since 1970, on the plant's clock.

An `arrival` is in seconds of this process's monotonic clock, so the two clocks need not agree.
"""

import time
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

SECOND = 1_000_000
NEVER = -(2**62)
"""Before every stamp."""
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class Point(NamedTuple):
    """A signal's value from `time` on. The value None is not known."""

    name: str
    time: int
    value: float | None
    arrival: float


class Snapshot(NamedTuple):
    """The value that a signal has now. `time` is when it last changed, if that is told."""

    name: str
    time: int | None
    value: float
    arrival: float


class Doubt(NamedTuple):
    """A signal may have changed unseen, since the last that was heard of it."""

    name: str


class Beat(NamedTuple):
    """Everything that the source sent before the arrival `heard` has come. Its clock then showed `time`."""

    heard: float
    time: int


class Lost(NamedTuple):
    """The connection has ended."""


Event = Point | Snapshot | Doubt | Beat | Lost


def now() -> int:
    """Return this machine's time."""
    return time.time_ns() // 1000


def from_date(moment: datetime) -> int:
    """Return the time of a date. One with no zone is in UTC."""
    return ((moment if moment.tzinfo else moment.replace(tzinfo=UTC)) - _EPOCH) // timedelta(microseconds=1)


def to_date(moment: int) -> datetime:
    """Return a time as a date in UTC."""
    return _EPOCH + timedelta(microseconds=moment)


def iso(moment: int) -> str:
    """Write a time as the service takes it."""
    return to_date(moment).isoformat().replace("+00:00", "Z")


def span(microseconds: int) -> str:
    """Write an interval for a message."""
    return f"{microseconds / SECOND:.6g} s"
