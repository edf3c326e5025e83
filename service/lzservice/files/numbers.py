"""A log's cells as numbers: decimal marks, digit groups and the ways to write "no reading"."""

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Literal

from lzcore import InvalidInput
from lzcore.forms import LARGEST
from lzservice.files.text import quoted

DecimalMark = Literal[".", ","]

_MISSING = frozenset({"", "nan", "-nan", "na", "n/a", "#n/a", "<na>", "null", "none", "-", "--", "---"})
# What spreadsheets and historians write in place of a reading. Going without one is always sound.
_FAILED = re.compile(
    r"#[\w/]+[!?]|#nv|bad( input)?|no (data|sample|result)|i/o timeout|comm fail|calc failed|scan off"
    r"|shutdown|intf shut|(over|under) range|not connect(ed)?",
    re.IGNORECASE,
)
_NUMBER = r"[+-]?(?:(?:\d+|[1-9]\d{0,2}(?:[%s ']\d{3})+)(?:[%s]\d*)?|[%s]\d+)(?:[eE][+-]?\d+)?"
_GRAMMARS = {
    ".": re.compile(_NUMBER % (",", ".", "."), re.ASCII),
    ",": re.compile(_NUMBER % (".", ",", ","), re.ASCII),
}
_PLAIN: dict[DecimalMark, dict[int, int | None]] = {
    ".": str.maketrans("", "", ", '"),
    ",": str.maketrans(",", ".", ". '"),
}
_MARK_NAMES = {".": "point", ",": "comma"}
_USUAL_MARK: dict[str, DecimalMark] = {";": ","}


def parse(cell: str, mark: DecimalMark) -> float | None:
    """Return the number in a cell, or None if it holds none that is written with this decimal mark."""
    if not cell.isascii():
        if any(unicodedata.category(character) == "No" for character in cell):  # 10² is not 102
            return None
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").replace("\u2019", "'")
    return float(cell.translate(_PLAIN[mark])) if _GRAMMARS[mark].fullmatch(cell) else None


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number with either decimal mark."""
    return parse(cell, ".") is not None or parse(cell, ",") is not None


def is_no_reading(cell: str) -> bool:
    """Tell whether a cell says that there is no reading."""
    return cell.lower() in _MISSING or _FAILED.fullmatch(cell) is not None


def read_columns(
    columns: Mapping[str, Sequence[str]],
    lines: Sequence[int],
    *,
    separator: str,
    decimal: DecimalMark | None,
    hints: Sequence[str],
    warnings: list[str],
) -> dict[str, list[float]]:
    """Return each column's numbers, with NaN for no reading.

    Unless `decimal` is given, a column's own cells decide its decimal mark, then the other columns and
    `hints`, then the custom that goes with the separator.
    """
    shown = {name: decimal or _shown_mark(cells) for name, cells in columns.items()}
    elsewhere = {*shown.values(), _shown_mark(hints)} - {None}
    common = elsewhere.pop() if len(elsewhere) == 1 else None
    numbers = {}
    for name, cells in columns.items():
        mark = shown[name] or common or _customary_mark(name, cells, lines, separator, warnings)
        numbers[name] = _read_column(name, cells, lines, mark, warnings)
    return numbers


def _shown_mark(cells: Sequence[str]) -> DecimalMark | None:
    """Return the mark of the first cell that can be read in one way only."""
    for cell in cells:
        if "." in cell or "," in cell:
            point, comma = parse(cell, "."), parse(cell, ",")
            if (point is None) != (comma is None):
                return "," if point is None else "."
    return None


def _customary_mark(
    name: str, cells: Sequence[str], lines: Sequence[int], separator: str, warnings: list[str]
) -> DecimalMark:
    usual = _USUAL_MARK.get(separator, ".")
    warned = separator == ","
    for line, cell in zip(lines, cells, strict=True):
        if ("." in cell or "," in cell) and is_number(cell):
            doubt = (
                f"line {line}, column {quoted(name)}: {quoted(cell)} is {parse(cell, '.'):g} with a decimal "
                f"point and {parse(cell, ','):g} with a decimal comma"
            )
            if usual not in cell:
                raise InvalidInput(f"{doubt}; say which with the option `decimal`")
            if not warned:
                warnings.append(f"{doubt}; took the {_MARK_NAMES[usual]} (see the option `decimal`)")
                warned = True
    return usual


def _read_column(
    name: str, cells: Sequence[str], lines: Sequence[int], mark: DecimalMark, warnings: list[str]
) -> list[float]:
    values = []
    failed = []
    for line, cell in zip(lines, cells, strict=True):
        value = parse(cell, mark)
        if value is None and is_no_reading(cell):
            value = math.nan
            if cell.lower() not in _MISSING:
                failed.append((line, cell))
        if value is None or abs(value) > LARGEST:
            cause = (
                f"lacks the decimal {_MARK_NAMES[mark]} of the other numbers; write them all alike"
                if value is None and is_number(cell)
                else "is not a usable number; correct it, or leave the cell empty if there is no reading"
            )
            raise InvalidInput(f"line {line}, column {quoted(name)}: {quoted(cell)} {cause}")
        values.append(value)
    if failed:
        line, cell = failed[0]
        more = f", as were {len(failed) - 1} more such cells" if len(failed) > 1 else ""
        warnings.append(f"line {line}, column {quoted(name)}: {quoted(cell)} was taken as no reading{more}")
    return values
