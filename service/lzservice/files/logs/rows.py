"""The rows of a log that hold data, without the blank lines, units and footers around them."""

import math
import re
from collections import deque
from collections.abc import Collection, Iterator, Sequence
from itertools import islice

from lzcore import InvalidInput
from lzcore.interruption import checkpoint
from lzservice.files.logs.findings import Findings
from lzservice.files.logs.header import Header
from lzservice.files.logs.layout import Layout
from lzservice.files.logs.stamps import is_stamp
from lzservice.files.logs.table import Row, Table
from lzservice.files.numbers import is_no_reading, is_number
from lzservice.files.text import quoted

_COMMENT = re.compile(r"#\s|#$|```")
_MOST_UNIT_ROWS = 3
_MOST_FOOTER_ROWS = 20
_LINES_PER_SAMPLE = 20


def first_rows(table: Table, header: Header) -> list[Sequence[str]]:
    """Return enough rows to tell what each column holds, filled up to the header's width."""
    width = len(header.cells)
    rows = islice(table.rows(header.line, header.separator), max(min(200_000 // width, 400), 10))
    return [[*cells, *[""] * (width - len(cells))] for _, cells in rows if _is_filled(cells)]


class Rows:
    """A log's rows of data, which can be passed over again and again.

    Attributes
    ----------
    units : dict
        The cells of the rows of words below the header, by column. They are known once a row has been read.
    """

    def __init__(
        self, table: Table, header: Header, layout: Layout, max_rows: int | None, findings: Findings
    ) -> None:
        self.units: dict[int, str] = {}
        self._table, self._header, self._layout = table, header, layout
        self._max_rows, self._findings = max_rows, findings

    def __iter__(self) -> Iterator[Row]:
        waiting: deque[Row] = deque()
        labels = 0
        for line, cells in self._filled(self._layout.columns):
            if not waiting and labels < _MOST_UNIT_ROWS and self._is_label(cells):
                labels += 1
                self.units = dict(enumerate(cells)) | self.units
                self._findings.warn(f"line {line} was taken as part of the header: {self._shown(cells)}")
                continue
            waiting.append((line, cells))
            if len(waiting) > _MOST_FOOTER_ROWS:
                yield waiting.popleft()
        while waiting and self._is_label(waiting[-1][1]):
            line, cells = waiting.pop()
            self._findings.warn(f"line {line} was taken as a footer: {self._shown(cells)}")
        yield from waiting

    def _filled(self, used: Collection[int]) -> Iterator[Row]:
        header, layout = self._header, self._layout
        width = max(column for column, cell in enumerate(header.cells) if cell) + 1
        last_line = None if self._max_rows is None else header.line + _LINES_PER_SAMPLE * self._max_rows
        most_rows = math.inf if self._max_rows is None or layout.tag is not None else 2 * self._max_rows
        empty = count = 0
        for line, cells in self._table.rows(header.line, header.separator, used):
            if not line % 1024:
                checkpoint()
            if last_line is not None and line > last_line:
                raise InvalidInput(
                    f"the log has far more lines than the {self._max_rows} samples allowed; split it into "
                    "parts"
                )
            if not any(cells):
                if count and not empty and max(len(cells), 1) >= width:
                    empty = line
            elif _is_filled(cells):
                if any(cells[width:]) and header.separator:
                    _check_width(cells, header, line)
                if all(column < len(cells) and cells[column] == header.cells[column] for column in used):
                    continue  # the header again, as in logs that were joined
                if empty > 0 and not layout.times and layout.k is None and not self._is_label(cells):
                    self._findings.warn(
                        f"line {empty} is empty and was left out; for a sample with no readings write NaN"
                    )
                    empty = -1
                if (count := count + 1) > most_rows + _MOST_UNIT_ROWS + _MOST_FOOTER_ROWS:
                    raise too_long(self._max_rows)
                yield line, cells

    def _is_label(self, cells: Sequence[str]) -> bool:
        """Words where the time should be, or, with no time to go by, words and no number."""
        stamps = [cells[c] for c in self._layout.times if c < len(cells) and not is_no_reading(cells[c])]
        if any(map(is_stamp, stamps)):
            return False
        if stamps and self._layout.has_stamps and not any(map(str.isdigit, "".join(stamps))):
            return True
        used = [cells[column] for column in self._layout.columns if column < len(cells)]
        if any(map(is_number, used)):
            return False
        # Dashes stand for "no unit" as well as for "no reading".
        blank = [is_no_reading(cell) and not cell.startswith("-") for cell in used]
        return len(used) < len(self._layout.columns) or not all(blank)

    def _shown(self, cells: Sequence[str]) -> str:
        return ", ".join(quoted(cells[c]) for c in sorted(self._layout.columns)[:6] if c < len(cells))


def too_long(max_rows: int | None) -> InvalidInput:
    """Word the refusal of a log with too many samples."""
    return InvalidInput(f"the log has more than {max_rows} samples; split it into parts")


def _is_filled(cells: Sequence[str]) -> bool:
    return any(cells) and not _COMMENT.match(cells[0])


def _check_width(row: Sequence[str], header: Header, line: int) -> None:
    if any(row[len(header.cells) :]) or header.separator == ",":
        hint = "with decimal commas, separate by semicolons" if header.separator == "," else "name them all"
        raise InvalidInput(
            f"line {line} has {len(row)} cells, more than the header on line {header.line} names; "
            f"quote text that holds the separator, and {hint}"
        )
