"""A monitor's whole memory: the present set, the alarms, and an older set with the recent samples."""

import json
import struct
from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from lzcore.errors import InvalidInput, OutOfOrder
from lzcore.estimation.bank import BankState
from lzcore.estimation.state import State
from lzcore.estimation.tolerant import TolerantState
from lzcore.forms import Array
from lzcore.monitoring.alarms import Alarm
from lzcore.monitoring.clock import Stamp, Time

S = TypeVar("S", bound=State | TolerantState | BankState, covariant=True)

OPEN_ALARMS = 100
"""So many open alarms are kept: the earliest, and always the latest."""

FORMAT = 1
MAGIC = b"LZrc"
_HEADER = struct.Struct("<4sHq")
_STEP = struct.Struct("<BqHH")
_KINDS: dict[str, Any] = {kind.__name__: kind for kind in (State, TolerantState, BankState)}


class Step(NamedTuple):
    """A sample, numbered and in the model's order. NaN is not known."""

    k: int
    u: Array
    y: Array
    time: Time = None

    def to_bytes(self) -> bytes:
        """A lossless, versioned encoding, described in docs/python.md."""
        numbers = np.concatenate([self.u, self.y], dtype="<f8").tobytes()
        time = b"" if self.time is None else json.dumps(self.time).encode()
        return _STEP.pack(FORMAT, self.k, len(self.u), len(self.y)) + numbers + time

    @classmethod
    def from_bytes(cls, data: bytes) -> "Step":
        """The step that `to_bytes` wrote, bit for bit."""
        try:
            version, k, inputs, outputs = _STEP.unpack_from(data)
            if version != FORMAT:
                raise ValueError(f"its format is {version}, not {FORMAT}")
            numbers = np.frombuffer(data, "<f8", inputs + outputs, _STEP.size).astype(np.float64)
            time = json.loads(data[_STEP.size + numbers.nbytes :] or "null")
        except (struct.error, ValueError) as error:
            raise InvalidInput(f"data is not a stored Step that this release can read: {error}") from None
        return cls(k, numbers[:inputs], numbers[inputs:], time)


class Move(NamedTuple):
    """One step as the observer took it, with held inputs filled in.

    ``sampled`` is false for a step between two samples in time, which bears the later one's k.
    """

    k: int
    time: Time
    elapsed: float | None
    sampled: bool
    alarmed: bool
    u: Array
    y: Array


class Estimate(NamedTuple, Generic[S]):
    """What the moves determine: the set, the first sample it rests on, and when a bank's models fell."""

    state: S
    since: int = 0
    excluded: Mapping[str, int] = {}


class Stretch(NamedTuple, Generic[S]):
    """An older estimate and the moves after it. None after the first ``wanted`` came without a reading."""

    before: Estimate[S]
    moves: tuple[Move, ...]
    wanted: int


def remember(
    past: tuple[Stretch[S], ...], before: Estimate[S], move: Move, incomplete: bool, window: int
) -> tuple[Stretch[S], ...]:
    """The past after one more move, cut to what a late reading can need: at most two stretches."""
    if incomplete and (not past or len(past[-1].moves) >= window):
        past = (*past, Stretch(before, (move,), 1))
    else:
        older, moves, wanted = past[-1]
        past = (*past[:-1], Stretch(older, (*moves, move), len(moves) + 1 if incomplete else wanted))
    return past if sum(len(each.moves) for each in past) - past[0].wanted < window else past[1:]


