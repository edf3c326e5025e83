"""The stages of the reader, put together."""

import io
import math
from collections.abc import Iterable, Iterator
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from lzcore import InvalidInput
from lzservice.files.logs import formats
from lzservice.files.logs.entries import Entries
from lzservice.files.logs.findings import Findings
from lzservice.files.logs.grid import Grid
from lzservice.files.logs.header import EMPTY, Header, NoHeader, find_header
from lzservice.files.logs.layout import find_layout
from lzservice.files.logs.order import Ordered
from lzservice.files.logs.records import Records
from lzservice.files.logs.request import Request
from lzservice.files.logs.rows import Rows, first_rows, too_long
from lzservice.files.logs.samples import Census, Sample, fill
from lzservice.files.logs.table import Table
from lzservice.files.text import quoted


class Log:
    """The samples of a log, in order. It has been checked whole, and no longer needs its file.

    Attributes
    ----------
    findings : Findings
    time_kind : {"number", "clock", "date"} or None
        Whether its stamps are counts of seconds, times of day or dates; None if it has none.
    origin : Decimal or None
        The first stamp in the file, in seconds.
    step : float
        The model's sample time, or else the log's usual interval; 0 if there is neither.
    breaks : int
        The gaps that are too long to bridge.
    lapsed : list of str
        The held inputs that are not known for a while, since the log marks them as bad.
    """

    def __init__(self, tables: Iterable[Table], request: Request) -> None:
        self.request = request
        self.findings = findings = Findings()
        entries = read_entries(tables, request, findings)
        layout = entries.layout
        self._ordered = Ordered(entries, layout.is_wide, request, findings)
        self._entries, self.origin = entries, entries.origin
        self.time_kind = None if entries.form is None or entries.origin is None else entries.form.kind
        if self.time_kind == "number" and 5e8 < (entries.origin or 0) < 2.2e9:
            self.time_kind = "date"
        self._grid = Grid(self._ordered, entries.lead(), request, entries.has_plain_numbers)
        self.step = self._grid.step
        census = Census(self._grid.place(findings), request)
        self._held = census.held(layout.tag is not None, findings)
        self._count, self.breaks = census.samples, census.breaks
        self._has_lost = census.lost > 0
        self.lapsed = [request.inputs[signal] for signal in sorted(self._held & census.lapsed)]
        if not self._count:
            raise InvalidInput("the log has no values for the model's inputs and outputs")
        if request.max_rows is not None and len(self) > request.max_rows:
            raise too_long(request.max_rows)

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[Sample]:
        samples = fill(self._grid.place(Findings()), self._held, self._entries, self.request)
        # By the clock "time" a log with a k may still have lost steps, which its k does not count.
        return (each._replace(k=None) for each in samples) if self._has_lost else samples

    def numbered(self, first: int = 0) -> Iterator[tuple[int, Sample]]:
        """Yield the samples with the log's own k, or else counted from `first`."""
        return ((count if each.k is None else each.k, each) for count, each in enumerate(self, first))

    @property
    def warnings(self) -> tuple[str, ...]:
        """What the user should know."""
        return tuple(self.findings.warnings)

    @property
    def u(self) -> NDArray[np.float64]:
        """The inputs, with a row for each sample."""
        return self._matrix(value for sample in self for value in sample.u)

    @property
    def y(self) -> NDArray[np.float64]:
        """The outputs, with a row for each sample."""
        return self._matrix(value for sample in self for value in sample.y)

    @property
    def lines(self) -> tuple[int, ...]:
        """The line of the file that each sample stands on."""
        return tuple(sample.line for sample in self)

    def samples(self) -> list[dict[str, Any]]:
        """Return the samples as the API takes them."""
        return [sample.to_dict(self.request.clock) for sample in self]

    def _matrix(self, values: Iterable[float]) -> NDArray[np.float64]:
        return np.fromiter(values, float).reshape(len(self), -1)


def open_log(stream: IO[bytes], request: Request) -> Log:
    """Read a log in any format.

    Raises
    ------
    InvalidInput
        With the line, the cause and the remedy.
    """
    return Log(formats.tables(stream, request), request)


def read_log(data: bytes, **request: Any) -> Log:
    """Read a log of plain text, which is all that the service takes. The keywords are those of `Request`."""
    wanted = Request(**request)
    return Log(formats.text_tables(io.BytesIO(data), wanted), wanted)


def read_entries(tables: Iterable[Table], request: Request, findings: Findings) -> Entries:
    """Return the entries of the first table that has the signals, in the order of the file."""
    table, header = _first_with_header(tables, request, findings)
    layout = find_layout(header, first_rows(table, header), request, findings)
    if not layout.times and (request.clock == "time" or not layout.is_wide):
        needs = "the option `clock=time`" if layout.is_wide else "a log with a column of tags"
        raise InvalidInput(
            f"line {header.line} shows no time column, and {needs} needs one; name it with the option "
            "`column=time=HEADING`"
        )
    records = Records(Rows(table, header, layout, request.max_rows, findings), header, layout, request)
    entries = Entries(records, header, layout, request, findings)
    if table.code_page and not entries.has_ascii_stamps:
        findings.warn(f"the time stamps were read as {table.code_page} (see the option `encoding`)")
    return entries


def _first_with_header(tables: Iterable[Table], request: Request, findings: Findings) -> tuple[Table, Header]:
    """Try each sheet of a workbook, and each code page of a text until the headings show which it is."""
    found: list[tuple[Table, Header]] = []
    refusals: list[NoHeader] = []
    is_ascii = all(map(str.isascii, [*request.headings.values(), *request.roles.values()]))
    for table in tables:
        try:
            found.append((table, find_header(table, request)))
        except NoHeader as refusal:
            where = f"sheet {quoted(table.sheet)}: " if table.sheet else ""
            remedy = ". The file is not UTF-8: the option `encoding` names its code page"
            words = f"{where}{refusal}{remedy if table.code_page and not is_ascii else ''}"
            refusals.append(NoHeader(words, refusal.missing))
        if len(found) > 1 or (not table.sheet and (found or is_ascii)):
            break
    if not found:
        raise min(refusals, key=lambda each: len(each.missing) or math.inf, default=NoHeader(EMPTY))
    if len(found) > 1:
        first, second = (quoted(table.sheet) for table, _ in found)
        findings.warn(f"sheet {first} was read, though {second} has the same columns; see the option `sheet`")
    return found[0]
