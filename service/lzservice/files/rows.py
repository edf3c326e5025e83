"""The rows of a log that are samples, without the blank lines, units and footers around them."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

from lzcore import InvalidInput
from lzservice.files.header import Header
from lzservice.files.numbers import is_no_reading, is_number
from lzservice.files.stamps import is_stamp
from lzservice.files.text import quoted

_COMMENT = re.compile(r"#\s|#$|```")
_MOST_UNIT_ROWS = 3
_MOST_FOOTER_ROWS = 20


@dataclass(frozen=True)
class Rows:
    """The used cells of each sample, by column, and the line that it stands on."""

    lines: list[int]
    cells: dict[int, list[str]]
    units: dict[int, str]


def read_rows(
    text: str,
    header: Header,
    readings: Sequence[int],
    *,
    time: int | None,
    k: int | None,
    max_rows: int | None,
    warnings: list[str],
) -> Rows:
    """Read the columns `readings`, `time` and `k` of the rows below the header."""
    used = sorted({*readings, *(column for column in (time, k) if column is not None)})
    if max_rows is not None and text.count("\n") > header.line + 20 * max_rows:
        raise InvalidInput(
            f"the log has far more lines than the {max_rows} samples allowed; split it into parts"
        )
    most = None if max_rows is None else max_rows + _MOST_UNIT_ROWS + _MOST_FOOTER_ROWS + 1
    empty: list[int] = []
    rows = list(islice(_filled_rows(text, header, used, empty), most))

    def is_label(cells: dict[int, str]) -> bool:
        """Words where the time should be, or, with no time to go by, words and no number."""
        if time is not None and not is_no_reading(stamp := cells.get(time, "")):
            if is_stamp(stamp):
                return False
            if not any(map(str.isdigit, stamp)) and is_stamp(rows[len(rows) // 2][1].get(time, "")):
                return True
        if any(map(is_number, cells.values())):
            return False
        # Dashes stand for "no unit" as well as for "no reading".
        blank = [is_no_reading(cell) and not cell.startswith("-") for cell in cells.values()]
        return len(cells) < len(used) or not all(blank)

    units: dict[int, str] = {}
    for _ in range(_MOST_UNIT_ROWS):
        if rows and is_label(rows[0][1]):
            line, cells = rows.pop(0)
            units = cells | units
            warnings.append(f"line {line} was taken as part of the header: {_shown(cells)}")
    for _ in range(_MOST_FOOTER_ROWS):
        if rows and is_label(rows[-1][1]):
            line, cells = rows.pop()
            warnings.append(f"line {line} was taken as a footer: {_shown(cells)}")

    if not rows:
        raise InvalidInput(f"the log has no samples below its header on line {header.line}")
    if max_rows is not None and len(rows) > max_rows:
        raise InvalidInput(f"the log has more than {max_rows} samples; split it into parts")
    for line, cells in rows:
        if len(cells) < len(used):
            lacking = header.cells[next(column for column in used if column not in cells)]
            raise InvalidInput(
                f"line {line} ends before column {quoted(lacking)}; if the line was cut short, remove it, "
                "and otherwise write a separator for each empty cell"
            )
    inner = [line for line in empty if rows[0][0] < line < rows[-1][0]]
    if inner and time is None and k is None:
        warnings.append(f"line {inner[0]} is empty and was left out; for a sample with no readings write NaN")
    return Rows([line for line, _ in rows], {c: [cells[c] for _, cells in rows] for c in used}, units)


def _filled_rows(
    text: str, header: Header, used: Sequence[int], empty: list[int]
) -> Iterator[tuple[int, dict[int, str]]]:
    """Yield (line, used cells), and note in `empty` where a run of rows of empty cells begins."""
    below: Iterator[str] = islice(io.StringIO(text), header.line, None)
    if header.separator == " ":
        below = (line.strip() + "\n" for line in below)
    reader = csv.reader(below, delimiter=header.separator, skipinitialspace=True, strict=True)
    width = max(column for column, cell in enumerate(header.cells) if cell) + 1
    line, noting = header.line + 1, False
    try:
        for row in reader:
            if not "".join(row).strip():
                if noting and max(len(row), 1) >= width:
                    empty.append(line)
                    noting = False
            elif not _COMMENT.match(row[0]):
                if "".join(row[width:]).strip():
                    _check_width(row, header, line)
                cells = {column: row[column].strip() for column in used if column < len(row)}
                if len(cells) < len(used) or any(cells[c] != header.cells[c] for c in used):
                    noting = True
                    yield line, cells  # not the header again, as in logs that were joined
            line = header.line + reader.line_num + 1
    except csv.Error as error:
        cause = "a cell is too long, or a quote" if "field limit" in str(error) else "a quote"
        raise InvalidInput(f"line {line}: {cause} is not closed at the end of its cell; correct it") from None


def _check_width(row: Sequence[str], header: Header, line: int) -> None:
    if "".join(row[len(header.cells) :]).strip() or header.separator == ",":
        hint = "with decimal commas, separate by semicolons" if header.separator == "," else "name them all"
        raise InvalidInput(
            f"line {line} has {len(row)} cells, more than the header on line {header.line} names; "
            f"quote text that holds the separator, and {hint}"
        )


def _shown(cells: dict[int, str]) -> str:
    return ", ".join(quoted(cell) for cell in islice(cells.values(), 6))
