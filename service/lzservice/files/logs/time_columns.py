"""Which columns hold the time, by their headings or else by their content."""

import re
from collections.abc import Collection, Sequence
from itertools import pairwise
from statistics import median_low

from lzcore.monitoring.clock import JITTER
from lzservice.files.logs.findings import Findings
from lzservice.files.logs.header import Header, lacking, split_unit
from lzservice.files.logs.request import Request
from lzservice.files.logs.stamps import form_of
from lzservice.files.logs.units import seconds_in
from lzservice.files.numbers import is_no_reading
from lzservice.files.text import quoted

_HEADINGS = (
    *("time", "timestamp", "datetime", "date/time", "elapsed", "elapsed time", "zeit", "temps"),
    *(f"time_{unit}" for unit in ("s", "sec", "ms", "us", "min", "h")),
    *("t_stamp", "x_value", "tout"),
)
# A heading with one of these words is the time's if its content agrees. "Dead time" is not.
_WORDS = {
    *("time", "timestamp", "stamp", "datetime", "date", "ts", "utc", "epoch", "elapsed", "clock"),
    *("zeit", "zeitstempel", "uhrzeit", "datum", "temps", "tiempo", "tempo", "seconds", "secs", "millis"),
}
_DATE_HEADINGS = ("date", "datum", "day")
_MILLISECONDS = ("millitm", "milliseconds", "millisecond", "msec", "ms")
_SEARCHED_COLUMNS = 100


