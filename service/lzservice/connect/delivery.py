"""Handing one system's samples to the service, each exactly once and soundly joined to the one before.

The methods block, and one that raises `Unavailable` may be called again.
"""

import math
import time
from collections import deque
from collections.abc import Mapping, Sequence
from itertools import islice
from typing import Any

from lzcore.monitoring.clock import GRID, LONGEST_GAP, seconds
from lzservice.client import Bank, BankEnclosure, Enclosure, Refused, System
from lzservice.connect.events import NEVER, SECOND, iso, span
from lzservice.connect.notes import Notes
from lzservice.connect.pairing import Late, Sample, Shape

LARGEST_BATCH = 500
_LAST_DATE = 10**11
"""A later `time` than this many seconds is some other program's count, and no date."""


def shape_of(description: Mapping[str, Any]) -> Shape:
    """Read the service's description of a system or a bank."""
    clock = description.get("clock", "k")
    return Shape(
        tuple(description["inputs"]),
        tuple(description["outputs"]),
        description["dt"],
        clock,
        clock == "time" and description.get("continuous", False),
        tuple(description.get("hold") or ()),
        description.get("late_window", 0),
    )


class Delivery:
    """Follows what the service has of one system, from its latest enclosure on.

    Attributes
    ----------
    stored : int
        The samples that the service has taken.
    has_doubts : bool
        Whether the service has warned of the stamps, as it does once the model has another dt.
    """

    def __init__(self, stream: System | Bank, shape: Shape, step: int, notes: Notes) -> None:
        self.stored, self.has_doubts = 0, False
        self._stream, self._shape, self._step, self._notes = stream, shape, step, notes
        self._numbers: dict[int, int] = {}  # the k of the latest samples, by time
        self._unsure: list[Sample] = []  # sent, perhaps in vain, and so to be sent again just as they were
        self._size = 4
        self._era: int | None = None
        self._reset_for: str | None = None
        self.resume(stream.enclosure())

    def resume(self, latest: Enclosure | BankEnclosure) -> None:
        """Go on after the service's latest sample."""
        self._k = 0 if latest.k is None else latest.k + 1
        self._is_fresh = latest.k is None or latest.since > latest.k
        moment = None if self._is_fresh else seconds(latest.time)
        self._last = NEVER if moment is None or not 0 <= moment < _LAST_DATE else math.floor(moment * SECOND)
        self._holds_inputs = bool(self._shape.inputs)
        self._is_ours = False  # a sample from before may have our next one's `after` and yet other inputs
        self._numbers.clear()
        self._unsure.clear()

    def send(self, items: deque[Sample | Late]) -> None:
        """Make one request's worth of progress with these items, and remove those that are settled."""
        first = items[0]
        if isinstance(first, Late):
            self._supply(first)
            items.popleft()
        elif not self._unsure and not self._prepare(first):
            items.popleft()
        else:
            self._unsure = self._unsure or self._batch(items)
            try:
                self._post(self._unsure)
            except Refused as refusal:
                self._refused(refusal, items)
                return
            while items and isinstance(first := items[0], Sample) and first.time <= self._last:
                items.popleft()

    def _prepare(self, sample: Sample) -> bool:
        """Reset the system if a sample cannot follow the last. Return whether it is to be sent at all."""
        if sample.time <= self._last:
            self._notes.warn(
                "past",
                f"the service has samples up to {iso(self._last)}, so that of {iso(sample.time)} is left "
                "out. If the plant's clock was set back, reset the system and start connect again",
            )
            return False
        if unknown := self._unheld(sample):
            self._notes.warn(
                "hold",
                f"{unknown} is not known, and a system with `hold` cannot be told so. Samples are left out "
                "until it is. Register the system without `hold`: connect holds values itself",
            )
            return False
        if not self._is_fresh and (cause := self._reset_for or self._break_before(sample)):
            self.resume(self._stream.reset())
            self._notes.warn("reset", f"the system was reset, since {cause}")
        self._reset_for, self._era = None, sample.era
        return True

    def _is_next(self, sample: Sample) -> bool:
        return self._is_ours and sample.after == self._last

    def _unheld(self, sample: Sample) -> str | None:
        return next((name for name in self._shape.hold if name not in sample.values), None)

    def _break_before(self, sample: Sample) -> str | None:
        """Return why nothing can lead from the last sample to this one."""
        if self._era not in (None, sample.era):
            return "the samples before cannot be relied on"
        if self._shape.is_free and self._is_next(sample):
            return None
        if self._last == NEVER:
            return "its last sample has no time to go on from"
        steps = (sample.time - self._last) / self._step
        if self._shape.hold and (self._shape.is_free or steps > 1 + GRID):
            return "`hold` would hold inputs through a gap in the samples"
        is_off_grid = not self._shape.is_free and abs(steps - max(round(steps), 1)) > 0.99 * GRID
        if is_off_grid or steps > LONGEST_GAP:
            gap = span(sample.time - self._last)
            return f"a gap of {gap} cannot be bridged in steps of {span(self._step)}"
        return None

    def _batch(self, items: deque[Sample | Late]) -> list[Sample]:
        """Return the samples to send next: what leads up to the first, or it and those that follow it."""
        first = items[0]
        assert isinstance(first, Sample)
        if blanks := self._bridge(first):
            return [Sample(moment, {}, NEVER, first.era) for moment in blanks[: self._size]]
        batch = [first]
        for item in islice(items, 1, self._size):
            if isinstance(item, Late) or not self._follows(item, batch[-1]):
                break
            batch.append(item)
        return batch

    def _follows(self, item: Sample, last: Sample) -> bool:
        if (item.after, item.era) != (last.time, last.era) or self._unheld(item):
            return False
        return self._shape.is_free or item.time - last.time < (1 + GRID) * self._step

    def _bridge(self, sample: Sample) -> Sequence[int]:
        """Return the times of the blank samples that stand for a gap before this one."""
        if self._is_fresh:
            return []
        if self._shape.is_free:
            # The last sample's inputs would be held all through the gap.
            is_gap = not self._is_next(sample) and sample.time > self._last + 1
            return [self._last + 1] if is_gap and self._holds_inputs else []
        if self._shape.clock == "time":  # the service bridges by itself
            return []
        return range(self._last + self._step, sample.time - self._step // 2, self._step)

    def _post(self, batch: list[Sample]) -> None:
        inputs, outputs, started = self._shape.inputs, self._shape.outputs, time.monotonic()
        answers = self._stream.send_batch(
            {
                "k": self._k + i,
                "time": iso(sample.time),
                "u": {name: sample.values[name] for name in inputs if name in sample.values},
                "y": {name: sample.values[name] for name in outputs if name in sample.values},
            }
            for i, sample in enumerate(batch)
        )
        # A step takes from microseconds to a second, so aim at a second a batch.
        is_quick = time.monotonic() - started < 1
        self._size = min(2 * self._size, LARGEST_BATCH) if is_quick else max(self._size // 2, 1)
        self._numbers |= {sample.time: self._k + i for i, sample in enumerate(batch)}
        while len(self._numbers) > self._shape.late_window:
            del self._numbers[next(iter(self._numbers))]
        self._k, self._last, self._is_fresh = self._k + len(batch), batch[-1].time, False
        self._holds_inputs = any(name in batch[-1].values for name in inputs)
        self._unsure, self._is_ours = [], True
        self.stored += len(batch)
        for answer in answers:
            if answer.warnings:
                self.has_doubts = True
                self._notes.warn("stamps", answer.warnings[0])

    def _refused(self, refusal: Refused, items: deque[Sample | Late]) -> None:
        """Find the sample at fault. Send it without its values; failing that, reset the system too."""
        batch, self._unsure = self._unsure, []
        if refusal.status == 409:
            expected = self._k
            self.resume(self._stream.enclosure())
            if self._k == expected:
                self._give_up(refusal, "its samples are out of order")
            else:
                self._notes.warn("other", f"{refusal}. Is something else feeding this system?")
        elif refusal.status not in (413, 422):
            raise refusal
        elif len(batch) > 1:
            self._size = 1
        elif shape_of(self._stream.describe()) != self._shape:
            self.has_doubts = True
        elif batch[0].values:
            self._notes.warn("refused", f"the sample of {iso(batch[0].time)} goes as not known: {refusal}")
            items[0] = batch[0]._replace(values={})
        else:
            self._give_up(refusal, f"it could not go on: {refusal}")

    def _give_up(self, refusal: Refused, cause: str) -> None:
        if self._is_fresh:
            raise refusal
        self._reset_for = cause

    def _supply(self, late: Late) -> None:
        cause: object = "its sample is not among the last `late_window`"
        if (k := self._numbers.get(late.time)) is not None:
            try:
                self._stream.supply(k, {late.name: late.value})
                return
            except Refused as refusal:
                if refusal.status not in (409, 422):
                    raise
                cause = refusal
        self._notes.warn("supply", f"{late.name} of {iso(late.time)} came too late: {cause}")
