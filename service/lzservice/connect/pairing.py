"""From values that arrive one by one and in any order, to samples in order of time.

The *horizon* is the latest stamp up to which everything is taken to have arrived. It moves to a value's stamp
once the source has proved that it was still connected `wait` seconds after that value came. So it does not
depend on the clocks agreeing, and it stands still through an outage that nobody has noticed yet.
"""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from heapq import heappop, heappush
from typing import NamedTuple

from lzcore import InvalidInput
from lzservice.connect import wiring
from lzservice.connect.events import NEVER, SECOND, Beat, Doubt, Event, Point, Snapshot, iso, span
from lzservice.connect.notes import Notes
from lzservice.connect.tracks import Track, Undecided
from lzservice.files.text import listed

_REMEMBERED = 128
_SILENT_PERIODS = 2.5
_UNHEARD_SECONDS = 30


class Shape(NamedTuple):
    """What a system's registration says of its samples. If `is_free`, they may come at any interval."""

    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    dt: float | None
    clock: str
    is_free: bool
    hold: tuple[str, ...] = ()
    late_window: int = 0


class Sample(NamedTuple):
    """The known `values` at a time, and the time of the sample that it comes `after`.

    A new `era` begins where the samples before it have turned out to be wrong.
    """

    time: int
    values: dict[str, float]
    after: int
    era: int


class Late(NamedTuple):
    """A reading that the sample at `time` lacked."""

    time: int
    name: str
    value: float


def period(system: wiring.System, shape: Shape, field: str) -> int:
    """Check a system's wiring against its registration, and return the usual time between its samples."""
    for name, signal in system.signals.items():
        if name not in shape.inputs + shape.outputs:
            names = listed(shape.inputs + shape.outputs)
            raise InvalidInput(f"{field}.signals.{name} is not in the model, which has {names}")
        if name in shape.outputs and signal.constant is not None:
            raise InvalidInput(f"{field}.signals.{name} is an output, so it cannot be a constant")
    if not system.signals.keys() & set(shape.outputs):
        raise InvalidInput(f"{field}.signals has no output; add any of {listed(shape.outputs)}")
    if not (seconds := system.every or shape.dt):
        raise InvalidInput(
            f"{field}.every is required, since the model has no dt; give the seconds in a step"
        )
    if shape.dt and not shape.is_free and seconds != shape.dt:
        raise InvalidInput(
            f"{field}.every is {seconds:g} s, but the system steps by dt = {shape.dt:g} s; remove it, or "
            "register a continuous model with clock: time"
        )
    if (system.tolerance or 0) >= seconds / 2:
        raise InvalidInput(f"{field}.tolerance must be less than half of the {seconds:g} s between samples")
    return max(round(seconds * SECOND), 1)


