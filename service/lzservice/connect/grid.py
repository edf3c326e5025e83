"""Samples for a system that steps by dt: one at each *tick* of a grid, which follows the readings."""

from collections.abc import Iterator

from lzcore.monitoring.clock import DRIFT, GRID, LONGEST_GAP
from lzservice.connect.events import iso, span
from lzservice.connect.pairing import Pairing
from lzservice.connect.tracks import Track

_STRAY_STEPS = 3
"""After so many steps whose readings all miss the grid, the grid moves to them."""


class Grid(Pairing):
    """A reading goes to the tick that it is stamped at. An input must be steady until the next tick."""

    _tick: int | None = None
    _strays = 0

    def _usual_tolerance(self) -> int:
        return round(GRID * self._step)

    def _samples(self) -> Iterator[tuple[int, dict[str, float]]]:
        step, tolerance = self._step, self._tolerance
        paced = [track for track in self._outputs if not track.on_change]
        while (tick := self._next_tick(paced)) is not None:
            found = self._nearest(paced, tick)
            between = {t.name: t.readings(self._closed + 1, tick - tolerance - 1) for t in paced}
            # If readings come more often than ticks, a nearer one may yet arrive.
            if self._horizon < (tick - tolerance if found and not any(between.values()) else tick):
                return
            strays = {name: some[-1][0] for name, some in between.items() if some and name not in found}
            values = {name: value for name, (_, value) in found.items()}
            start = max((stamp for stamp, _ in found.values()), default=tick)
            end = min((stamp for stamp, _ in self._nearest(paced, tick + step).values()), default=tick + step)
            for track in self._outputs:
                if track.on_change:
                    values |= self._over(track, start, start + 1)
            for track in self._inputs:
                # A change that is stamped beside the readings may really have come then, so it is not moved.
                is_exact = track.on_change and self._is_exact
                steady = (start, end) if is_exact else (tick + tolerance, tick + step - tolerance)
                values |= self._over(track, *steady)
            # Follow a clock that drifts, but not each stamp's jitter.
            off, most = next(iter(found.values()))[0] - tick if found else 0, int(0.9 * DRIFT * step)
            time = tick + max(-most, min(off, most))
            yield time, values
            self._tick = time + step
            self._mind(strays, bool(found), tick)

    def _next_tick(self, paced: list[Track]) -> int | None:
        """Return the next tick. At the start, and after too long a gap, the grid begins at the next value."""
        if self._tick is not None and self._horizon - self._tick <= LONGEST_GAP * self._step:
            return self._tick
        stamps = [time for track in paced or self._outputs if (time := track.after(self._closed)) is not None]
        stamps = [
            time if paced else -(-time // self._step) * self._step for time in stamps if time <= self._horizon
        ]
        first = min(stamps, default=None if self._tick is None else self._horizon // self._step * self._step)
        if first is not None and (self._tick is None or first - self._tick > LONGEST_GAP * self._step):
            self._tick, self._closed = first, max(self._closed, first - self._tolerance - 1)
        return self._tick

    def _nearest(self, tracks: list[Track], tick: int) -> dict[str, tuple[int, float]]:
        """Return each track's reading for a tick, with its stamp."""
        near = {t.name: t.readings(tick - self._tolerance, tick + self._tolerance) for t in tracks}
        return {name: min(some, key=lambda each: abs(each[0] - tick)) for name, some in near.items() if some}

    def _mind(self, strays: dict[str, int], has_reading: bool, tick: int) -> None:
        """Tell of the readings that missed the grid, and move it if they all do."""
        for name, time in strays.items():
            self._notes.warn(
                ("stray", name),
                f"{name} is stamped {iso(time)}, {span(tick - time)} before a step, and is not used. Raise "
                "`tolerance`, or register a continuous model with clock: time",
            )
        self._strays = 0 if has_reading else self._strays + bool(strays)
        if self._strays >= _STRAY_STEPS:
            self._start_again("the readings have left the grid of steps")
            self._tick, self._strays = None, 0
