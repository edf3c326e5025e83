"""Alarms that say what was read, what the model allowed, and which sensors are suspect."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from lzcore.estimation.explanation import Explanation
from lzcore.estimation.limits import Verdict
from lzcore.forms import Array
from lzcore.monitoring.clock import Time

Health = Literal["alarm", "limit", "ok"]

_NAMED = 5  # outputs in one sentence


class Reading(NamedTuple):
    """What a sensor read, and guaranteed bounds of what the model allowed it to read."""

    value: float
    lower: float
    upper: float

    @property
    def excess(self) -> float:
        """How far the value is above the band; negative if it is below, and 0 if it is inside."""
        return self.value - min(max(self.value, self.lower), self.upper)


@dataclass(frozen=True)
class Alarm:
    """A sample that is proved to contradict the model and the past. ``str`` puts it in words.

    Attributes
    ----------
    k, time
        The sample's.
    readings : mapping of str to Reading
        For each output that was read.
    suspects : tuple of str
        The outputs without which the data fit. A change in the plant or its inputs can look the same.
    """

    k: int
    time: Time
    readings: Mapping[str, Reading]
    suspects: tuple[str, ...]

    @classmethod
    def of(cls, k: int, time: Time, outputs: Sequence[str], y: Array, why: Explanation) -> "Alarm":
        readings = map(Reading, y.tolist(), why.lower.tolist(), why.upper.tolist())
        read = {
            name: each for name, each in zip(outputs, readings, strict=True) if not math.isnan(each.value)
        }
        return cls(k, time, read, tuple(name for name, is_ in zip(outputs, why.suspect, strict=True) if is_))

    def __str__(self) -> str:
        if not self.readings:
            return "the sample does not fit the model"
        findings = [
            f"{name} read {each.value:.6g}, {abs(each.excess):.3g} {'above' if each.excess > 0 else 'below'} "
            f"the {each.lower:.6g} to {each.upper:.6g} that the model allowed"
            for name, each in self.readings.items()
            if each.excess
        ]
        text = _some(findings, "; ") or "no reading is outside its own band, but the whole does not fit"
        if not self.suspects:
            return f"{text}; no single sensor accounts for it"
        return f"{text}; suspect{'s' if len(self.suspects) > 1 else ''}: {_some(self.suspects, ', ')}"

    def to_dict(self) -> dict[str, Any]:
        """The JSON form, in which an open side of a band is None."""
        readings = {
            name: {"value": value, "lower": _finite(lower), "upper": _finite(upper)}
            for name, (value, lower, upper) in self.readings.items()
        }
        return {"k": self.k, "time": self.time, "readings": readings, "suspects": list(self.suspects)}

    @classmethod
    def from_dict(cls, form: Mapping[str, Any]) -> "Alarm":
        """The alarm that `to_dict` or the service wrote."""
        readings = {
            name: Reading(
                each["value"],
                -math.inf if each["lower"] is None else each["lower"],
                math.inf if each["upper"] is None else each["upper"],
            )
            for name, each in form["readings"].items()
        }
        return cls(form["k"], form["time"], readings, tuple(form["suspects"]))


def health(alarm: Alarm | None, verdicts: Mapping[str, Verdict]) -> Health:
    """The first that applies: an alarm is open, a limit is violated, or neither."""
    if alarm is not None:
        return "alarm"
    return "limit" if "violated" in verdicts.values() else "ok"


def _finite(bound: float) -> float | None:
    return bound if math.isfinite(bound) else None


def _some(items: Sequence[str], separator: str) -> str:
    more = [f"and {len(items) - _NAMED} more"] if len(items) > _NAMED else []
    return separator.join([*items[:_NAMED], *more])
