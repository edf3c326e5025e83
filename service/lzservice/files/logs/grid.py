"""Which step of the model each entry belongs to."""

import math
from collections.abc import Iterable, Iterator
from itertools import islice, pairwise
from statistics import median
from typing import NamedTuple

from lzcore.monitoring.clock import JITTER
from lzservice.files.logs.entries import Entry, not_a_count
from lzservice.files.logs.findings import Findings, Tally
from lzservice.files.logs.request import Request
from lzservice.files.logs.time_check import TimeCheck
from lzservice.files.text import quoted


class Placed(NamedTuple):
    """The entries of one step, merged. `lost` counts the steps before it of which the log has nothing."""

    entry: Entry
    lost: int = 0


class Grid:
    """Places a log's entries on the model's steps.

    The *beats* set the pace: the entries of the signal `lead`, and those that hold only a time. A log is
    *regular* if its first beats lie whole steps apart, and often just one. Then lost steps are counted, and
    the other entries go to the nearest step. In any other log each entry is one step.

    Attributes
    ----------
    step : float
        The model's sample time, or else the log's usual interval; 0 if there is neither.
    """

    def __init__(
        self, entries: Iterable[Entry], lead: int | None, request: Request, plain_numbers: bool
    ) -> None:
        self._entries, self._lead, self._request, self._plain_numbers = entries, lead, request, plain_numbers
        beats = list(islice((each for each in entries if self._is_beat(each)), 1000))
        intervals = [
            (b.seconds - a.seconds) / max((b.k or 0) - (a.k or 0), 1)
            for a, b in pairwise(beats)
            if a.seconds is not None and b.seconds is not None
        ]
        self._usual = median(intervals) if intervals else 0.0
        self.step = request.dt or max(self._usual, 0.0)
        self._origin = next((each.seconds for each in beats if each.seconds is not None), None)
        counts = [self._whole_steps(interval) for interval in intervals] if self.step else []
        whole, single = sum(map(bool, counts)), counts.count(1)
        self._is_regular = whole >= 0.8 * len(counts) and single >= 0.1 * len(counts)
        self._is_counted = any(each.k is not None for each in beats[:1])

    def place(self, findings: Findings) -> Iterator[Placed]:
        """Yield the steps that the log has. What is wrong with its times is reported at the end."""
        if self._request.clock == "time" and self._request.continuous:
            return self._by_time(findings)
        has_grid = self.step and self._origin is not None
        if has_grid and (self._request.clock == "time" or (self._is_regular and not self._is_counted)):
            return self._by_grid(findings)
        return self._by_row(findings)

    def _check(self) -> TimeCheck:
        return TimeCheck(self._request, self.step, self._usual, self._plain_numbers)

    def _is_beat(self, entry: Entry) -> bool:
        return self._lead in entry.values or not entry.values

    def _whole_steps(self, interval: float) -> int:
        """Return the steps in an interval, or 0 if that is no whole number."""
        steps = round(interval / self.step)
        return steps if steps > 0 and abs(interval - steps * self.step) <= JITTER * self.step else 0

    def _nearest_steps(self, interval: float) -> int:
        """A stamp that is merely late is no proof of a lost row."""
        return self._whole_steps(interval) or (round(interval / self.step) if interval > 2 * self.step else 1)

    def _by_time(self, findings: Findings) -> Iterator[Placed]:
        """Each entry is a step of its own length."""
        pauses, before = Tally(), None
        held = self._request.hold or ()
        inputs = [signal for signal, name in enumerate(self._request.inputs) if name not in held]
        for entry in self._entries:
            if before and (interval := _between(before, entry)) > 5 * max(self._usual, self.step):
                changed = [
                    s
                    for s in inputs
                    if abs(entry.values.get(s, math.nan) - before.values.get(s, math.nan)) > 0
                ]
                if changed:
                    name = quoted(self._request.names[changed[0]])
                    pauses.add(
                        f"line {entry.line}: {name} was taken as unchanged for the {interval:g} s before"
                    )
            yield Placed(before := entry)
        if pauses:
            findings.doubt(
                f"{pauses.words('long intervals')}. If it was, say so with the option `hold`; if rows were "
                "lost, the option `clock=k` takes their inputs as not known"
            )
        if self._plain_numbers and self._usual and not 1 / 50 < self._usual / self.step < 500:
            findings.doubt(
                f"the rows are {self._usual:g} s apart, far from the model's sample time of {self.step:g} s; "
                "give the unit of the time with the option `unit=time=UNIT`"
            )

    def _by_row(self, findings: Findings) -> Iterator[Placed]:
        """Each entry is one step, or as many as its k says."""
        check, k, steps, before = self._check(), None, 0, None
        for entry in self._entries:
            if entry.k is not None and k is not None and entry.k <= k:
                raise not_a_count(entry.line, str(entry.k), k)
            steps += 1 if entry.k is None or k is None else entry.k - k
            if entry.seconds is not None:
                if before and self.step:
                    check.interval(entry.line, _between(before, entry), steps)
                before, steps = entry, 0
            k = entry.k
            yield Placed(entry)
        check.report(findings)

    def _by_grid(self, findings: Findings) -> Iterator[Placed]:
        """Each entry goes to the step nearest to it, counted from the latest beat."""
        check = self._check()
        beat_seconds, beat_step, first_beat = self._origin or 0.0, 0, True
        pending: Placed | None = None
        at = 0
        for entry in self._entries:
            if entry.seconds is None:
                step = at + 1 if pending else 0
            elif self._is_beat(entry):
                interval = entry.seconds - beat_seconds
                step = beat_step + (0 if first_beat else self._nearest_steps(interval))
                if pending:
                    step = max(step, at + (pending.entry.seconds is None))
                if not first_beat:
                    check.interval(entry.line, interval, step - beat_step)
                beat_seconds, beat_step, first_beat = entry.seconds, step, False
            else:
                steps = round((entry.seconds - beat_seconds) / self.step)
                step = max(beat_step + steps, at) if pending else beat_step + steps
                check.aside(entry, entry.seconds - beat_seconds - (step - beat_step) * self.step)
                entry = entry._replace(seconds=beat_seconds + (step - beat_step) * self.step)
            if pending and step == at:
                check.merge(pending.entry, entry)
                stamped = entry if self._is_beat(entry) else pending.entry
                pending = Placed(stamped._replace(values=pending.entry.values | entry.values), pending.lost)
                continue
            lost = step - at - 1 if pending else 0
            if pending:
                if lost:
                    check.gap(entry, _between(pending.entry, entry), lost)
                yield pending
            pending, at = Placed(entry, lost), step
        if pending:
            yield pending
        check.report(findings)


def _between(earlier: Entry, later: Entry) -> float:
    return (later.seconds or 0.0) - (earlier.seconds or 0.0)
