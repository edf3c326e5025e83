"""What every format is turned into: numbered rows of text cells."""

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import timedelta
from typing import Protocol

from lzservice.files.numbers import Typed

Row = tuple[int, Sequence[str]]


class Table(Protocol):
    """A file, or one sheet of it. It can be read any number of times."""

    @property
    def sheet(self) -> str:
        """Its name, if it is one of several sheets."""

    @property
    def code_page(self) -> str:
        """The code page that it is read in, if that is only a guess."""

    def top(self) -> Iterator[tuple[int, dict[str, Sequence[str]]]]:
        """Yield each line's number, and its cells under each separator that might be the file's."""

    def rows(self, after: int, separator: str, columns: Collection[int] | None = None) -> Iterator[Row]:
        """Yield the rows below a line, with stripped cells. Cells outside `columns` may be left empty."""


@dataclass(frozen=True)
class TypedTable:
    """A table whose file marks its cells itself. `read` yields its rows, numbered from `first`."""

    read: Callable[[Collection[int] | None], Iterable[Sequence[object]]]
    first: int = 0
    sheet: str = ""
    code_page: str = ""

    def top(self) -> Iterator[tuple[int, dict[str, Sequence[str]]]]:
        return ((line, {"": cells}) for line, cells in self.rows(self.first - 1, ""))

    def rows(self, after: int, separator: str, columns: Collection[int] | None = None) -> Iterator[Row]:
        for line, values in enumerate(self.read(columns), self.first):
            if line > after:
                yield line, [_as_cell(value) for value in values]


def _as_cell(value: object) -> str:
    if isinstance(value, int):
        return Typed(int(value))
    if isinstance(value, timedelta):
        value = value.total_seconds()
    if isinstance(value, float):
        return "" if math.isnan(value) else Typed(repr(value).removesuffix(".0"))
    return "" if value is None else str(value).strip()
