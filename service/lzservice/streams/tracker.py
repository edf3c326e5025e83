"""A monitor of lzcore in the service's terms: documents in, answers out. Nothing here touches a store."""

from abc import ABC, abstractmethod
from collections.abc import Generator, Mapping, Sequence
from typing import Any, ClassVar, Generic, Self, TypeVar

from lzcore import InvalidInput, LineZonotope, Model, NumericalOverflow, OutOfOrder, Record
from lzcore.monitoring.record import MAGIC
from lzcore.monitoring.record import Step as Step
from lzcore.monitoring.stream import Stream
from lzservice.config.caps import MAX_GAP
from lzservice.errors import Conflict
from lzservice.schemas.base import Document
from lzservice.schemas.models import SetDocument
from lzservice.schemas.streams import BankDocument, LateReadings, Sample, SystemDocument
from lzservice.streams.vectors import resolve

Position = Record[Any]
"""Where a stream stands."""

M = TypeVar("M", bound=Stream[Any])


class Tracker(ABC, Generic[M]):
    """What a registration alone determines. It is immutable: positions are passed in and returned."""

    noun: ClassVar[str]
    document_type: ClassVar[type[Document]]

    #: The number of states, summed over the observers.
    size: int

    def __init__(self, document: SystemDocument | BankDocument, monitor: M, models: Sequence[Model]) -> None:
        self.monitor, self.dt, self._models = monitor, models[0].dt, models
        self.inputs, self.outputs = monitor.inputs, monitor.outputs
        self.clock, self.hold, self.late_window = monitor.clock, monitor.hold, monitor.late_window
        self.on_gap, self._initial = document.on_gap, document.initial
        self._stated_hold, self.stale_after = document.hold, document.stale_after

    @classmethod
    def from_dict(cls, data: object) -> Self:
        """Validate a registration body and build its tracker."""
        return cls(cls.document_type.parse(data))  # type: ignore[arg-type, call-arg]

    @abstractmethod
    def enclosure(self, position: Position, with_set: bool = False) -> dict[str, Any]:
        """Return the answer for a position. Its bounds are arrays, with infinities."""

    @staticmethod
    @abstractmethod
    def alerts_of_format_1(enclosure: Mapping[str, Any], description: Mapping[str, Any]) -> dict[str, Any]:
        """Return the ``alarm`` and the ``health`` that an enclosure in format 1 lacks."""

    @abstractmethod
    def _from_format_1(self, enclosure: Mapping[str, Any], state: bytes) -> Position:
        """Rebuild a position from the bytes of its state alone, and what its enclosure counted."""

    @abstractmethod
    def _build_initial(self, initial: SetDocument) -> LineZonotope:
        """Return the set of a first sample's state."""

    def describe(self) -> dict[str, Any]:
        """Return what the registration implies: names, defaults and the analysis."""
        return {
            "on_gap": self.on_gap,
            "clock": self.clock,
            "late_window": self.late_window,
            "inputs": list(self.inputs),
            "outputs": list(self.outputs),
            "dt": self.dt,
            "continuous": all(model.continuous for model in self._models),
        }

    def signals(self) -> dict[str, Any]:
        """Return what the reader of logs must know of the registration."""
        return {
            "inputs": self.inputs,
            "outputs": self.outputs,
            "dt": self.dt,
            "continuous": all(model.continuous for model in self._models),
            "model_units": self._models[0].units,
            "clock": self.clock,
            "hold": self._stated_hold,
        }

    def start(self) -> Position:
        """Return the position before the first sample."""
        return self.monitor.start(self._build_initial(self._initial) if self._initial else None)

    def reset(self, position: Position, initial: SetDocument | None) -> Position:
        """Forget the past. `initial` holds the state at the next sample."""
        return self.monitor.reset(position, self._build_initial(initial) if initial else None)

    def restore(self, enclosure: Mapping[str, Any] | None, data: bytes) -> Position:
        """Rebuild a position from its bytes; those of format 1 need their enclosure too."""
        if enclosure is None or data.startswith(MAGIC):
            return Record.from_bytes(data)
        return self._from_format_1(enclosure, data)

    def resolve(self, sample: Sample, k: int) -> Step:
        """Check sample `k` against the model."""
        return Step(k, resolve(sample.u, self.inputs, "u"), resolve(sample.y, self.outputs, "y"), sample.time)

    def check_order(self, k: int, expected_k: int, field: str = "") -> None:
        """Raise unless sample `k` may follow when `expected_k` is next."""
        if k < expected_k:
            raise Conflict(
                f"{field}k is {k}, which has passed; the next is {expected_k}", expected_k=expected_k
            )
        if k > expected_k and self.on_gap == "reject":
            raise Conflict(
                f"{field}k is {k}, but the next is {expected_k}; send the missing samples first, with null "
                f'for what was lost, or register the {self.noun} with "on_gap": "bridge"',
                expected_k=expected_k,
            )
        if k - expected_k > MAX_GAP:
            raise InvalidInput(
                f"{field}k is {k}, a gap of {k - expected_k:,} steps, but the limit is {MAX_GAP:,}; "
                f"reset the {self.noun} and go on from k = {expected_k}"
            )

    def advance(self, position: Position, step: Step) -> Position:
        """Move one step towards a sample that is in order: onto it, or into the gap before it."""
        try:
            return self.monitor.advance(position, step)
        except NumericalOverflow as error:
            raise NumericalOverflow(f"At k = {position.next_k}, {error}") from None
        except OutOfOrder as error:
            raise Conflict(f"{error} (at k = {step.k})", expected_k=position.next_k) from None
        except InvalidInput as error:
            raise InvalidInput(f"{error} (at k = {step.k})") from None

    def apply(self, position: Position, sample: Sample) -> Position:
        """Return the position after a sample.

        Raises
        ------
        InvalidInput
            If the sample does not fit the model.
        Conflict
            If its `k` or its `time` is out of order.
        """
        step = self.resolve(sample, position.next_k if sample.k is None else sample.k)
        self.check_order(step.k, position.next_k)
        while position.k != step.k:
            position = self.advance(position, step)
        return position

    def acknowledge(self, position: Position, k: int) -> Position:
        """Close the alarms up to sample `k`. Return the same position if none was open."""
        try:
            return position.acknowledge(k)
        except OutOfOrder as error:
            raise Conflict(str(error)) from None

    def supply(self, position: Position, readings: LateReadings) -> Generator[int, None, Position]:
        """Take in late readings, as the progress of a `Work`. A repeat returns the same position."""
        try:
            for result in self.monitor.supplying(
                position, readings.k, resolve(readings.y, self.outputs, "y")
            ):
                if result is None:
                    yield 1
        except OutOfOrder as error:
            raise Conflict(str(error)) from None
        assert result is not None
        return result