def words(heading: str) -> list[str]:
    """Split a heading into its words, in lower case and without its unit."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", split_unit(heading)[0]).lower())


def day_alone(cell: str) -> str:
    """Return a date without the midnight that spreadsheets add to it."""
    return re.sub(r"[ T]0?0:00(:00(\.0+)?)?$", "", cell)


def time_unit(heading: str) -> str:
    """Return the unit in a heading such as "time (ms)" or "test_time_s"."""
    last = "".join(words(heading)[-1:])
    return split_unit(heading)[1] or (last if seconds_in(last) else "")


class TimeColumns:
    """Finds the time of each column of values, among the columns that are not `taken`."""

    def __init__(
        self,
        header: Header,
        rows: Sequence[Sequence[str]],
        taken: Collection[int],
        request: Request,
        findings: Findings,
    ) -> None:
        self._header, self._rows, self._request = header, rows, request
        self._free = [column for column in range(len(header.cells)) if column not in taken]
        self._words = [words(cell) for cell in header.cells]
        self._kinds: dict[int, str | None] = {}
        self._main = self._find_main(findings)
        stem = self._stem(self._main) if self._main is not None else None
        self._like_main = [column for column in self._free if self._stem(column) == stem]
        self._named = [column for column in self._free if _WORDS.intersection(self._words[column])]

    def of(self, column: int) -> tuple[int, ...]:
        """Return the columns of a value's time: one, or those of the date, the time and the milliseconds."""
        if self._main is None:
            return ()
        time = self._own(column) if self._header.tag is None else None
        time = self._main if time is None else time
        nearby = [c for c in (time - 1, time + 1, self._header.first(_DATE_HEADINGS)) if c in self._free]
        partner = {"clock": "day", "day": "clock"}.get(self.kind(time) or "")
        other = (
            next((c for c in nearby if c is not None and self.kind(c) == partner), None) if partner else None
        )
        parts = (time,) if other is None else (other, time) if partner == "day" else (time, other)
        after = max(parts) + 1
        whole_seconds = not any(re.search(r":\d\d[.,]", row[parts[-1]]) for row in self._rows)
        if self.kind(time) != "number" and whole_seconds and after == self._header.first(_MILLISECONDS):
            return (*parts, after) if after in self._free else parts
        return parts

    def kind(self, column: int) -> str | None:
        """Say how most of a column's cells write a time: as "number", "clock", "date", or a "day" alone."""
        if column not in self._kinds:
            cells = self._cells(column)[:12]
            kinds = [
                "day" if form.kind == "date" and re.fullmatch(r"[^:]{1,12}", day_alone(cell)) else form.kind
                for cell in cells
                if (form := form_of(cell))
            ]
            self._kinds[column] = kinds[len(kinds) // 2] if 2 * len(kinds) >= max(len(cells), 1) else None
        return self._kinds[column]

    def _cells(self, column: int) -> list[str]:
        return [row[column] for row in self._rows if not is_no_reading(row[column])]

    def _find_main(self, findings: Findings) -> int | None:
        header, given = self._header, self._request.roles.get("time")
        if given is not None:
            if given and not header.find(given):
                raise lacking(f"line {header.line} has no column", header, {"time": given})
            return header.first([given])
        headed = [column for heading in _HEADINGS for column in header.find(heading)]
        # A capital T is a temperature more often than a time.
        headed += [column for column in header.find("t") if "t" in split_unit(header.cells[column])[0]]
        headed = [column for column in headed if column in self._free]
        worded = [column for column in self._free if _WORDS.intersection(self._words[column])]
        searched = [*worded, *self._free][:_SEARCHED_COLUMNS]
        written = [
            column for column in searched if self.kind(column) in ("date", "clock") and self._moves(column)
        ]
        counted = [column for column in searched if self._counts_time(column, column in worded)]
        days = [column for column in searched if self.kind(column) == "day" and self._moves(column)]
        found = [
            *(column for column in headed if self.kind(column)),
            *(column for column in (*written, *counted) if column in worded),
            *written,
            *counted,
            *days,
            *headed,
        ]
        if found and found[0] not in (*headed, *worded) and self.kind(found[0]) == "number":
            findings.warn(
                f"column {found[0] + 1} ({quoted(header.cells[found[0]])}) was taken as the time; name "
                "another with the option `column=time=HEADING`, or none with the option `column=time=`"
            )
        return found[0] if found else None

    def _moves(self, column: int) -> bool:
        cells = self._cells(column)
        return len(set(cells)) > 1 or len(self._rows) == 1 or self._header.tag is not None

    def _counts_time(self, column: int, is_worded: bool) -> bool:
        """Tell a column of seconds from a measurement, and from a count of the rows."""
        if self.kind(column) != "number":
            return False
        values = [float(form.read(cell) or 0) for cell in self._cells(column) if (form := form_of(cell))]
        intervals = [b - a for a, b in pairwise(sorted(set(values)))]
        repeats = len(values) / (len(intervals) + 1)
        if len(intervals) < (1 if is_worded else 2) or (repeats > 2 and self._header.tag is None):
            return False
        rises = [b > a for a, b in pairwise(values) if a != b]
        one_way = not 0.1 < sum(rises) / len(rises) < 0.9
        usual, dt = median_low(intervals), self._request.dt
        on_grid = sum(abs(each / usual - max(round(each / usual), 1)) <= JITTER for each in intervals)
        is_even = on_grid >= 0.9 * len(intervals) and (one_way or repeats < 1.2)
        if is_worded:
            return is_even or one_way
        if is_even and dt is not None and abs(usual - dt) <= JITTER * dt:
            return True
        if any(1e9 <= values[0] / 10**power < 2.2e9 for power in (0, 3, 6, 9)):  # since 1970
            return is_even or (one_way and column == 0)
        counts_rows = usual == 1 and all(value.is_integer() for value in values)
        return column == 0 and one_way and not counts_rows and (is_even or not self._header.cells[0])

    def _stem(self, column: int) -> list[str]:
        """A heading's words, without the number that tells repeated headings apart."""
        return [stem for word in self._words[column] if (stem := word.rstrip("0123456789"))]

    def _own(self, column: int) -> int | None:
        """Return the time column that belongs to one tag: by its name, or by its place among its like."""
        tag = [word for word in self._words[column] if word not in ("value", "values", "y", "data")]
        for other in self._named:
            rest = [word for word in self._words[other] if word not in _WORDS]
            if tag and rest == tag and self.kind(other):
                return other
        like = self._like_main
        if len(like) < 2 or any(b - a == 1 for a, b in pairwise(like)):
            return None
        if not self._words[like[0]]:  # blank headings
            like = [other for other in like if self.kind(other) == self.kind(self._main or 0)]
        # Each time stands before its value, unless the row ends with a time.
        if like[0] > 0 and not any(self._header.cells[like[-1] + 1 :]):
            return next((other for other in like if other > column), None)
        return next((other for other in reversed(like) if other < column), None)
