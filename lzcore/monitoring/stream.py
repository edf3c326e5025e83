"""What following one model and following a bank have in common: order, time, held inputs, late readings."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from numbers import Integral
from typing import Generic, Literal, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from lzcore.errors import InvalidInput, OutOfOrder
from lzcore.estimation.bank import BankState
from lzcore.estimation.explanation import Explanation
from lzcore.estimation.state import State
from lzcore.estimation.tolerant import TolerantState
from lzcore.forms import Array, as_vector, index_of
from lzcore.model import Model, SetLike
from lzcore.monitoring.alarms import Alarm
from lzcore.monitoring.clock import LONGEST_GAP, Clock, Tick, as_time
from lzcore.monitoring.record import Estimate, Move, Record, Step, Stretch, remember

S = TypeVar("S", bound=State | TolerantState | BankState)
Values = ArrayLike | Mapping[str, float | None] | None

LATE_WINDOW = 100
"""By default, a reading may come late to any of so many latest steps."""


class Stream(ABC, Generic[S]):
    """Turns samples into moves of an estimator, and keeps the record. Immutable."""

    def __init__(
        self, models: Sequence[Model], clock: Literal["k", "time"], hold: Sequence[str], late_window: int
    ) -> None:
        self.inputs, self.outputs = models[0].inputs, models[0].outputs
        self.hold = (hold,) if isinstance(hold, str) else tuple(hold)
        self.late_window = _whole(late_window, "late_window")
        if clock not in ("k", "time"):
            raise InvalidInput(f"clock is {clock!r}; give 'k' or 'time'")
        self.clock = clock
        dt = next((model.dt for model in models if model.dt is not None), None)
        continuous = clock == "time" and all(model.continuous is not None for model in models)
        if clock == "time" and not continuous and {model.dt or dt for model in models} != {dt or 0.0}:
            raise InvalidInput(
                'clock is "time", which needs one sample time; give the model its dt in seconds'
            )
        self._clock = Clock(clock == "time", continuous, dt)
        self._held = np.zeros(len(self.inputs), bool)
        self._held[[index_of(name, self.inputs, "hold", "inputs") for name in self.hold]] = True

    @property
    def _observer_clock(self) -> Literal["k", "time"]:
        return "time" if self._clock.continuous else "k"

    @abstractmethod
    def _start(self, initial: SetLike | None) -> S:
        """The estimator's state before a first sample."""

    @abstractmethod
    def _move(self, before: Estimate[S], move: Move) -> tuple[Estimate[S], Explanation | None]:
        """The estimate after a move, and the explanation if it raises an alarm."""

    def start(self, initial: SetLike | None = None) -> Record[S]:
        """The record before the first sample: x[0] lies in ``initial``, by default all of R^n."""
        return Record(Estimate(self._start(initial)))

    def reset(self, record: Record[S], initial: SetLike | None = None) -> Record[S]:
        """Forget the set and the time; ``initial`` holds the state at the next sample.

        The count of samples, the held inputs and the alarms stay.
        """
        estimate = Estimate(self._start(initial), record.next_k)
        return record._replace(estimate=estimate, warning=None, stamp=None, past=())

    def step(
        self,
        record: Record[S],
        u: Values = None,
        y: Values = None,
        *,
        time: object = None,
        k: int | None = None,
    ) -> Record[S]:
        """Take in a sample, bridging any steps that are missing before it.

        Parameters
        ----------
        record : Record
        u, y : array_like, or mapping by name, optional
            None or NaN is not known; for a held input, it is unchanged.
        time : float, str or datetime, optional
            When the sample was taken: seconds, ISO 8601 text or a date. The clock "time" needs it.
        k : int, optional
            The sample's number; the next by default.

        Raises
        ------
        OutOfOrder
            If k has passed, or on the clock "time", if time has not moved on.
        """
        step = self._sample(record, u, y, time, k)
        record = self.advance(record, step)
        while record.k != step.k:
            record = self.advance(record, step)
        return record

    def advance(self, record: Record[S], step: Step) -> Record[S]:
        """One step of `step`, for a caller that must be able to pause: onto a sample, or into its gap."""
        before, k, time, alarms, last_alarm_k, open_alarms, _, _, held, past = record
        gap, elapsed, stamp, warning = self._tick(record, step)
        move = self._towards(record, step, gap, elapsed)
        after, why = self._move(before, move)
        if move.sampled:
            k, time = move.k, move.time
        if self.hold:
            held = move.u
        incomplete = move.sampled and math.isnan(sum(move.y.tolist()))
        if past or incomplete:
            move = move._replace(alarmed=True) if why else move
            past = remember(past, before, move, incomplete, self.late_window)
        record = Record(after, k, time, alarms, last_alarm_k, open_alarms, warning, stamp, held, past)
        if why is None and after.excluded is before.excluded:
            return record
        return _raising(record, before, [self._alarm(move, why)] if why else [])

    def supply(self, record: Record[S], k: int, y: Values) -> Record[S]:
        """Add readings that sample k lacked, and return the record as if they had come on time.

        Alarms that this brings out are added, and none is withdrawn. A repeat changes nothing.

        Raises
        ------
        OutOfOrder
            If k is not among the last ``late_window`` steps, or already has another value.
        """
        *_, result = self.supplying(record, k, y)
        assert result is not None
        return result

    def supplying(self, record: Record[S], k: int, y: Values) -> Iterator[Record[S] | None]:
        """`supply`, for a caller that must be able to pause: None after each step, and then the record."""
        late = _vector(y, self.outputs, "y", "outputs")
        first, place = self._find(record, _whole(k, "k"))
        old = record.past[first].moves[place]
        if (filled := self._filled(old, late)) is None:
            yield record
            return
        estimate, past, alarms = record.past[first].before, list(record.past[:first]), []
        for stretch in record.past[first:]:
            before, moves = estimate, []
            for move in stretch.moves:
                move = move._replace(y=filled) if move is old else move
                estimate, why = self._move(estimate, move)
                if why and not move.alarmed:
                    alarms.append(self._alarm(move, why))
                    move = move._replace(alarmed=True)
                moves.append(move)
                yield None
            past.append(Stretch(before, tuple(moves), stretch.wanted))
        yield _raising(record._replace(estimate=estimate, past=tuple(past)), record.estimate, alarms)

    def _sample(self, record: Record[S], u: Values, y: Values, time: object, k: int | None) -> Step:
        u, y = _vector(u, self.inputs, "u", "inputs"), _vector(y, self.outputs, "y", "outputs")
        return Step(record.next_k if k is None else _whole(k, "k"), u, y, as_time(time))

    def _tick(self, record: Record[S], step: Step) -> Tick:
        skipped = step.k - record.next_k
        if skipped < 0:
            raise OutOfOrder(f"k is {step.k}, which has passed; the next is {record.next_k}")
        if skipped > LONGEST_GAP:
            raise InvalidInput(f"k is {step.k}, a gap of {skipped:,} steps, but the limit is {LONGEST_GAP:,}")
        return self._clock.tick(record.stamp, step.time, skipped)

    def _towards(self, record: Record[S], step: Step, gap: int, elapsed: float | None) -> Move:
        """The move onto a sample, or the first of the gap before it."""
        k, u, y, time = step
        sampled = not gap or self.clock == "k"
        if gap:
            k, time = record.next_k if sampled else k, None
            u, y = np.full_like(u, np.nan), np.full_like(y, np.nan)
        if self.hold and record.held is not None:
            u = np.where(self._held & np.isnan(u), record.held, u)
        return Move(k, time, elapsed, sampled, False, u, y)

    def _alarm(self, move: Move, why: Explanation) -> Alarm:
        return Alarm.of(move.k, move.time, self.outputs, move.y, why)

    def _find(self, record: Record[S], k: int) -> tuple[int, int]:
        """The stretch that holds sample k, and its place there."""
        record.require_taken(k)
        places = [(i, j) for i, stretch in enumerate(record.past) for j in range(len(stretch.moves))]
        for i, j in places[-self.late_window :]:
            if (move := record.past[i].moves[j]).k == k and move.sampled:
                return i, j
        raise OutOfOrder(
            f"k is {k}, which awaits no reading: late readings go to a sample that lacked them, within the "
            f"last {self.late_window} steps (late_window), and since any reset or change of model"
        )

    def _filled(self, move: Move, late: Array) -> Array | None:
        """A move's readings with the late ones, or None if it has them already."""
        given, missing = ~np.isnan(late), np.isnan(move.y)
        if not given.any():
            raise InvalidInput("y has no reading; give those that came late, and null for the rest")
        for i in np.flatnonzero(given & ~missing & (late != move.y)):
            raise OutOfOrder(
                f"y.{self.outputs[i]} is {late[i]}, but sample {move.k} already has {move.y[i]}; "
                "only a missing reading can be supplied"
            )
        return np.where(missing, late, move.y) if (given & missing).any() else None


def _raising(record: Record[S], before: Estimate[S], alarms: Sequence[Alarm]) -> Record[S]:
    """Open the alarms. In a bank, each model that has fallen counts, whether or not that opens one."""
    return record.raising(alarms, max(len(alarms), len(record.excluded) - len(before.excluded)))


def _whole(value: int, field: str) -> int:
    if not isinstance(value, Integral) or not 0 <= value < 2**63:
        raise InvalidInput(f"{field} is {value!r}; give a whole number from 0 up")
    return int(value)


def _vector(value: Values, names: Sequence[str], field: str, nouns: str) -> Array:
    if isinstance(value, Mapping):
        by_place = {index_of(name, names, field, nouns): entry for name, entry in value.items()}
        return as_vector([by_place.get(i) for i in range(len(names))], len(names), field, True)
    return as_vector(value, len(names), field, True)
