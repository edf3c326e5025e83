"""A log's entries in the order of time, with those of one time merged. SQLite sorts them on disk."""

import marshal
import math
import sqlite3
import weakref
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from lzcore import InvalidInput
from lzservice.files.logs.entries import Entry
from lzservice.files.logs.findings import Findings, Tally
from lzservice.files.logs.request import Request
from lzservice.files.text import quoted

_REMEDY = "export the log in UTC, with finer stamps, or in parts"


@dataclass
class _Course:
    """How the time and k run from each row of the file to the next."""

    rows: int = 0
    rises: int = 0
    ties: int = 0
    falls: int = 0
    first_fall: int = 0
    finest: float = math.inf
    k_rises: int = 0
    k_falls: int = 0
    seconds: float = 0.0
    k: int | None = None

    def follow(self, entry: Entry) -> None:
        if entry.seconds is not None and self.rows:
            move = entry.seconds - self.seconds
            self.rises, self.ties, self.falls = (
                self.rises + (move > 0),
                self.ties + (not move),
                self.falls + (move < 0),
            )
            self.first_fall = self.first_fall or (entry.line if move < 0 else 0)
            self.finest = min(self.finest, abs(move) or math.inf)
            self.seconds = entry.seconds
        if entry.k is not None:  # the first row counts for both
            self.k_rises += self.k is None or entry.k > self.k
            self.k_falls += self.k is None or entry.k < self.k
        self.rows, self.k = self.rows + 1, entry.k

    def is_coarse(self, dt: float | None) -> bool:
        """Tell whether the stamps move in jumps of several steps, and yet the rows are one step apart."""
        if (
            dt is None
            or (self.rises and self.falls)
            or not self.ties
            or not 1.01 * dt < self.finest < math.inf
        ):
            return False
        return abs(abs(self.seconds) - dt * (self.rows - 1)) <= self.finest


@dataclass
class _Clashes:
    """The entries that repeat one of the same time, and the times at which entries disagree."""

    repeats: Tally = field(default_factory=Tally)
    conflicts: Tally = field(default_factory=Tally)
    times: int = 0
    run: int = 0
    longest_run: int = 0

    def end_time(self, has_conflict: bool) -> None:
        self.times, self.run = self.times + 1, self.run + 1 if has_conflict else 0
        self.longest_run = max(self.longest_run, self.run)

    @property
    def are_the_rule(self) -> bool:
        count = self.conflicts.count
        return self.longest_run >= 5 or count == self.times == 1 or count > max(self.times / 4, 1)


