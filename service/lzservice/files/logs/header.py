"""Finding the line that names a log's columns, and a column by its heading."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import islice

from lzcore import InvalidInput
from lzservice.files.logs.request import Request
from lzservice.files.logs.stamps import is_stamp
from lzservice.files.logs.table import Table
from lzservice.files.numbers import is_number
from lzservice.files.text import listed, quoted

EMPTY = "the log is empty; it needs a header line and a row for each sample"

_SEARCHED_LINES = 200
_SEARCHED_CELLS = 50_000
_UNIT = re.compile(r"[(\[]([^()\[\]]{0,30})[)\]]$")
_IGNORED = re.compile(r"^#|[\s_\u200b]|(?<=\w)-(?=\w)")
_VALUE_SUFFIX = re.compile(r"(?<=.)[.:]?(?:valuey?|values|data)$")
_TAG_HEADINGS = (
    *("tag", "tag name", "tag path", "tag id", "point", "point name", "variable", "var name", "signal"),
    *("channel", "item", "node id", "field", "sensor", "metric", "name"),
)
VALUE_HEADINGS = ("value", "val", "var value", "float value", "reading", "wert", "valeur")


class NoHeader(InvalidInput):
    """No line names every column that the model needs. `missing` holds the signals that were not found."""

    def __init__(self, message: str, missing: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.missing = missing


@dataclass(frozen=True)
class Header:
    """One line of a log, read as column names. In a long log, column `tag` names each row's signal."""

    line: int
    separator: str
    cells: tuple[str, ...]
    tag: int | None = None

    def find(self, name: str) -> list[int]:
        """Return the columns called `name`: exactly, else but for case and spacing, else but for a unit.

        Last, "T1 Value" is found as "T1".
        """
        for index, key in zip(self._indexes, _keys(name), strict=True):
            if key in index:
                return index[key]
        return []

    def first(self, headings: Sequence[str]) -> int | None:
        """Return the column of the first of these headings that the line has."""
        return next((column for heading in headings for column in self.find(heading)), None)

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
        indexes: tuple[dict[str, list[int]], ...] = ({}, {}, {}, {})
        for column, cell in enumerate(self.cells):
            if cell:
                bare = folded(split_unit(cell)[0])
                keys = (cell, folded(cell), bare, _VALUE_SUFFIX.sub("", bare))
                for index, key in zip(indexes, keys, strict=True):
                    index.setdefault(key, []).append(column)
        return indexes


def split_unit(heading: str) -> tuple[str, str]:
    """Split "T1 (°C)" into "T1" and "°C"."""
    match = _UNIT.search(heading)
    return (heading[: match.start()].strip(), match[1].strip()) if match else (heading, "")


@lru_cache(maxsize=2048)
def _keys(name: str) -> tuple[str, ...]:
    return name.strip(), *[folded(name)] * 3


def folded(heading: str) -> str:
    """Return a heading without its case and spacing."""
    return _IGNORED.sub("", unicodedata.normalize("NFKC", heading).casefold())


def find_header(table: Table, request: Request) -> Header:
    """Return the last line above the data that has every heading wanted, or else a long log's header."""
    wanted = request.headings | {role: heading for role, heading in request.roles.items() if heading}
    lines: list[list[Header]] = []
    best: Header | None = None
    best_score = (-1, 0)
    for readings in _top_lines(table):
        if best and best_score[0] == len(wanted) and _holds_data(readings, best, request.headings):
            return best
        lines.append(readings)
        scored = [(_score(header, wanted), header) for header in readings]
        score, header = max(scored, key=lambda pair: pair[0])
        if score > best_score or score[0] == len(wanted):
            best, best_score = header, score
    if best is None:
        raise NoHeader(EMPTY)
    complete = best_score[0] == len(wanted)
    if (long := _long_header(lines, request)) and not (complete and best.line <= long.line):
        return long
    if not complete:
        raise _not_found(best, wanted)
    return best


def _top_lines(table: Table) -> Iterator[list[Header]]:
    """Yield the ways to read each of the first lines that is not empty."""
    count = 0
    for number, ways in islice(table.top(), _SEARCHED_LINES):
        readings = [
            Header(number, separator, tuple(cells)) for separator, cells in ways.items() if any(cells)
        ]
        size = sum(len(header.cells) for header in readings)
        if size > _SEARCHED_CELLS and not count:
            raise InvalidInput(f"line {number} has too many cells; export fewer columns")
        if (count := count + size) > _SEARCHED_CELLS:
            return
        if readings:
            yield readings


def _score(header: Header, wanted: Mapping[str, str]) -> tuple[int, int]:
    """Rank by the names found, then by width; spaces separate only where nothing else does as well."""
    found = sum(bool(header.find(heading)) for heading in wanted.values())
    return found, 0 if header.separator == " " else len(header.cells)


def _holds_data(readings: Sequence[Header], header: Header, wanted: Mapping[str, str]) -> bool:
    cells = next((each.cells for each in readings if each.separator == header.separator), ())
    columns = [header.find(heading)[0] for heading in wanted.values()]
    return all(column < len(cells) and is_number(cells[column]) for column in columns)


def _long_header(lines: Sequence[Sequence[Header]], request: Request) -> Header | None:
    """Return the line of words above a column of tags, which its heading or the tags below it show."""
    rows = [max(readings, key=lambda each: _score(each, {})) for readings in lines]
    named = [{column for each in request.headings.values() for column in row.find(each)} for row in rows]
    tags = [
        columns if len(columns) == 1 and any(map(is_number, row.cells)) else set()
        for row, columns in zip(rows, named, strict=True)
    ]
    found = None
    for place, header in enumerate(rows):
        if len(header.cells) < 3 or any(map(is_stamp, header.cells)):
            continue
        has_values = header.first([request.roles.get("value", ""), *VALUE_HEADINGS]) is not None
        if given := request.roles.get("tag"):
            tag = header.first([given])
        else:
            counts = Counter(column for columns in tags[place + 1 :] for column in columns)
            tag = next((column for column, count in counts.most_common(1) if count > 1), None)
            tag = header.first(_TAG_HEADINGS) if tag is None and has_values else tag
        is_row_of_units = (
            found is not None
            and not has_values
            and header.line - found.line <= 2
            and len(header.cells) == len(found.cells)
        )
        if tag is not None and tag < len(header.cells) and tag not in named[place] and not is_row_of_units:
            found = replace(header, tag=tag)
    return found


def _not_found(header: Header, wanted: Mapping[str, str]) -> NoHeader:
    missing = [name for name, heading in wanted.items() if not header.find(heading)]
    if all(is_stamp(cell) for cell in header.cells if cell):
        names = listed([*wanted.values()])
        return NoHeader(f"the log has no header; add a first line that names the columns {names}")
    return lacking(f"line {header.line} has no column", header, {name: wanted[name] for name in missing})


def lacking(start: str, header: Header, missing: Mapping[str, str]) -> NoHeader:
    """Word the refusal of a log that lacks some headings, or some tags."""
    name = first if (first := next(iter(missing))).isprintable() else "NAME"
    return NoHeader(
        f"{start} {listed([*missing.values()])}, only {listed([cell for cell in header.cells if cell])}; "
        f"name the column with the option `column` ({name}=HEADING), or give an input a fixed value with "
        f"the option `constant` ({name}=VALUE)",
        [*missing],
    )
