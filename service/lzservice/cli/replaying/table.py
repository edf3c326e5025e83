"""The CSV that a replay writes."""

import math
from typing import Any

from lzservice.cli.replaying.feeds import Result
from lzservice.files import TableWriter
from lzservice.files.logs import Sample
from lzservice.streams.system import SystemTracker


class BoundsTable:
    """A row for each sample: its bounds and limits, the open alarm, and any alarm that it raised."""

    def __init__(self, writer: TableWriter, tracker: SystemTracker, offset: int) -> None:
        self._writer, self._limits, self._offset = writer, list(tracker.limits), offset
        self._lists_faulty = tracker.document.faulty_sensors > 0
        self._parameters = tracker.model.parameters
        bounded = (*tracker.model.states, *self._parameters)
        writer.write(
            [
                *("k", "time", "status"),
                *(f"{name}_{side}" for name in bounded for side in ("lower", "upper")),
                *(f"limit_{name}" for name in self._limits),
                *("health", "open_alarm_k", "suspects", "excess", "explanation"),
                *(["faulty"] if self._lists_faulty else []),
            ]
        )

    def add(self, k: int, sample: Sample, result: Result) -> None:
        pairs = [*zip(result.lower, result.upper, strict=True), *result.bounds_of(self._parameters)]
        sides = (side for pair in pairs for side in pair)
        row: list[Any] = [
            *(k, sample.stamp, result.status),
            *(side if math.isfinite(side) else None for side in sides),
            *(result.limits[name] for name in self._limits),
            *(result.health, result.alarm and result.alarm.k + self._offset),
        ]
        if result.raised:
            alarm = result.raised[0]
            excess = max((reading.excess for reading in alarm.readings.values()), key=abs, default=None)
            own_k = alarm.k + self._offset
            row += [
                ", ".join(alarm.suspects),
                excess,
                f"{alarm}" if own_k == k else f"at k = {own_k}, {alarm}",
            ]
        else:
            row += [None] * 3
        self._writer.write([*row, ", ".join(result.faulty)] if self._lists_faulty else row)