class Ordered:
    """The entries in order, which can be passed over again and again.

    A k that runs one way outranks the stamps. They cannot order a log if they are too coarse for its rows,
    or if its clock was set back. The rows of a wide log then stay as they come, and lose their `seconds`.
    """

    def __init__(self, entries: Iterable[Entry], is_wide: bool, request: Request, findings: Findings) -> None:
        self._names = request.names
        course = self._store(entries, in_memory=request.max_rows is not None)
        as_they_come = "rowid DESC" if is_wide and course.falls > course.rises else "rowid"
        self._order = f"position, {as_they_come}" if course.falls else "rowid"
        self._merges, self._is_timed = bool(course.falls or course.ties), True
        if course.rows in (course.k_rises, course.k_falls) and request.clock == "k":
            self._order, self._merges = "rowid" if course.k_rises == course.rows else "rowid DESC", False
            return
        is_coarse = is_wide and course.is_coarse(request.dt)
        if is_coarse:
            failure = f"the stamps count in units of {course.finest:g} s, so several rows share each"
        elif not (failure := self._check_clashes(findings)):
            if course.falls and is_wide:
                findings.warn(
                    f"line {course.first_fall}: time runs backwards, so the rows were sorted by time"
                )
            if course.falls and course.rises and is_wide:
                findings.suspect(
                    f"line {course.first_fall}: time runs backwards; if the clock was set back there, "
                    f"{_REMEDY}"
                )
            return
        if not is_wide or request.clock == "time":
            raise InvalidInput(f"{failure}; {_REMEDY}")
        self._order, self._merges, self._is_timed = as_they_come, False, False
        if is_coarse:
            findings.warn(f"{failure}. Each row was taken as one step, which agrees with the log's length")
        else:
            findings.doubt(
                f"{failure}. Each row was taken as one step; confirm that with the option `column=time=`, or "
                f"{_REMEDY}"
            )

    def __iter__(self) -> Iterator[Entry]:
        if self._merges:
            return self._merged(_Clashes())
        return (
            self._stored() if self._is_timed else (entry._replace(seconds=None) for entry in self._stored())
        )

    def _store(self, entries: Iterable[Entry], in_memory: bool) -> _Course:
        """The service's logs are small, and it may have no disk. A nameless database is a temporary file."""
        self._database = sqlite3.connect(":memory:" if in_memory else "", check_same_thread=False)
        weakref.finalize(self, self._database.close)
        course = _Course()

        def rows() -> Iterator[tuple[float, bytes]]:
            for entry in entries:
                course.follow(entry)  # so a row with no stamp keeps its place after the row above it
                seconds, line, stamp, k, values = entry
                yield course.seconds, marshal.dumps((seconds, line, str(stamp), k, values))

        try:
            self._database.execute("CREATE TABLE entries (position REAL, entry BLOB)")
            self._database.executemany("INSERT INTO entries VALUES (?, ?)", rows())
            if course.falls:
                self._database.execute("CREATE INDEX by_time ON entries (position)")
        except sqlite3.OperationalError as error:
            raise InvalidInput(
                f"the log cannot be sorted: {error}; set TMPDIR to a folder with room"
            ) from None
        return course

    def _stored(self) -> Iterator[Entry]:
        rows = self._database.execute(f"SELECT entry FROM entries ORDER BY {self._order}")
        return (Entry._make(marshal.loads(entry)) for (entry,) in rows)

    def _merged(self, clashes: _Clashes) -> Iterator[Entry]:
        """Two values for one signal at one time leave it not known. A value outranks a bad reading."""
        entries = self._stored()
        following = next(entries, None)
        while (merged := following) is not None:
            disputed: set[int] = set()
            while (
                (following := next(entries, None))
                and merged.seconds is not None
                and following.seconds == merged.seconds
            ):
                shared = [signal for signal in following.values if signal in merged.values]
                differing = [s for s in shared if abs(following.values[s] - merged.values[s]) > 0]
                if differing and not disputed:
                    clashes.conflicts.add(
                        f"lines {merged.line} and {following.line} have the same time, but different values "
                        f"for {quoted(self._names[differing[0]])}"
                    )
                elif shared and not differing:
                    clashes.repeats.add(
                        f"line {following.line}: the time moves by 0 s from line {merged.line}"
                    )
                disputed.update(differing)
                for signal, value in following.values.items():
                    if math.isnan(merged.values.get(signal, math.nan)):
                        merged.values[signal] = value
            merged.values.update(dict.fromkeys(disputed, math.nan))
            clashes.end_time(bool(disputed))
            yield merged

    def _check_clashes(self, findings: Findings) -> str:
        """Report the clashes. If there are so many that the stamps cannot be believed, return why."""
        clashes = _Clashes()
        for _ in self._merged(clashes) if self._merges else ():
            pass
        conflicts = clashes.conflicts.words("such times")
        if clashes.are_the_rule:
            return f"{conflicts}, as when a clock is set back or its stamps are too coarse"
        if clashes.repeats:
            findings.warn(
                f"{clashes.repeats.words('repeats')}, so the row was taken as a repeat and left out"
            )
        if clashes.conflicts:
            findings.warn(f"{conflicts}, so it counts as not known there")
        return ""
