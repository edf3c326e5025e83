"""A log's records as seconds and numbers, still in the order of the file."""

from collections.abc import Iterator
from decimal import Decimal
from typing import NamedTuple

from lzcore import InvalidInput
from lzservice.files.logs import quality, units
from lzservice.files.logs.findings import Findings, Tally
from lzservice.files.logs.header import Header
from lzservice.files.logs.layout import Layout
from lzservice.files.logs.records import Record, Records
from lzservice.files.logs.request import Request
from lzservice.files.logs.survey import Survey
from lzservice.files.logs.values import Values
from lzservice.files.numbers import is_no_reading, parse
from lzservice.files.text import quoted


class Entry(NamedTuple):
    """Some signals' values at one time.

    Attributes
    ----------
    seconds : float or None
        Since the file's first stamp; None if the row has no stamp that could be read.
    stamp : str
        As the file writes it.
    values : dict
        By the signal's place in the request's names. A blank cell is left out, and a bad reading is NaN.
    """

    seconds: float | None
    line: int
    stamp: str
    k: int | None
    values: dict[int, float]


class Entries:
    """Reads a log's records, as a survey of all of them says that they are written.

    Attributes
    ----------
    form : Form or None
        How the stamps are written.
    origin : Decimal or None
        The file's first stamp, in seconds. It is known once the entries have been read.
    values : dict
        The reader of each signal.
    """

    def __init__(
        self, records: Records, header: Header, layout: Layout, request: Request, findings: Findings
    ) -> None:
        self.origin: Decimal | None = None
        self.layout = layout
        self._records, self._findings, self._n_inputs = records, findings, len(request.inputs)
        self._needs_stamps = not layout.is_wide or request.clock == "time"

        survey = Survey(records, layout, request, findings)
        self.form, self.has_ascii_stamps = survey.form, survey.has_ascii_stamps
        self._verdicts = {
            each: quality.judge(
                each, header.cells[each.column], survey.flags[each.column], request.good, findings
            )
            for each in sorted(layout.flags)
        }
        self.values: dict[int, Values] = {}
        for signal, unit in records.units.items():
            name, mark = request.names[signal], survey.mark(signal, header.separator)
            self.values[signal] = Values(name, mark, units.conversion(name, unit, request, findings), request)

    def __iter__(self) -> Iterator[Entry]:
        latest: dict[int, float] = {}
        unread = Tally()
        k = None
        for record in self._records:
            line, source, stamp, counter, cells, series = record
            values = {}
            for signal, (_, column, flags) in series:
                bad = [cells[f.column] for f in flags if self._verdicts[f].is_bad(cells[f.column])]
                if (value := self.values[signal].read(line, cells[column], bad)) is not None:
                    values[signal] = value
            if not values and not self.layout.is_wide:
                continue
            seconds = self._seconds(record, latest.get(source, 0.0))
            if seconds is not None:
                latest[source] = seconds
            elif self._needs_stamps and (values or stamp):
                raise InvalidInput(
                    f"line {line}: {quoted(stamp)} is not understood as a time, and this row needs one; "
                    "correct it, or give its form with the option `time-format`"
                )
            elif self._needs_stamps:
                continue
            elif not is_no_reading(stamp):
                unread.add(f"line {line}: {quoted(stamp)} is not understood as a time")
            k = None if counter is None else _sample_number(counter, line, k)
            yield Entry(seconds, line, stamp, k, values)
        if unread:
            # With no stamp and no k to go by, the rows may be in any order.
            remark = self._findings.doubt if self.origin is None and k is None else self._findings.warn
            remark(
                f"{unread.words('such stamps')}, so its row was taken as the next step; give the form of the "
                "stamps with the option `time-format`, or leave them out with the option `column=time=`"
            )
        for each in self.values.values():
            each.report(self._findings)

    @property
    def has_plain_numbers(self) -> bool:
        """Whether the stamps are numbers that were taken as seconds for want of a unit."""
        is_seconds = self.form is not None and self.form.kind == "number" and self.form.unit == 1
        return is_seconds and units.seconds_in(self._records.time_unit) is None

    def exact(self, seconds: float | None) -> Decimal | None:
        """Return an entry's time as its stamp gives it: for a date, in seconds since 1970."""
        return None if seconds is None or self.origin is None else self.origin + Decimal(repr(seconds))

    def lead(self) -> int | None:
        """Return the signal that sets the log's pace: that with the most readings, and rather an output."""
        weights = {s: each.count * (1 if s < self._n_inputs else 2.5) for s, each in self.values.items()}
        return max(weights, key=weights.__getitem__, default=None)

    def _seconds(self, record: Record, latest: float) -> float | None:
        if self.form is None or (exact := self.form.read(record.stamp)) is None:
            return None
        if self.origin is None:
            self.origin = exact
        if (period := self.form.period) and exact < period:
            # A time of day starts again at midnight, so it is put in the day that brings it nearest to the
            # last one. A step forward is believed up to 23 hours.
            turns = (latest - float(exact - self.origin)) / period
            exact += 0 if -23 / 24 < turns < 0 else period * round(turns)
        return float(exact - self.origin)


def _sample_number(cell: str, line: int, before: int | None) -> int:
    """Read a cell of the column k. "1.000" is 1, unless that would not follow the number before."""
    readings = (parse(cell, "."), parse(cell, ","))
    whole = [
        int(value) for value in readings if value is not None and value.is_integer() and 0 <= value < 2**53
    ]
    if not whole:
        raise not_a_count(line, cell, None)
    return min((value for value in whole if before is None or value > before), default=min(whole))


def not_a_count(line: int, cell: str, before: int | None) -> InvalidInput:
    """Word the refusal of a cell of the column k."""
    return InvalidInput(
        f"line {line}, column 'k': {quoted(cell)} is not a whole number "
        f"{'from 0 up' if before is None else f'above {before}'}; k counts the samples, so correct it, "
        "or if it means something else, leave it out with the option `column=k=`"
    )
