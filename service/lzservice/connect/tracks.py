"""What one signal was at any time, as far as that is known."""

import math
from bisect import bisect_left, bisect_right
from typing import Literal, NamedTuple

from lzservice.connect.events import NEVER


class Undecided(Exception):
    """The answer depends on values that may still arrive."""


class Held(NamedTuple):
    """A signal's value through an interval. If it is None, `changed` says that there were several."""

    value: float | None
    changed: bool = False


class Track:
    """A signal's values in order of time. None is not known.

    Parameters
    ----------
    on_change : bool
        The source reports each change, whenever it happens.
    life : int, optional
        The source sends a value this often. When one is missing, the value before it stops at its life's
        end. One that is late by less than half a life is not missing.

    Attributes
    ----------
    forgotten, committed : int
        Up to the first time the values are no longer kept, and up to the second they are in samples already.
    """

    def __init__(self, name: str, on_change: bool, life: int | None) -> None:
        self.name, self.on_change, self.life = name, on_change, life
        self.times: list[int] = []
        self.values: list[float | None] = []
        self.forgotten = self.committed = NEVER

    def add(self, time: int, value: float | None) -> Literal["new", "repeat", "conflict"]:
        """Take a value. Of two different ones with one stamp, neither is believed."""
        i = bisect_left(self.times, time)
        if i < len(self.times) and self.times[i] == time:
            if self.values[i] == value:
                return "repeat"
            self.values[i] = None
            return "conflict"
        self.times.insert(i, time)
        self.values.insert(i, value)
        return "new"

    def cut(self, time: int) -> None:
        """Know nothing from `time` until the next value. A value with that very stamp stays."""
        i = bisect_right(self.times, time)
        if i and self.times[i - 1] < time and self.values[i - 1] is not None:
            self.add(time, None)

    def forget(self, time: int, keep: int) -> None:
        """Forget all but `keep` of the values before `time`, now and then."""
        if (extra := bisect_left(self.times, time) - keep) > keep:
            self.forgotten = self.times[extra] - 1
            del self.times[:extra], self.values[:extra]

    def before(self, time: int) -> int | None:
        """Return the last stamp before a time."""
        return self.times[i - 1] if (i := bisect_left(self.times, time)) else None

    def after(self, time: int) -> int | None:
        """Return the first stamp after a time."""
        return self.times[i] if (i := bisect_right(self.times, time)) < len(self.times) else None

    def readings(self, start: int, end: int) -> list[tuple[int, float]]:
        """Return the known values that are stamped from `start` to `end`."""
        places = range(bisect_left(self.times, start), bisect_right(self.times, end))
        return [(self.times[i], value) for i in places if (value := self.values[i]) is not None]

    def next_change(self, time: int) -> int | None:
        """Return the first time after this one at which the value may be another, or may lapse."""
        i = bisect_right(self.times, time) - 1
        if i >= 0 and self.values[i] is not None and time < (end := self._end(i)) < math.inf:
            return int(end)
        return self.after(time)

    def over(self, start: int, end: int, horizon: int) -> Held:
        """Return the value from `start` up to `end`. All that is stamped up to `horizon` has arrived."""
        i = bisect_right(self.times, start) - 1
        if i < 0 or (value := self.values[i]) is None:
            return Held(None)
        while (until := self._end(i)) < end:
            if i + 1 == len(self.times) or self.times[i + 1] > until:
                if horizon < until + (self.life or 0) // 2:
                    raise Undecided
                return Held(None)
            i += 1
            if self.values[i] != value:
                return Held(None, self.values[i] is not None)
        if self.on_change and horizon < end - 1:
            raise Undecided
        return Held(value)

    def _end(self, i: int) -> float:
        following = self.times[i + 1] if i + 1 < len(self.times) else math.inf
        if self.life is None or following <= self.times[i] + self.life * 3 // 2:
            return following
        return self.times[i] + self.life
