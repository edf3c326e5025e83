"""Text whose cells are divided by a separator."""

import csv
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from typing import IO

from lzcore import InvalidInput
from lzservice.files.logs.formats import labview
from lzservice.files.logs.request import Request
from lzservice.files.logs.table import Row, Table
from lzservice.files.text import Charset, charsets, read_lines

# A line with one cell takes the first of these, so a comma below it can be a decimal comma.
_SEPARATORS = ("\t", ";", ",", "|", " ")
_LONGEST_LINE = 2_000_000


def text_tables(stream: IO[bytes], request: Request) -> Iterator[Table]:
    """Yield the file as read in each character set that it may be in."""
    return (_Text(stream, charset) for charset in charsets(stream, request.encoding))


@dataclass(frozen=True)
class _Text:
    stream: IO[bytes]
    charset: Charset
    sheet: str = ""

    @property
    def code_page(self) -> str:
        return self.charset.guessed

    def top(self) -> Iterator[tuple[int, dict[str, Sequence[str]]]]:
        for number, line in enumerate(self._lines(), 1):
            yield number, {each: _split(line, each) for each in _SEPARATORS if each in line or each == "\t"}

    def rows(self, after: int, separator: str, columns: Collection[int] | None = None) -> Iterator[Row]:
        lines = ((line.strip() if separator == " " else line) + "\n" for line in self._lines())
        reader = csv.reader(
            islice(lines, after, None), delimiter=separator, skipinitialspace=True, strict=True
        )
        line = after + 1
        try:
            for row in reader:
                yield line, [cell.strip() for cell in row]
                line = after + reader.line_num + 1
        except csv.Error as error:
            cause = "a cell is too long, or a quote" if "field limit" in str(error) else "a quote"
            raise InvalidInput(
                f"line {line}: {cause} is not closed at the end of its cell; correct it"
            ) from None

    def _lines(self) -> Iterator[str]:
        lines = read_lines(self.stream, self.charset, _LONGEST_LINE)
        first = next(lines, "")
        return labview.as_plain_text(first, lines) if labview.is_title(first) else chain([first], lines)


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = line.strip().removeprefix("#").strip()
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]
