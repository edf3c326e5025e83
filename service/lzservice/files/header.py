"""Finding a log's header line, its separator, and the column of each of the model's names."""

import csv
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from lzcore import InvalidInput
from lzservice.files.numbers import is_number
from lzservice.files.text import quoted

SEARCHED_LINES = 200
_SEARCHED_CHARACTERS = 500_000
_SEARCHED_CELLS = 50_000
# A line with one cell takes the first of these, so a comma below it can be a decimal comma.
_SEPARATORS = ("\t", ";", ",", "|", " ")
_UNIT = re.compile(r"[(\[]([^()\[\]]{0,30})[)\]]$")
_IGNORED = re.compile(r"^#|[\s_\u200b]|(?<=\w)-(?=\w)")


class NoHeader(InvalidInput):
    """No line names every column that the model needs."""


@dataclass(frozen=True)
class Header:
    """One line of a log, read as column names."""

    line: int
    separator: str
    cells: tuple[str, ...]

    def find(self, name: str) -> list[int]:
        """Return the columns called `name`: exactly, else but for case and spacing, else but for a unit."""
        for index, key in zip(self._indexes, (name.strip(), _folded(name), _folded(name)), strict=True):
            if key in index:
                return index[key]
        return []

    def locate(self, wanted: Mapping[str, str]) -> dict[str, int]:
        """Return the one column of each name in `wanted`, which maps names to their headings."""
        located: dict[str, int] = {}
        owners: dict[int, str] = {}
        for name, heading in wanted.items():
            first, *others = self.find(heading)
            if others:
                raise InvalidInput(
                    f"line {self.line}: columns {first + 1} and {others[0] + 1} are both called "
                    f"{quoted(heading)}; rename one, or name the one to use with the option `column`"
                )
            if owners.setdefault(first, heading) != heading:
                raise InvalidInput(
                    f"line {self.line}: column {quoted(self.cells[first])} could be {quoted(owners[first])} "
                    f"or {quoted(heading)}; give each its own column, spelled as in the model"
                )
            located[name] = first
        return located

    @cached_property
    def _indexes(self) -> tuple[dict[str, list[int]], ...]:
        indexes: tuple[dict[str, list[int]], ...] = ({}, {}, {})
        for column, cell in enumerate(self.cells):
            if cell:
                keys = (cell, _folded(cell), _folded(split_unit(cell)[0]))
                for index, key in zip(indexes, keys, strict=True):
                    index.setdefault(key, []).append(column)
        return indexes


def split_unit(heading: str) -> tuple[str, str]:
    """Split "T1 (°C)" into "T1" and "°C"."""
    match = _UNIT.search(heading)
    return (heading[: match.start()].strip(), match[1].strip()) if match else (heading, "")


def find_header(text: str, wanted: Mapping[str, str]) -> Header:
    """Return the last line above the data that has every heading in `wanted`; titles may stand above it."""
    lines = text[:_SEARCHED_CHARACTERS].split("\n", SEARCHED_LINES)[:SEARCHED_LINES]
    best: Header | None = None
    best_score, cells = (-1, 0), 0
    for number, line in enumerate(lines, 1):
        if best is not None and best_score[0] == len(wanted) and _holds_data(line, best, wanted):
            break
        readings = list(_readings(number, line))
        if (cells := cells + sum(len(header.cells) for header in readings)) > _SEARCHED_CELLS:
            if best is None:
                raise InvalidInput(f"line {number} has too many cells; export fewer columns")
            break
        scored = [(_score(header, wanted), header) for header in readings]
        if scored:
            score, header = max(scored, key=lambda pair: pair[0])
            if score > best_score or score[0] == len(wanted):
                best, best_score = header, score
    if best is None:
        raise InvalidInput("the log is empty; it needs a header line and a row for each sample")
    if best_score[0] < len(wanted):
        raise NoHeader(_what_is_missing(best, wanted))
    return best


def _readings(number: int, line: str) -> Iterator[Header]:
    for separator in _SEPARATORS:
        if (separator in line or separator == _SEPARATORS[0]) and any(cells := _split(line, separator)):
            yield Header(number, separator, cells)


def _split(line: str, separator: str) -> tuple[str, ...]:
    if separator == " ":
        line = line.strip().removeprefix("#").strip()
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return ()
    return tuple(cell.strip() for cell in cells)


def _score(header: Header, wanted: Mapping[str, str]) -> tuple[int, int]:
    """Rank by the names found, then by width; spaces separate only where nothing else does as well."""
    found = sum(bool(header.find(heading)) for heading in wanted.values())
    return found, 0 if header.separator == " " else len(header.cells)


def _holds_data(line: str, header: Header, wanted: Mapping[str, str]) -> bool:
    cells = _split(line, header.separator)
    columns = [header.find(heading)[0] for heading in wanted.values()]
    return all(column < len(cells) and is_number(cells[column]) for column in columns)


def _what_is_missing(header: Header, wanted: Mapping[str, str]) -> str:
    missing = [name for name, heading in wanted.items() if not header.find(heading)]
    if all(is_number(cell) for cell in header.cells if cell):
        return f"the log has no header; add a first line that names the columns {_listed([*wanted.values()])}"
    name = missing[0] if missing[0].isprintable() else "NAME"
    return (
        f"line {header.line} has no column {_listed([wanted[name] for name in missing])}, only "
        f"{_listed([cell for cell in header.cells if cell])}; name the column with the option `column` "
        f"({name}=HEADING), or give an input a fixed value with the option `constant` ({name}=VALUE)"
    )


def _listed(names: Sequence[str]) -> str:
    return ", ".join(map(quoted, names[:12])) + (f" and {len(names) - 12} more" if len(names) > 12 else "")


def _folded(heading: str) -> str:
    return _IGNORED.sub("", unicodedata.normalize("NFKC", heading).casefold())