class Pairing(ABC):
    """Pairs one system's values. A subclass says at which times there are samples.

    Parameters
    ----------
    system, shape
        The wiring and the registration.
    step : int
        The usual time between samples.
    is_opcua : bool
        An OPC UA server reports every change, and says so when it has lost its device. A broker does neither.
    """

    def __init__(self, system: wiring.System, shape: Shape, step: int, is_opcua: bool, notes: Notes) -> None:
        self._step, self._wait, self._notes = step, system.wait, notes
        self._constants = {n: s.constant for n, s in system.signals.items() if s.constant is not None}
        self._tracks: dict[str, Track] = {}
        for name, signal in system.signals.items():
            if name not in self._constants:
                is_usual = name in shape.hold or (is_opcua and name in shape.inputs)
                on_change = is_usual if signal.on_change is None else signal.on_change
                life = round(signal.every * SECOND) if signal.every else None if on_change else step
                self._tracks[name] = Track(name, on_change, life)
        self._inputs = [track for name, track in self._tracks.items() if name in shape.inputs]
        self._outputs = [track for name, track in self._tracks.items() if name not in shape.inputs]
        self._held = [track for track in self._tracks.values() if track.on_change]
        lives = [track.life or step for track in self._tracks.values() if not track.on_change]
        self._goes_by_beats = not lives
        usual = round(_SILENT_PERIODS * min(lives)) if lives and not is_opcua else None
        self._silence = round(system.silence * SECOND) if system.silence and lives else usual
        is_stamped = all(signal.time != wiring.ARRIVAL for signal in system.signals.values())
        self._is_exact = is_stamped and system.tolerance is None
        self._tolerance = (
            self._usual_tolerance() if system.tolerance is None else round(system.tolerance * SECOND)
        )

        self._waiting: deque[tuple[float, int]] = deque()  # arrivals and their stamps
        self._stamps: list[int] = []  # a heap of those past the horizon
        self._snapshots: dict[str, Snapshot] = {}
        self._horizon = self._newest = self._newest_good = self._alive = NEVER
        self._closed = NEVER  # up to here, the readings are in samples already
        self._asked: dict[str, int] = {}  # how far the sample in the making relies on each input
        self._check_at: float | None = None
        self._recent: deque[Sample] = deque(maxlen=max(_REMEMBERED, shape.late_window))
        self._era = 0
        self._ready: list[Sample | Late] = []
        self._is_final = False

    @abstractmethod
    def _usual_tolerance(self) -> int:
        """Return how far apart two stamps may be to count as one instant, unless the user says."""

    @abstractmethod
    def _samples(self) -> Iterator[tuple[int, dict[str, float]]]:
        """Yield each sample's time and values up to the horizon. `Undecided` stops at one that must wait."""

    def _added(self, time: int) -> None:  # noqa: B027
        """Take note that a track has changed from this time on."""

    def take(self, event: Event) -> list[Sample | Late]:
        """Take what the source has told, and return what is now ready to be sent."""
        if isinstance(event, Point):
            self._point(event)
        elif isinstance(event, Snapshot):
            if self._tracks[event.name].on_change:  # any other is a past reading, of unknown age
                self._snapshots[event.name] = event
        elif isinstance(event, Doubt):
            self._doubt(self._tracks[event.name])
        elif isinstance(event, Beat):
            if self._goes_by_beats:
                self._live(event.time, event.heard)
            self._advance(event.heard - self._wait)
            self._mind_unheard(event.heard)
        else:
            for track in self._held:
                self._doubt(track)
            self._is_final = True
            self._advance(math.inf)
            self._is_final = False
        ready, self._ready = self._ready, []
        return ready

    def _mind_unheard(self, now: float) -> None:
        """Tell, once, of the signals that have had no value after a good while."""
        self._check_at = self._check_at or now + _UNHEARD_SECONDS + 2 * self._step / SECOND
        if now >= self._check_at:
            self._check_at = math.inf
            empty = [name for name, track in self._tracks.items() if not track.times]
            if unheard := [name for name in empty if name not in self._snapshots]:
                self._notes.warn("unheard", f"no value has come yet for {listed(unheard)}; check the tags")

    def _point(self, point: Point) -> None:
        track, time, value = self._tracks[point.name], point.time, point.value
        if time <= track.forgotten:
            self._notes.warn("old", f"{track.name} is stamped {iso(time)}, too long ago to be used")
            return
        before, following = track.before(time), track.after(time)
        if (outcome := track.add(time, value)) == "repeat":
            return
        self._added(time)
        self._snapshots.pop(track.name, None)
        if value is None and track.on_change and following is None:
            # A server takes a while to notice that it has lost a device, which had gone quiet before.
            self._cut(track, min(time, self._newest_good + 1))
        if outcome == "conflict" and value is not None:
            self._notes.warn("conflict", f"{track.name} has two values for {iso(time)}; neither is used")
        if time <= track.committed:
            is_crowded = (
                before is not None and following is not None and following - before < 1.5 * self._step
            )
            if following is not None and value is not None and (is_crowded or outcome == "conflict"):
                self._start_again(
                    f"{track.name} is stamped {iso(time)}, among stamps that it has had already"
                )
                for each in self._held:
                    self._doubt(each)
            elif outcome == "new":
                self._late(track, time, value, following)
            if outcome == "conflict" or value != track.values[-1]:
                self._doubt(track)
        if value is not None:
            self._newest_good = max(self._newest_good, time)
        self._live(time, point.arrival)

    def _live(self, time: int, arrival: float) -> None:
        """Take a stamp as a sign of life."""
        self._waiting.append((arrival, time))
        if self._silence and time > self._horizon:
            heappush(self._stamps, time)
        if time <= self._newest:
            return
        self._newest = time
        # Only now is it known what time it is on the plant's clock.
        for name, snapshot in self._snapshots.items():
            track = self._tracks[name]
            has_lapsed = track.life and snapshot.time and time - snapshot.time > 1.5 * track.life
            has_waited = self._silence and arrival - snapshot.arrival > self._wait + self._silence / SECOND
            if has_lapsed or has_waited:
                self._notes.warn(
                    ("stale", name), f"{name} is much older than the readings, so it is not held"
                )
                continue
            start = max(time, snapshot.time or NEVER, track.committed + 1, *(t + 1 for t in track.times[-1:]))
            track.add(start, snapshot.value)
            self._added(start)
        self._snapshots.clear()

    def _late(self, track: Track, time: int, value: float | None, following: int | None) -> None:
        """Deal with a value whose samples have been made without it."""
        if self._contradicts(track, time, value, following):
            self._start_again(
                f"{track.name} changed at {iso(time)}, but its old value had been sent by then; raise "
                "`wait`, or give the signal its `every` or `on_change`"
            )
            return
        if value is None or track in self._inputs:
            return
        for sample in reversed(self._recent):
            if abs(sample.time - time) <= self._tolerance:
                if track.name not in sample.values:
                    self._ready.append(Late(sample.time, track.name, value))
                return
            if sample.time < time:
                break
        self._notes.warn(
            "late", f"{track.name} of {iso(time)} came too late, and no sample has that time; raise `wait`"
        )

    def _contradicts(self, track: Track, time: int, value: float | None, following: int | None) -> bool:
        """Tell whether a sample has held another value over a time when this one was in force."""
        is_input = track in self._inputs
        until = min(following or math.inf, time + (track.life or math.inf))
        for sample in reversed(self._recent) if is_input or track.on_change else ():
            is_covered = sample.time + self._tolerance < until and (is_input or sample.time >= time)
            if is_covered and sample.values.get(track.name) not in (None, value):
                return True
            if sample.time - self._tolerance <= time:
                break
        return False

    def _start_again(self, cause: str) -> None:
        self._notes.warn("era", f"{cause}. The system will be reset")
        self._era += 1

    def _doubt(self, track: Track) -> None:
        self._snapshots.pop(track.name, None)
        if track.on_change and track.times:
            self._cut(track, max(self._horizon, track.times[-1]) + 1)

    def _cut(self, track: Track, time: int) -> None:
        track.cut(time := max(time, track.committed + 1))
        self._added(time)

    def _advance(self, arrived_by: float) -> None:
        while self._waiting and self._waiting[0][0] <= arrived_by:
            self._horizon = max(self._horizon, self._waiting.popleft()[1])
        while self._silence and self._stamps and self._stamps[0] <= self._horizon:
            time = heappop(self._stamps)
            if self._held and self._alive > NEVER and time - self._alive > self._silence:
                self._notes.warn(
                    "silence",
                    f"no value is stamped in the {span(time - self._alive)} after {iso(self._alive)}, so a "
                    f"change may have been lost. {listed([track.name for track in self._held])}: not known "
                    "until sent again. If such pauses are normal, raise `silence`",
                )
                for track in self._held:
                    self._cut(track, self._alive + 1)
            self._alive = time
        needed = NEVER
        with suppress(Undecided):
            for time, values in self._samples():
                after = self._recent[-1].time if self._recent else NEVER
                self._recent.append(sample := Sample(time, values | self._constants, after, self._era))
                self._ready.append(sample)
                self._closed = time + self._tolerance
                for track in self._outputs:
                    track.committed = self._closed
                for track in self._inputs:
                    track.committed = self._asked[track.name]
            needed = self._horizon - 2 * self._step  # no sample waits for anything older
        for track in self._tracks.values():
            track.forget(max(self._closed, needed), _REMEMBERED)

    def _over(self, track: Track, start: int, end: int) -> dict[str, float]:
        """Return a track's value from `start` up to `end`, under its name, if it is known and steady."""
        self._asked[track.name] = end - 1
        try:
            value, changed = track.over(start, end, self._horizon)
        except Undecided:
            if not self._is_final:
                raise
            return {}
        if changed:
            self._notes.warn(
                ("changed", track.name),
                f"{track.name} changed within the step from {iso(start)}, so it is not known there. If only "
                "its stamp is off, set `tolerance`; a continuous model on clock: time takes any change",
            )
        return {} if value is None else {track.name: value}
