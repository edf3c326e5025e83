"""A first pass over a log, to see how its numbers, flags and times are written."""

from collections.abc import Iterator
from itertools import islice

from lzcore import InvalidInput
from lzservice.files.logs import stamps
from lzservice.files.logs.findings import Findings
from lzservice.files.logs.layout import Layout
from lzservice.files.logs.quality import MOST_FLAGS
from lzservice.files.logs.records import Records
from lzservice.files.logs.request import Request
from lzservice.files.logs.values import MARK_NAMES
from lzservice.files.numbers import DecimalMark, Typed, is_no_reading, parse
from lzservice.files.text import quoted


class Survey:
    """What only the whole log can show.

    Attributes
    ----------
    form : Form or None
        How the stamps are written.
    flags : dict
        The different cells of each column of flags.
    """

    def __init__(self, records: Records, layout: Layout, request: Request, findings: Findings) -> None:
        self._request, self._findings = request, findings
        self._marks, self._time_marks = {signal: _Marks() for signal in records.units}, _Marks()
        self.flags: dict[int, set[str]] = {each.column: set() for each in layout.flags}
        first = [each.stamp for each in islice(records, 1000) if not is_no_reading(each.stamp)][:20]
        self.has_ascii_stamps = all(map(str.isascii, first))
        forms = stamps.possible_forms(first, records.time_unit, request.time_format)
        forms = [form for form in forms if form.kind == "number" and form.mark == request.decimal] or forms
        every_stamp = self._see(records)
        self.form = stamps.choose_form(forms, every_stamp, request.dt, findings) if forms else None
        for _ in every_stamp:  # the form may be clear before the rest is seen
            pass

    def mark(self, signal: int, separator: str) -> DecimalMark:
        """A column's own cells decide its decimal mark, then the other columns, then the separator."""
        own = self._marks[signal]
        shown = {each.shown for each in (*self._marks.values(), self._time_marks)} - {None}
        common = shown.pop() if len(shown) == 1 else None
        name = self._request.names[signal]
        return self._request.decimal or own.shown or common or own.customary(name, separator, self._findings)

    def _see(self, records: Records) -> Iterator[tuple[int, str]]:
        for line, source, stamp, _, cells, series in records:
            for signal, each in series:
                self._marks[signal].see(line, cells[each.column])
            for column, flags in self.flags.items():
                if len(flags) <= MOST_FLAGS:
                    flags.add(cells[column])
            if stamp:
                self._time_marks.see(line, stamp)
                yield source, stamp


class _Marks:
    """What some cells show of their decimal mark: `shown` by the first that can be read in one way only."""

    def __init__(self) -> None:
        self.shown: DecimalMark | None = None
        self.unclear: dict[str, tuple[int, str]] = {}

    def see(self, line: int, cell: str) -> None:
        if self.shown is None and ("." in cell or "," in cell) and type(cell) is not Typed:
            point, comma = parse(cell, "."), parse(cell, ",")
            if (point is None) != (comma is None):
                self.shown = "," if point is None else "."
            elif point is not None:
                self.unclear.setdefault("." if "." in cell else ",", (line, cell))

    def customary(self, name: str, separator: str, findings: Findings) -> DecimalMark:
        """Return the mark that goes with the separator, unless a cell has the other one."""
        usual: DecimalMark = "," if separator == ";" else "."
        for mark, (line, cell) in self.unclear.items():
            doubt = (
                f"line {line}, column {quoted(name)}: {quoted(cell)} is {parse(cell, '.'):g} with a decimal "
                f"point and {parse(cell, ','):g} with a decimal comma"
            )
            if mark != usual:
                raise InvalidInput(f"{doubt}; say which with the option `decimal`")
            if separator != ",":
                findings.warn(f"{doubt}; took the {MARK_NAMES[usual]} (see the option `decimal`)")
        return usual