class Record(NamedTuple, Generic[S]):
    """All that a monitor knows after a sample. Immutable; made by `Monitor.start` and `Monitor.step`.

    Attributes
    ----------
    k, time
        The latest sample's; None before the first.
    alarms : int
        How many times the data have contradicted a model. Acknowledging does not lower it.
    last_alarm_k : int or None
    open_alarms : tuple of Alarm
        Those not yet acknowledged, in the order of k: at most the first 99 and the latest.
    warning : str or None
        Set if the latest sample's time contradicts the model's dt.
    """

    estimate: Estimate[S]
    k: int | None = None
    time: Time = None
    alarms: int = 0
    last_alarm_k: int | None = None
    open_alarms: tuple[Alarm, ...] = ()
    warning: str | None = None
    stamp: Stamp | None = None
    held: Array | None = None
    past: tuple[Stretch[S], ...] = ()

    def __repr__(self) -> str:
        return f"<Record k={self.k} {self.state}{f' alarm at k={self.alarm.k}' if self.alarm else ''}>"

    @property
    def state(self) -> S:
        """The state of the observer or the bank."""
        return self.estimate.state

    @property
    def since(self) -> int:
        """The first sample that the state rests on."""
        return self.estimate.since

    @property
    def excluded(self) -> Mapping[str, int]:
        """For a bank, the sample at which each model was proved wrong."""
        return self.estimate.excluded

    @property
    def alarm(self) -> Alarm | None:
        """The first alarm that is not yet acknowledged."""
        return self.open_alarms[0] if self.open_alarms else None

    @property
    def new_alarm(self) -> Alarm | None:
        """The alarm that the latest sample raised, while it is open."""
        return self.open_alarms[-1] if self.open_alarms and self.open_alarms[-1].k == self.k else None

    @property
    def next_k(self) -> int:
        return 0 if self.k is None else self.k + 1

    def acknowledge(self, k: int) -> "Record[S]":
        """Close the alarms up to sample k. The counters stay."""
        self.require_taken(k)
        rest = tuple(alarm for alarm in self.open_alarms if alarm.k > k)
        return self if len(rest) == len(self.open_alarms) else self._replace(open_alarms=rest)

    def require_taken(self, k: int) -> None:
        if k >= self.next_k:
            latest = "there is no sample yet" if self.k is None else f"the latest sample is {self.k}"
            raise OutOfOrder(f"k is {k}, but {latest}; give the k of a sample that has been taken in")

    def raising(self, alarms: Iterable[Alarm], count: int) -> "Record[S]":
        """This record with more alarms open, and its counter raised by ``count``."""
        every = sorted((*self.open_alarms, *alarms), key=lambda alarm: alarm.k)
        del every[OPEN_ALARMS - 1 : -1]
        last = max(self.last_alarm_k or 0, every[-1].k) if every else self.last_alarm_k
        return self._replace(alarms=self.alarms + count, last_alarm_k=last, open_alarms=tuple(every))

    def to_bytes(self) -> bytes:
        """A lossless, versioned encoding, described in docs/python.md."""
        blobs: list[bytes] = []

        def blob(data: bytes) -> int:
            blobs.append(data)
            return len(data)

        def estimate(each: Estimate[S]) -> list[Any]:
            return [blob(each.state.to_bytes()), each.since, dict(each.excluded)]

        def stretch(each: Stretch[S]) -> list[Any]:
            *columns, u, y = zip(*each.moves, strict=True)
            numbers = np.hstack([u, y], dtype="<f8").tobytes()
            return [estimate(each.before), blob(numbers), len(u[0]), columns, each.wanted]

        index = self._asdict() | {
            "kind": type(self.state).__name__,
            "estimate": estimate(self.estimate),
            "open_alarms": [alarm.to_dict() for alarm in self.open_alarms],
            "stamp": self.stamp and [str(self.stamp.moment), *self.stamp[1:]],
            "held": None if self.held is None else self.held.tolist(),
            "past": [stretch(each) for each in self.past],
        }
        text = json.dumps(index, separators=(",", ":")).encode()
        return b"".join([_HEADER.pack(MAGIC, FORMAT, len(text)), text, *blobs])

    @staticmethod
    def from_bytes(data: bytes) -> "Record[Any]":
        """The record that `to_bytes` wrote, bit for bit."""
        end = _HEADER.size

        def blob(size: int) -> bytes:
            nonlocal end
            end += size
            return data[end - size : end]

        def estimate(size: int, since: int, excluded: Mapping[str, int]) -> Estimate[Any]:
            return Estimate(kind.from_bytes(blob(size)), since, excluded)

        def stretch(before: Any, size: int, inputs: int, columns: list[Any], wanted: int) -> Stretch[Any]:
            older = estimate(*before)
            rows = np.frombuffer(blob(size), "<f8").astype(np.float64).reshape(len(columns[0]), -1)
            return Stretch(older, tuple(map(Move, *columns, rows[:, :inputs], rows[:, inputs:])), wanted)

        try:
            magic, version, size = _HEADER.unpack_from(data)
            if magic != MAGIC or version != FORMAT:
                raise ValueError(
                    f"its format is {version}, not {FORMAT}" if magic == MAGIC else "wrong header"
                )
            index = json.loads(blob(size))
            kind, stamp, held = _KINDS[index.pop("kind")], index["stamp"], index["held"]
            index |= {
                "estimate": estimate(*index["estimate"]),
                "open_alarms": tuple(map(Alarm.from_dict, index["open_alarms"])),
                "stamp": stamp and Stamp(Decimal(stamp[0]), *stamp[1:]),
                "held": None if held is None else np.array(held, np.float64),
                "past": tuple(stretch(*each) for each in index["past"]),
            }
            if end != len(data):
                raise ValueError("its sizes disagree")
            return Record(**index)
        except (struct.error, ValueError, LookupError, TypeError, ArithmeticError) as error:
            raise InvalidInput(f"data is not a stored Record that this release can read: {error}") from None
