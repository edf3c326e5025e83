"""Writing CSV that is safe to open in a spreadsheet."""

import csv
from collections.abc import Iterable
from typing import TextIO

from lzservice.files.numbers import is_number

_FORMULA_STARTS = tuple("=+-@＝＋－＠")
# A spreadsheet set to another separator would split an unquoted cell at these.
_OTHER_SEPARATORS = str.maketrans(";\t\r\n", ",   ")


class TableWriter:
    """Writes rows to a text stream: numbers exactly, None as an empty cell, and text never as a formula."""

    def __init__(self, stream: TextIO) -> None:
        self._writer = csv.writer(stream, lineterminator="\n")

    def write(self, row: Iterable[str | float | None]) -> None:
        """Write one row."""
        self._writer.writerow(_as_text(cell) if isinstance(cell, str) else cell for cell in row)


def _as_text(cell: str) -> str:
    cell = cell.translate(_OTHER_SEPARATORS)
    return "'" + cell if cell.lstrip().startswith(_FORMULA_STARTS) and not is_number(cell) else cell
