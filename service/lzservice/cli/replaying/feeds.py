"""Where a replay's samples go: to a monitor in this process, or to a system in a running service."""

import dataclasses
import time
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from lzcore import Alarm
from lzcore.forms import Array
from lzservice.cli.terminal import warn
from lzservice.files.logs import Sample
from lzservice.schemas.streams import SystemDocument
from lzservice.streams.system import SystemTracker
from lzservice.streams.tracker import Position, Step

if TYPE_CHECKING:
    from lzservice.client import Enclosure, System

_LARGEST_BATCH = 512


class Result(NamedTuple):
    """What is known after a sample or an event.

    Attributes
    ----------
    alarm : Alarm or None
        The first that is open.
    raised : sequence of Alarm
        Those that this sample or event raised.
    parameters : mapping
        The (lower, upper) of the model's unknown constants.
    bands : (ndarray, ndarray) or None
        For a picture: the bounds of what each output was allowed to read, and then of each limit's quantity.
    """

    status: str
    lower: Sequence[float]
    upper: Sequence[float]
    limits: Mapping[str, str]
    health: str
    alarm: Alarm | None
    raised: Sequence[Alarm]
    faulty: Sequence[str]
    since: int
    parameters: Mapping[str, tuple[float, float]]
    bands: tuple[Array, Array] | None = None

    def bounds_of(self, parameters: Sequence[str]) -> list[tuple[float, float]]:
        """Return the bounds of some parameters. One that a later model no longer has is unbounded."""
        return [self.parameters.get(name, (-np.inf, np.inf)) for name in parameters]

    def is_guaranteed(self, system: SystemDocument) -> bool:
        """An open alarm ends the guarantee, unless `faulty_sensors` covers it: then there was no restart."""
        is_covered = system.faulty_sensors > 0 and system.on_inconsistent == "restart"
        return self.health != "alarm" or (is_covered and self.alarm is not None and self.since < self.alarm.k)


class Feed(Protocol):
    """Takes samples and events. Each `k` is the stream's."""

    batch_size: int

    def send(self, samples: Sequence[tuple[int, Sample]]) -> list[Result]: ...

    def supply(self, k: int, y: Mapping[str, float]) -> Result | None:
        """Add late readings. None: it has been done before."""

    def acknowledge(self, k: int) -> Result: ...

    def retune(self, tracker: SystemTracker) -> None: ...

    def restart(self) -> None: ...


class Here:
    """A monitor in this process. It finds the `bands` only if it `draws`, since that doubles the work."""

    batch_size = 1

    def __init__(self, tracker: SystemTracker, draws: bool) -> None:
        self._tracker, self._draws = tracker, draws
        self._position = tracker.start()

    def send(self, samples: Sequence[tuple[int, Sample]]) -> list[Result]:
        return [self._step(k, sample) for k, sample in samples]

    def supply(self, k: int, y: Mapping[str, float]) -> Result:
        return self._move_to(self._tracker.monitor.supply(self._position, k, y))

    def acknowledge(self, k: int) -> Result:
        return self._move_to(self._position.acknowledge(k))

    def retune(self, tracker: SystemTracker) -> None:
        self._position, self._tracker = tracker.adopt(self._position, self._tracker), tracker

    def restart(self) -> None:
        self._position = self._tracker.reset(self._position, None)

    def _step(self, k: int, sample: Sample) -> Result:
        tracker, position = self._tracker, self._position
        step = Step(k, np.array(sample.u), np.array(sample.y), sample.time(tracker.clock))
        bands = tracker.allowed(position, step) if self._draws else None
        while position.k != k:
            position = tracker.advance(position, step)
        if bands is not None and tracker.limits:
            limited = position.state.bounds([limit.direction for limit in tracker.limits.values()])
            bands = np.append(bands[0], limited[0]), np.append(bands[1], limited[1])
        return self._move_to(position, bands)

    def _move_to(self, position: Position, bands: tuple[Array, Array] | None = None) -> Result:
        before, self._position = self._position, position
        known = {alarm.k for alarm in before.open_alarms} if position.alarms > before.alarms else None
        raised = () if known is None else [alarm for alarm in position.open_alarms if alarm.k not in known]
        answer = self._tracker.enclosure(position)
        return Result(
            answer["status"],
            answer["lower"].tolist(),
            answer["upper"].tolist(),
            answer.get("limits", {}),
            answer["health"],
            position.alarm,
            raised,
            answer.get("faulty", ()),
            position.since,
            position.state.parameters,
            bands,
        )


