"""A log's cells as numbers: decimal marks, digit groups and the ways to write "no reading"."""

import math
import re
import unicodedata
from collections.abc import Iterable
from typing import Literal

DecimalMark = Literal[".", ","]

_BLANK = frozenset(
    {"", "nan", "-nan", "nat", "na", "n/a", "#n/a", "<na>", "null", "(null)", "none", "-", "--", "---"}
)
# What spreadsheets, historians and loggers write in place of a reading. Going without one is always sound.
_STATE_CELLS = (
    *(r"#[\w/]+[!?]", "#nv", r"err:\d+", r"\?+", r"\*+", r"\[-\d+\] .+", "bad.*", "pt created", "configure"),
    *("(scan|calc) (off|on)", "off scan", "(unit|equip) down", "set to bad", "inactive", "snapfix", "trace"),
    *("future data.*", "access ?denied", "open ?(tc|t/c|circuit)"),
)
# Any text with no digit that holds one of these says the same.
_STATE_WORDS = (
    *("fail(ed|ure)?", "err(or)?", "fault", "invalid", "time(d )?out", "off-?line", "uncertain", "stale"),
    *("questionable", "unknown", "unavailable", "missing", "disabled", "disconnected", "shut(down)?"),
    *("(over|under) ?(flow|load|range|ucl|lcl|wl)", "burn ?out", "out ?of ?(serv(ice)?|range)"),
    *("no (good |lab )?(data|sample|result|value|signal|comm)", "not (connect(ed)?|available|found)"),
)
_STATE = re.compile(rf"{'|'.join(_STATE_CELLS)}|\D*\b({'|'.join(_STATE_WORDS)})\b\D*", re.IGNORECASE)
_NUMBER = r"[+-]?(?:(?:\d+|[1-9]\d{0,2}(?:[%s ']\d{3})+)(?:[%s]\d*)?|[%s]\d+)(?:[eE][+-]?\d+)?"
_GRAMMARS = {
    ".": re.compile(_NUMBER % (",", ".", "."), re.ASCII),
    ",": re.compile(_NUMBER % (".", ",", ","), re.ASCII),
}
_PLAIN: dict[DecimalMark, dict[int, int | None]] = {
    ".": str.maketrans("", "", ", '"),
    ",": str.maketrans(",", ".", ". '"),
}


class Typed(str):
    """A cell that its file stores as a number, so that no decimal mark can be in doubt."""

    __slots__ = ()


def plain(cell: str, mark: DecimalMark) -> str | None:
    """Return a cell's number as Python writes it, or None if it holds none with this decimal mark."""
    if type(cell) is Typed:
        return cell
    if not cell.isascii():
        if any(unicodedata.category(character) == "No" for character in cell):  # 10² is not 102
            return None
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").replace("\u2019", "'")
    return cell.translate(_PLAIN[mark]) if _GRAMMARS[mark].fullmatch(cell) else None


def parse(cell: str, mark: DecimalMark) -> float | None:
    """Return the number in a cell, or None if it holds none that is written with this decimal mark."""
    number = plain(cell, mark)
    return None if number is None else float(number)


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number with either decimal mark."""
    return parse(cell, ".") is not None or parse(cell, ",") is not None


def is_blank(cell: str) -> bool:
    """Tell whether a cell is empty, or one of the ways to write that."""
    return cell.lower() in _BLANK


def is_no_reading(cell: str) -> bool:
    """Tell whether a cell is blank, or a word that says why there is no reading."""
    return is_blank(cell) or (len(cell) < 200 and _STATE.fullmatch(cell.replace("_", " ")) is not None)


class Sentinels:
    """The words and numbers that a user has declared to stand for no reading."""

    def __init__(self, declared: Iterable[str]) -> None:
        self._words = {each.strip().lower() for each in declared}
        numbers = (parse(each.replace(",", "."), ".") for each in self._words)
        self._numbers = [number for number in numbers if number is not None]

    def __bool__(self) -> bool:
        return bool(self._words)

    def include(self, cell: str, value: float | None) -> bool:
        """Tell whether a cell, whose number is `value`, is one of them."""
        if cell.lower() in self._words:
            return True
        # A sentinel may have been stored in single precision.
        return value is not None and any(
            math.isclose(value, each, rel_tol=0 if each.is_integer() and abs(each) < 2**53 else 2e-7)
            for each in self._numbers
        )
