"""The picture of a replay, gathered in memory that does not grow with the log."""

from pathlib import Path
from typing import Any

import numpy as np

from lzcore.forms import Array
from lzservice.cli.replaying.feeds import Result
from lzservice.cli.writing import open_picture
from lzservice.files.logs import Log, Sample
from lzservice.files.logs.stamps import has_zone
from lzservice.streams.system import SystemTracker

_POINTS = 4000
_MAGNIFIED = 4  # outputs


class Envelope:
    """The least and the greatest of each column, over runs of rows that double in length as more come."""

    def __init__(self, columns: int) -> None:
        self._least, self._greatest = np.full((2, _POINTS, columns), np.nan)
        self._rows, self._run = 0, 1

    def add(self, least: Array, greatest: Array) -> None:
        if self._rows == _POINTS * self._run:
            for side, pick in ((self._least, np.fmin), (self._greatest, np.fmax)):
                side[: _POINTS // 2] = pick(side[::2], side[1::2])
                side[_POINTS // 2 :] = np.nan
            self._run *= 2
        point = self._rows // self._run
        np.fmin(self._least[point], least, out=self._least[point])
        np.fmax(self._greatest[point], greatest, out=self._greatest[point])
        self._rows += 1

    def sides(self) -> tuple[Array, Array]:
        points = -(-self._rows // self._run)
        return self._least[:points], self._greatest[:points]


class Picture:
    """Each output's readings against their allowed band, each state's bounds, the limits and the alarms.

    A band may be too thin to see beside the signal's own swing. With few outputs it then gets a second panel:
    the reading and the band, less the middle of the band.
    """

    def __init__(self, tracker: SystemTracker, n_states: int, log: Log) -> None:
        self._tracker, self._n_states, self._log = tracker, n_states, log
        p = len(tracker.outputs)
        self._n_bands = p + len(tracker.limits)
        # The parts of a row, in the order in which `add` joins them and `draw` splits them.
        self._sizes = [4, 2 * p, 2 * p, p, self._n_bands, n_states + len(tracker.model.parameters)]
        self._envelope = Envelope(sum(self._sizes))
        self._time: float | None = None
        self._is_zoned = False

    def add(self, k: int, sample: Sample, result: Result) -> None:
        before, self._time = self._time, self._time_of(k, sample)
        self._is_zoned = self._is_zoned if before is not None else has_zone(sample.stamp)
        is_sure = result.is_guaranteed(self._tracker.document) and not self._log.findings.doubts
        state = [result.health == "alarm", is_sure]
        if sample.after_break and before is not None:
            for time in (before + self._log.step, self._time - self._log.step):
                nothing = np.append([time, False, *state], np.full(sum(self._sizes[1:]), np.nan))
                self._envelope.add(nothing, nothing)
        bands = np.array(result.bands or np.full((2, self._n_bands), np.nan))
        allowed = bands[:, : len(sample.y)]
        middle = np.where(np.isfinite(allowed), allowed, np.nan).mean(axis=0)
        readings = np.append(sample.y, sample.y - middle)
        outside = {name for alarm in result.raised for name, each in alarm.readings.items() if each.excess}
        outliers = np.where([name in outside for name in self._tracker.outputs] * 2, readings, np.nan)
        start = np.concatenate([[self._time, bool(result.raised), *state], readings, outliers])
        states = np.array([result.lower, result.upper])[:, : self._n_states]
        parameters = np.reshape(result.bounds_of(self._tracker.model.parameters), (-1, 2)).T
        rest = np.hstack([allowed - middle, bands, states, parameters])
        self._envelope.add(*(np.append(start, side) for side in rest))

    def draw(self, path: Path) -> None:
        from lzcore.plot import Panel, plot_panels

        model, p = self._tracker.model, len(self._tracker.outputs)
        parts = np.split(np.array(self._envelope.sides()), np.cumsum(self._sizes[:-1]), axis=2)
        # Each part is now indexed by column, then by least or greatest, then by point.
        (time, raised, is_open, is_sure), readings, outliers, centred, bands, states = (
            part.transpose(2, 0, 1) for part in parts
        )

        def panel(name: str, sides: Array, unit_of: str = "", **more: Any) -> Panel:
            return Panel(name, sides[0], sides[1], model.units.get(unit_of, ""), **more)

        panels = []
        for i, name in enumerate(model.outputs):
            panels.append(panel(name, bands[i], name, readings=readings[i], outliers=outliers[i]))
            if p <= _MAGNIFIED and _is_thin(bands[i], centred[i]):
                magnified = {"readings": readings[p + i], "outliers": outliers[p + i]}
                panels.append(panel(f"{name} − expected", centred[i], name, **magnified))
        lines: list[list[tuple[str, float]]] = [[] for _ in (*model.states, *model.parameters)]
        combinations = []
        for i, (name, limit) in enumerate(self._tracker.limits.items(), p):
            weights = np.asarray(limit.direction)
            sides = [(name, side) for side in (limit.lower, limit.upper) if np.isfinite(side)]
            if np.count_nonzero(weights) == 1:
                lines[np.flatnonzero(weights)[0]] += [(name, side / weights.sum()) for name, side in sides]
            else:
                combinations.append(panel(name, bands[i], limits=sides))
        for name, bounds, levels in zip((*model.states, *model.parameters), states, lines, strict=False):
            panels.append(panel(name, bounds, name, limits=levels))
        kind, axis = self._log.time_kind, time.mean(axis=0)
        if kind in ("date", "clock"):
            axis = (axis * 1e6).astype("datetime64[us]")
        with open_picture(path) as figure:
            plot_panels(
                [*panels, *combinations],
                axis,
                alarms=axis[raised[1] > 0],
                open_alarm=is_open[1] > 0,
                guaranteed=is_sure[0] > 0,
                figure=figure,
            )
            for axes in figure.axes if kind == "clock" else ():
                axes.xaxis.get_offset_text().set_visible(False)  # it would say 1970
            labels = {None: "sample k", "number": "time (s)"}
            figure.supxlabel(labels.get(kind, "time (UTC)" if self._is_zoned else "time"), fontsize="medium")

    def _time_of(self, k: int, sample: Sample) -> float:
        if self._log.time_kind is None:
            return k
        if sample.seconds is None:
            return (
                float(self._log.origin or 0) if self._time is None else self._time + (self._log.step or 1.0)
            )
        return float(sample.seconds) if self._time is None else max(float(sample.seconds), self._time)


def _is_thin(band: Array, centred: Array) -> bool:
    closed = np.isfinite(centred[1])
    return bool(closed.any() and 20 * np.median(centred[1, closed]) < np.ptp(band[1, closed]))