class InService:
    """A system in a service. Samples that it already has are answered from its history.

    A service does not tell the `bands`. For a picture they come from `twin`, which is fed the same.
    """

    def __init__(self, system: "System", clock: str, twin: Here | None) -> None:
        self.batch_size = 4
        self._system, self._clock, self._twin = system, clock, twin
        self._latest = system.enclosure()
        self.next_k = 0 if self._latest.k is None else self._latest.k + 1
        self._is_repeating = False

    def send(self, samples: Sequence[tuple[int, Sample]]) -> list[Result]:
        from lzservice.client import ClientError, Refused

        started = time.monotonic()
        try:
            with warnings.catch_warnings(action="ignore"):  # of the stamps, which the reader has checked
                answers = self._system.send_batch(each.to_dict(self._clock) | {"k": k} for k, each in samples)
        except Refused as refusal:
            if refusal.status != 409:
                raise
            raise ClientError(f"{refusal}. For another log, use --append or another --id") from None
        if samples[0][0] == self.next_k:  # only the service knows the stamp before the log's first
            for warning in answers[0].warnings:
                warn(f"the log's first row: {warning}")
        # A step takes from microseconds to a second, so aim at a second a batch.
        quick = time.monotonic() - started < 1
        self.batch_size = min(2 * self.batch_size, _LARGEST_BATCH) if quick else max(self.batch_size // 2, 1)
        self._latest, self._is_repeating = answers[-1], samples[-1][0] + 1 < self.next_k
        bands = [each.bands for each in self._twin.send(samples)] if self._twin else [None] * len(samples)
        return [_result(answer)._replace(bands=each) for answer, each in zip(answers, bands, strict=True)]

    def supply(self, k: int, y: Mapping[str, float]) -> Result | None:
        if self._twin:
            self._twin.supply(k, y)
        if self._is_repeating:
            return None
        before, self._latest = self._latest, self._system.supply(k, y)
        result = _result(self._latest)
        if self._latest.alarms == before.alarms:
            return result._replace(raised=())
        # An answer explains only the first open alarm, and one of the latest sample.
        is_first = result.alarm is not None and (before.alarm is None or before.alarm.k != result.alarm.k)
        return result._replace(raised=[result.alarm if is_first and result.alarm else Alarm(k, None, {}, ())])

    def acknowledge(self, k: int) -> Result:
        self._latest = self._system.acknowledge(k)
        return _result(self._latest)._replace(raised=())

    def retune(self, tracker: SystemTracker) -> None:
        if self._twin:
            self._twin.retune(tracker)
        self._system.retune(tracker.document.model.to_dict())

    def restart(self) -> None:
        if self._twin:
            self._twin.restart()
        if not self._is_repeating:
            self._system.reset()


def _result(answer: "Enclosure") -> Result:
    def alarm(given: Any) -> Alarm | None:
        return given and Alarm.from_dict(dataclasses.asdict(given))

    raised = alarm(answer.new_alarm)
    if raised is None and answer.status == "inconsistent":  # stored before alarms were explained
        raised = Alarm(answer.k or 0, answer.time, {}, ())
    return Result(
        answer.status,
        answer.lower,
        answer.upper,
        answer.limits,
        answer.health or ("alarm" if answer.alarms else "ok"),
        alarm(answer.alarm),
        [raised] if raised else (),
        answer.faulty,
        answer.since,
        answer.parameters,
    )
