"""How samples move a stream on. Nothing here touches a server or a store."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Generic, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from lzcore import InvalidInput, NumericalOverflow
from lzservice.config.caps import MAX_GAP
from lzservice.errors import Conflict
from lzservice.schemas.base import Document
from lzservice.schemas.models import SetDocument
from lzservice.schemas.streams import Sample
from lzservice.streams.vectors import Array, resolve


class _Storable(Protocol):
    def to_bytes(self) -> bytes: ...


class Position(Protocol):
    """Where a stream stands: its state, and what is counted beside it."""

    @property
    def k(self) -> int | None:
        """The latest sample, or None before the first."""

    @property
    def state(self) -> _Storable:
        """The state of the observer or the bank."""

    @property
    def alarms(self) -> int:
        """How many times the data have contradicted a model."""


class Step(NamedTuple):
    """A sample, numbered and resolved against the model."""

    k: int
    u: Array
    y: Array
    time: Any


P = TypeVar("P", bound=Position)


def next_k(position: Position) -> int:
    """Return the `k` that the stream expects."""
    return 0 if position.k is None else position.k + 1


class Tracker(ABC, Generic[P]):
    """What a registration alone determines. It is immutable: positions are passed in and returned."""

    noun: ClassVar[str]
    document_type: ClassVar[type[Document]]

    inputs: Sequence[str]
    outputs: Sequence[str]
    dt: float | None
    on_gap: str
    #: The number of states, summed over the models.
    size: int

    @abstractmethod
    def __init__(self, document: Any) -> None: ...

    @classmethod
    def from_dict(cls, data: object) -> Self:
        """Validate a registration body and build its tracker."""
        return cls(cls.document_type.parse(data))

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """Return what the registration implies: names, defaults and the analysis."""

    @abstractmethod
    def start(self) -> P:
        """Return the position before the first sample."""

    @abstractmethod
    def reset(self, position: P, initial: SetDocument | None) -> P:
        """Forget the past. `initial` holds the state at the next sample."""

    @abstractmethod
    def enclosure(self, position: P, with_set: bool = False) -> dict[str, Any]:
        """Return the answer for a position. Its bounds are arrays, with infinities."""

    @abstractmethod
    def restore(self, enclosure: Mapping[str, Any], state: bytes) -> P:
        """Rebuild a position from its enclosure and the bytes of its state."""

    @abstractmethod
    def _step(self, position: P, step: Step) -> P:
        """Take the very next step."""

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

    def advance(self, position: P, step: Step) -> P:
        """Move one step towards a sample that is in order: onto it, or into the gap before it."""
        if (k := next_k(position)) < step.k:
            step = Step(k, np.full_like(step.u, np.nan), np.full_like(step.y, np.nan), None)
        try:
            return self._step(position, step)
        except NumericalOverflow as error:
            raise NumericalOverflow(f"At k = {k}, {error}") from None
        except InvalidInput as error:
            raise InvalidInput(f"{error} (at k = {k})") from None

    def apply(self, position: P, sample: Sample) -> P:
        """Return the position after a sample.

        Raises
        ------
        InvalidInput
            If the sample does not fit the model.
        Conflict
            If its `k` is out of order.
        """
        step = self.resolve(sample, next_k(position) if sample.k is None else sample.k)
        self.check_order(step.k, next_k(position))
        while position.k != step.k:
            position = self.advance(position, step)
        return position
