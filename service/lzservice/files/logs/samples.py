"""A sample for each step of the model: constants put in, held inputs carried on, and lost steps filled."""

import math
from collections.abc import Collection, Iterable, Iterator
from decimal import Decimal
from typing import Any, NamedTuple

from lzcore.monitoring.clock import seconds as monitor_seconds
from lzservice.config.caps import MAX_GAP
from lzservice.files.logs.entries import Entries
from lzservice.files.logs.findings import Findings
from lzservice.files.logs.grid import Placed
from lzservice.files.logs.request import Request
from lzservice.files.text import quoted


class Sample(NamedTuple):
    """The inputs and outputs of one step, with NaN for what is not known.

    Attributes
    ----------
    k : int or None
        The sample's number, if the log has such a column.
    line : int
        Where it stands in the file; for a lost sample, the line after the gap.
    stamp : str
        Its time as the file writes it, or nothing.
    seconds : Decimal or None
        That time in seconds; for a date, since 1970.
    after_break : bool
        Whether it follows a gap that is too long to bridge.
    """

    k: int | None
    line: int
    stamp: str
    seconds: Decimal | None
    u: list[float]
    y: list[float]
    after_break: bool = False

    def time(self, clock: str) -> str | None:
        """Return the time to post: the stamp, unless a monitor would go by it and could misread it."""
        if clock == "time" and monitor_seconds(self.stamp) != self.seconds:
            return f"{self.seconds:f}"
        return self.stamp or None

    def to_dict(self, clock: str) -> dict[str, Any]:
        """Return the sample as the API takes it."""
        u, y = ([None if math.isnan(value) else value for value in part] for part in (self.u, self.y))
        optional = {"k": self.k, "time": self.time(clock)}
        return {"u": u, "y": y} | {name: value for name, value in optional.items() if value is not None}


class Census:
    """Counts a log's samples, and sees which inputs seem to be recorded only when they change.

    Attributes
    ----------
    samples, lost, breaks : int
    lapsed : set of int
        The inputs that the log marks as bad somewhere.
    """

    def __init__(self, steps: Iterable[Placed], request: Request) -> None:
        self.samples = self.lost = self.breaks = self._rows = 0
        self.lapsed: set[int] = set()
        self._request = request
        self._blanks = {signal: 0 for signal, name in enumerate(request.inputs) if name in request.headings}
        self._repeating: set[int] = set()
        latest: dict[int, float] = {}
        for entry, lost in steps:
            self._rows += bool(entry.values)
            self.lost += lost
            self.breaks += lost > MAX_GAP
            self.samples += 1 + (0 if lost > MAX_GAP else lost)
            for signal in self._blanks:
                if (value := entry.values.get(signal)) is None:
                    self._blanks[signal] += bool(entry.values) and signal in latest
                    continue
                if math.isnan(value):
                    self.lapsed.add(signal)
                elif value == latest.get(signal):
                    self._repeating.add(signal)
                latest[signal] = value

    def held(self, is_long: bool, findings: Findings) -> set[int]:
        """Return the inputs to hold, and give a hint about others that have blanks.

        A long log is a list of events. If an input never has the same value twice running, those events are
        its changes, and it is held unless the user says which inputs are.
        """
        request = self._request
        held = {signal for signal, name in enumerate(request.inputs) if name in (request.hold or ())}
        for signal, blanks in self._blanks.items():
            name = request.inputs[signal]
            if signal in held or not blanks:
                continue
            lacking = f"{quoted(name)} has no value at {blanks:,} of {self._rows:,} samples"
            if is_long and request.hold is None and signal not in self._repeating:
                held.add(signal)
                taken = f"{lacking} and never repeats one, so it was taken as recorded on change, and held"
                findings.warn(taken)
                findings.suspect(f"{taken}; if values were lost, hold nothing with the option `hold=''`")
            elif blanks > 2:
                findings.warn(
                    f"{lacking}, which widens the bounds; if it is recorded only when it changes, say so "
                    f"with the option `hold={name}`"
                )
        return held


def fill(
    steps: Iterable[Placed], held: Collection[int], entries: Entries, request: Request
) -> Iterator[Sample]:
    """Yield the samples of the steps that a log has, and of those that it has lost."""
    n_inputs = len(request.inputs)
    standing = [request.constants.get(name, math.nan) for name in request.names]
    form, exact = entries.form, entries.exact
    stamp, latest = "", None
    for (seconds, line, next_stamp, k, values), lost in steps:
        for count in range(1, lost + 1) if lost <= MAX_GAP else ():
            text, moment = "", None
            if form and seconds is not None and latest is not None:
                elapsed = (seconds - latest) * count / (lost + 1)
                text, moment = form.later(stamp, elapsed), exact(latest + elapsed)
            yield Sample(None, line, text, moment, standing[:n_inputs], standing[n_inputs:])
        row = standing.copy()
        for signal, value in values.items():
            row[signal] = value
            if signal in held:
                standing[signal] = value
        stamp, latest = next_stamp, seconds
        yield Sample(k, line, stamp, exact(seconds), row[:n_inputs], row[n_inputs:], lost > MAX_GAP)
