"""LabVIEW's .lvm files: delimited text, with a block of settings before each stretch of data."""

from collections.abc import Iterator
from decimal import Decimal
from itertools import zip_longest

from lzservice.files.numbers import plain

_TITLE = "LabVIEW Measurement"
_BLOCK_STARTS = ("Channels", "Notes", "Test_Name", "***Start_Special***")
_BLOCK_ENDS = ("***End_of_Header***", "***End_Special***")
_TIME = "X_Value"


def is_title(line: str) -> bool:
    """Tell whether a file's first line is LabVIEW's."""
    return line.startswith(_TITLE)


def as_plain_text(title: str, lines: Iterator[str]) -> Iterator[str]:
    """Blank the settings, put their units into the header, and fill in the times that they imply."""
    separator = "," if title.startswith(_TITLE + ",") else "\t"
    settings: dict[str, list[str]] = {}
    in_block, row = True, 0
    yield ""
    for line in lines:
        cells = line.split(separator)
        if in_block or cells[0] in _BLOCK_STARTS:
            settings[cells[0][:20] if len(settings) < 100 else ""] = cells
            in_block, row = cells[0] not in _BLOCK_ENDS, 0
            yield ""
        elif cells[0] == _TIME:
            units = zip_longest(cells, settings.get("Y_Unit_Label", [])[: len(cells)], fillvalue="")
            yield separator.join(
                f"{name} ({unit})" if unit and name != _TIME else name for name, unit in units
            )
        elif not cells[0] and any(cells):  # saved with no column of times
            yield _time(settings, row) + line
            row += 1
        else:
            yield line


def _time(settings: dict[str, list[str]], row: int) -> str:
    cells = ("".join(settings.get(name, [])[1:2]) for name in ("X0", "Delta_X"))
    start, step = (plain(cell.replace(",", "."), ".") for cell in cells)
    return "" if start is None or step is None else f"{Decimal(start) + row * Decimal(step):e}"
