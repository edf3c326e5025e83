"""Samples for a system that takes any interval: one for each reading, and for each change of an input."""

from collections.abc import Iterator

from lzcore.monitoring.clock import GRID, LONGEST_GAP
from lzservice.connect.events import NEVER
from lzservice.connect.pairing import Pairing


class Instants(Pairing):
    """Nothing is moved in time. An input that lapses or is lost gets a sample too, which ends its hold."""

    _cursor = NEVER  # up to here there is no further sample

    def _usual_tolerance(self) -> int:
        return 0 if self._is_exact else round(GRID * self._step)

    def _added(self, time: int) -> None:
        self._cursor = max(self._closed, min(self._cursor, time - 1))

    def _samples(self) -> Iterator[tuple[int, dict[str, float]]]:
        while (time := self._next()) is not None and time <= self._horizon:
            end = time + self._tolerance
            is_tick = self._tick_after(time - 1) <= end
            readings: dict[str, float] = {}
            for track in self._outputs:
                if found := track.readings(time, end):
                    readings[track.name] = found[0][1]
                elif track.on_change and is_tick:
                    readings |= self._over(track, time, time + 1)
            inputs = dict(self._constants)
            for track in self._inputs:
                inputs |= self._over(track, end, end + 1)
            last = self._recent[-1].values if self._recent else {}
            if readings or any(inputs.get(track.name) != last.get(track.name) for track in self._inputs):
                yield time, inputs | readings
                self._cursor = end
            else:
                self._cursor = time

    def _next(self) -> int | None:
        times = [track.after(self._cursor) for track in self._outputs]
        times += [track.next_change(self._cursor) for track in self._inputs]
        first = min((time for time in times if time is not None), default=None)
        tick = self._tick_after(self._cursor)
        if tick > self._horizon or self._horizon - tick > LONGEST_GAP * self._step:
            return first
        return tick if first is None else min(first, tick)

    def _tick_after(self, time: int) -> int:
        """An output that is sent on change is also read at each whole step, to show that it is steady."""
        has_ticks = any(track.on_change for track in self._outputs)
        return (time // self._step + 1) * self._step if has_ticks else -NEVER
